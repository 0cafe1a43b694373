"""Filling the cells that a file leaves empty because another row of the subject has the value."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.io.source import SUBJECT

_VISIT = re.compile(
    r"(\w*[ _.])?(a?visit|week|day|month|year|time|date|event)s?([ _.]\w*|n|num)?|ad[ty]",
    re.IGNORECASE,
)


def evident_subject(names: Iterable[str], notes: list[str]) -> str:
    """The only column that is named like a subject, for fill= without id=."""
    candidates = list(filter(SUBJECT.fullmatch, names))
    if len(candidates) != 1:
        raise InputError("fill= works within subjects. Name their column with id=.")
    notes.append(f"fill= took {candidates[0]!r} as the column of subjects. If it is not, give id=.")
    return candidates[0]


def is_named_like_a_visit(name: str) -> bool:
    return bool(_VISIT.fullmatch(name))


def groups(keys: Sequence[pd.Series | np.ndarray], size: int) -> np.ndarray:
    """A number for each combination of the keys, in which a missing value is one more value."""
    numbers = np.zeros(size, np.int64)
    for key in keys:
        codes = pd.factorize(key, use_na_sentinel=False)[0]
        numbers = pd.factorize(numbers * size + codes)[0]
    return numbers


def is_constant(column: pd.Series, subject: np.ndarray) -> bool:
    """Whether no subject has two different values."""
    known = subject >= 0
    return bool((column[known].groupby(subject[known]).nunique() <= 1).all())


def rows_above(column: pd.Series) -> np.ndarray:
    """For each row, the position of the nearest row at or above it that has a value."""
    return _same_row_where_unknown(_positions(column).ffill())


def rows_alike(column: pd.Series, subject: np.ndarray) -> np.ndarray:
    """For each row, its position if it has a value, or else that of the subject's first value."""
    positions = _positions(column).where(subject >= 0)
    return _same_row_where_unknown(positions.fillna(positions.groupby(subject).transform("first")))


def rows_before(column: pd.Series, subject: np.ndarray, time: np.ndarray | None) -> np.ndarray:
    """For each row, the position of the subject's last value so far, in time or else down the file."""
    positions = _positions(column).where(subject >= 0)
    if time is not None:
        # Among rows at one time, those with a value come first, wherever they stand.
        order = np.lexsort((positions.isna(), time))
        positions = positions.take(order)
        subject = subject[order]
    return _same_row_where_unknown(positions.groupby(subject).ffill().sort_index())


def _positions(column: pd.Series) -> pd.Series:
    """The position of each row that has a value, and NaN for the rest."""
    return pd.Series(np.where(column.notna(), np.arange(len(column)), np.nan))


def _same_row_where_unknown(positions: pd.Series) -> np.ndarray:
    return np.where(positions.isna(), np.arange(len(positions)), positions).astype(np.int64)
