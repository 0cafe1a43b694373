"""Gathering the table from the rows of a text file or a sheet."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from longee import limits
from longee.errors import InputError
from longee.io.cell_bytes import CellBytes
from longee.io.source import RAW_TEXT, SUBJECT, ReadOptions, refuse_beyond, rows_named, tidy_name
from longee.io.tables.footers import could_be_footer, without_footers
from longee.io.tables.header import Header, Row, filled, find_header, usual_length
from longee.io.tables.subjects import Roles
from longee.privacy import private

SAMPLE_ROWS = 200
_CHUNK_CELLS = 200_000


class RowsOfOneLength(NamedTuple):
    """Rows of one length, as a column of text for each cell."""

    numbers: np.ndarray
    table: pa.Table


@dataclass(frozen=True)
class Grid:
    """The body as text, labelled by the file's row numbers, and where each column is in a row."""

    cells: pd.DataFrame
    places: list[int]
    header: Header


def table_from_rows(
    rows: Iterator[Row],
    options: ReadOptions,
    notes: list[str],
    in_bulk: Callable[[int], Iterator[Row | RowsOfOneLength]] | None = None,
) -> Grid:
    """The table in numbered rows of cells, without what stands above its header or below its data.

    If `in_bulk` is given, `in_bulk(length)` supplies the rest of the rows once the first `rows`
    have shown the layout.
    """
    first = options.header_row or 1
    sample = list(islice((row for row in rows if row[0] >= first and filled(row[1])), SAMPLE_ROWS))
    if not sample:
        raise InputError("It is empty." if first == 1 else f"It is empty from row {first} on.")
    header = find_header(sample, notes, is_first=options.header_row is not None)
    remaining = in_bulk(usual_length(sample)) if in_bulk else rows
    misfits: dict[int, int] = {}
    table = _collect(_blocks(chain(header.body, remaining), header, misfits), header, notes)
    if not table.empty:
        table = without_footers(table, _roles(header.names, options), misfits, notes)
    for number, length in misfits.items():
        if number in table.index:
            raise _misfit_error(number, length, len(header.names))
    if table.empty:
        raise InputError(
            f"It has a header in row {header.rows[0][0]}, and no rows of data below it."
        )
    names = _names(table, header.names, notes, keep_row_names=bool(options.wide))
    return Grid(table[list(names)].set_axis(list(names.values()), axis=1), list(names), header)


def _roles(names: list[str], options: ReadOptions) -> Roles:
    ids = {
        tidy_name(name).casefold()
        for id_option in options.id
        for name in (id_option, *id_option.split(","))
    }
    id_places = [n for n, name in enumerate(names) if name.casefold() in ids]
    usual = [n for n, name in enumerate(names) if SUBJECT.fullmatch(name)]
    time = options.time and tidy_name(options.time).casefold()
    time_place = next((n for n, name in enumerate(names) if name.casefold() == time), None)
    return Roles(names=names, id_places=id_places or usual, time_place=time_place)


def _misfit_error(number: int, length: int, width: int) -> InputError:
    return InputError(
        f"Row {private(number)} has {length} cells, and the header has {width}. Correct that row, or "
        "if the layout was misjudged, give delimiter= or header_row=."
    )


