"""Checks on the arguments of a result's methods."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from longee.errors import InputError


def as_list(option: str, argument: Any, *, may_be_empty: bool = False) -> list[Any]:
    """An argument that is one value or a flat collection, as a list. A set is sorted."""
    values = list(argument) if is_list_like(argument) else [argument]
    if isinstance(argument, pd.DataFrame) or any(map(is_list_like, values)):
        raise InputError(f"{option} must be one value or a flat list of them.")
    if not (values or may_be_empty):
        raise InputError(f"{option} is empty.")
    if isinstance(argument, set | frozenset):
        return list(pd.factorize(pd.Series(values, dtype=object), True, False)[1])
    return values


def sensitivity_table(table: object, columns: Sequence[str]) -> pd.DataFrame:
    """Return the user's `table`, after checking that it is a sensitivity table with `columns`."""
    needed = {*columns, "term", "estimate", "lower", "upper"}
    if not (isinstance(table, pd.DataFrame) and needed <= set(table.columns) and len(table)):
        raise InputError("table must be one that this result's sensitivity() gave.")
    return table
