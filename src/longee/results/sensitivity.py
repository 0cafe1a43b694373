"""What every sensitivity analysis shares: its target, its rows, and the search for a tipping point."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import BoundaryWarning, EstimationError, InputError
from longee.options import listed
from longee.results.pooled import Pooled
from longee.results.result import Result

# A coefficient's name, or a pair of settings.
Target = str | tuple[Any, ...]

_NUMBERS = ["estimate", "std_error", "lower", "upper"]
# A tipping point is sought up to this many units from 0.
_FARTHEST = 4


class Contrast(NamedTuple):
    """A sensitivity analysis's target that compares the average means under two settings.

    A ratio is followed as its log, so that 0 means no effect for every target.
    """

    setting: Mapping[str, Any]
    versus: Mapping[str, Any]
    scale: str = "difference"
    covariates: str = "fixed"


def _as_contrast(target: Any) -> Contrast | None:
    """The target as a `Contrast`, or None if it is no pair of settings."""
    if isinstance(target, Contrast):
        return target
    is_pair = isinstance(target, tuple | list) and len(target) == 2
    if is_pair and all(isinstance(side, Mapping | pd.Series) for side in target):
        return Contrast(*target)
    return None


def _setting_text(setting: Mapping[str, Any]) -> str:
    def shown(value: object) -> str:
        if isinstance(value, set | frozenset):
            return "{" + ", ".join(sorted(map(shown, value))) + "}"
        is_scalar = pd.api.types.is_scalar(value)
        return str(value).removesuffix(".0") if is_scalar else "given values"

    return ", ".join(f"{name}={shown(value)}" for name, value in setting.items()) or "as observed"


def label(result: Result | Pooled, target: Target | None) -> str:
    """The target's name in a table. The default target is the first coefficient after the intercept."""
    contrast = _as_contrast(target)
    if contrast is None:
        return str(result._coefficient_name(target))
    sides = f"{_setting_text(contrast.setting)} versus {_setting_text(contrast.versus)}"
    return sides if contrast.scale == "difference" else f"log {contrast.scale} of {sides}"


def target_rows(
    result: Result | Pooled, target: Target | Sequence[Any] | None, alpha: float
) -> pd.DataFrame:
    """One fit's rows of a sensitivity table: for a target, a list of them, or every coefficient.

    A contrast of a response with categories has a row for each category.
    """
    contrast = _as_contrast(target)
    if contrast is not None:
        rows = result._contrast(*contrast, alpha)
        name = label(result, contrast)
        levels = rows.index.get_level_values(-1)
        rows.index = [f"{name} [{level}]" if len(rows) > 1 else name for level in levels]
    elif isinstance(target, list) and target:
        return pd.concat(
            [target_rows(result, member, alpha) for member in target], ignore_index=True
        )
    else:
        rows = result.tidy(alpha)
        rows = rows if target is None else rows.loc[[result._coefficient_name(target)]]
    rows = rows[_NUMBERS].rename_axis("term").reset_index().assign(note="")
    rows.attrs = {}
    return rows


def failed_rows(
    result: Result | Pooled, target: Target | Sequence[Any] | None, error: Exception
) -> pd.DataFrame:
    """A sensitivity table's rows for a refit that failed: NaN, with the error in `note`."""
    rows = target_rows(result, target, 0.05)
    return rows.assign(**dict.fromkeys(_NUMBERS, np.nan), note=str(error))


def chosen_rows(
    result: Result | Pooled, term: Target | None, table: pd.DataFrame
) -> tuple[str, pd.DataFrame]:
    """A target's label, and its rows in a sensitivity table.

    With no `term`, the target is the first coefficient after the intercept, or else the table's.
    """
    name = label(result, term)
    terms = table["term"]
    is_target = terms == name
    if _as_contrast(term) is not None:
        is_target |= terms.str.startswith(f"{name} [")
    if is_target.any():
        return name, table[is_target]
    if term is None:
        return terms.iloc[0], table
    raise InputError(
        f"The table has no rows for {name!r}, but for {listed(terms.unique(), 4)}. Give "
        "sensitivity() the same target."
    )


def tipping_point(
    rows_at: Callable[[float], pd.DataFrame],
    unit: float,
    parameter: str = "tilt",
    steps: int = 4,
    xtol: float = 1e-6,
) -> float | pd.Series:
    """The value nearest to 0 at which a target's interval first meets zero, or a Series of them.

    `rows_at` gives the `target_rows` at a value of the `parameter`. The search takes `steps` to a
    `unit`, and `xtol` is a share of a step.
    """
    rows_at = cache(rows_at)

    def point_for_row(row: int) -> float:
        def limits(value: float) -> FloatArray:
            return rows_at(value)[["lower", "upper"]].to_numpy(float)[row]

        return _nearest_crossing(limits, unit / steps, steps * _FARTHEST, parameter, xtol)

    terms = pd.Index(rows_at(0.0)["term"])
    points = [point_for_row(row) for row in range(len(terms))]
    return points[0] if len(points) == 1 else pd.Series(points, terms, name=parameter)


def _nearest_crossing(
    limits: Callable[[float], FloatArray], step: float, max_steps: int, parameter: str, xtol: float
) -> float:
    """Step out from 0 in both directions until a limit crosses zero, and then find the crossing.

    It returns NaN, with a warning, if there is none within `max_steps`.
    """
    from scipy.optimize import brentq  # Slow to import.

    at_zero = limits(0.0)
    if np.isnan(at_zero).any():
        raise EstimationError(f"The fit fails at a {parameter} of 0, so it has no tipping point.")
    if at_zero[0] <= 0 <= at_zero[1]:
        return 0.0
    is_above_zero = at_zero[0] > 0
    near_limit = 0 if is_above_zero else 1
    sign = 1 if is_above_zero else -1
    reached = {-1: 0.0, 1: 0.0}
    crossings = []
    for number in range(1, max_steps + 1):
        for side in [side for side in reached if reached[side] == side * step * (number - 1)]:
            margin = sign * limits(side * step * number)[near_limit]
            if margin <= 0:
                ends = reached[side], side * step * number
                crossings.append(
                    brentq(lambda value: limits(value)[near_limit], *ends, xtol=xtol * step)
                )
            elif margin > 0:
                reached[side] = side * step * number
        if crossings:
            return float(min(crossings, key=abs))
    message = f"The interval excludes zero at every {parameter} from {reached[-1]:.3g} to {reached[1]:.3g}."
    if min(map(abs, reached.values())) < step * max_steps:
        message += " A refit failed just beyond that, so a tipping point may lie there."
    warnings.warn(BoundaryWarning(message), stacklevel=6)
    return np.nan
