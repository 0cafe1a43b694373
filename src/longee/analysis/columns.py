"""The columns and the rows that an analysis uses, whether or not its table comes from a file."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd

from longee.analysis import kinds
from longee.analysis.definitions import OPTIONS
from longee.analysis.kinds import split_list
from longee.columns import require_columns
from longee.errors import InputError
from longee.formula.conditions import rows_where
from longee.formula.safety import safe_columns
from longee.io.source import tidy_name
from longee.io.values.labels import in_order


def column_list(texts: Iterable[str], names: Iterable[str]) -> list[str]:
    """The columns that the texts list. A text is split at commas, unless it is a column's whole name."""
    known = {tidy_name(name).casefold() for name in names}
    lists = ([text] if tidy_name(text).casefold() in known else split_list(text) for text in texts)
    return list(dict.fromkeys(name for names in lists for name in names))


def with_column_lists(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The parsed options, with each text such as "centre,id" as the columns that it lists."""
    names = list(names)
    return {
        keyword: column_list(value, names) if OPTIONS[keyword].kind is kinds.COLUMNS else value
        for keyword, value in values.items()
    }


# A simulation asks about the same formulas in every replicate.
_safe_columns = lru_cache(safe_columns)


def formula_columns(formula: str, values: Mapping[str, Any]) -> list[str]:
    """The columns that an analysis's formulas read, once they are known to run no Python."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be a text such as 'y ~ arm * week', not {formula!r}.")
    columns = list(_safe_columns(formula, "The formula"))
    for keyword, value in values.items():
        if OPTIONS[keyword].kind is kinds.FORMULA:
            names = _safe_columns(value, f"{keyword}=")
            # In the model for pairs of visits, `lag` is the time between them and no column.
            columns += [name for name in names if (keyword, name) != ("lag_formula", "lag")]
    return columns


def chosen_rows(table: pd.DataFrame, values: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    """A table that comes from no file, with the options `where` and `levels` applied."""
    for condition in values.get("where", ()):
        table = table[rows_where(condition, table, "where=")]
        if table.empty:
            raise InputError(f"No row is left by where={condition!r}.")
    for name, levels in values.get("levels", {}).items():
        require_columns(table, [name], "levels=")
        ordered = in_order(table[name], levels, notes, is_time=name == values.get("time"))
        table = table.assign(**{name: ordered})
    return table
