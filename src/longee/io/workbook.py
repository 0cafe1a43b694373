"""Excel workbooks."""

import re
import zipfile
import zlib
from datetime import timedelta
from pathlib import Path
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from longee import limits
from longee.errors import InputError
from longee.io.grid import table_from_rows
from longee.io.source import ReadOptions, Source, refuse_beyond
from longee.options import listed, suggestion

_CELL_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["']""")


def read_workbook(path: Path, options: ReadOptions) -> Source:
    notes: list[str] = []
    try:
        refuse_beyond(limits.MAX_WORKBOOK_BYTES, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            if file.read(2) == b"PK":
                _check_unpacked_size(path)
            file.seek(0)
            book = CalamineWorkbook.from_filelike(file)
        name = _choose_sheet(book, options.sheet)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It is a damaged or locked workbook: {error}") from error
    numbered = ((number, list(map(_as_text, row))) for number, row in enumerate(rows, 1))
    return Source(table_from_rows(numbered, options, notes), f"Excel, sheet {name!r}", notes)


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "It is a zip archive but no .xlsx workbook. Unpack it, or save as .xlsx."
            )
        unpacked = sum(member.file_size for member in archive.infolist())
        refuse_beyond(limits.MAX_WORKBOOK_BYTES, unpacked, "bytes once unpacked")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    _check_extent(sheet)


def _check_extent(sheet: IO[bytes]) -> None:
    """A sheet is held as a full rectangle, so one far-off cell can take all the memory."""
    height, width, tail = 0, 0, b""
    while block := sheet.read(1 << 20):
        addresses = _CELL_ADDRESS.findall(tail + block)
        tail = block[-40:]
        height = max([height, *(int(row) for _, row in addresses)])
        for letters in {letters.upper() for letters, _ in addresses}:
            width = max(width, sum((c - 64) * 26**n for n, c in enumerate(reversed(letters))))
        refuse_beyond(limits.MAX_WORKBOOK_CELLS, height * width, "cells in one sheet")


def _choose_sheet(book: CalamineWorkbook, wanted: str | None) -> str:
    if wanted is not None:
        for name in book.sheet_names:
            if name.strip().casefold() == str(wanted).strip().casefold():
                return name
        raise InputError(f"There is no sheet {wanted!r}. {suggestion(wanted, book.sheet_names)}")
    names = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    if len(names) > 1:
        sheets = map(book.get_sheet_by_name, names)
        names = [sheet.name for sheet in sheets if min(sheet.height, sheet.width) > 1]
    if not names:
        raise InputError("No sheet holds a table.")
    if len(names) > 1:
        raise InputError(f"It has tables in the sheets {listed(names)}. Choose one with sheet=.")
    return names[0]


def _as_text(cell: object) -> str:
    """A cell as it would be typed, so that sheets and text files get their types by one rule."""
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
