"""Rows that are not data: footnotes, and totals, means and the like."""

import re
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from longee.io.cell_bytes import CellBytes, chunks
from longee.io.source import rows_named
from longee.io.tables.header import filled
from longee.io.values.numerals import matches
from longee.options import listed

_WORDS = (
    r"(?:sub-?)?total(?:s|e|es|t)?|totaal|sum(?:s|me|a|mary)?|somme|means?|averages?|avg|medians?"
    r"|(?:standard|std?\.?) ?(?:dev(?:iation)?|err(?:or)?)\.?"
    r"|variance|percentile|quartile|minimum|maximum|overall"
    r"|gesamt|insgesamt|mittelwert|moyenne|promedio|gemiddelde|итого|всего|среднее|合計|合计|总计|平均値?"
)
# These are also initials, names and codes, so they need more evidence.
_SHORT_WORDS = (
    r"s\.?[de]\.?m?\.?|std|n(?: ?= ?\d+)?|count|min\.?|max\.?|range|iqr|cv|var|all(?: [a-z]+)?"
    r"|(?:n )?missing|q[13]|95% ?ci|m[eé]dia"
)
_DETAIL = r"\s*(?:\(.*\)|,? ?n ?= ?\d+)?\s*[:*]*\s*"
_SUMMARY = rf"(?i:\s*(?:.*\s)?(?:{_WORDS})(?:[\s,:/±].*)?{_DETAIL})"
_BARE_SUMMARY = rf"(?i:\s*(?:grand )?(?:{_WORDS}){_DETAIL})"
_PERHAPS_SUMMARY = rf"(?i:\s*(?:{_SHORT_WORDS}){_DETAIL})"
_NO_ID = r"(?i:[\s.–—-]*|\s*(?:n/?a|all|n ?= ?\d+)\s*)"
_MOST_CLOSING_ROWS = 200
_MOST_ROWS_ADDED_UP = 20_000


def could_be_footer(cells: list[str]) -> bool:
    start = filled(cells)[0]
    return _is_remark(cells, 3, is_misfit=True) or _names_a_summary(start)


def without_footers(
    table: pd.DataFrame, id_places: list[int], misfits: Collection[int], notes: list[str]
) -> pd.DataFrame:
    """The table of text without its footnotes and summary rows, which a note lists.

    `id_places` are the positions of the subjects' columns, and `misfits` the rows that had too few
    or too many cells.
    """
    first = next(place for place in table if place == table.shape[1] - 1 or _has_text(table[place]))
    places = list(dict.fromkeys([first, *id_places]))
    labels = dict(_closing_rows(table, places, id_places, misfits, notes))
    for place in places:
        labels |= _subtotals(table, place, id_places)
    if not labels:
        return table
    rows = sorted(labels)
    examples = listed(dict.fromkeys(labels[row].strip()[:40] for row in rows), 6)
    verb = "is not data, and was" if len(rows) == 1 else "are not data, and were"
    notes.append(f"{rows_named(rows)} ({examples}) {verb} skipped.")
    if table.index[-len(rows)] == rows[0]:
        return table.iloc[: -len(rows)]
    return table.drop(index=rows)


def _has_text(column: pd.Series) -> bool:
    return bool(filled(column.head(_MOST_CLOSING_ROWS).tolist()))


def _names_a_summary(label: str) -> bool:
    return bool(re.fullmatch(f"{_SUMMARY}|{_PERHAPS_SUMMARY}", label))


def _is_remark(cells: list[str], width: int, *, is_misfit: bool) -> bool:
    """Whether the row reads as a comment or a footnote, in a table of `width` columns."""
    start = cells[0].strip()
    is_alone = len(filled(cells)) == 1
    if not start or start[0].isdigit():
        return False
    if start[0] == "#" and is_misfit:
        return True
    return width > 2 and (" " in start or start[-1] == ":") and (is_misfit or is_alone)


