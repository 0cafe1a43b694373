"""Telling rows of totals, means and the like from subjects whose labels read the same.

A label only raises the question. Rows that have visits like a subject's are a subject, unless their
numbers are the statistics that the label names.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, IntArray
from longee.io.tables.filling import rows_above
from longee.io.tables.subjects import Roles, Subjects, are_blank, holds_codes, rows_at
from longee.io.tables.summary_numbers import Agreement, SummaryNumbers
from longee.io.values.numerals import matches
from longee.io.values.summary_words import BARE_SUMMARY, SHORT_SUMMARY, SUMMARY, reads_as

_NO_ID = rf"(?i:[\s.–—-]*|\s*(?:n/?a|all|n ?= ?\d+)\s*)|{SUMMARY}"
_MOST_ROWS_ADDED_UP = 20_000


@dataclass(frozen=True, kw_only=True)
class _Block:
    """Rows with one label at `place`, which all record a visit or all do not, under their positions.

    `stands_out` says that the label is a word in a column of codes, and `is_code` that it is one of
    them, as Q3 is beside Q2. `has_id` says that another column gives some row a subject's id.
    """

    label: str
    place: int
    rows: dict[int, list[str]]
    are_visits: bool
    stands_out: bool
    is_code: bool
    has_id: bool
    subjects: Subjects
    id_places: list[int]

    @cached_property
    def is_clear(self) -> bool:
        """Whether the label has a word that is seldom anything but a summary's."""
        return reads_as(SUMMARY, self.label)

    @property
    def is_worded(self) -> bool:
        return self.is_clear or reads_as(SHORT_SUMMARY, self.label)

    @property
    def is_one_word(self) -> bool:
        return reads_as(BARE_SUMMARY, self.label) or reads_as(SHORT_SUMMARY, self.label)

    @property
    def gaps(self) -> set[int]:
        """The columns that all the rows leave empty, and that the subjects always fill."""
        return set.intersection(*map(self.subjects.gaps, self.rows.values()))

    @property
    def is_in_id_column(self) -> bool:
        """Whether the label's column holds the subjects, by its name or else by its pattern."""
        visit = self.subjects.visit
        if self.id_places:
            return self.place in self.id_places
        if not self.subjects.is_long:
            return True
        # Groups are few and have many rows each, and subjects are many and have few.
        is_one_of_many = len(self.rows) <= self.subjects.count
        if visit is not None and visit.is_schedule:
            return visit.is_named or is_one_of_many
        return is_one_of_many and self.is_one_word and len(self.rows) > 1

    @property
    def has_visits(self) -> bool:
        """Whether the rows are visits like a subject's: several, or one at a usual time."""
        first = next(iter(self.rows.values()))
        return self.are_visits and (len(self.rows) > 1 or self.subjects.is_usual_visit(first))

    @property
    def lacks_id_or_visit(self) -> bool:
        """Whether the rows have no id, or no visit, although all the subjects' rows do."""
        subjects = self.subjects
        if self.id_places and not (self.is_in_id_column or self.has_id):
            return subjects.always_filled.issuperset(self.id_places)
        if self.are_visits or subjects.visit is None:
            return False
        # An arm may lack a measurement, but then it has about as many rows as the other arms.
        is_small = 2 * len(self.rows) * subjects.count < subjects.rows
        return subjects.visit.place in subjects.always_filled and (self.is_in_id_column or is_small)


