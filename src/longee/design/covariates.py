"""What a column is to a design: a set of levels with a reference, or a number with a slope."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from longee.design.factors import Factor
from longee.design.matrix import Design, Rows
from longee.formula.levels import MAKE_FACTORS
from longee.formula.syntax import Read, read_of

_MOST_STEPS = 25
_MOST_CANDIDATES = 2000


@dataclass(frozen=True)
class Level:
    """A value of a covariate, which stands for all values up to `upper` that the design treats alike."""

    value: Any
    upper: Any = None


def levels_or_slope(design: Design, frame: pd.DataFrame, name: str) -> list[Level] | Rows:
    """The covariate's levels, with the reference first, or else the design's derivative by it."""
    levels = discrete_levels(design, frame, name)
    if levels is not None:
        return [
            Level(value) for value in sorted(levels, key=_reference_first(design, name, levels))
        ]
    slope = design.slope(frame, name)
    return _step_levels(design, frame, name) if slope is None else slope


def discrete_levels(design: Design, frame: pd.DataFrame, name: str) -> list[Any] | None:
    """The column's values in order if it is text, is a factor or holds only 0 and 1, and else None."""
    if name in design.levels:
        return list(design.levels[name].tolist())
    if (
        any(_is_factor_in(factor, name) for factor in design.factors)
        or frame[name].isin([0, 1]).all()
    ):
        return list(np.unique(frame[name]).tolist())
    return None


def _is_factor_in(factor: Factor, name: str) -> bool:
    """Whether the column is made a factor, even if only for `as.numeric` to number its levels."""
    first_arguments = [
        call.args[:1] for function, call in factor.expression.calls() if function in MAKE_FACTORS
    ]
    return factor.plain_column == name or any(
        read_of(*argument) == Read(name) for argument in first_arguments if argument
    )


def _reference_first(design: Design, name: str, levels: list[Any]) -> Callable[[object], bool]:
    """A sort key that puts the covariate's reference level first."""
    factor = next(
        (candidate for candidate in design.factors if candidate.plain_column == name), None
    )
    reference = levels[0] if factor is None else factor.reference
    return lambda level: level != reference


def _step_levels(design: Design, frame: pd.DataFrame, name: str) -> list[Level]:
    """A level for each run of values that the design treats alike, for a number with only steps.

    With too many runs, the levels are the quartiles, or the extremes if the quartiles are equal.
    """
    values = np.unique(frame[name])
    factors = [
        factor for factor in design.factors + design.offsets if name in factor.expression.columns
    ]
    other_columns = list(
        {column for factor in factors for column in factor.expression.columns} - {name}
    )
    settings = frame[other_columns].drop_duplicates() if other_columns else frame[[]].head(1)
    if other_columns:
        values = np.unique(np.quantile(values, np.linspace(0, 1, _MOST_CANDIDATES), method="lower"))
        settings = settings.iloc[:: -(-len(settings) // 200)]
    crossed = settings.take(np.tile(np.arange(len(settings)), len(values))).reset_index(drop=True)
    crossed[name] = np.repeat(values, len(settings))
    columns = np.vstack([factor.columns(factor.values(crossed), False) for factor in factors])
    by_value = np.nan_to_num(columns).reshape(len(columns), len(values), -1)
    firsts = np.flatnonzero(np.append(True, np.diff(by_value, axis=1).any(axis=(0, 2))))
    if len(firsts) > _MOST_STEPS:
        quartiles = np.quantile(frame[name], [0.25, 0.75], method="lower")
        ends = quartiles if quartiles[0] < quartiles[1] else values[[0, -1]]
        return [Level(value) for value in ends.tolist()]
    lasts = np.append(firsts[1:], len(values)) - 1
    runs = zip(values[firsts].tolist(), values[lasts].tolist(), strict=True)
    return [Level(low, None if low == high else high) for low, high in runs]