def _holds_codes(column: pd.Series, least: int = 4) -> bool:
    """Whether the column holds codes, such as 1, 2, 3 or P01, P02, P03, among which a word stands out."""
    ends = (
        pa.array(column.head(300).array).to_pylist() + pa.array(column.tail(300).array).to_pylist()
    )
    values = {
        value for value in set(filled(ends)) if value.isdigit() or not _names_a_summary(value)
    }
    coded = [value for value in values if re.search(r"\d", value)]
    if len(coded) < 0.9 * len(values) or not coded:
        return False
    return len(coded) >= least or all(value.isdigit() for value in coded)


def _belong_to_subjects(rows: pd.DataFrame, place: int, id_places: list[int]) -> np.ndarray:
    """Which rows have a label, at `place`, that some row among them has beside a subject's id."""
    has_id = np.full(len(rows), bool(set(id_places) - {place}))
    for id_place in set(id_places) - {place}:
        has_id &= ~matches(rows[id_place], f"{_NO_ID}|{_SUMMARY}")
    if place in id_places:
        has_id &= ~matches(rows[place], _BARE_SUMMARY)
    return rows[place].isin(rows[place][has_id].unique()).to_numpy(bool)


def _are_questions(labels: pd.Series, column: pd.Series) -> np.ndarray:
    """Which labels are Q1 or Q3 in a column that also has Q2, and so are questions and not quartiles."""
    is_q1_or_q3 = matches(labels, r"(?i:\s*q[13]\s*)")
    return is_q1_or_q3 & (is_q1_or_q3.any() and matches(column, r"(?i:\s*q2\s*)").any())


def _leave_a_column_empty(rows: pd.DataFrame, body: pd.DataFrame) -> bool:
    """Whether all the `rows` leave a column empty that the `body` always fills."""
    empty = [n for n in rows if matches(rows[n], r"\s*").all()]
    return any(not matches(body[n].tail(1000), r"\s*").any() for n in empty)


def _may_be_ids(other_labels: pd.Series, label: str, rows: int) -> bool:
    """Whether a column that is not known to hold the ids may do so. `label` is in so many `rows`.

    Groups are few and have many rows each, and subjects are many and have few.
    """
    is_bare = bool(re.fullmatch(f"{_BARE_SUMMARY}|{_PERHAPS_SUMMARY}", label))
    return other_labels.is_unique or rows == 1 or (is_bare and other_labels.nunique() > rows)


def _subtotals(table: pd.DataFrame, place: int, id_places: list[int]) -> dict[int, str]:
    """The labels of the rows, anywhere, that have a word such as Total in place of a code.

    A row labelled SD, n or the like counts if it adjoins such a row.
    """
    # A few labels with digits may be parameters, such as CD4 and "Total T4", and no codes.
    column = table[place]
    is_id = place in id_places
    chunk_bytes = map(CellBytes, chunks(pa.array(column.array)))
    worded = np.concatenate([_may_be_words(cells) for cells in chunk_bytes])
    if not worded.any() or not _holds_codes(column, least=2 if is_id else 12):
        return {}
    is_summary = worded.copy()
    may_be_summary = worded.copy()
    is_summary[worded] = matches(column[worded], _SUMMARY)
    if not is_summary.any():
        return {}
    may_be_summary[worded] = matches(column[worded], _PERHAPS_SUMMARY)
    may_be_summary &= ~_are_questions(column, column)
    named = is_summary | may_be_summary
    has_no_subject = named.copy()
    has_no_subject[named] = ~_belong_to_subjects(table[named], place, id_places)
    is_summary &= has_no_subject
    if is_summary.any() and not is_id:
        label = column[is_summary].iloc[0]
        body = table[~named]
        if not (
            _leave_a_column_empty(table[is_summary], body)
            or _may_be_ids(body[place], label, is_summary.sum())
        ):
            return {}
    runs = np.cumsum(~has_no_subject)
    return dict(column[has_no_subject & np.isin(runs, runs[is_summary])].items())


