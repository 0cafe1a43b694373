"""What the readers of each kind of file share: the options, the raw table and the size check."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import pandas as pd
import pyarrow as pa

from longee.choices import DateOrder
from longee.errors import InputError
from longee.options import choose, listed, suggestion, whole_number
from longee.privacy import private

DATE_ORDERS = get_args(DateOrder)
TEXT = pd.StringDtype("pyarrow")
# Cells as Arrow's parser leaves them, which takes no copy.
RAW_TEXT = pd.ArrowDtype(pa.string())

# The names that a column of subjects usually has.
SUBJECT = re.compile(
    r"id|usubjid|(record|study|subj(ect)?|pat(ient)?|participant)[ _.]?id|subject|patient|participant",
    re.IGNORECASE,
)

# A measure of a wide file: a prefix, or a name with the time of each of its columns.
Measure = str | tuple[str, Mapping[str, str | float]]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_table`, which documents them."""

    id: tuple[str, ...] = ()
    time: str | None = None
    wide: tuple[Measure, ...] = ()
    where: tuple[str, ...] = ()
    fill: tuple[str, ...] = ()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    value_labels: bool = True

    @classmethod
    def of(cls, **keywords: Any) -> "ReadOptions":
        """The options from keywords as users give them, where a single value may stand for a list."""
        keywords = {name: value for name, value in keywords.items() if value is not None}
        for name in keywords.keys() & {"id", "where", "fill", "missing", "text"}:
            keywords[name] = as_texts(keywords[name])
        wide = keywords.pop("wide", ())
        levels = keywords.pop("levels", {})
        if not isinstance(levels, Mapping):
            raise InputError(
                "levels must map columns to lists, as in {'arm': ['Placebo', 'Drug']}."
            )
        if isinstance(wide, Mapping):
            measures = tuple(
                (str(name), columns) if isinstance(columns, Mapping) else f"{name}={columns}"
                for name, columns in wide.items()
            )
        else:
            measures = as_texts(wide)
        by_column = {str(name): as_texts(values) for name, values in levels.items()}
        return cls(wide=measures, levels=by_column, **keywords)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal= must be '.' or ',', not {self.decimal!r}.")
        if self.dates is not None:
            object.__setattr__(self, "dates", choose("dates", self.dates, DATE_ORDERS))
        if self.header_row is not None:
            whole_number("header_row", self.header_row, 1)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the options name."""
        return tuple(filter(None, (*self.fill, *self.levels, *self.text, *self.id, self.time)))


@dataclass
class RawTable:
    """A file's cells before they are given types. Rows are labelled by their number in the file.

    `point_is_decimal` is false where 1.234 may well be 1234, as in a file with semicolons. It is
    None where 1.234 is in doubt only if other cells have decimal commas.
    """

    cells: pd.DataFrame
    kind: str
    notes: list[str] = field(default_factory=list)
    point_is_decimal: bool | None = True
    value_labels: dict[str, dict[object, str]] = field(default_factory=dict)
    # The words that the file itself has for its columns.
    column_labels: dict[str, str] = field(default_factory=dict)
    # Columns of plain text that are held as categories only to save memory.
    packed_text: frozenset[str] = frozenset()
    # Columns in which the file itself tells text from numbers.
    stored_text: frozenset[str] = frozenset()
    # Notes that matter only if their column is read.
    column_notes: dict[str, str] = field(default_factory=dict)
    # Notes that a fit repeats if it uses their column.
    model_notes: dict[str, str] = field(default_factory=dict)
    # A column's name with the heading above it, where a header has two rows.
    full_names: dict[str, str] = field(default_factory=dict)
    # The cells before where= chose among the rows. All of them show how numbers and dates are written.
    every_row: pd.DataFrame | None = None


def as_texts(values: object) -> tuple[str, ...]:
    is_collection = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values)) if is_collection else (str(values),)  # type: ignore[call-overload]


def cell_text(cell: object) -> str:
    """A cell as a person would type it, so that 3.0 has no decimals."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def rows_named(numbers: Iterable[int]) -> str:
    """The start of a sentence about these rows, such as "Rows 3, 4"."""
    rows = [int(number) for number in numbers]
    noun = "Rows" if len(rows) > 1 else "Row"
    return f"{noun} {private(listed(rows, 6))}"


def tidy_name(name: object) -> str:
    visible = str(name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def labels_by_name(names: Iterable[object], labels: Iterable[object]) -> dict[str, str]:
    """The labels of those columns that have one."""
    return {
        tidy_name(name): tidy_name(label)
        for name, label in zip(names, labels, strict=False)
        if isinstance(label, str) and label.strip()
    }


def find_column(names: Iterable[str], spelling: str) -> str:
    """The file's spelling of a column's name. An exact match wins over a match that ignores case."""
    names = list(names)
    tidy = tidy_name(spelling)
    matches = [name for name in names if name == tidy]
    matches = matches or [name for name in names if name.casefold() == tidy.casefold()]
    if not matches:
        raise InputError(f"There is no column {spelling!r}. {suggestion(spelling, names)}")
    if len(matches) > 1:
        raise InputError(
            f"{len(matches)} columns are named {spelling!r}: {listed(matches)}. Rename all but one."
        )
    return matches[0]


def refuse_beyond(limit: int, size: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"It holds at least {size:,} {unit}, and the limit is {limit:,}. Save a file with only "
            "the rows and columns that the model needs."
        )