class SummaryRows:
    """Finds which suspect rows are summaries, and which are data that a reader should be told of.

    `suspects` has the positions of such rows, under the position of the column with their labels.
    Those from `closing_start` on end the table, and `remarks` are neither suspects nor data. The
    results, `skipped` and `doubtful`, have the rows' labels under their positions.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        roles: Roles,
        suspects: Mapping[int, IntArray],
        *,
        remarks: Collection[int],
        is_misfit: BoolArray,
        closing_start: int,
    ) -> None:
        self.table = table
        self.roles = roles
        self.is_data = np.ones(len(table), bool)
        self.is_data[list(remarks)] = False
        for rows in suspects.values():
            self.is_data[rows] = False
        self.is_misfit = is_misfit
        self.closing_start = closing_start
        self.numbers = SummaryNumbers(table)
        self.skipped: dict[int, str] = {}
        self.doubtful: dict[int, str] = {}
        self.labels_of_data: set[tuple[int, str]] = set()
        self.has_id = np.zeros(len(table), bool)
        unclaimed = {place: self._unclaimed(place, rows) for place, rows in suspects.items()}
        if suspects and self.is_data.any():
            self._sort([block for item in unclaimed.items() for block in self._blocks(*item)])

    def _unclaimed(self, place: int, rows: IntArray) -> IntArray:
        """The rows that stay suspect. A label beside a subject's id names an arm, a site or the like."""
        cells = rows_at(self.table, rows)
        id_places = [other for other in self.roles.id_places if other != place]
        if id_places:
            self.has_id[rows] = ~np.any([matches(cells[n], _NO_ID) for n in id_places], axis=0)
        if place in self.roles.id_places:
            return rows
        has_id = self.has_id[rows]
        labels = cells[place].str.strip()
        is_closing = rows >= self.closing_start
        # A formula that was dragged across the sheet also sums up the ids.
        may_be_dragged = is_closing & ~labels.duplicated(keep=False).to_numpy(bool)
        group_labels = set(labels[has_id & ~may_be_dragged].unique())
        if len(rows) > _MOST_ROWS_ADDED_UP and not self.roles.id_places:
            # No summary has so many rows, unless there is one for each other label.
            counts = labels.value_counts()
            most_rows = max(_MOST_ROWS_ADDED_UP, self.table[place].nunique())
            group_labels |= set(counts.index[counts > most_rows])
        self.labels_of_data |= {(place, label) for label in group_labels}
        is_claimed = labels.isin(group_labels).to_numpy(bool) & (has_id | ~is_closing)
        self.is_data[rows[is_claimed]] = True
        return rows[~is_claimed]

    def _blocks(self, place: int, rows: IntArray) -> Iterator[_Block]:
        if not len(rows):
            return
        id_places = self.roles.id_places or [place]
        is_blank = are_blank(self.table[place])
        # An id may be written only in the first of its rows.
        heads = rows_above(pd.Series(np.where(is_blank & (place in id_places), np.nan, 0)))
        followers = np.flatnonzero(np.isin(heads, rows) & is_blank & self.is_data)
        subjects = Subjects.of(self.table, self.is_data, id_places, self.roles)
        positions = np.union1d(rows, followers)
        chosen = rows_at(self.table, positions)
        cells_at: dict[int, list[str]] = dict(
            zip(positions.tolist(), chosen.to_numpy().tolist(), strict=True)
        )
        by_label: dict[tuple[str, bool, int], dict[int, list[str]]] = defaultdict(dict)
        for position, cells in cells_at.items():
            is_visit = subjects.is_visit(cells) and not self.is_misfit[position]
            head = cells_at.get(heads[position], cells)
            label = (head if is_visit and subjects.is_visit(head) else cells)[place].strip()
            if label or not self.is_data[position]:
                self.is_data[position] = False
                # Rows without a label have nothing in common.
                by_label[label, is_visit, 0 if label else position][position] = cells
        labels = subjects.sample[place]
        has_codes = holds_codes(labels, least=2 if place in self.roles.id_places else 4)
        has_codes_like_q1 = bool(matches(labels, r"\s*[A-Za-z]\d\s*").any())
        for (label, are_visits, _), block_rows in by_label.items():
            is_code = has_codes_like_q1 and label.casefold() in ("q1", "q3")
            yield _Block(
                label=label,
                place=place,
                rows=block_rows,
                are_visits=are_visits,
                stands_out=bool(has_codes and label and not is_code),
                is_code=is_code,
                has_id=any(self.has_id[position] for position in block_rows),
                subjects=subjects,
                id_places=self.roles.id_places,
            )

    def _sort(self, blocks: list[_Block]) -> None:
        """Judge the blocks from the top down, so that a mean is compared with every subject above it."""
        runs = np.cumsum(self.is_data)
        runs_with_summary = {
            runs[position]
            for block in blocks
            if block.is_clear and not block.are_visits
            for position in block.rows
        }
        undecided = []
        for block in sorted(blocks, key=lambda block: (not block.are_visits, min(block.rows))):
            if self._is_no_subject(
                block, adjoins_summary=runs[min(block.rows)] in runs_with_summary
            ):
                self._skip(block)
                continue
            agreement = self._agreement(block)
            if self._is_summary(block, agreement):
                self._skip(block)
            elif agreement.match and block.is_code and block.has_visits:
                self._keep(block, is_doubtful=True)
            elif (
                agreement.match
                and block.is_worded
                and (agreement.cells > 1 or not block.has_visits)
            ):
                undecided.append(block)
            else:
                is_odd = block.is_clear or block.stands_out
                self._keep(block, is_doubtful=is_odd and not self._is_group(block))
        # One subject's numbers may be the others' maxima by chance, but hardly among other summaries.
        company = [block for block in blocks if min(block.rows) in self.skipped]
        company += [block for block in undecided if block.stands_out or not block.has_visits]
        for block in undecided:
            alike = (other for other in company if other.has_visits or not block.has_visits)
            if any(other is not block for other in alike):
                self._skip(block)
            else:
                self._keep(block, is_doubtful=True)

    def _is_no_subject(self, block: _Block, *, adjoins_summary: bool) -> bool:
        """Whether the label and the empty cells show a summary, whatever the numbers are."""
        if not block.label or (block.place, block.label) in self.labels_of_data:
            return False
        if block.is_worded and block.lacks_id_or_visit:
            return True
        if block.has_visits and (len(block.rows) > 1 or block.is_one_word):
            return False
        start = min(block.rows)
        if not block.has_visits and any(
            n in self.skipped for n in range(self.closing_start, start)
        ):
            return True
        # A short word may be somebody's initials, unless it ends the table or joins a summary.
        is_placed = block.is_clear or adjoins_summary or self._is_closing(block)
        is_odd_id = block.stands_out and block.is_in_id_column and not block.has_id
        return block.is_worded and is_odd_id and is_placed

    def _is_closing(self, block: _Block) -> bool:
        return min(block.rows) >= self.closing_start

    def _is_group(self, block: _Block) -> bool:
        """Whether the rows are complete, and their label is an arm's, a site's or an item's."""
        return len(block.rows) > 1 and not (block.is_in_id_column or block.gaps)

    def _agreement(self, block: _Block) -> Agreement:
        if self._is_group(block) or not (block.is_worded or len(self.table) <= _MOST_ROWS_ADDED_UP):
            return Agreement()
        visit = block.subjects.visit
        return self.numbers.compare(
            np.array(list(block.rows)),
            block.label,
            label_place=block.place,
            visit_place=visit.place if visit else None,
            data_rows=np.flatnonzero(self.is_data),
            may_be_stale=block.is_clear and bool(block.gaps),
        )

    def _is_summary(self, block: _Block, agreement: Agreement) -> bool:
        """Whether the numbers show a summary. Without visits, they need only not speak against it."""
        # A row of counts has one in place of the id too, where it never tells.
        is_dragged = block.has_id and not block.has_visits and agreement.cells > 1
        if agreement.match and (block.is_clear or agreement.telling >= (1 if is_dragged else 2)):
            return True
        if block.has_visits or not (block.is_clear and agreement.lean and self._is_closing(block)):
            return False
        if block.has_id or not block.is_in_id_column:
            return bool(block.gaps) and (block.is_one_word or not block.has_id)
        return block.is_one_word or bool(block.gaps)

    def _skip(self, block: _Block) -> None:
        self.skipped |= dict.fromkeys(block.rows, block.label)

    def _keep(self, block: _Block, *, is_doubtful: bool) -> None:
        self.is_data[list(block.rows)] = True
        self.labels_of_data.add((block.place, block.label))
        if is_doubtful:
            self.doubtful |= dict.fromkeys(block.rows, block.label)
