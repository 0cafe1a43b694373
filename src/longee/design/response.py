"""The values of a formula's left side, with the order and the reference that it states."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.columns import binary, is_text, stray_words
from longee.design.factors import as_numbers, is_categorical
from longee.errors import InputError
from longee.formula.evaluation import Scope
from longee.formula.gaps import Known
from longee.formula.levels import LISTED, REFERENCE, unwrapped
from longee.formula.terms import Formula
from longee.options import listed
from longee.privacy import private

_OPTION = "The formula"


class Response(NamedTuple):
    """A response's values. `is_stated` says that the formula gives the levels' order or `reference`."""

    column: pd.Series
    is_stated: bool = False
    reference: Any = None
    doubts: tuple[str, ...] = ()

    def reference_first(self, values: pd.Categorical) -> pd.Categorical:
        if self.reference is None:
            return values
        levels = sorted(values.categories.tolist(), key=lambda level: level != self.reference)
        return values.reorder_categories(levels)


def evaluate(
    formula: Formula,
    frame: pd.DataFrame,
    origins: Mapping[str, pd.Timestamp],
    known: BoolArray | None = None,
) -> Response:
    """The response in the `known` rows, and missing in the rest.

    By default, the known rows are those that have the response's columns.
    """
    expression = formula.response
    if expression.is_column and formula.filled_column is None:
        return Response(frame[expression.text])
    if known is None:
        needed = expression.columns if formula.filled_column is None else [formula.filled_column]
        known = frame[list(needed)].notna().all(axis=1).to_numpy()
    rows = frame.loc[known, list(expression.columns)]
    scope = Scope(expression, dict(rows), origins, {}, is_fitting=True)
    value = scope.value(_OPTION)
    if is_categorical(value):
        values = unwrapped(value)
        if len(values) != len(rows):
            raise InputError(f"The response {expression.text!r} must give one value for each row.")
        levels = pd.Categorical(values)
        reference = values.attrs.get(REFERENCE)
        if reference is not None and reference not in levels.categories.tolist():
            raise InputError(
                f"The response {expression.text!r} has the reference {reference!r}, which is not "
                f"among its levels, {private(listed(levels.categories.tolist()))}."
            )
        column = pd.Series(levels, rows.index).reindex(frame.index)
        is_stated = reference is not None or LISTED in values.attrs
        return Response(column, is_stated, reference, scope.doubts)
    numbers = as_numbers(expression.text, value, len(rows), _OPTION)[1]
    if len(numbers) != 1:
        raise InputError(f"The response {expression.text!r} must give one column of numbers.")
    if scope.unmatched and not np.ptp(numbers):
        raise InputError(f"The response {scope.doubts[0]}")
    # An undefined value, such as the log of a negative number, must not pass as a missed visit.
    column = pd.Series(np.where(np.isnan(numbers[0]), np.inf, numbers[0]), rows.index)
    return Response(column.reindex(frame.index), doubts=scope.doubts)


def filled_response(formula: Formula, table: pd.DataFrame) -> tuple[pd.Series, str]:
    """The values of a response that fills gaps in its columns, and a note that says in how many rows."""
    known = Known.among(formula.left, table)
    rows = known.rows(formula.left)
    filled = rows & ~known.complete(formula.left)
    lacking = [name for name in formula.left_columns if known.frame[name][filled].hasnans]
    column = evaluate(formula, known.frame, known.origins, rows).column
    note = (
        f"The response has a value in {filled.sum()} rows that lack {listed(lacking)}, so they count. "
        "A visit that has no row does not."
    )
    return column, note


def as_binary(response: Response, formula: Formula) -> tuple[FloatArray, str | None]:
    """The response as numbers, and the level that counts as 1. A stated first level is 0, as in R."""
    column = response.column
    name = formula.response_name
    if not (response.is_stated or (_has_other_codes(column) and not formula.response.is_column)):
        return binary(column, name)
    values = response.reference_first(pd.Categorical(column))
    used = values.remove_unused_categories().categories.tolist()
    levels = used if len(used) > 1 else values.categories.tolist()
    if len(levels) != 2:
        raise InputError(
            f"The response {name!r} must have two levels, but it has {len(levels)}: "
            f"{private(listed(levels, 6))}. Say which count as 1 with a comparison, such as == or `in`."
        )
    return np.where(column.isna(), np.nan, column == levels[1]), str(levels[1])


def _has_other_codes(column: pd.Series) -> bool:
    """Whether the column is a factor of numbers other than 0 and 1, as `factor(y)` is for 1 and 2."""
    if not is_text(column) or stray_words(column) != []:
        return False
    return not pd.to_numeric(column.dropna().astype(object)).isin([0, 1]).all()


def response_doubts(
    formula: Formula, frame: pd.DataFrame, origins: Mapping[str, pd.Timestamp], y: FloatArray
) -> Iterator[str]:
    """Warnings that `y`, as it was fitted, may not be what the left side meant."""
    response = evaluate(formula, frame, origins)
    name = formula.response_name
    yield from response.doubts
    column = response.column
    if response.is_stated or not getattr(column.dtype, "ordered", False) or column.nunique() != 2:
        return
    first = column.min()
    second = column.max()
    if (y[column == first] == 1).all() and (y[column == second] == 0).all():
        yield (
            f"{name!r} has the order {first!r} < {second!r}, but {first!r} counts as 1. To choose, "
            f"write the response as {name} == {first!r} or as {name} == {second!r}."
        )