def _may_be_words(cells: CellBytes) -> np.ndarray:
    joined = cells.joined()
    return (b"=" in joined or b" " in joined) | ~cells.ends_in_digit()


def _closing_rows(
    table: pd.DataFrame,
    places: list[int],
    id_places: list[int],
    misfits: Collection[int],
    notes: list[str],
) -> Iterator[tuple[int, str]]:
    """The numbers and labels of the rows at the end that are remarks or summaries.

    Both the label and the content must mark a row as a summary.
    """
    has_codes = cache(lambda: _holds_codes(table[places[0]].head(len(table) // 2 + 1)))
    suspects = []
    tail = table.iloc[max(1, len(table) - _MOST_CLOSING_ROWS) if len(table) > 1 else 0 :]
    for number, *cells in reversed(list(tail.itertuples(name=None))):
        start = next((n for n, cell in enumerate(cells) if cell.strip()), 0)
        # The label stands further right if the first columns hold the figures.
        empty = {n for n, cell in enumerate(cells) if not cell.strip()}
        is_no_visit = empty & set(id_places) if id_places else 2 * len(empty) >= len(cells)
        later = [
            n for n, cell in enumerate(cells) if is_no_visit and re.fullmatch(_BARE_SUMMARY, cell)
        ]
        place = next((n for n in (start, *places, *later) if _names_a_summary(cells[n])), places[0])
        is_remark = _is_remark(cells, len(cells), is_misfit=number in misfits)
        is_odd = not re.search(r"\d", cells[place]) and has_codes()
        if not (is_remark or is_odd or _names_a_summary(cells[place])):
            break
        suspects.append((number, cells, place, is_remark))
    body = table.iloc[: len(table) - len(suspects)]
    footers: dict[int, str] = {}
    after_summary = False
    closing = table.iloc[len(body) :]
    for number, cells, place, is_remark in reversed(suspects):
        label = cells[place]
        rows = closing[closing[place] == cells[place]]
        # A row that is cut short after a label of the data is damage, and no remark.
        is_remark = is_remark and not (number in misfits and (body[0] == cells[0]).any())
        if (
            is_remark
            or _lacks_a_subject(table, number, label, id_places)
            or _is_summary(body, closing, cells, place, id_places, after_summary)
        ):
            footers[number] = label.strip() or filled(cells)[0]
            after_summary |= not is_remark
        elif _is_doubtful(rows, body[place], place, id_places):
            if rows.index[-1] == number:
                notes.append(
                    f"Row {number} ({label[:40]!r}) was kept as data. If it sums up the others, "
                    "leave it out with where=."
                )
        else:
            # A remark that data follows closes nothing.
            footers = {row: text for row, text in footers.items() if _names_a_summary(text)}
    yield from footers.items()


def _lacks_a_subject(table: pd.DataFrame, number: int, label: str, id_places: list[int]) -> bool:
    """Whether the last row, labelled just Total or the like, has no id or lacks half its cells.

    The label alone is not enough, since an arm may have the same name.
    """
    if number != table.index[-1] or len(table) < 4 or not re.fullmatch(_BARE_SUMMARY, label):
        return False
    gaps = {n for n in table if _leave_a_column_empty(table.iloc[-1:][[n]], table.iloc[:-1])}
    return bool(gaps & set(id_places)) if id_places else 2 * len(gaps) >= table.shape[1]


def _is_doubtful(rows: pd.DataFrame, above: pd.Series, place: int, id_places: list[int]) -> bool:
    """Whether closing rows that are kept as data have a label odd enough to deserve a note."""
    label = rows[place].iloc[0]
    if len(rows) > 1 and _belong_to_subjects(rows, place, id_places).any():
        return False
    is_odd = re.fullmatch(_SUMMARY, label) or (label.strip() and _holds_codes(above))
    return bool(is_odd) and not (above == label).any()


def _is_summary(
    body: pd.DataFrame,
    closing: pd.DataFrame,
    cells: list[str],
    place: int,
    id_places: list[int],
    after_summary: bool,
) -> bool:
    """Whether `cells`, which is among the `closing` rows, sums up the `body`. Its label is at `place`."""
    label = cells[place]
    above = body[place]
    same_label = closing[closing[place] == label]
    if body.empty or (label.strip() and (above == label).any()):
        return False
    if _are_questions(same_label[place], above).any():
        return False
    if _belong_to_subjects(same_label, place, id_places).any():
        # A formula that was dragged across the sheet also sums up the ids.
        is_no_visit = re.fullmatch(_BARE_SUMMARY, label) and _leave_a_column_empty(same_label, body)
        return len(same_label) == 1 and bool(
            after_summary or is_no_visit or _sums_up_ids(body, cells, id_places)
        )
    if not _names_a_summary(label):
        return (after_summary and bool(label.strip())) or _adds_up(body, cells, least=2)
    if after_summary:
        return True
    is_clear_label = bool(re.fullmatch(_SUMMARY, label))
    is_id = place in id_places or _may_be_ids(above.tail(10_000), label, len(same_label))
    # One subject among P01 and P02 may be SD or Max, and then has several visits as they do.
    is_lone = closing[place].nunique() == 1 and not matches(above.tail(1000), r"\s*\d*\s*").all()
    may_be_name = not is_clear_label and is_lone and len(same_label) > 1
    if _holds_codes(above) and (
        _leave_a_column_empty(same_label, body) or (is_id and not may_be_name)
    ):
        return True
    if not is_clear_label:
        return _adds_up(body, cells, least=2)
    names_one_subject = place in id_places or above.tail(1000).is_unique
    if re.fullmatch(_BARE_SUMMARY, label) and len(body) > 2 and names_one_subject:
        return True
    # An arm may lack a measurement, but then it has about as many rows as the other arms.
    is_small = len(same_label) == 1 or 2 * len(same_label) < len(body) / above.nunique()
    is_empty = any(matches(same_label[n], r"\s*").all() for n in id_places)
    has_gap = (is_small or is_empty or is_id) and _leave_a_column_empty(same_label, body)
    return has_gap or _adds_up(body, cells, least=1)


def _sums_up_ids(body: pd.DataFrame, cells: list[str], id_places: list[int]) -> bool:
    """Whether the row's id is itself a count, a sum or a mean, and so no subject's."""
    counts = {cell.strip() for cell in cells[1:]} == {str(len(body))}
    is_fraction = any(
        re.fullmatch(r"\s*\d+[.,]\d*[1-9]\d*\s*", cells[n]) and matches(body[n], r"\s*\d*\s*").all()
        for n in id_places
    )
    return counts or is_fraction or _adds_up(body, cells, least=2)


def _adds_up(body: pd.DataFrame, cells: list[str], least: int) -> bool:
    """Whether most of the row's numbers are their columns' sums, means or standard deviations."""
    if not 2 < len(body) <= _MOST_ROWS_ADDED_UP:
        return False
    written = {n: cell.strip().replace(",", ".") for n, cell in enumerate(cells)}
    written = {n: text for n, text in written.items() if re.fullmatch(r"-?\d+(\.\d+)?", text)}
    hits = np.zeros(3, int)
    for place, text in written.items():
        column = body[place].astype(object).str.replace(",", ".")
        above = pd.to_numeric(column, errors="coerce").dropna()
        value = float(text)
        decimals = len(text.partition(".")[2])
        summaries = np.array([above.sum(), above.mean(), above.std()])
        close = np.abs(summaries - value) <= 0.5 * 10.0**-decimals + 1e-9 * abs(value)
        # A whole number within the column's range matches too easily by chance.
        hits += close & [value > above.max(), decimals > 0, decimals > 0]
    return bool(hits.max() >= max(least, 0.75 * len(written)))
