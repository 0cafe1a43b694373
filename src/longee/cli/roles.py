"""Guesses at which columns are the subject, the time and the response. Only `inspect` guesses."""

import re
from collections.abc import Iterable

import pandas as pd

from longee.panel.columns import is_text

_SUBJECT = (
    r"id|id_?n\w*|\w*[ _.]id|(usubj|subj|pat|person|participant|child|animal|firm|cluster)\w*"
)
_TIME = r"(\w*[ _.])?(visit|week|day|month|year|time|date|wave|period|occasion)s?([ _.]\w*|num)?"
_RESPONSE = r"y|outcome|response"


def _named_like(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]


def guess_id(cells: pd.DataFrame) -> str | None:
    """Among columns with repeats, the one named like a subject that has most values, or the first."""
    counts = {str(name): column.nunique() for name, column in cells.items()}
    repeating = [name for name, count in counts.items() if 1 < count < len(cells)]
    named = _named_like(_SUBJECT, repeating) or _named_like(_SUBJECT, counts)
    return max(named, key=counts.__getitem__) if named else next(iter(repeating), None)


def _changing_within(table: pd.DataFrame, key: str) -> list[str]:
    changes = table.groupby(key, observed=True).nunique().max() > 1
    return list(changes.index[changes])


def guess_time(table: pd.DataFrame, id: str) -> str | None:
    """Of the columns named like a time, the one nearest to a shared schedule."""
    changing = [name for name in _changing_within(table, id) if not is_text(table[name])]
    dates = [name for name in changing if table[name].dtype.kind == "M"]
    candidates = _named_like(_TIME, changing) or dates
    return min(candidates, key=lambda name: table[name].nunique(), default=None)


def guess_response(table: pd.DataFrame, id: str, time: str | None) -> str | None:
    changing = _changing_within(table, id)
    if time is not None:
        at_one_time = _changing_within(table, time)
        changing = [name for name in changing if name in at_one_time]
    usable = [
        name
        for name in changing
        if not _named_like(_TIME, [name])
        and (table[name].dtype.kind in "biuf" or table[name].nunique() == 2)
    ]
    return next(iter(_named_like(_RESPONSE, usable) or usable), None)
