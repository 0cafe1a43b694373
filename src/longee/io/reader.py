"""`read_table`: one reader for every kind of file that longee accepts."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from longee import limits
from longee.errors import InputError
from longee.io.delimited import read_delimited
from longee.io.source import ReadOptions, Source, find_column, refuse_beyond, tidy_name
from longee.io.typed_files import read_parquet, read_statistical
from longee.io.values import ColumnReader
from longee.io.wide import lengthen
from longee.io.workbook import read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
_SUFFIXES = {".dta": "Stata", ".parquet": "Parquet"}
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    id: str | None = None,
    time: str | None = None,
    wide: str | Iterable[str] = (),
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a text, Excel, Parquet, Stata, SPSS or SAS file as people really save it.

    What the file settles is read, and what it leaves in doubt raises an `InputError` that names the
    option to give. The table's `attrs["notes"]` says what was skipped or decided.

    Args:
        path: A local file. Its kind is found from its content.
        columns: The columns to read, so that a fault in another does not matter. Here and below,
            names match despite case and padding, and come back as they were asked for.
        id: The column of subjects, which is kept as written. Without it, every column of digits
            with leading zeros is kept as text.
        time: The column of visit times, which keeps its numbers even if they have value labels.
            With `wide`, the name of the new column of times: by default "time".
        wide: The prefix of columns that hold a visit each, as "score" for score0 and score_6.
            "score=week" makes the column score from week0 and week6.
        missing: Further marks of a missing value, such as -99 or "refused".
        text: Columns of labels, which are kept as written and become categories.
        decimal: "." or ",". The other mark then sets off thousands.
        dates: day-first, month-first or year-first.
        encoding: The name of the text's encoding, such as "cp1250".
        delimiter: One character, "tab" or "space".
        header_row: The row with the columns' names, counting from 1.
        sheet: The name of a workbook's sheet.
        value_labels: Whether a Stata or SPSS column in which every value has a label becomes
            categories. Otherwise it keeps its codes.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    options = ReadOptions(
        id=id,
        time=time,
        wide=_texts(wide),
        missing=_texts(missing),
        text=_texts(text),
        decimal=decimal,
        dates=dates,
        encoding=encoding,
        delimiter=delimiter,
        header_row=header_row,
        sheet=sheet,
        value_labels=value_labels,
    )
    file = DataFile.open(Path(path).expanduser(), options)
    table = file.table(None if columns is None else _texts(columns)).reset_index(drop=True)
    table.attrs["notes"] = file.notes
    return table


def _texts(given: object) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given)) if several else (str(given),)  # type: ignore[call-overload]


@dataclass(frozen=True)
class DataFile:
    """A file whose columns get their types on demand. Rows are labelled as the file numbers them."""

    path: Path
    reader: ColumnReader

    @classmethod
    def open(cls, path: Path, options: ReadOptions) -> "DataFile":
        with _naming(path):
            source = _load(path, options)
            if options.wide:
                source = lengthen(source, options.wide, tidy_name(options.time or "time"))
            for name in filter(None, (options.id, options.time, *options.text)):
                find_column(source.cells.columns, name)
        return cls(path, ColumnReader(source, options))

    @property
    def names(self) -> list[str]:
        return list(self.reader.source.cells.columns)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.reader.source.notes))

    def find(self, wanted: str) -> str:
        with _naming(self.path):
            return find_column(self.names, wanted)

    def table(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        options = self.reader.options
        with _naming(self.path):
            if columns is None:
                asked = filter(None, (*options.text, options.id, options.time))
                spelling = {find_column(self.names, name): name for name in asked}
                columns = [spelling.get(name, name) for name in self.names]
            typed = {name: self.column(name).array for name in columns}
        return pd.DataFrame(typed, index=self.reader.source.cells.index)

    def column(self, wanted: str) -> pd.Series:
        source, options = self.reader.source, self.reader.options
        name = find_column(self.names, wanted)

        def is_among(*others: str | None) -> bool:
            return any(find_column(self.names, other) == name for other in filter(None, others))

        if is_among(options.id):
            return self.reader.identifier(source.cells[name])
        if is_among(*options.text):
            column = self.reader.categories(source.cells[name])
        else:
            column = self.reader.quantity_or_label(source.cells[name])
        return column if is_among(options.time) else _with_value_labels(column, source)


def _with_value_labels(column: pd.Series, source: Source) -> pd.Series:
    labels = source.value_labels.get(str(column.name))
    if not labels:
        return column
    codes = sorted(column.dropna().unique())
    levels = [labels.get(code) for code in codes]
    if None in levels or len(set(levels)) < len(levels):
        source.notes.append(
            f"Column {column.name!r} keeps its codes, since not each has a label of its own. If one "
            "marks a missing value, give it as missing=."
        )
        return column
    source.notes.append(
        f"Column {column.name!r} was read as its labels. For the codes, give value_labels=False."
    )
    return column.map(labels).astype(pd.CategoricalDtype(levels))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def _load(path: Path, options: ReadOptions) -> Source:
    refuse_beyond(limits.MAX_FILE_BYTES, path.stat().st_size, "bytes")
    if not path.is_file():
        raise InputError("It is a folder, a pipe or a device. Give the name of a saved file.")
    with path.open("rb") as file:
        head = file.read(32)
    if head.startswith(_COMPRESSED):
        raise InputError("It is compressed. Unpack it first, or from R save it with write.csv.")
    kinds = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
    kind = next(kinds, _SUFFIXES.get(path.suffix.lower(), "text"))
    for option, applies in (
        ("sheet", kind == "Excel"),
        ("delimiter", kind == "text"),
        ("header_row", kind in ("text", "Excel")),
    ):
        if getattr(options, option) is not None and not applies:
            raise InputError(f"{option}= does not apply to {kind} files.")
    if kind == "text":
        return read_delimited(path, options)
    if kind == "Excel":
        return read_workbook(path, options)
    return read_parquet(path) if kind == "Parquet" else read_statistical(path, kind, options)
