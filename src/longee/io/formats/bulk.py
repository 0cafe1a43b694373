"""Splitting a stretch of delimited text with Arrow, where that gives what Python's `csv` would."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

from longee.io.tables.grid import RowsOfOneLength

_LINE_FEED, _RETURN, _QUOTE = b'\n\r"'
_UNEVEN_GAPS = (b"\t", b"  ", b"\n ", b"\r ", b" \n", b" \r")


def split_in_bulk(
    text: str, delimiter: str, length: int, first: int
) -> tuple[RowsOfOneLength, int] | None:
    """Split the text into rows numbered from `first`, and count its lines. None if a row is irregular.

    A regular row has `length` cells, and quotes only around whole cells.
    """
    if not delimiter.isascii() or any(mark in text for mark in "\0\x1a\ufeff"):
        return None
    data = text.encode() + (b"" if text.endswith(("\n", "\r")) else b"\n")
    is_quoted = b'"' in data
    if is_quoted and not _is_quoted_regularly(data, delimiter):
        return None
    if delimiter == " " and not is_quoted:
        data = b"\n".join([b" ".join(line.split()) for line in data.splitlines()]) + b"\n"
    elif delimiter == " " and (data[:1] == b" " or any(gap in data for gap in _UNEVEN_GAPS)):
        return None
    names = [str(place) for place in range(length)]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    starts, lines = _lines_that_start_rows(data, len(table))
    return (RowsOfOneLength(first + starts, table), lines) if len(starts) == len(table) else None


def _is_quoted_regularly(data: bytes, delimiter: str) -> bool:
    """Whether each opening quote starts a cell and each closing one ends it, doubled ones aside."""
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    is_edge = np.isin(np.arange(256), [ord(delimiter), _LINE_FEED, _RETURN, _QUOTE])
    # The text ends with a line break, which also stands in for what is before its first byte.
    opening = codes[quotes[::2] - 1]
    closing = codes[quotes[1::2] + 1]
    return len(quotes) % 2 == 0 and bool(is_edge[opening].all() and is_edge[closing].all())


def _lines_that_start_rows(data: bytes, rows: int) -> tuple[np.ndarray, int]:
    """The numbers, from 0, of the lines that are neither empty nor in quotes, and the count of all."""
    codes = np.frombuffer(data, np.uint8)
    is_end = codes == _LINE_FEED
    if b"\r" in data:
        is_end |= (codes == _RETURN) & ~np.append(is_end[1:], False)
    if np.count_nonzero(is_end) == rows:
        return np.arange(rows), rows
    starts = np.append(0, np.flatnonzero(is_end)[:-1] + 1)
    begins_row = (codes[starts] != _LINE_FEED) & (codes[starts] != _RETURN)
    if b'"' in data:
        begins_row &= np.searchsorted(np.flatnonzero(codes == _QUOTE), starts) % 2 == 0
    return np.flatnonzero(begins_row), len(starts)
