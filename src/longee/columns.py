"""Users' tables and columns, turned into the few plain types that the estimators work with."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray, IntArray
from longee.errors import InputError
from longee.options import listed, suggestion
from longee.privacy import private

TRUE_WORDS = frozenset({"yes", "y", "true", "t"})
FALSE_WORDS = frozenset({"no", "n", "false", "f"})

_NEGATIVE = re.compile(
    r"(no|not|non|none|never|without|neg|negative|absent|false)\b.*|-|-ve|.* free"
)
_NEGATING_PREFIXES = ("non", "not", "no", "un", "in", "im", "ir", "dis", "ab", "a")

# By the bytes in a float, the significant digits that people write, with the least size for each.
# Seven are usual in money or years, but would turn 2/3 into 0.6666667.
_WRITTEN_DIGITS = {2: {3: 0}, 4: {6: 0, 7: 1000}}
# These are all the powers of ten that a double holds exactly.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_LARGEST_CODE = 1e10
_BLOCK_VALUES = 1 << 15


# An index of text costs as much as several steps of a small fit, and fits in a loop repeat theirs.
@lru_cache(maxsize=64)
def text_index(
    labels: tuple[str, ...], name: str | None = None, dtype: type | None = None
) -> pd.Index:
    """A cached index of the labels. Callers share it, so copy it before giving it to the user."""
    return pd.Index(labels, dtype, name=name)


def require_columns(frame: pd.DataFrame, names: Iterable[str], role: str) -> None:
    """Refuse a name that is not exactly one column. `role` is the option that gave the names."""
    columns = frame.columns
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{role} must be the name of a column, not a {type(name).__name__}.")
        if columns.is_unique and name in columns:
            continue
        count = columns.tolist().count(name)
        if count == 0:
            raise InputError(
                f"{role} names the column {name!r}, which is not in the data. "
                + suggestion(name, frame.columns)
            )
        if count > 1:
            raise InputError(f"The data has {count} columns named {name!r}. Rename all but one.")


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A copy of the frame with these columns set. `assign` cannot take a column named "self"."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    return frame


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufMm"


def widened(values: np.ndarray) -> FloatArray:
    """Floats of single or half precision as the doubles that were written for them.

    Single precision stores 0.1 as 0.100000001490116, which is above the 0.1 in a formula. A value that
    stands for a short decimal becomes that decimal, and any other stays as it is. No two values
    change their order or become equal.
    """
    doubles = values.astype(float)
    for start in range(0, len(values), _BLOCK_VALUES):
        stored = values[start : start + _BLOCK_VALUES]
        block = doubles[start : start + _BLOCK_VALUES]
        with np.errstate(all="ignore"):
            size = np.abs(block)
            exponent = np.floor(np.log10(size))
            # Whole numbers may be ids or dates, whose every digit counts.
            is_open = (block != np.rint(block)) | (size > _LARGEST_CODE)
            for digits, least in _WRITTEN_DIGITS[values.itemsize].items():
                decimals = (digits - 1 - exponent).astype(np.int32)
                up = _POWERS_OF_TEN.take(decimals, mode="clip")
                down = _POWERS_OF_TEN.take(-decimals, mode="clip")
                rounded = np.rint(block * up / down) * down / up
                fits = is_open & (size >= least) & (rounded.astype(values.dtype) == stored)
                np.copyto(block, rounded, where=fits)
                is_open &= ~fits
    return doubles


def in_double_precision(column: pd.Series) -> pd.Series:
    """The column, with any floats of single or half precision `widened`, however pandas stores them."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories.to_series()
        doubles = in_double_precision(levels)
        return column if doubles is levels else column.cat.rename_categories(doubles.to_numpy())
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    if dtype.kind != "f" or stored.itemsize not in _WRITTEN_DIGITS:
        return column
    values = widened(column.to_numpy(dtype=stored, na_value=np.nan))
    return pd.Series(values, column.index, name=column.name, copy=False)


def _with_cells_widened(column: pd.Series) -> pd.Series:
    """A column of objects, with NumPy's floats of single or half precision among them `widened`."""
    cells = column.to_numpy(copy=True)
    for narrow in {np.float32, np.float16} & set(map(type, cells)):
        is_narrow = np.array([type(cell) is narrow for cell in cells])
        cells[is_narrow] = widened(cells[is_narrow].astype(narrow))
    return pd.Series(cells, column.index, object)


def as_held(constant: Any, column: Any) -> Any:
    """The column's value that is the same single-precision number as the constant, or else the constant.

    So 1/3 meets its single-precision value, and 0.10000000149011612 meets a `widened` 0.1. One of the
    two must have digits that only single precision gives, so other doubles are never confused.
    """
    if not (isinstance(constant, float | np.floating) and isinstance(column, pd.Series)):
        return constant
    with np.errstate(over="ignore"):
        single = np.array([constant], np.float32)
    stored = single.item()
    held = widened(single).item()
    is_from_single = stored in (float(constant), held) and float(f"{stored:.10g}") != stored
    if not is_from_single or column.isin([float(constant)]).any():
        return constant
    return held if column.isin([held]).any() else constant


