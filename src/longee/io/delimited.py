"""Text files whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from longee import limits
from longee.errors import InputError
from longee.io.encoding import find_encoding
from longee.io.grid import SAMPLE_ROWS, Row, table_from_rows
from longee.io.source import ReadOptions, Source, refuse_beyond

# In the order of preference, since a comma or a space also occurs inside cells.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_delimited(path: Path, options: ReadOptions) -> Source:
    notes: list[str] = []
    encoding = find_encoding(path, options.encoding, notes)
    try:
        with path.open(encoding=encoding, newline="") as file:
            lines = _lines(file)
            head = list(islice(lines, SAMPLE_ROWS + (options.header_row or 0)))
            delimiter = _given_delimiter(options.delimiter)
            if head and (declared := _DECLARATION.fullmatch(head[0])):
                head[0], delimiter = "\n", delimiter or declared[1]
            delimiter = delimiter or _find_delimiter(head[(options.header_row or 1) - 1 :])
            cells = table_from_rows(_rows(chain(head, lines), delimiter), options, notes)
    except UnicodeError as error:
        raise InputError(f"It is not valid {encoding}. Give its encoding=.") from error
    name = {mark: name for name, mark in _DELIMITERS.items()}.get(delimiter, repr(delimiter))
    point_is_decimal = {",": True, ";": False}.get(delimiter)
    return Source(cells, f"{name}-separated text, {encoding}", notes, point_is_decimal)


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(limits.MAX_LINE_CHARACTERS + 1):
        refuse_beyond(limits.MAX_LINE_CHARACTERS, len(line), "characters in one line")
        # DOS programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
        yield line.strip("\x1a\ufeff")


def _given_delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    mark = (_DELIMITERS | {"\\t": "\t"}).get(given.casefold(), given)
    if len(mark) != 1 or mark in '"\r\n':
        raise InputError(f"delimiter= must be one character, 'tab' or 'space', not {given!r}.")
    return mark


def _rows(lines: Iterable[str], delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif strict:
        # The strict parser, which catches an unclosed quote, refuses padding after a closed one.
        padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\s*$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Row {number} cannot be split into cells ({error}). Look there for a stray quote."
        ) from error


def _find_delimiter(head: list[str]) -> str:
    """The mark under which the fewest rows stray from one number of cells."""

    def strays(delimiter: str) -> float:
        every = [
            cells for _, cells in _rows(head, delimiter, strict=False) if "".join(cells).strip()
        ]
        rows = [cells for cells in every if len(cells) > 1]
        if delimiter == " ":
            rows = [row for row in rows if not {row[0][-1:], row[1][:1]} & set(",;|")]
        if not rows:
            return math.inf
        widths = Counter(map(len, rows))
        # A header may be one cell short, above R's row names.
        short_header = (
            len(rows) > 1 and len(rows[0]) + 1 == len(rows[1]) and widths[len(rows[0])] == 1
        )
        return len(every) - max(widths.values()) - short_header

    scores = {delimiter: strays(delimiter) for delimiter in _DELIMITERS.values()}
    best = min(scores, key=scores.__getitem__)
    return best if math.isfinite(scores[best]) else ","
