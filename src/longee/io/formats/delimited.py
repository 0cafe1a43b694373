"""Text files whose cells are set apart by commas, semicolons, tabs, bars or spaces."""

import importlib.util
import io
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TextIO

from longee import limits
from longee.errors import InputError
from longee.io.formats.bulk import split_in_bulk
from longee.io.formats.encoding import find_encoding
from longee.io.source import RawTable, ReadOptions, refuse_beyond
from longee.io.tables.grid import SAMPLE_ROWS, RowsOfOneLength, table_from_rows
from longee.io.tables.header import Row
from longee.privacy import private

# In the order of preference, since a comma or a space also occurs inside cells.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# Under a wrong delimiter, a quoted cell of several lines starts in the middle of another cell.
_OPENS_QUOTE = re.compile(r'[^"]*[\t;|,]"[^"]*\Z')
_STRETCH_CHARACTERS_PER_COLUMN = 1 << 18
_MOST_STRETCH_CHARACTERS = 1 << 23
# A stretch with an irregular row is tried again in pieces, so that few lines go through Python.
_PIECE_LINES = 1000


def read_delimited(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    encoding = find_encoding(path, options.encoding, notes)
    try:
        with path.open(encoding=encoding, newline="") as file:
            text = _Text(file)
            stated = _stated_delimiter(options.delimiter)
            if declared := _DECLARATION.fullmatch(next(text.peek(), "")):
                text.waiting[0] = "\n"
                stated = stated or declared[1]
            delimiter = stated or _find_delimiter(text, (options.header_row or 1) - 1)
            rows = _rows(text.lines(), delimiter)
            grid = table_from_rows(rows, options, notes, lambda n: text.in_bulk(delimiter, n))
    except UnicodeError as error:
        raise InputError(f"It is not valid {encoding}. Give its encoding=.") from error
    name = {mark: name for name, mark in _DELIMITERS.items()}.get(delimiter, repr(delimiter))
    return RawTable(
        grid.cells,
        f"{name}-separated text, {encoding}",
        notes,
        point_is_decimal={",": True, ";": False}.get(delimiter),
        full_names=grid.header.full_names,
    )


class _Text:
    """A text file that is read a line or a stretch at a time, with a count of the lines taken."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self.lines_taken = 0
        self.waiting: deque[str] = deque()

    def _read_line(self) -> str:
        line = self.file.readline(limits.MAX_LINE_CHARACTERS + 1)
        _refuse_long_line(line)
        return line

    def _next_line(self) -> str:
        return self.waiting.popleft() if self.waiting else self._read_line()

    def peek(self) -> Iterator[str]:
        """The lines to come, none of which is taken."""
        yield from map(_without_file_marks, list(self.waiting))
        while line := self._read_line():
            self.waiting.append(line)
            yield _without_file_marks(line)

    def lines(self) -> Iterator[str]:
        while line := self._next_line():
            self.lines_taken += 1
            yield _without_file_marks(line)

    def _stretch(self, size: int) -> str:
        """The next whole lines, of about `size` characters, with a few more if those close an open quote."""
        if self.waiting:
            text = "".join(self._next_line() for _ in range(min(len(self.waiting), _PIECE_LINES)))
        else:
            text = self.file.read(size) + self._read_line()
        is_open = '"' in text and text.count('"') % 2
        further: list[str] = []
        while is_open and len(further) < SAMPLE_ROWS and (line := self._next_line()):
            further.append(line)
            is_open ^= line.count('"') % 2
        return text + "".join(further)

    def in_bulk(self, delimiter: str, length: int) -> Iterator[Row | RowsOfOneLength]:
        """The remaining rows: in blocks where they are regular and have `length` cells, and else singly."""
        size = min(_STRETCH_CHARACTERS_PER_COLUMN * length, _MOST_STRETCH_CHARACTERS)
        while stretch := self._stretch(size):
            # Only a stretch beyond the limit can hold a line or a cell that is beyond it.
            is_short = len(stretch) <= limits.MAX_LINE_CHARACTERS
            if is_short and (
                split := split_in_bulk(stretch, delimiter, length, self.lines_taken + 1)
            ):
                block, line_count = split
                yield block
                self.lines_taken += line_count
                continue
            lines = list(io.StringIO(stretch, newline=""))
            _refuse_long_line(max(lines, key=len))
            self.waiting.extendleft(reversed(lines))
            if len(lines) > _PIECE_LINES + SAMPLE_ROWS:
                continue
            end = self.lines_taken + len(lines)
            for row in _rows(self.lines(), delimiter, first=self.lines_taken + 1):
                yield row
                if self.lines_taken >= end:
                    break


def _refuse_long_line(line: str) -> None:
    refuse_beyond(limits.MAX_LINE_CHARACTERS, len(line), "characters in one line")


@cache
def _csv_parser() -> ModuleType:
    """A second instance of Python's parser, whose limit on a cell no other code shares."""
    specification = importlib.util.find_spec("_csv")
    assert specification is not None
    assert specification.loader is not None
    parser = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(parser)
    return parser


def _without_file_marks(line: str) -> str:
    # DOS programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
    return line.strip("\x1a\ufeff")


def _stated_delimiter(delimiter: str | None) -> str | None:
    """The character that delimiter= names."""
    if delimiter is None:
        return None
    mark = (_DELIMITERS | {"\\t": "\t"}).get(delimiter.casefold(), delimiter)
    if len(mark) != 1 or mark in '"\r\n':
        raise InputError(f"delimiter= must be one character, 'tab' or 'space', not {delimiter!r}.")
    return mark


def _rows(
    lines: Iterable[str], delimiter: str, *, strict: bool = True, first: int = 1
) -> Iterator[Row]:
    """The rows, numbered from `first`. Unless `strict`, they just end at one that cannot be split."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif strict:
        # The strict parser, which catches an unclosed quote, refuses padding after a closed one.
        padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\s*$)')
        lines = (padding.sub("", line) if '" ' in line else line for line in lines)
    parser = _csv_parser()
    parser.field_size_limit(limits.MAX_LINE_CHARACTERS)
    reader = parser.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + first
    except parser.Error as error:
        if not strict:
            return
        raise InputError(
            f"Row {private(number)} cannot be split into cells ({private(error)}). Look there for a "
            "stray quote."
        ) from error


def _find_delimiter(text: _Text, skipped_lines: int) -> str:
    """The mark under which the fewest of the first rows stray from one number of cells."""

    def count_strays(delimiter: str) -> float:
        # The sample counts rows and not lines, since one cell may have any number of those.
        lines = islice(text.peek(), skipped_lines, None)
        sample = islice(_rows(lines, delimiter, strict=False), SAMPLE_ROWS)
        nonempty = [cells for _, cells in sample if "".join(cells).strip()]
        rows = [cells for cells in nonempty if len(cells) > 1]
        if delimiter == " ":
            rows = [row for row in rows if not {row[0][-1:], row[1][:1]} & set(",;|")]
        if not rows:
            return math.inf
        widths = Counter(map(len, rows))
        # A header may be one cell short, above R's row names.
        short_header = (
            len(rows) > 1 and len(rows[0]) + 1 == len(rows[1]) and widths[len(rows[0])] == 1
        )
        split_quotes = any('"' in cell and _OPENS_QUOTE.match(cell) for row in rows for cell in row)
        return len(nonempty) - max(widths.values()) - short_header + split_quotes

    scores = {delimiter: count_strays(delimiter) for delimiter in _DELIMITERS.values()}
    best = min(scores, key=scores.__getitem__)
    return best if math.isfinite(scores[best]) else ","
