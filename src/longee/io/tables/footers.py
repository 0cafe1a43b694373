"""Rows that are not data: footnotes, and totals, means and the like."""

from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.arrays import BoolArray, IntArray
from longee.io.cell_bytes import CellBytes, chunks
from longee.io.source import rows_named
from longee.io.tables.header import filled
from longee.io.tables.subjects import Roles, has_digit, holds_codes
from longee.io.tables.summaries import SummaryRows
from longee.io.values.numerals import matches
from longee.io.values.summary_words import (
    ANY_SUMMARY,
    BARE_SUMMARY,
    SHORT_SUMMARY,
    SUMMARY,
    reads_as,
)
from longee.options import listed
from longee.privacy import private

_MOST_CLOSING_ROWS = 200
_MOST_UNLABELLED_ROWS = 10


class _ClosingRow(NamedTuple):
    """A row near the end that is a remark, or whose label at `place` may be a summary's."""

    position: int
    place: int
    label: str
    is_remark: bool


def could_be_footer(cells: list[str]) -> bool:
    return _is_remark(cells, 3, is_misfit=True) or reads_as(ANY_SUMMARY, filled(cells)[0])


def without_footers(
    table: pd.DataFrame, roles: Roles, misfits: Collection[int], notes: list[str]
) -> pd.DataFrame:
    """The table of text without its footnotes and summary rows, which a note lists.

    `misfits` are the numbers of the rows that had too few or too many cells.
    """
    first = next(place for place in table if place == table.shape[1] - 1 or _has_text(table[place]))
    places = list(dict.fromkeys([*roles.id_places, first]))
    is_misfit = table.index.isin(list(misfits)) if misfits else np.zeros(len(table), bool)
    closing = list(_closing_rows(table, places, roles.id_places, is_misfit))
    remarks = {row.position: row.label for row in closing if row.is_remark}
    suspects = _suspects(table, places, roles.id_places, closing)
    if not (suspects or remarks):
        return table
    summaries = SummaryRows(
        table,
        roles,
        suspects,
        remarks=remarks,
        is_misfit=is_misfit,
        closing_start=len(table) - len(closing),
    )
    if doubtful := summaries.doubtful:
        advice = (
            "was kept as data. If it sums up the others, leave it out with where=."
            if len(doubtful) == 1
            else "were kept as data. If they sum up the others, leave them out with where=."
        )
        notes.append(f"{_rows_with_labels(table, doubtful)} {advice}")
    # A remark that plain data follows closes nothing.
    kept = {row.position for row in closing} - {*remarks, *summaries.skipped, *doubtful}
    labels = summaries.skipped | {
        position: label
        for position, label in remarks.items()
        if position > max(kept, default=-1) or reads_as(ANY_SUMMARY, label)
    }
    if not labels:
        return table
    verb = "is not data, and was" if len(labels) == 1 else "are not data, and were"
    notes.append(f"{_rows_with_labels(table, labels)} {verb} skipped.")
    if min(labels) == len(table) - len(labels):
        return table.iloc[: -len(labels)]
    return table.drop(index=table.index[list(labels)])


def _rows_with_labels(table: pd.DataFrame, labels: dict[int, str]) -> str:
    """The start of a note, such as "Rows 8, 9 ('Mean', 'SD')", from labels under rows' positions."""
    positions = sorted(labels)
    shown = ((labels[n] or filled(table.iloc[n].tolist())[0])[:40] for n in positions)
    return f"{rows_named(table.index[positions])} ({private(listed(dict.fromkeys(shown), 6))})"


def _has_text(column: pd.Series) -> bool:
    return bool(filled(column.head(_MOST_CLOSING_ROWS).tolist()))


def _is_remark(cells: list[str], width: int, *, is_misfit: bool) -> bool:
    """Whether the row reads as a comment or a footnote, in a table of `width` columns."""
    start = cells[0].strip()
    is_alone = len(filled(cells)) == 1
    if not start or start[0].isdigit():
        return False
    if start[0] == "#" and is_misfit:
        return True
    return width > 2 and (" " in start or start[-1] == ":") and (is_misfit or is_alone)


