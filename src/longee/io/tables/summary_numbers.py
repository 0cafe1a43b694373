"""Whether the numbers in some rows are the totals, means or the like of the subjects' numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.io.tables.subjects import text_codes
from longee.io.values import numerals
from longee.io.values.distinct import Distinct
from longee.io.values.summary_words import Statistic, statistics_named

_MOST_ROWS_CHECKED = 20
_MOST_COLUMNS_CHECKED = 40
_MOST_GROUP_CODES = 12
_MOST_COARSE_VALUES = 20
# "10.2 (1.3)", "10.2 ± 1.3" or "8-12"
_TWO_NUMBERS = r"[(\[]?-?\d[\d.,]*\s*(?:[(\[±–;-]|\+/-|to|, )\s*-?\d.*"


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """How rows' numbers compare with the statistics that their label names.

    They `match` if nearly all of their `cells` equal those, and `telling` counts the matches that a
    subject would seldom have by chance. They `lean` if most are as near to the statistics as to an
    ordinary value.
    """

    match: bool = False
    cells: int = 0
    telling: int = 0
    lean: bool = False


class _Cell(NamedTuple):
    """One number's part in an `Agreement`."""

    matches: bool
    is_telling: bool
    leans: bool


class _Column(NamedTuple):
    """Each row's number or NaN, the decimals that it is written with, and whether it has two."""

    values: FloatArray
    decimals: IntArray
    is_pair: BoolArray
    is_numeric: bool
    levels: int


class SummaryNumbers:
    """The numbers in a table of text. A column is parsed when it is first needed."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.places = list(table)[:_MOST_COLUMNS_CHECKED]
        self.codes = cache(lambda place: text_codes(table[place]))
        self.column = cache(lambda place: _parsed(table[place]))

    def compare(
        self,
        rows: IntArray,
        label: str,
        *,
        label_place: int,
        visit_place: int | None,
        data_rows: IntArray,
        may_be_stale: bool,
    ) -> Agreement:
        """The best agreement of the rows with the data, taken whole or by visit, group or section.

        With `may_be_stale`, half of the numbers are enough, as when data were corrected later.
        """
        rows = rows[:_MOST_ROWS_CHECKED]
        statistics = statistics_named(label)
        others = [place for place in self.places if place not in (label_place, visit_place)]
        measures = [place for place in others if self._has_numbers(place, rows)]
        scopes = [[data_rows] * len(rows), [_section_above(row, data_rows) for row in rows]]
        lean = None
        for keys in self._groupings(rows, others, visit_place, data_rows):
            for scope in scopes:
                cells = [
                    cell
                    for row, members in zip(rows, scope, strict=True)
                    for cell in self._cells(row, members, keys, measures, statistics)
                ]
                if lean is None:
                    lean = 2 * sum(cell.leans for cell in cells) >= len(cells)
                hits = sum(cell.matches for cell in cells)
                if hits and hits >= (0.5 if may_be_stale and hits > 1 else 0.8) * len(cells):
                    telling = sum(cell.is_telling for cell in cells)
                    return Agreement(match=True, cells=len(cells), telling=telling, lean=True)
        return Agreement(lean=bool(lean))

    def _has_numbers(self, place: int, rows: IntArray) -> bool:
        return bool(np.isfinite(self.codes(place)[rows]).any()) and self.column(place).is_numeric

    def _groupings(
        self, rows: IntArray, places: list[int], visit_place: int | None, data_rows: IntArray
    ) -> list[tuple[int, ...]]:
        """The sets of columns within which the rows may sum up the data, from the empty set on."""
        shared = [
            place
            for place in places
            if np.isin(self.codes(place)[rows], self.codes(place)[data_rows]).all()
        ]
        visit = () if visit_place is None else (visit_place,)
        words = [place for place in shared if not self.column(place).is_numeric]
        codes = [place for place in shared if self.column(place).levels <= _MOST_GROUP_CODES]
        finest = sorted({*words, *codes})
        return list(dict.fromkeys([(), visit, (*visit, *words), (*visit, *finest)]))

    def _cells(
        self,
        row: int,
        members: IntArray,
        keys: Sequence[int],
        measures: list[int],
        statistics: list[Statistic],
    ) -> Iterator[_Cell]:
        """Each of the row's numbers, compared with the `members` that share its `keys`."""
        for place in keys:
            if not np.isnan(code := self.codes(place)[row]):
                members = members[self.codes(place)[members] == code]
        for place in measures:
            column = self.column(place)
            values = column.values[members]
            present = values[np.isfinite(values)]
            value = column.values[row]
            if column.is_pair[row]:
                yield _Cell(matches=True, is_telling=True, leans=True)
            elif place in keys or np.isnan(value):
                continue
            elif len(present) < 2:
                yield _Cell(matches=False, is_telling=False, leans=False)
            elif (present != value).any():
                expected = np.concatenate([statistic(values) for statistic in statistics])
                yield _compared(column, row, present, expected)


def _compared(column: _Column, row: int, present: FloatArray, expected: FloatArray) -> _Cell:
    """The row's number, compared with the `expected` statistics of the `present` numbers."""
    value = column.values[row]
    decimals = column.decimals[row]
    spread = present.std()
    miss = np.fmin.reduce(np.abs(expected - value))
    # Rounding to a whole number would make any 0 or 1 the mean of a binary column.
    rounding = min(0.5 * 10.0**-decimals, spread / 4)
    # The data may have been rounded after they were summed up.
    matches = miss <= max(rounding, spread / 100) + 1e-9 * abs(value)
    is_fine = decimals > 0 or column.levels > _MOST_COARSE_VALUES
    is_rare = (present == value).sum() <= max(1, len(present) / 20)
    is_outside = not present.min() <= value <= present.max()
    return _Cell(
        matches=bool(matches),
        is_telling=bool(matches and (is_outside or (is_fine and is_rare))),
        leans=bool(miss <= abs(present.mean() - value) + spread / 4),
    )


def _section_above(row: int, data_rows: IntArray) -> IntArray:
    """The unbroken run of data that is nearest above the row."""
    above = data_rows[: np.searchsorted(data_rows, row)]
    offsets = above - np.arange(len(above))
    return above[np.searchsorted(offsets, offsets[-1]) :] if len(above) else above


def _parsed(cells: pd.Series) -> _Column:
    distinct = Distinct.of(cells)
    texts = distinct.texts
    readable = numerals.readable(texts)
    mark = max(readable, key=lambda mark: readable[mark].sum())
    is_number = readable[mark]
    values = np.full(len(texts), np.nan)
    values[is_number] = numerals.to_numbers(texts[is_number], mark)
    values[np.isinf(values)] = np.nan
    fractions = texts.str.replace(rf"^[^{mark}]*[{mark}]?", "", regex=True)
    has_digit = numerals.matches(texts, r".*\d.*")
    return _Column(
        values=values[distinct.codes],
        decimals=fractions.str.len().to_numpy(np.int32)[distinct.codes],
        is_pair=(numerals.matches(texts, _TWO_NUMBERS) & ~is_number)[distinct.codes],
        is_numeric=2 * is_number[distinct.codes].sum() > has_digit[distinct.codes].sum(),
        levels=len(texts),
    )
