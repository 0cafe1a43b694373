"""What every sensitivity analysis shares: its target, its rows, and the search for a tipping point."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longee.errors import BoundaryWarning, EstimationError, InputError
from longee.options import listed

# A coefficient's name, or a pair of settings.
Target = str | tuple[Any, ...]

_NUMBERS = ["estimate", "std_error", "lower", "upper"]
# A tipping point is sought up to this many units from 0.
_FARTHEST = 4


class Contrast(NamedTuple):
    """A ratio is followed as its log, so that 0 means no effect for every target."""

    setting: Mapping[str, Any]
    versus: Mapping[str, Any]
    scale: str = "difference"
    covariates: str = "fixed"


def _contrast(target: Any) -> Contrast | None:
    if isinstance(target, Contrast):
        return target
    is_pair = isinstance(target, tuple | list) and len(target) == 2
    if is_pair and all(isinstance(side, Mapping | pd.Series) for side in target):
        return Contrast(*target)
    return None


def _side(setting: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        is_one = pd.api.types.is_scalar(value)
        return str(value).removesuffix(".0") if is_one else "given values"

    return ", ".join(f"{name}={shown(value)}" for name, value in setting.items()) or "as observed"


def label(result: Any, target: Target | None) -> str:
    """The target's name in a table. With none, it is the first coefficient after the intercept."""
    if (contrast := _contrast(target)) is None:
        return str(result._focus(target))
    sides = f"{_side(contrast.setting)} versus {_side(contrast.versus)}"
    return sides if contrast.scale == "difference" else f"log {contrast.scale} of {sides}"


def target_rows(result: Any, target: Target | Sequence[Any] | None, alpha: float) -> pd.DataFrame:
    """The rows of a sensitivity table for one fit: every coefficient's, a target's, or a list's.

    A contrast of a response with categories has a row for each.
    """
    if (contrast := _contrast(target)) is not None:
        rows = result._contrast(*contrast, alpha)
        name = label(result, contrast)
        parts = [f" [{level}]" for level in rows.index.get_level_values(-1)]
        rows.index = [name + part * (len(rows) > 1) for part in parts]
    elif isinstance(target, list) and target:
        return pd.concat([target_rows(result, one, alpha) for one in target], ignore_index=True)
    else:
        rows = result.tidy(alpha)
        rows = rows if target is None else rows.loc[[result._focus(target)]]
    rows = rows[_NUMBERS].rename_axis("term").reset_index().assign(note="")
    rows.attrs = {}
    return rows


def failed_rows(result: Any, target: Any, error: Exception) -> pd.DataFrame:
    """The rows that stand in for those of a refit that failed."""
    rows = target_rows(result, target, 0.05)
    return rows.assign(**dict.fromkeys(_NUMBERS, np.nan), note=str(error))


def chosen_rows(result: Any, term: Target | None, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """A target's label, and its rows in a sensitivity table.

    With no `term`, it is the first coefficient after the intercept, or else the table's own target.
    """
    name = label(result, term)
    terms = table["term"]
    is_own = terms == name
    if _contrast(term) is not None:
        is_own |= terms.str.startswith(f"{name} [")
    if is_own.any():
        return name, table[is_own]
    if term is None:
        return terms.iloc[0], table
    raise InputError(
        f"The table has no rows for {name!r}, but for {listed(terms.unique(), 4)}. Give "
        "sensitivity() the same target."
    )


def tipping_point(
    rows_at: Callable[[float], pd.DataFrame],
    unit: float,
    what: str = "tilt",
    steps: int = 4,
    xtol: float = 1e-6,
) -> Any:
    """The value nearest to 0 at which a target's interval first meets zero, or a Series of them.

    `rows_at` gives the `target_rows` at a value. The search takes `steps` to a unit, and `xtol` is a share
    of a step.
    """
    rows_at = cache(rows_at)

    def of_row(row: int) -> float:
        def limits(value: float) -> Any:
            return rows_at(value)[["lower", "upper"]].to_numpy(float)[row]

        return _nearest_crossing(limits, unit / steps, steps * _FARTHEST, what, xtol)

    terms = pd.Index(rows_at(0.0)["term"])
    found = [of_row(row) for row in range(len(terms))]
    return found[0] if len(found) == 1 else pd.Series(found, terms, name=what)


def _nearest_crossing(
    limits: Callable[[float], Any], step: float, most: int, what: str, xtol: float
) -> float:
    from scipy.optimize import brentq  # Slow to import.

    at_zero = limits(0.0)
    if np.isnan(at_zero).any():
        raise EstimationError(f"The fit fails at a {what} of 0, so it has no tipping point.")
    if at_zero[0] <= 0 <= at_zero[1]:
        return 0.0
    near, sign = (0, 1) if at_zero[0] > 0 else (1, -1)
    reached = {-1: 0.0, 1: 0.0}
    found = []
    for number in range(1, most + 1):
        for side in [side for side in reached if reached[side] == side * step * (number - 1)]:
            margin = sign * limits(side * step * number)[near]
            if margin <= 0:
                ends = reached[side], side * step * number
                found.append(brentq(lambda value: limits(value)[near], *ends, xtol=xtol * step))
            elif margin > 0:
                reached[side] = side * step * number
        if found:
            return float(min(found, key=abs))
    message = (
        f"The interval excludes zero at every {what} from {reached[-1]:.3g} to {reached[1]:.3g}."
    )
    if min(map(abs, reached.values())) < step * most:
        message += " A refit failed just beyond that, so a tipping point may lie there."
    warnings.warn(BoundaryWarning(message), stacklevel=6)
    return np.nan
