"""Averages of predicted means over the fitted rows: marginal effects and contrasts."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.core.links import LINKS
from longee.errors import InputError
from longee.options import choose, suggestion
from longee.results.model import Model

ContrastScale = Literal["difference", "ratio", "odds-ratio"]

# The average predicted mean over a frame of predictors, followed by its gradient.
Average = Callable[[pd.DataFrame], FloatArray]

_SCALE_LINKS = {"difference": "identity", "ratio": "log", "odds-ratio": "logit"}


def require_covariate(model: Model, name: str) -> None:
    if name not in model.predictors:
        raise InputError(
            f"{name!r} is not a covariate of the model. {suggestion(name, model.predictors)}"
        )


def marginal_effects(model: Model, average: Average, name: str) -> Iterator[tuple[str, FloatArray]]:
    """A covariate's effects with their gradients: a slope, or each level against the first."""
    require_covariate(model, name)
    frame = model.fitted_frame()
    levels = model.design.levels.get(name)
    if levels is None and (_is_wrapped_factor(model, name) or frame[name].isin([0, 1]).all()):
        levels = pd.Index(frame[name].unique()).sort_values()
    if levels is None:
        # A step in proportion to the value never crosses zero, where a log would be undefined.
        step = 1e-6 * np.where(frame[name] > 0, frame[name], frame[name].abs().max())
        step = float(step.min())
        up, down = (average(frame.assign(**{name: frame[name] + s})) for s in (step, -step))
        yield name, (up - down) / (2 * step)
        return
    first, *others = (average(frame.assign(**{name: level})) for level in levels)
    for level, mean in zip(levels[1:], others, strict=True):
        yield f"{name}: {level} - {levels[0]}", mean - first


def _is_wrapped_factor(model: Model, name: str) -> bool:
    return any(
        function == "C" and name in part.columns(call)
        for part in model.formula.terms.expressions
        for function, call in part.calls()
    )


def contrast(
    model: Model, average: Average, settings: list[Mapping[str, Any]], scale: str
) -> FloatArray:
    """The first setting's average mean less the second's, on the scale's link, with its gradient."""
    link = LINKS[_SCALE_LINKS[choose("scale", scale, get_args(ContrastScale))]]
    sides = []
    for setting in settings:
        for name in setting:
            require_covariate(model, name)
        mean = average(model.prepare(model.fitted_frame().assign(**setting)))
        with np.errstate(all="ignore"):
            eta = link(mean[:1])
        if not np.isfinite(eta).all():
            raise InputError(f"scale={scale!r} is undefined for an average mean of {mean[0]:.4g}.")
        sides.append(np.append(eta, mean[1:] / link.invert(eta)[1]))
    return sides[0] - sides[1]