def _blocks(
    rows_and_blocks: Iterable[Row | RowsOfOneLength], header: Header, misfits: dict[int, int]
) -> Iterator[RowsOfOneLength]:
    """The rows in blocks as wide as the header.

    A row of another length is refused unless it may be a footer. Its length is then recorded in
    `misfits`, under its number.
    """
    width = len(header.names)
    repeats = [cells for _, cells in header.rows]

    def to_width(number: int, cells: list[str]) -> list[str]:
        if len(cells) == width:
            return cells
        if cells in repeats:
            return _padded(cells, width)
        if filled(cells if len(cells) < width else cells[width:]):
            if not could_be_footer(cells):
                raise _misfit_error(number, len(cells), width)
            misfits[number] = len(cells)
        return _padded(cells, width)

    def packed(rows: Iterator[Row]) -> Iterator[RowsOfOneLength]:
        # Python's strings take ten times the memory of Arrow's, so few are held at once.
        rows = ((number, to_width(number, cells)) for number, cells in rows)
        while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
            columns = zip(*(cells for _, cells in chunk), strict=True)
            table = pa.table(
                {str(n): pa.array(column, pa.string()) for n, column in enumerate(columns)}
            )
            yield RowsOfOneLength(np.array([number for number, _ in chunk]), table)

    for is_block, run in groupby(
        rows_and_blocks, lambda row_or_block: isinstance(row_or_block, RowsOfOneLength)
    ):
        if not is_block:
            yield from packed(run)  # type: ignore[arg-type]
            continue
        for block in run:
            assert isinstance(block, RowsOfOneLength)
            beyond = block.table.columns[width:]
            if block.table.num_columns < width or not all(
                _cells_equal(column, "").all() for column in beyond
            ):
                cells = zip(*(column.to_pylist() for column in block.table.columns), strict=True)
                yield from packed(zip(block.numbers.tolist(), map(list, cells), strict=True))
            else:
                yield RowsOfOneLength(block.numbers, block.table.select(range(width)))


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _cells_equal(column: pa.ChunkedArray, text: str) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(column), text.strip()).to_numpy()


def _rows_like(table: pa.Table, cells: list[str]) -> np.ndarray:
    """Which of the table's rows have just these cells, apart from spaces around them."""
    cells = _padded(cells, table.num_columns)
    start = CellBytes(table.column(0).combine_chunks())
    first = start.first()
    letter = cells[0].strip().encode()[:1] or b" "
    is_match = (first == ord(letter)) | (first <= ord(" ")) | (first > 127) | (start.lengths() == 0)
    for place, text in enumerate(cells):
        if not is_match.any():
            break
        is_match &= _cells_equal(table.column(place), text)
    return is_match


def _collect(blocks: Iterator[RowsOfOneLength], header: Header, notes: list[str]) -> pd.DataFrame:
    """The blocks as one table, without empty rows and repeats of the header."""
    numbers = []
    tables = []
    repeats = []
    total = 0
    for block in blocks:
        total += block.table.num_rows * block.table.num_columns
        refuse_beyond(limits.MAX_TABLE_CELLS, total, "cells")
        repeated = np.any([_rows_like(block.table, cells) for _, cells in header.rows], axis=0)
        is_data = ~(repeated | _rows_like(block.table, []))
        repeats += block.numbers[repeated].tolist()
        numbers.append(block.numbers[is_data].astype(np.uint32))
        tables.append(block.table if is_data.all() else block.table.filter(is_data))
    if repeats:
        verb = "repeats the header, and was" if len(repeats) == 1 else "repeat the header, and were"
        notes.append(f"{rows_named(repeats)} {verb} skipped.")
    if not sum(map(len, numbers)):
        return pd.DataFrame()
    rows = np.concatenate(numbers)
    start = int(rows[0])
    stop = int(rows[-1]) + 1
    index = pd.RangeIndex(start, stop) if stop - start == len(rows) else pd.Index(rows, np.int64)
    columns = (pd.array(column, RAW_TEXT) for column in pa.concat_tables(tables).columns)
    return pd.DataFrame(dict(enumerate(columns)), index=index, copy=False)


def _names(
    table: pd.DataFrame, names: list[str], notes: list[str], *, keep_row_names: bool
) -> dict[int, str]:
    """The name of each column that is kept, by its place."""
    by_place = {}
    for place, name in enumerate(names):
        if not name:
            values = table[place].str.strip()
            if (values == "").all():
                continue
            is_row_number = place == 0 and values.str.isdigit().all() and _are_distinct(values)
            if is_row_number and not keep_row_names:
                notes.append("The first column holds row numbers, and was left out.")
                continue
        by_place[place] = name or f"column_{place + 1}"
    return by_place


def _are_distinct(digits: pd.Series) -> bool:
    try:
        if (np.diff(pc.cast(pa.array(digits.array), pa.int64()).to_numpy()) > 0).all():
            return True
    except pa.ArrowInvalid:
        pass
    return bool(digits.is_unique)
