"""Filling the cells that a file leaves empty because another row of the subject has the value."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from longee.errors import InputError

_SUBJECT = re.compile(
    r"id|usubjid|(record|study|subj(ect)?|pat(ient)?|participant)[ _.]?id|subject|patient|participant",
    re.IGNORECASE,
)


def evident_subject(names: Iterable[str], notes: list[str]) -> str:
    found = list(filter(_SUBJECT.fullmatch, names))
    if len(found) != 1:
        raise InputError("fill= works within subjects. Name their column with id=.")
    notes.append(f"fill= took {found[0]!r} as the column of subjects. If it is not, give id=.")
    return found[0]


def is_constant(column: pd.Series, subject: np.ndarray) -> bool:
    """Whether no subject has two different values."""
    known = subject >= 0
    return bool((column[known].groupby(subject[known]).nunique() <= 1).all())


def rows_above(column: pd.Series) -> np.ndarray:
    """For each row, the position of the nearest row from it upwards that has a value."""
    return _own_where_unknown(_positions(column).ffill())


def rows_of_subject(column: pd.Series, subject: np.ndarray, time: pd.Series | None) -> np.ndarray:
    """For each row, the position of the subject's row whose value it takes.

    A column that is constant within subjects is filled both ways. Any other is carried forward in
    time, or else down the file.
    """
    positions = _positions(column).where(subject >= 0)
    if is_constant(column, subject):
        return _own_where_unknown(positions.fillna(positions.groupby(subject).transform("first")))
    if time is not None:
        order = time.reset_index(drop=True).sort_values(kind="stable").index.to_numpy()
        positions, subject = positions.take(order), subject[order]
    return _own_where_unknown(positions.groupby(subject).ffill().sort_index())


def _positions(column: pd.Series) -> pd.Series:
    return pd.Series(np.where(column.notna(), np.arange(len(column)), np.nan))


def _own_where_unknown(positions: pd.Series) -> np.ndarray:
    return np.where(positions.isna(), np.arange(len(positions)), positions).astype(np.int64)
