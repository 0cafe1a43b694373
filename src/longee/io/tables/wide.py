"""Wide files, which have a column for each visit."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from longee import limits
from longee.errors import InputError
from longee.io.source import Measure, RawTable, find_column, refuse_beyond, tidy_name
from longee.options import listed

_UNITS = {
    "minute": "min|mins|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "w|wks?|weeks?",
    "month": "m|mos?|mths?|months?",
    "year": "y|yrs?|years?",
}
_COUNTERS = {"visit": "v|vis|visits?", "time": "t|tp|time"}
_UNIT = "|".join((_UNITS | _COUNTERS).values())
_NUMBER = r"-?\d+(?:\.\d+)?"
_LIKE_A_VISIT = re.compile(
    rf"base(line)?|bl|screen(ing)?|pre|post|final|end(point)?|eo[st]|follow.?up.*|fu\d*"
    rf"|({_UNIT})?[ _.-]*{_NUMBER}[ _.-]*({_UNIT})?|({_UNIT})[ _.-]*\d+\W.*",
    re.IGNORECASE,
)


class _Visit(NamedTuple):
    column: str
    time: float
    unit: str


def lengthen(source: RawTable, measures: tuple[Measure, ...], time: str) -> RawTable:
    """The table in long form, with a row for each visit and a column for each measure."""
    cells = source.cells
    if cells.columns.has_duplicates:
        repeated = listed(cells.columns[cells.columns.duplicated()])
        raise InputError(f"Several columns are named {repeated}. Rename all but one.")
    visits = _columns_by_time(source, measures)
    times = sorted({when for columns in visits.values() for when in columns})
    fixed = cells.drop(columns=[name for columns in visits.values() for name in columns.values()])
    long_names = [name.casefold() for name in (*fixed.columns, *visits, time)]
    for name in (*visits, time):
        if long_names.count(name.casefold()) > 1:
            raise InputError(
                f"wide= would make a second column {name!r}. Choose another name, with time= for "
                "the visits or as in wide='score=week' for the values."
            )
    refuse_beyond(
        limits.MAX_TABLE_CELLS, len(cells) * len(times) * len(long_names), "cells in long form"
    )
    rows = np.repeat(np.arange(len(cells)), len(times))
    visit = np.tile(np.arange(len(times)), len(cells))
    table = fixed.take(rows)
    table[time] = np.array([int(when) if when.is_integer() else when for when in times])[visit]
    labels = dict(source.value_labels)
    packed = set(source.packed_text)
    stored = {
        name for name, columns in visits.items() if source.stored_text & set(columns.values())
    }
    for name, columns in visits.items():
        stacked = pd.concat([cells[column] for column in columns.values()], ignore_index=True)
        block = pd.Index(list(columns)).get_indexer(times)[visit]
        table[name] = stacked.reindex(np.where(block < 0, -1, block * len(cells) + rows)).array
        labels[name] = _shared_labels(source, name, columns.values())
        if packed >= set(columns.values()):
            packed.add(name)
        origins = ", ".join(f"{columns[when]!r} at {when:g}" for when in sorted(columns)[:12])
        more = f" and {len(columns) - 12} more" if len(columns) > 12 else ""
        source.notes.append(f"Column {name!r} was made from {origins}{more}.")
        source.notes.extend(filter(None, map(source.column_notes.get, columns.values())))
    return replace(
        source,
        cells=table,
        value_labels=labels,
        packed_text=frozenset(packed),
        stored_text=source.stored_text | stored,
    )


def _shared_labels(source: RawTable, name: str, columns: Iterable[str]) -> dict[object, str]:
    """The value labels of a measure's columns together. A code with two labels is refused."""
    shared: dict[object, str] = {}
    for column in columns:
        for code, label in source.value_labels.get(column, {}).items():
            if shared.setdefault(code, label) != label:
                raise InputError(
                    f"The columns of {name!r} label the code {code} as both {shared[code]!r} and "
                    f"{label!r}. If the codes mean the same, give value_labels=False."
                )
    return shared


def _columns_by_time(
    source: RawTable, measures: tuple[Measure, ...]
) -> dict[str, dict[float, str]]:
    """For each measure, the file's column at each time."""
    names = list(source.cells.columns)
    by_measure: dict[str, list[_Visit]] = {}
    prefixes = {}
    for measure in measures:
        name, rule = _name_and_rule(measure)
        if name in by_measure:
            raise InputError(f"wide= is given twice for {name!r}.")
        if isinstance(rule, str):
            by_measure[name] = _visits_with_prefix(source, name, rule)
            prefixes[name] = rule
        else:
            by_measure[name] = [_listed_visit(names, column, when) for column, when in rule.items()]
    all_visits = [visit for visits in by_measure.values() for visit in visits]
    _refuse_mixed_units(
        [visit for visit in all_visits if visit.unit in _UNITS], next(iter(by_measure))
    )
    used = {visit.column for visit in all_visits}
    for name, prefix in prefixes.items():
        left_out = [
            column
            for column in names
            if column not in used and _is_related(source, column, name, prefix)
        ]
        if left_out:
            columns = [left_out[0], *(visit.column for visit in by_measure[name])]
            source.notes.append(
                f"wide= left {listed(left_out)} out of {name!r}. To take in a visit, give each column's "
                f"time, as in {_mapping_hint(name, columns)}."
            )
    by_time: dict[str, dict[float, str]] = {name: {} for name in by_measure}
    for name, visits in by_measure.items():
        for column, when, _ in visits:
            if by_time[name].setdefault(when, column) != column:
                raise InputError(
                    f"Columns {by_time[name][when]!r} and {column!r} are both visit {when:g}. "
                    "Give wide= a longer prefix, or a different time for each column."
                )
    return by_time


