"""The user's table, with the index and any arrays among its columns, and its subjects."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import IntArray
from longee.columns import require_columns, with_columns
from longee.errors import InputError

Id = str | Sequence[str]


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a pandas, Polars or Arrow table, or a dict of columns. A named index is a column too."""
    if isinstance(data, pd.DataFrame):
        names = [name for name in data.index.names if isinstance(name, str) and name not in data]
        levels = {name: data.index.get_level_values(name) for name in names}
        return with_columns(data, levels) if levels else data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "to_pandas") and hasattr(data, "schema"):
        return as_frame(data.to_pandas())
    if isinstance(data, dict):
        try:
            return pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise InputError(f"The columns in `data` do not make a table: {error}") from error
    hint = " Read a file with longee.read_table." if isinstance(data, str) else ""
    raise InputError(
        f"data must be a pandas, Polars or Arrow table, not a {type(data).__name__}.{hint}"
    )


def _is_list_of_names(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def with_arrays(
    frame: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The frame with a column for each option that was given as values, and each option's column name.

    A new column is named after its option.
    """
    names = dict(options)
    for option, value in options.items():
        names_columns = (
            option in ("id", "cluster") and _is_list_of_names(value) and len(value) < len(frame)
        )
        if not (value is None or isinstance(value, str) or names_columns):
            names[option] = option
            while names[option] in frame:
                names[option] += "_"
            frame = with_columns(frame, {names[option]: _per_row(value, frame, option)})
    return frame, names


def _per_row(values: Any, frame: pd.DataFrame, option: str) -> object:
    """An option's values, checked and aligned with the frame's rows. Some options may be one number."""
    if isinstance(values, Real) and option in ("weights", "offset", "trials"):
        return values
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise InputError(
                f"{option} is a Series whose index does not match the data's. To match by "
                "position, give its .to_numpy()."
            )
        return values.reindex(frame.index).array
    try:
        shape = np.shape(values)
    except ValueError:  # A ragged list.
        shape = ()
    if shape != (len(frame),):
        size = f" of shape {shape}" if shape else ""
        raise InputError(
            f"{option} must be the name of a column, or a value for each of the {len(frame)} rows, "
            f"not a {type(values).__name__}{size}."
        )
    return values.array if isinstance(values, pd.Series) else np.asarray(values)


def number_subjects(data: pd.DataFrame, id: Id) -> tuple[IntArray, pd.Index]:
    """Number subjects in the order of their ids, so that the order of the rows never matters."""
    names = [id] if isinstance(id, str) else list(dict.fromkeys(id))
    require_columns(data, names or [""], "id")
    subject, ids = _numbered(data[names[0]])
    if len(names) == 1:
        return subject, ids
    for name in names[1:]:
        codes, labels = _numbered(data[name])
        joint = np.where((subject < 0) | (codes < 0), np.nan, subject * len(labels) + codes)
        subject = pd.factorize(joint, sort=True)[0]
    numbers, firsts = np.unique(subject, return_index=True)
    return subject, pd.MultiIndex.from_frame(data[names].take(firsts[numbers >= 0]))


def _numbered(column: pd.Series) -> tuple[IntArray, pd.Index]:
    """Each row's number among the column's sorted values, -1 if it is missing, and those values."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        values = column.to_numpy()
        if (values[1:] >= values[:-1]).all():
            ends = np.concatenate(
                [[0], (values[1:] != values[:-1]).nonzero()[0] + 1, [len(values)]]
            )
            subject = np.arange(len(ends) - 1).repeat(ends[1:] - ends[:-1])
            return subject, pd.Index(values[ends[:-1]], name=column.name)
    subject, ids = pd.factorize(column, sort=True)
    return subject, pd.Index(np.asarray(ids), name=column.name)


def distinguishing_column_of(data: pd.DataFrame, rows: IntArray, visit: IntArray) -> str | None:
    """The column of few values that best separates rows that share a subject and a time."""
    sample = data.take(rows)
    most_levels = max(np.bincount(visit).max(), len(rows) // 10)
    candidates = []
    for position, name in enumerate(sample.columns):
        try:
            codes, levels = pd.factorize(sample.iloc[:, position], use_na_sentinel=False)
        except TypeError:
            continue
        if len(levels) <= most_levels:
            repeats = len(rows) - len(np.unique(visit * len(levels) + codes))
            candidates.append((repeats, len(levels), position, name))
    if not candidates or min(candidates)[0] > (len(rows) - len(np.unique(visit))) / 4:
        return None
    return str(min(candidates)[-1])
