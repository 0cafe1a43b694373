"""Finding the table among the rows of a text file or a sheet: its header, body and footnotes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from longee import limits
from longee.errors import InputError
from longee.io.source import ReadOptions, refuse_beyond, tidy_name

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

SAMPLE_ROWS = 200
TEXT = pd.StringDtype("pyarrow")

_CHUNK_CELLS = 200_000
_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[-\d.,/: ]*")
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)


def table_from_rows(rows: Iterator[Row], options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """The body as text, under the header's names and labelled by the file's row numbers."""
    first = options.header_row or 1
    rows = (row for row in rows if row[0] >= first and "".join(row[1]).strip())
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("It is empty." if first == 1 else f"It is empty from row {first} on.")
    place = 0 if options.header_row else _find_header(sample)
    (number, header), body = sample[place], sample[place + 1 :]
    if place:
        notes.append(f"The header is row {number}. The rows above it were skipped.")
    names = [tidy_name(name) for name in header]
    while not names[-1] and len(names) > 1:
        names.pop()
    if _has_unheaded_row_names(header, body):
        names.insert(0, "")
    elif body:
        names += [""] * (min(len(header), _usual_length(body)) - len(names))
    table = _collect(_body(chain(body, rows), header, len(names), notes), len(names))
    if table.empty:
        raise InputError(f"It has a header in row {number}, and no rows of data below it.")
    return _named(table, names, notes, keep_row_names=bool(options.wide))


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _usual_length(rows: list[Row]) -> int:
    lengths = Counter(len(cells) for _, cells in rows)
    return max(lengths, key=lambda length: (length > 1, lengths[length], length))


def _find_header(sample: list[Row]) -> int:
    length = _usual_length(sample)
    width = max(len(_filled(cells)) for _, cells in sample if len(cells) == length)
    counts = [len(_filled(cells)) for _, cells in sample]
    wordy = [not any(map(_NUMBER_OR_DATE.fullmatch, cells)) for _, cells in sample]
    place = next(n for n, count in enumerate(counts) if count > width / 2)
    # A title can look like a header, until a row of words that fits the body better follows it.
    for later in range(place + 1, min(place + 10, len(sample) - 1)):
        number, cells = sample[place]
        is_comment = cells[0].startswith("#") and len(cells[0].strip()) > 0
        fits = counts[place] == width or (wordy[place] and counts[place] == width - 1 < len(cells))
        if fits and not (is_comment and wordy[later] and later == place + 1):
            break
        if wordy[later] and (is_comment or abs(counts[later] - width) < abs(counts[place] - width)):
            place = later
        elif not wordy[later] and counts[later] == width:
            break
    number, cells = sample[place]
    if _NUMBER_OR_DATE.fullmatch(_filled(cells)[0]):
        raise InputError(
            f"Row {number} starts with a number, so it seems to be data and not the columns' names. "
            "Add a row of names, or say which row has them with header_row=."
        )
    return place


def _has_unheaded_row_names(header: list[str], body: list[Row]) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    distinct = len({cells[0] for _, cells in body}) == len(body)
    return distinct and any(cells[-1].strip() for _, cells in body)


def _body(rows: Iterator[Row], header: list[str], width: int, notes: list[str]) -> Iterator[Row]:
    """Rows of exactly `width` cells, without repeats of the header and without closing remarks."""
    remarks: list[Row] = []
    for row in rows:
        if row[1] == header:
            notes.append(f"Row {row[0]} repeats the header, and was skipped.")
        elif _is_remark(row[1], width):
            remarks.append(row)
        else:
            if remarks:
                yield from (_fitted(one, width) for one in remarks)
                remarks.clear()
            yield row if len(row[1]) == width else _fitted(row, width)
    for number, cells in remarks:
        notes.append(f"Row {number} ({cells[0][:40]!r}) is not data, and was skipped.")


def _is_remark(cells: list[str], width: int) -> bool:
    start = cells[0].strip()
    if start[:1].isdigit():
        return False
    if _TOTAL.fullmatch(start):
        return len(_filled(cells)) < width
    if start.startswith("#") and len(cells) != width:
        return True
    return " " in start and width > 2 and (len(cells) < width or len(_filled(cells)) == 1)


def _fitted(row: Row, width: int) -> Row:
    number, cells = row
    if len(cells) < width or _filled(cells[width:]):
        raise InputError(
            f"Row {number} has {len(cells)} cells, and the header has {width}. Mend that row, or "
            "if the layout was misjudged, give delimiter= or header_row=."
        )
    return number, cells[:width]


def _collect(rows: Iterator[Row], width: int) -> pd.DataFrame:
    """Pack the rows chunk by chunk, since Python's strings take ten times the memory of Arrow's."""
    numbers, total = [np.zeros(0, int)], 0
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        total += len(chunk) * width
        refuse_beyond(limits.MAX_TABLE_CELLS, total, "cells")
        numbers.append(np.array([number for number, _ in chunk]))
        for parts, values in zip(columns, zip(*(c for _, c in chunk), strict=True), strict=True):
            parts.append(pa.array(values, pa.large_string()))
    arrays = (pd.array(pa.chunked_array(parts, pa.large_string()), TEXT) for parts in columns)
    return pd.DataFrame(dict(enumerate(arrays)), index=np.concatenate(numbers))


def _named(
    table: pd.DataFrame, names: list[str], notes: list[str], *, keep_row_names: bool
) -> pd.DataFrame:
    kept = {}
    for place, name in enumerate(names):
        if not name:
            values = table[place].str.strip()
            if (values == "").all():
                continue
            is_row_number = place == 0 and values.str.isdigit().all() and values.is_unique
            if is_row_number and not keep_row_names:
                notes.append("The first column holds row numbers, and was left out.")
                continue
        kept[place] = name or f"column_{place + 1}"
    return table[list(kept)].set_axis(list(kept.values()), axis=1)
