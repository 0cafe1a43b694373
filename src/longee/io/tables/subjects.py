"""What the subjects' rows look like in a table of text: their ids, their visits and their gaps."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.io.source import TEXT
from longee.io.tables.filling import groups, is_named_like_a_visit, rows_above
from longee.io.tables.header import filled
from longee.io.values.dates import look_like_dates
from longee.io.values.distinct import Distinct
from longee.io.values.numerals import matches
from longee.io.values.summary_words import ANY_SUMMARY, reads_as

_SAMPLE_ROWS = 5000
_MOST_COLUMNS_TRIED = 60


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The columns' names, and the positions of those that are known to hold subjects and times."""

    names: list[str]
    id_places: list[int]
    time_place: int | None


class VisitColumn(NamedTuple):
    """A column that tells a subject's rows apart. Of two, the greater is the likelier to hold visits.

    In a schedule, subjects share a few values and have one row for each.
    """

    is_stated: bool
    is_schedule: bool
    is_named: bool
    shared_rows: int
    columns_to_right: int
    place: int


@dataclass(frozen=True, kw_only=True)
class Subjects:
    """A `sample` of whole subjects, out of `count` who have so many `rows`."""

    sample: pd.DataFrame
    count: int
    rows: int
    visit: VisitColumn | None

    @classmethod
    def of(
        cls, table: pd.DataFrame, is_data: BoolArray, id_places: list[int], roles: Roles
    ) -> "Subjects":
        """The subjects in the rows that are surely data. An empty id stands for the one above it."""
        ids = [text_codes(table[place]) for place in id_places]
        ids = [codes[rows_above(pd.Series(codes))][is_data] for codes in ids]
        subject = groups(ids, len(ids[0]))
        counts = np.bincount(subject)
        is_sampled = (np.cumsum(counts) - counts)[subject] < _SAMPLE_ROWS
        sample = rows_at(table, np.flatnonzero(is_data)[is_sampled])
        subjects = cls(sample=sample, count=len(counts), rows=len(subject), visit=None)
        places = [place for place in table if subjects.is_long and place not in id_places]
        candidates = (_as_visits(sample[place], subject[is_sampled], roles) for place in places)
        return replace(subjects, visit=max(filter(None, candidates), default=None))

    @property
    def is_long(self) -> bool:
        """Whether it is usual for a subject to have several rows."""
        return self.rows > 1.1 * self.count

    @cached_property
    def always_filled(self) -> set[int]:
        return {place for place, column in self.sample.items() if not are_blank(column).any()}

    @cached_property
    def _usual_visits(self) -> set[str]:
        return set(filled(self.sample[self.visit.place].tolist())) if self.visit else set()

    def gaps(self, cells: list[str]) -> set[int]:
        """The columns that the row leaves empty, although the subjects always fill them."""
        return {place for place in self.always_filled if not cells[place].strip()}

    def is_usual_visit(self, cells: list[str]) -> bool:
        """Whether the row is at a visit that some subject has too."""
        return self.visit is not None and cells[self.visit.place].strip() in self._usual_visits

    def is_visit(self, cells: list[str]) -> bool:
        """Whether the row records a visit as a subject's row does, though perhaps at another time."""
        if self.visit is None:
            return self.is_long and 2 * len(self.gaps(cells)) < len(cells)
        return self.is_usual_visit(cells) or has_digit(cells[self.visit.place])


def _as_visits(column: pd.Series, subject: IntArray, roles: Roles) -> VisitColumn | None:
    """The column as one of visits, if it changes within subjects and has their name or their order."""
    place = column.name
    is_stated = place == roles.time_place
    is_named = is_stated or is_named_like_a_visit(roles.names[place])
    if not is_named and place >= _MOST_COLUMNS_TRIED:
        return None
    codes = text_codes(column)
    is_filled = ~np.isnan(codes)
    values = len(np.unique(codes[is_filled]))
    visits = len(np.unique(groups([subject, codes], len(codes))[is_filled]))
    most_values = min(2 * np.bincount(subject).max(), 0.7 * visits)
    is_schedule = bool(visits >= 0.95 * len(column) and values <= most_values)
    if visits == len(np.unique(subject[is_filled])):
        return None
    if not (is_named or is_schedule or _may_be_times(column, subject)):
        return None
    shared_rows = visits - values if is_named or is_schedule else 0
    columns_to_right = len(roles.names) - 1 - place
    return VisitColumn(is_stated, is_schedule, is_named, shared_rows, columns_to_right, place)


def _may_be_times(column: pd.Series, subject: IntArray) -> bool:
    """Whether the column has dates, or numbers that rise through each subject's rows."""
    texts = column.astype(TEXT).str.strip()
    if look_like_dates(texts).all():
        return True
    numbers = pd.to_numeric(texts.astype(object), errors="coerce")
    return not numbers.hasnans and bool((numbers.groupby(subject).diff().dropna() > 0).all())


def holds_codes(column: pd.Series, least: int = 4) -> bool:
    """Whether the column holds codes, such as 1, 2, 3 or P01, P02, P03, among which a word stands out."""
    ends = set(filled([*column.head(300).tolist(), *column.tail(300).tolist()]))
    values = {value for value in ends if value.isdigit() or not reads_as(ANY_SUMMARY, value)}
    coded = list(filter(has_digit, values))
    if len(coded) < 0.9 * len(values) or not coded:
        return False
    return len(coded) >= least or all(value.isdigit() for value in coded)


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None


def are_blank(cells: pd.Series) -> BoolArray:
    return matches(cells, r"\s*")


def rows_at(table: pd.DataFrame, positions: IntArray) -> pd.DataFrame:
    """The rows at ascending positions. To `take` them, Arrow would copy every column whole."""
    is_chosen = np.zeros(len(table), bool)
    is_chosen[positions] = True
    return table[is_chosen]


def text_codes(column: pd.Series) -> FloatArray:
    """A number for each row's text, whatever its padding, and NaN for an empty cell."""
    distinct = Distinct.of(column)
    codes = np.where(are_blank(distinct.texts), np.nan, pd.factorize(distinct.texts)[0])
    return codes[distinct.codes]
