"""The functions that a formula can call: formulaic's, and those that users of R reach for."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform

from longee.formula.levels import CONTRASTS, as_numeric, coded, cut, factor, relevel
from longee.formula.syntax import EvaluationError

# The key under which `ns` keeps its curves' values at the lower boundary, where R's are zero.
AT_BOUNDARY = "at_boundary"


def _cubic(name: str) -> Callable[..., Any]:
    """formulaic's cubic spline of this name, marked as spanning the intercept if it is unconstrained.

    Its curves then sum to 1, so like a factor it gives up a column to the intercept.
    """

    @stateful_transform
    def spline(x: Any, *settings: Any, _state: Any = None, **keywords: Any) -> FactorValues:
        basis = TRANSFORMS[name](x, *settings, _state=_state, **keywords)
        return FactorValues(basis, spans_intercept=_state["constraints"] is None)

    return spline


@stateful_transform
def _natural_spline(
    x: Any, df: int | None = None, knots: Any = None, Boundary_knots: Any = None, _state: Any = None
) -> FactorValues:
    """The curves of R's `ns`, with its knots at quantiles of the rows, in another basis."""
    low, high = (None, None) if Boundary_knots is None else Boundary_knots
    if knots is None and df in (None, 1):
        line = TRANSFORMS["center"](x, _state=_state)
        _state.setdefault(AT_BOUNDARY, (np.min(x) if low is None else low) - _state["center"])
        return line
    if knots is None and "knots" not in _state:
        inside = np.asarray(x, float)
        if low is not None:
            inside = inside[(low <= inside) & (inside <= high)]
        quantiles = np.quantile(inside, np.linspace(0, 1, (df or 1) + 1))
        if len(np.unique(quantiles)) < len(quantiles):
            raise EvaluationError(f"there are too few different values for df={df}")
        knots = quantiles[1:-1]
    knots = None if knots is None else np.atleast_1d(knots)

    def curves(points: Any) -> FactorValues:
        return TRANSFORMS["cr"](points, None, knots, low, high, "center", _state=_state)

    values = curves(x)
    if AT_BOUNDARY not in _state:
        _state[AT_BOUNDARY] = list(curves(np.array([_state["lower_bound"]])).values())
    return values


def _round(x: Any, digits: int = 0) -> Any:
    """Round as R documents: to the nearer neighbour of the stored value, and in a tie to the even one."""
    if digits <= 0 or np.asarray(x).dtype.kind != "f":
        return np.round(x, digits)
    scale = 10.0**digits
    steps = np.floor(x * scale)
    down = x - steps / scale
    up = np.ceil(x * scale) / scale - x
    return (steps + ((up < down) | ((up == down) & (up > 0) & (steps % 2 == 1)))) / scale


def _log(x: Any, base: float | None = None) -> Any:
    logs = np.log(x * 1.0)
    return logs if base is None else logs / np.log(base)


def _ifelse(condition: Any, yes: Any, no: Any) -> pd.Series:
    return pd.Series(np.where(condition, yes, no), getattr(condition, "index", None))


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "exp2", "floor", "sign", "sqrt")},
    **{name: getattr(np, name) for name in ("log10", "log1p", "log2", "sin", "cos")},
    "I": lambda x: x,
    "as_Date": lambda x: x,
    "as_numeric": as_numeric,
    "ceiling": np.ceil,
    "exp10": lambda x: 10.0**x,
    "ifelse": _ifelse,
    "is_na": pd.isna,
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
}
SUMMARIES: dict[str, Callable[..., Any]] = {
    "max": lambda x: np.max(x),
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.nanmedian(x),
    "min": lambda x: np.min(x),
    "sd": lambda x: np.std(x, ddof=1),
}
# These take a column, and then settings.
WITH_SETTINGS: dict[str, Callable[..., Any]] = {
    **{name: TRANSFORMS[name] for name in ("bs", "center", "poly", "scale", "standardize")},
    **{name: _cubic(name) for name in ("cc", "cr", "cs")},
    "C": coded,
    "as_factor": factor,
    "cut": cut,
    "log": _log,
    "quantile": lambda x, probs: np.nanquantile(x, probs),
    "factor": factor,
    "ns": _natural_spline,
    "relevel": relevel,
    "round": _round,
}
FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **ELEMENTWISE,
    **SUMMARIES,
    **WITH_SETTINGS,
    "c": lambda *values: list(values),
    "contr": CONTRASTS,
}
