"""Excel workbooks."""

import re
import zipfile
import zlib
from datetime import timedelta
from pathlib import Path
from typing import IO, Any

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from longee import limits
from longee.errors import InputError
from longee.io.formats.typed_files import durations_note
from longee.io.source import RawTable, ReadOptions, cell_text, refuse_beyond
from longee.io.tables.grid import table_from_rows
from longee.options import listed, suggestion
from longee.privacy import private

_CELL_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["']""")


def read_workbook(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    try:
        refuse_beyond(limits.MAX_WORKBOOK_BYTES, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            if file.read(2) == b"PK":
                _check_archive(path, notes)
            file.seek(0)
            book = CalamineWorkbook.from_filelike(file)
        sheet = book.get_sheet_by_name(_choose_sheet(book, options.sheet))
        rows = _rows(sheet)
        copied = _fill_merged(rows, sheet.merged_cell_ranges or [])
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, ValueError, OverflowError) as error:
        raise InputError(f"It is a damaged or locked workbook: {private(error)}") from error
    numbered = ((number, list(map(_as_text, row))) for number, row in enumerate(rows, 1))
    grid = table_from_rows(numbered, options, notes)
    cells = grid.cells
    source = RawTable(
        cells, f"Excel, sheet {sheet.name!r}", notes, full_names=grid.header.full_names
    )
    body = [rows[number - 1] for number in cells.index]
    for position, (name, place) in enumerate(zip(cells.columns, grid.places, strict=True)):
        values = [row[place] for row in body]
        if any(isinstance(value, timedelta) for value in values):
            source.column_notes[name] = durations_note(name)
        if any(isinstance(value, str) and value.strip()[-1:].isdigit() for value in values):
            source.stored_text |= {name}
        # Text holds whole numbers and dates exactly, but 1.234 as text has two readings.
        cell_values = list(map(_fraction_or_text, values))
        if any(isinstance(value, float) for value in cell_values):
            cells.isetitem(position, pd.Series(cell_values, cells.index, dtype=object))
        if count := cells.index.isin(copied.get(place, [])).sum():
            source.column_notes[name] = (
                f"Column {name!r} has merged cells, whose values also stand for {count} rows below."
            )
    return source


def _rows(sheet: CalamineSheet) -> list[list[Any]]:
    try:
        return sheet.to_python(skip_empty_area=False)
    except BaseException as error:
        # Rust's panics are no Exception, and their class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"Sheet {sheet.name!r} has a cell that is formatted as a date or a time, and whose number "
            "is far out of range. Excel shows it as ####. Correct it, or format it as a number."
        ) from None


def _fill_merged(
    rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]
) -> dict[int, list[int]]:
    """Copy each cell that is merged downwards into the rows it covers, and return those rows by column."""
    used = [any(cell != "" for cell in row) for row in rows] if ranges else []
    copied: dict[int, list[int]] = {}
    for (top, left), (bottom, right) in ranges:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if left == right < len(rows[row]) and used[row] and rows[row][left] == "":
                rows[row][left] = rows[top][left]
                copied.setdefault(left, []).append(row + 1)
    return copied


def _check_archive(path: Path, notes: list[str]) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("It is a document but no .xlsx workbook. Save it as .xlsx or as CSV.")
        unpacked = sum(member.file_size for member in archive.infolist())
        refuse_beyond(limits.MAX_WORKBOOK_BYTES, unpacked, "bytes once unpacked")
        errors = 0
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    errors += _check_extent(sheet)
    if errors:
        notes.append("The workbook has cells with errors such as #DIV/0!, which count as missing.")


def _check_extent(sheet: IO[bytes]) -> bool:
    """Refuse a sheet that is too large, and return whether any of its cells holds an error.

    A sheet is held as a full rectangle, so one far-off cell can take all the memory. Only this pass
    over the sheet can see the errors.
    """
    height = 0
    width = 0
    tail = b""
    has_errors = False
    while block := sheet.read(1 << 20):
        addresses = _CELL_ADDRESS.findall(tail + block)
        has_errors |= b' t="e"' in tail + block
        tail = block[-40:]
        height = max([height, *(int(row) for _, row in addresses)])
        for letters in {letters.upper() for letters, _ in addresses}:
            width = max(width, sum((c - 64) * 26**n for n, c in enumerate(reversed(letters))))
        refuse_beyond(limits.MAX_WORKBOOK_CELLS, height * width, "cells in one sheet")
    return has_errors


def _choose_sheet(book: CalamineWorkbook, sheet_name: str | None) -> str:
    if sheet_name is not None:
        for name in book.sheet_names:
            if name.strip().casefold() == str(sheet_name).strip().casefold():
                return name
        raise InputError(
            f"There is no sheet {sheet_name!r}. {suggestion(sheet_name, book.sheet_names)}"
        )
    names = [
        sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        sheets = map(book.get_sheet_by_name, names)
        names = [sheet.name for sheet in sheets if min(sheet.height, sheet.width) > 1]
    if not names:
        raise InputError("No sheet holds a table.")
    if len(names) > 1:
        raise InputError(f"It has tables in the sheets {listed(names)}. Choose one with sheet=.")
    return names[0]


def _fraction_or_text(cell: object) -> float | str:
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    return cell if isinstance(cell, float) and not cell.is_integer() else cell_text(cell)


def _as_text(cell: object) -> str:
    return str(_fraction_or_text(cell))
