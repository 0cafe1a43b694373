"""Values that describe a subject, or a visit, and so may stand in any one of its rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from longee.arrays import FloatArray, IntArray
from longee.columns import plain, require_columns
from longee.panel.sources import number_subjects

Grouping = IntArray | FloatArray


def never_varies(column: pd.Series, groups: Grouping) -> bool:
    """Whether the column has at most one value, gaps aside, within each group."""
    values = column.array
    codes = values.codes if isinstance(values, pd.Categorical) else pd.factorize(column)[0]
    is_known = codes >= 0
    numbers, labels = pd.factorize(groups[is_known], use_na_sentinel=False)
    one_code = np.empty(len(labels), np.intp)
    one_code[numbers] = codes[is_known]
    return bool((one_code[numbers] == codes[is_known]).all())


def filled_where_constant(column: pd.Series, groupings: Iterable[Grouping]) -> pd.Series:
    """The column with its gaps filled from the first grouping within which it never varies."""
    if column.hasnans:
        for groups in groupings:
            if never_varies(column, groups):
                return column.fillna(column.groupby(groups).transform("first"))
    return column


def values_by_subject(
    data: pd.DataFrame, name: str, option: str, ids: pd.Index
) -> tuple[pd.Series, IntArray]:
    """Each subject's first value of a column, and the numbers of those who have more than one.

    Every row of the caller's table counts, also one with no response or no time. `ids` has the subjects
    that are wanted, under the names of their columns.
    """
    require_columns(data, [name], option)
    number, all_ids = number_subjects(data, [str(column) for column in ids.names])
    subject = np.append(ids.get_indexer(all_ids), -1)[number]
    column = plain(data[name])
    codes = pd.factorize(column)[0]
    rows = np.flatnonzero((subject >= 0) & (codes >= 0))
    first = np.full(len(ids), -1)
    first[subject[rows[::-1]]] = rows[::-1]
    changing = np.unique(subject[rows[codes[rows] != codes[first[subject[rows]]]]])
    return column.reset_index(drop=True).reindex(first).reset_index(drop=True), changing
