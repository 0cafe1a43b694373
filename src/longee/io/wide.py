"""Wide files, which have a column for each visit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from longee import limits
from longee.errors import InputError
from longee.io.source import Source, refuse_beyond, tidy_name
from longee.options import listed


def lengthen(source: Source, measures: tuple[str, ...], time: str) -> Source:
    """A row per visit. A measure is a prefix such as "score", or "name=prefix" to rename it."""
    cells, visits = source.cells, {}
    if cells.columns.has_duplicates:
        repeated = listed(cells.columns[cells.columns.duplicated()])
        raise InputError(f"Several columns are named {repeated}. Rename all but one.")
    for measure in measures:
        name, renamed, prefix = map(tidy_name, measure.partition("="))
        visits[name] = _visit_columns(list(cells.columns), prefix if renamed else name)
    times = sorted({when for columns in visits.values() for when in columns})
    fixed = cells.drop(columns=[name for columns in visits.values() for name in columns.values()])
    taken = [name.casefold() for name in (*fixed.columns, *visits, time)]
    for name in (*visits, time):
        if taken.count(name.casefold()) > 1:
            raise InputError(
                f"wide= would make a second column {name!r}. Choose another name, with time= for "
                "the visits or as in wide='score=week' for the values."
            )
    refuse_beyond(
        limits.MAX_TABLE_CELLS, len(cells) * len(times) * len(taken), "cells in long form"
    )
    rows = np.repeat(np.arange(len(cells)), len(times))
    visit = np.tile(np.arange(len(times)), len(cells))
    table = fixed.take(rows)
    table[time] = np.array([int(when) if when.is_integer() else when for when in times])[visit]
    labels, packed = dict(source.value_labels), set(source.packed_text)
    for name, columns in visits.items():
        stacked = pd.concat([cells[column] for column in columns.values()], ignore_index=True)
        block = pd.Index(list(columns)).get_indexer(times)[visit]
        table[name] = stacked.reindex(np.where(block < 0, -1, block * len(cells) + rows)).array
        first = next(iter(columns.values()))
        labels[name] = labels.get(first, {})
        packed |= {name} if first in packed else set()
        source.notes.append(f"Column {name!r} was made from {listed(columns.values())}.")
    return replace(source, cells=table, value_labels=labels, packed_text=frozenset(packed))


def _visit_columns(names: list[str], prefix: str) -> dict[float, str]:
    """The columns such as score3, score_3 or score_week3, by their time."""
    gap = r"(?:[ _.-]+[^\W\d_]+)??(?:[ _.](?=-)|[ _.-]*)" if prefix else ""
    pattern = re.compile(rf"{re.escape(prefix)}{gap}(-?\d+(?:\.\d+)?)", re.IGNORECASE)
    columns: dict[float, str] = {}
    for name in names:
        match = pattern.fullmatch(name)
        if match and columns.setdefault(float(match[1]), name) != name:
            raise InputError(
                f"Columns {columns[float(match[1])]!r} and {name!r} are both visit {match[1]}. "
                "Give wide= a longer prefix."
            )
    if len(columns) < 2:
        raise InputError(
            f"wide= needs columns such as {prefix + '1'!r} and {prefix + '2'!r}, but the file has "
            f"{listed(names)}."
        )
    return columns
