"""The functions that a formula can call: formulaic's, and those that users of R reach for."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform

from longee.errors import InputError
from longee.options import listed

_C = TRANSFORMS["C"]


def _cubic(name: str) -> Callable[..., Any]:
    """An unconstrained cubic spline sums to 1, so like a factor it yields a column to the intercept."""

    @stateful_transform
    def spline(x: Any, *settings: Any, _state: Any = None, **named: Any) -> FactorValues:
        basis = TRANSFORMS[name](x, *settings, _state=_state, **named)
        return FactorValues(basis, spans_intercept=_state["constraints"] is None)

    return spline


@stateful_transform
def _natural_spline(
    x: Any, df: int | None = None, knots: Any = None, Boundary_knots: Any = None, _state: Any = None
) -> FactorValues:
    """The curves of R's `ns`, with its knots at quantiles of the rows, in another basis."""
    if knots is None and df in (None, 1):
        return TRANSFORMS["center"](x, _state=_state)
    low, high = (None, None) if Boundary_knots is None else Boundary_knots
    if knots is None and "knots" not in _state:
        inside = np.asarray(x, float)
        if low is not None:
            inside = inside[(low <= inside) & (inside <= high)]
        quantiles = np.quantile(inside, np.linspace(0, 1, (df or 1) + 1))
        if len(np.unique(quantiles)) < len(quantiles):
            raise ValueError(f"there are too few different values for df={df}")
        knots = quantiles[1:-1]
    knots = None if knots is None else np.atleast_1d(knots)
    return TRANSFORMS["cr"](x, None, knots, low, high, "center", _state=_state)


def _factor(x: Any, levels: Any = None) -> FactorValues:
    return _C(x, levels=levels)


def _relevel(x: Any, ref: Any) -> FactorValues:
    values = pd.Series(getattr(x, "__wrapped__", x))
    levels = values.astype("category").cat.categories.tolist()
    # R's users give a number's level as text.
    base = next((level for level in levels if ref in (level, str(level))), ref)
    return _C(values, TRANSFORMS["Treatment"](base))


def _cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> pd.Series:
    if np.ndim(breaks) == 0:
        raise ValueError("give the breaks themselves, as in cut(age, [0, 40, 65, 120])")
    groups = pd.cut(pd.Series(x), breaks, right=right, labels=labels)
    if groups.hasnans:
        outside = pd.Series(x)[groups.isna()].unique().tolist()
        raise ValueError(f"{listed(outside, 3)} is outside the breaks")
    return groups.cat.rename_categories(str)


def _log(x: Any, base: float | None = None) -> Any:
    logs = np.log(x * 1.0)
    return logs if base is None else logs / np.log(base)


def _numeric(x: Any) -> Any:
    if isinstance(x, str):
        raise InputError("A date in a formula is written as year, month and day: '2021-03-01'.")
    return pd.to_numeric(pd.Series(x).astype(object)).astype(float)


def _ifelse(condition: Any, yes: Any, no: Any) -> pd.Series:
    return pd.Series(np.where(condition, yes, no), getattr(condition, "index", None))


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "exp2", "floor", "sign", "sqrt")},
    **{name: getattr(np, name) for name in ("log10", "log1p", "log2", "sin", "cos")},
    "I": lambda x: x,
    "as_Date": lambda x: x,
    "as_numeric": _numeric,
    "ceiling": np.ceil,
    "exp10": lambda x: 10.0**x,
    "ifelse": _ifelse,
    "is_na": pd.isna,
    "pmax": lambda *parts: reduce(np.maximum, parts),
    "pmin": lambda *parts: reduce(np.minimum, parts),
}
SUMMARIES: dict[str, Callable[..., Any]] = {
    "max": lambda x: np.max(x),
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.median(x),
    "min": lambda x: np.min(x),
    "sd": lambda x: np.std(x, ddof=1),
}
# These take a column, and then settings.
WITH_SETTINGS: dict[str, Callable[..., Any]] = {
    **{name: TRANSFORMS[name] for name in ("C", "bs", "center", "poly", "scale", "standardize")},
    **{name: _cubic(name) for name in ("cc", "cr", "cs")},
    "as_factor": _factor,
    "cut": _cut,
    "log": _log,
    "quantile": lambda x, probs: np.quantile(x, probs),
    "factor": _factor,
    "ns": _natural_spline,
    "relevel": _relevel,
    "round": lambda x, digits=0: np.round(x, digits),
}
FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **ELEMENTWISE,
    **SUMMARIES,
    **WITH_SETTINGS,
    "c": lambda *parts: list(parts),
}
