"""CDISC Dataset-JSON: versions 1.0 and 1.1, as one object or with a line for each row."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from longee import limits
from longee.errors import InputError
from longee.io.formats.encoding import find_encoding
from longee.io.formats.typed_files import durations_note, typed_source
from longee.io.source import (
    RAW_TEXT,
    RawTable,
    ReadOptions,
    cell_text,
    labels_by_name,
    refuse_beyond,
    tidy_name,
)
from longee.privacy import private

_SPACE = re.compile(r"\s*")
_NUMBERS = ("integer", "float", "double", "decimal")
_BATCH_CELLS = 200_000
_NOT_A_DATASET = "It is JSON, but not CDISC Dataset-JSON with one table. Save the table as CSV."


class _Document:
    """A parser that packs the rows into Arrow arrays as it goes, since Python's lists of them are huge."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.place = 0
        self.count = 0
        self.decoder = json.JSONDecoder()
        self.rows: list[list[Any]] = []
        self.batches: list[list[pa.Array]] = []
        self.metadata = self._object()
        while self._peek():
            self._row()
        self._pack()

    def _peek(self) -> str:
        """Skip any spaces, and return the next character without consuming it."""
        self.place = _SPACE.match(self.text, self.place).end()  # type: ignore[union-attr]
        return self.text[self.place : self.place + 1]

    def _expect(self, marks: str) -> str:
        """Consume and return the next character, which must be among `marks`."""
        if not (mark := self._peek()) or mark not in marks:
            raise json.JSONDecodeError(f"Expecting one of {marks}", self.text, self.place)
        self.place += 1
        return mark

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        """Yield before each member of an array or an object, for the caller to parse it."""
        self._expect(opening)
        if self._peek() == closing:
            self._expect(closing)
            return
        yield
        while self._expect("," + closing) == ",":
            yield

    def _value(self) -> Any:
        self._peek()
        start = self.place
        value, self.place = self.decoder.raw_decode(self.text, start)
        refuse_beyond(limits.MAX_LINE_CHARACTERS, self.place - start, "characters in one row")
        return value

    def _object(self) -> dict[str, Any]:
        """Parse an object. Rows of data in it are collected, and left out of the result."""
        if self._peek() != "{":
            raise InputError(_NOT_A_DATASET)
        members = {}
        for _ in self._members("{", "}"):
            key = str(self._value())
            self._expect(":")
            if key in ("rows", "itemData") and self._peek() == "[":
                for _ in self._members("[", "]"):
                    self._row()
            else:
                members[key] = self._object() if self._peek() == "{" else self._value()
        return members

    def _row(self) -> None:
        row = self._value()
        if not isinstance(row, list):
            raise InputError(_NOT_A_DATASET)
        self.count += 1
        if self.count == 1:
            self.width = len(row)
        if len(row) != self.width:
            raise InputError(
                f"Row {private(self.count)} has {len(row)} cells, and the first has {self.width}."
            )
        refuse_beyond(limits.MAX_TABLE_CELLS, self.count * self.width, "cells")
        self.rows.append(row)
        if len(self.rows) * self.width >= _BATCH_CELLS:
            self._pack()

    def _pack(self) -> None:
        if self.rows:
            self.batches.append([_as_arrow(cells) for cells in zip(*self.rows, strict=True)])
        self.rows = []


def read_dataset_json(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    encoding = find_encoding(path, options.encoding, notes)
    try:
        document = _Document(path.read_text(encoding=encoding))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"It is damaged JSON, or is not valid {encoding}: {private(error)}."
        ) from error
    metadata, columns = _description(document.metadata)
    records = metadata.get("records", "")
    if str(records).isdecimal() and int(records) != document.count:
        raise InputError(
            f"It says that it has {records} records, and has {document.count}. It may "
            "have been cut short."
        )
    if document.count and document.width != len(columns):
        raise InputError(f"Its rows have {document.width} cells, for {len(columns)} columns.")
    names = [tidy_name(column["name"]) for column in columns]
    kinds = [column.get("dataType", column.get("type")) for column in columns]
    chunks = zip(*document.batches, strict=True)
    cells = [
        _column(column_chunks, kind) for column_chunks, kind in zip(chunks, kinds, strict=False)
    ]
    table = pd.DataFrame(dict(enumerate(cells)), copy=False).set_axis(names[: len(cells)], axis=1)
    source = typed_source(table, "Dataset-JSON", notes)
    source.column_labels = labels_by_name(names, [column.get("label") for column in columns])
    source.stored_text -= {
        name for name, kind in zip(names, kinds, strict=True) if kind != "string"
    }
    source.column_notes = {name: durations_note(name) for name in table.select_dtypes("timedelta")}
    return source


def _description(metadata: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The metadata of the file's table, and of each column. Version 1.0 nests them in a study."""
    try:
        if study := metadata.get("clinicalData") or metadata.get("referenceData"):
            (metadata,) = study["itemGroupData"].values()
        columns = metadata.get("columns") or metadata["items"]
        if all(isinstance(column["name"], str) for column in columns):
            return metadata, columns
    except (LookupError, TypeError, ValueError, AttributeError):
        pass
    raise InputError(_NOT_A_DATASET)


def _as_arrow(cells: tuple[Any, ...]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        with suppress(pa.ArrowInvalid, OverflowError):
            return pa.array(cells)
    return pa.array([None if cell is None else cell_text(cell) for cell in cells], pa.string())


def _column(chunks: tuple[pa.Array, ...], kind: object) -> pd.Series:
    """Join a column's chunks. Cells that do not fit its type stay text, so an error can name their row."""

    def joined(target: pa.DataType) -> pa.ChunkedArray:
        return pa.chunked_array([chunk.cast(target) for chunk in chunks], target)

    types = {chunk.type for chunk in chunks} - {pa.null()}
    with suppress(pa.ArrowInvalid):
        if types == {pa.bool_()}:
            truth = joined(pa.bool_())
            return (truth.cast(pa.float64()) if truth.null_count else truth).to_pandas()
        if types <= {pa.int64(), pa.float64()}:
            return joined(pa.int64() if types == {pa.int64()} else pa.float64()).to_pandas()
    text = joined(pa.string())
    with suppress(ValueError):
        if kind in _NUMBERS:
            return pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64()).to_pandas()
        if kind == "time":
            clocks = text.to_pandas().str.replace(r"^(\d\d:\d\d)$", r"\1:00", regex=True)
            if clocks.dropna().str.fullmatch(r"(\d\d:\d\d:[\d.]+)?").all():
                return pd.to_timedelta(clocks)
    return pd.Series(pd.array(text, RAW_TEXT))
