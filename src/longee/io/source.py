"""What the readers of each kind of file share: the options, the raw table and the size check."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from longee.errors import InputError
from longee.options import choose, listed, suggestion, whole_number

DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`, which documents them."""

    id: str | None = None
    time: str | None = None
    wide: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    value_labels: bool = True

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal= must be '.' or ',', not {self.decimal!r}.")
        if self.dates is not None:
            object.__setattr__(self, "dates", choose("dates", self.dates, DATE_ORDERS))
        if self.header_row is not None:
            whole_number("header_row", self.header_row, 1)


@dataclass
class Source:
    """A file's cells before they are given types. Rows are labelled by their number in the file.

    `point_is_decimal` is false where 1.234 may well be 1234, as in a file with semicolons, and None
    where it is so only if other cells have decimal commas.
    """

    cells: pd.DataFrame
    kind: str
    notes: list[str] = field(default_factory=list)
    point_is_decimal: bool | None = True
    value_labels: dict[str, dict[object, str]] = field(default_factory=dict)
    # Columns of plain text that are held as categories only to save memory.
    packed_text: frozenset[str] = frozenset()


def tidy_name(name: object) -> str:
    visible = str(name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def find_column(names: Iterable[str], wanted: str) -> str:
    """The file's spelling of a name. An exact match wins over one that ignores case."""
    names, tidy = list(names), tidy_name(wanted)
    found = [name for name in names if name == tidy]
    found = found or [name for name in names if name.casefold() == tidy.casefold()]
    if not found:
        raise InputError(f"There is no column {wanted!r}. {suggestion(wanted, names)}")
    if len(found) > 1:
        raise InputError(
            f"{len(found)} columns are named {wanted!r}: {listed(found)}. Rename all but one."
        )
    return found[0]


def refuse_beyond(limit: int, size: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"It holds at least {size:,} {unit}, and the limit is {limit:,}. Save a file with only "
            "the rows and columns that the model needs."
        )