def plain(column: pd.Series) -> pd.Series:
    """The column as NumPy numbers, dates or categories, however pandas stores it. Durations are days."""
    column = in_double_precision(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = column.dtype.kind
    inferred = pd.api.types.infer_dtype(column, skipna=True) if kind == "O" else ""
    if kind == "M" or inferred in ("date", "datetime"):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if kind == "m":
        return column / pd.Timedelta(days=1)
    if kind in "if" and isinstance(column.dtype, np.dtype) and column.dtype.itemsize == 8:
        return column
    if kind in "iu" and not column.hasnans:
        return column.astype(np.int64)
    if "float" in inferred:
        column = _with_cells_widened(column)
    if kind in "biuf" or inferred in (
        "integer",
        "floating",
        "mixed-integer-float",
        "boolean",
        "decimal",
    ):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index)
    return in_double_precision(column.astype("category"))


def date_origins(columns: Mapping[str, pd.Series]) -> dict[str, pd.Timestamp]:
    """The earliest date in each column of dates."""
    return {name: column.min() for name, column in columns.items() if column.dtype.kind == "M"}


def days(column: pd.Series, origin: pd.Timestamp | None) -> pd.Series:
    """A column of dates as days since the origin. Any other column is returned unchanged."""
    is_date = origin is not None and column.dtype.kind == "M"
    return (column - origin) / pd.Timedelta(days=1) if is_date else column


def codes_and_levels(column: pd.Series) -> tuple[IntArray, pd.Index]:
    """The number of each row's level, or -1 if it has none, and the levels that occur, in order."""
    values = column.array if hasattr(column, "cat") else pd.Categorical(column)
    codes = values.codes.astype(np.intp)
    levels = values.categories
    occurs = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    if occurs.all():
        return codes, levels
    return np.append(np.cumsum(occurs) - 1, -1)[codes], levels[occurs]


def stray_words(column: pd.Series) -> list[str] | None:
    """The non-numbers in a text column that is mostly numbers, or None if it is real text."""
    counts = column.value_counts()
    counts = counts[counts > 0]
    is_word = pd.to_numeric(counts.index.astype(str).to_series(), errors="coerce").isna().to_numpy()
    if counts[~is_word].sum() <= counts[is_word].sum():
        return None
    return [str(word) for word in counts.index[is_word]]


def numbers(column: pd.Series, name: str) -> FloatArray:
    """The column as floats, or an error that shows the text in it."""
    if not is_text(column):
        return column.to_numpy(dtype=float)
    converted = pd.to_numeric(column.astype(object), errors="coerce")
    words = column[converted.isna() & column.notna()]
    if len(words):
        raise InputError(
            f"Column {name!r} must hold numbers, but it has {private(listed(words.astype(str).unique(), 3))}."
        )
    return converted.to_numpy(dtype=float)


def binary(column: pd.Series, name: str) -> tuple[FloatArray, str | None]:
    """The column as numbers, and the level that counts as 1 if it is two-level text.

    Yes and true count as 1, and a level that negates the other, such as "not ill", as 0. Otherwise
    the second level is 1, as in R: the second category, or the later word in alphabetical order.
    """
    if not is_text(column) or stray_words(column) is not None:
        return numbers(column, name), None
    levels = list(column.astype("category").cat.remove_unused_categories().cat.categories)
    words = [str(level).strip().casefold() for level in levels]
    spellings = [set(words) & vocabulary for vocabulary in (TRUE_WORDS, FALSE_WORDS)]
    if set(words) <= TRUE_WORDS | FALSE_WORDS and max(map(len, spellings)) == 1:
        event_levels = [
            level for level, word in zip(levels, words, strict=True) if word in TRUE_WORDS
        ]
    elif len(levels) == 2:
        is_ordered = getattr(column.dtype, "ordered", False)
        is_reversed = _negates(words[1], words[0]) and not _negates(words[0], words[1])
        event_levels = levels[:1] if is_reversed and not is_ordered else levels[1:]
    else:
        raise InputError(
            f"Column {name!r} must have two levels, but it has {len(levels)}: {private(listed(levels, 6))}. "
            f"Say which counts as 1, as in I({name} == {private(repr(levels[-1]))})."
        )
    values = np.where(column.isna(), np.nan, column.isin(event_levels))
    return values, " or ".join(str(level) for level in event_levels) or "yes"


def _negates(word: str, opposite: str) -> bool:
    """Whether `word` is a negative label, such as "none", or is `opposite` with a negation added."""
    word = _with_plain_spaces(word)
    opposite = _with_plain_spaces(opposite)
    return (
        _NEGATIVE.fullmatch(word) is not None
        or re.sub(r" (not|no|non|without)\b", "", word) == opposite != word
        or any(word == prefix + opposite for prefix in _NEGATING_PREFIXES)
    )


def _with_plain_spaces(label: str) -> str:
    return re.sub(r"(?<=\w)[-_ ]+", " ", label)
