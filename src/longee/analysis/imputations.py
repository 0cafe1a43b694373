"""A file of stacked imputed data sets: a fit to each, and the fits pooled."""

from collections.abc import Callable

import pandas as pd

from longee.columns import require_columns
from longee.errors import InputError, LongeeError
from longee.estimators.imputation.pool import pool
from longee.privacy import private
from longee.results.pooled import Pooled
from longee.results.result import Result


def imputed_sets(table: pd.DataFrame, column: str, notes: list[str]) -> dict[object, pd.DataFrame]:
    """The imputed data sets by their numbers. If the unimputed data are left out, `notes` says so."""
    require_columns(table, [column], "imputation=")
    numbers = table[column]
    if numbers.hasnans:
        raise InputError(
            f"imputation= names {column!r}, which is empty in row {private(numbers.isna().idxmax())}. Every "
            "row must say which imputed data set it belongs to."
        )
    sets: dict[object, pd.DataFrame] = dict(iter(table.groupby(column, observed=True)))
    gaps = {number: int(rows.isna().sum().sum()) for number, rows in sets.items()}
    # mice, Stata and SPSS number the unimputed data 0. A loop in Python may give 0 to an imputation.
    if gaps.get(0, 0) > max((count for number, count in gaps.items() if number != 0), default=0):
        del sets[0]
        notes.append(
            f"The rows with {column} 0 have more missing values than the others. They were taken to "
            "be the data before imputation, and left out."
        )
    return sets


def pooled_fit(sets: dict[object, pd.DataFrame], fit: Callable[[pd.DataFrame], Result]) -> Pooled:
    fits = {}
    for number, rows in sets.items():
        try:
            fits[number] = fit(rows)
        except LongeeError as error:
            raise type(error)(f"In imputation {number}: {error}") from error
    return pool(fits)