def _closing_rows(
    table: pd.DataFrame, places: list[int], id_places: list[int], is_misfit: BoolArray
) -> Iterator[_ClosingRow]:
    """From the last row up, the remarks and the rows with a summary's word or without a code."""
    first = min(places)
    has_codes = cache(lambda: holds_codes(table[first].head(len(table) // 2 + 1)))
    start = max(1, len(table) - _MOST_CLOSING_ROWS) if len(table) > 1 else 0
    tail = list(enumerate(map(list, table.iloc[start:].itertuples(False, None)), start))
    for position, cells in reversed(tail):
        used = [n for n, cell in enumerate(cells) if cell.strip()]
        # The label stands further right if the first columns hold the figures.
        is_no_visit = set(id_places) - set(used) if id_places else 2 * len(used) <= len(cells)
        later = [n for n in used if is_no_visit and reads_as(BARE_SUMMARY, cells[n])]
        worded = (
            n
            for pattern in (SUMMARY, SHORT_SUMMARY)
            for n in (*places, *used[:1], *later)
            if reads_as(pattern, cells[n])
        )
        place = next(worded, first)
        label = cells[place].strip()
        is_remark = _is_remark(cells, len(cells), is_misfit=is_misfit[position])
        if not (
            is_remark or reads_as(ANY_SUMMARY, label) or (not has_digit(label) and has_codes())
        ):
            return
        # A row that is cut short after a label of the data is damage, and no remark.
        if is_remark and is_misfit[position]:
            is_remark = not (table[0] == cells[0]).to_numpy(bool)[~is_misfit].any()
        yield _ClosingRow(position, place, label, is_remark)


def _suspects(
    table: pd.DataFrame, places: list[int], id_places: list[int], closing: list[_ClosingRow]
) -> dict[int, IntArray]:
    """The positions of the rows that may be summaries, under that of the column with their labels."""
    body = table.iloc[: len(table) - len(closing)]
    label_place = np.full(len(table), -1, np.int32)
    for place in dict.fromkeys([*places, *(row.place for row in closing)]):
        labels = {row.label for row in closing if row.place == place}
        worded = _worded_rows(body[place], labels, is_id=place in id_places)
        label_place[worded[label_place[worded] < 0]] = place
    is_in_body = cache(lambda place, label: (body[place].str.strip() == label).any())
    for position, place, label, is_remark in closing:
        if label:
            is_suspect = reads_as(ANY_SUMMARY, label) or not is_in_body(place, label)
        else:
            is_suspect = position >= len(table) - _MOST_UNLABELLED_ROWS
        if is_suspect and not is_remark:
            label_place[position] = place
    used_places = np.unique(label_place[label_place >= 0]).tolist()
    return {place: np.flatnonzero(label_place == place) for place in used_places}


def _worded_rows(column: pd.Series, closing_labels: set[str], *, is_id: bool) -> IntArray:
    """The positions of the cells that read as a summary's label."""
    if not any(map(_may_have_words, map(CellBytes, chunks(pa.array(column.array))))):
        return np.zeros(0, np.intp)
    texts = pd.Series(column.unique())
    labels = texts[matches(texts, ANY_SUMMARY)]
    # A few labels with digits may be parameters, such as CD4 and "Total T4", and no codes.
    if len(labels) and not (is_id or holds_codes(column, least=12)):
        is_one_word = matches(labels, f"{BARE_SUMMARY}|{SHORT_SUMMARY}")
        # A spreadsheet labels the subtotal of Ann's rows "Ann Total".
        is_subtotal = labels.str.replace(r"\s+\S+\s*$", "", regex=True).isin(texts)
        is_closing = labels.str.strip().isin(closing_labels)
        labels = labels[is_one_word | (is_subtotal | is_closing).to_numpy(bool)]
    return np.flatnonzero(column.isin(labels)) if len(labels) else np.zeros(0, np.intp)


def _may_have_words(cells: CellBytes) -> bool:
    """Whether any cell may be a word, or a label such as "n=20" or "Q1" that ends in a digit."""
    joined = cells.joined()
    has_mark = any(mark in joined for mark in (b"=", b" ", b"Q", b"q"))
    return has_mark or not cells.ends_in_digit().all()