def _name_and_rule(measure: Measure) -> tuple[str, str | Mapping[str, str | float]]:
    """The new column's name, and the prefix of its columns or the time of each."""
    if not isinstance(measure, str):
        if not measure[1]:
            raise InputError(f"wide= has no columns for {measure[0]!r}.")
        return tidy_name(measure[0]), measure[1]
    name, renamed, rule = map(tidy_name, measure.partition("="))
    pairs = [pair.rpartition(":") for pair in rule.split(",")]
    if len(pairs) < 2 or not any(colon for _, colon, _ in pairs):
        return name, rule if renamed else name
    times = {column.strip(): when for column, _, when in pairs}
    if "" in times or len(times) < len(pairs):
        raise InputError(f"wide= needs each column once, as COLUMN:TIME, and has {rule!r}.")
    return name, times


def _listed_visit(names: list[str], column: object, when: str | float) -> _Visit:
    if not re.fullmatch(_NUMBER, str(when).strip()):
        raise InputError(f"wide= needs a number as the time of {column!r}, not {when!r}.")
    return _Visit(find_column(names, str(column)), float(when), "")


def _unit(word: str) -> str:
    """The unit that a word such as "wk" stands for, or the word in lower case if it is unknown."""
    known = (
        unit
        for unit, pattern in (_UNITS | _COUNTERS).items()
        if re.fullmatch(pattern, word.lower())
    )
    return next(known, word.casefold())


def _visits_with_prefix(source: RawTable, name: str, prefix: str) -> list[_Visit]:
    """The visits whose columns start with the prefix, such as score3, score_week3 or score_3w."""
    gap = r"(?:[ _.-]+(?P<before>[^\W\d_]+))??(?:[ _.](?=-)|[ _.-]*)" if prefix else ""
    pattern = re.compile(
        rf"{re.escape(prefix)}{gap}(?P<time>{_NUMBER})(?:[ _]?(?P<after>{'|'.join(_UNITS.values())}))?",
        re.IGNORECASE,
    )
    visits = []
    for column in source.cells.columns:
        match = pattern.fullmatch(column) or pattern.fullmatch(source.full_names.get(column, ""))
        if match:
            word = match.groupdict().get("before") or match["after"] or ""
            visits.append(_Visit(column, float(match["time"]), _unit(word)))
    if len(visits) < 2:
        raise InputError(
            f"wide= needs columns such as {prefix + '1'!r} and {prefix + '2'!r}, but the file has "
            f"{listed(source.cells.columns)}. Or give each column's time, as in "
            f"wide='{name}=before:0,after:6'."
        )
    _refuse_mixed_units(visits, name)
    return visits


def _refuse_mixed_units(visits: list[_Visit], name: str) -> None:
    # Time 0 is the same in every unit.
    timeless = {"", *_UNITS, *_COUNTERS, "baseline", "base", "bl"}
    patterns = {
        visit.unit: visit.column
        for visit in reversed(visits)
        if visit.time or visit.unit not in timeless
    }
    if len(patterns) > 1:
        raise InputError(
            f"wide= finds columns in different patterns, {listed(reversed(patterns.values()))}, "
            "whose numbers need not be on one scale. Name the visits' columns, each with its time "
            f"in one unit, as in {_mapping_hint(name, [visit.column for visit in visits])}."
        )


def _mapping_hint(name: str, columns: list[str]) -> str:
    pairs = ",".join(f"{column}:TIME" for column in columns[:4])
    return f"wide={f'{name}={pairs}'!r}" + (" and so on" if len(columns) > 4 else "")


def _is_related(source: RawTable, column: str, name: str, prefix: str) -> bool:
    """Whether a column that did not match may still be a visit of this measure."""
    for written in (column, source.full_names.get(column, column)):
        for stem in filter(None, (name, prefix, re.split(r"[ _.-]", prefix)[0])):
            if re.search(rf"(?<![^\W_]){re.escape(stem)}(?![^\W\d_]{{2}})", written, re.IGNORECASE):
                return True
    is_bare = not prefix or re.fullmatch(_UNIT, prefix.strip(" _.-"), re.IGNORECASE)
    return bool(is_bare and _LIKE_A_VISIT.fullmatch(column))
