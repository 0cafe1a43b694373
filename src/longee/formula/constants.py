"""A formula for a subset of the rows, in which some of its factors no longer vary."""

import numpy as np
import pandas as pd

from longee.errors import InputError
from longee.formula.evaluation import Scope
from longee.formula.gaps import Known
from longee.formula.levels import unwrapped
from longee.formula.parsing import parse_sides
from longee.formula.syntax import Expression


def _written(expression: Expression) -> str:
    return (
        f"`{expression.text}`"
        if expression.is_column and not expression.text.isidentifier()
        else expression.text
    )


def _values(expression: Expression, table: pd.DataFrame) -> pd.Series | None:
    """The expression's distinct values, or None if it has several columns or reads another visit."""
    if any(read.back or read.column not in table for read in expression.reads):
        return None
    known = Known.among([expression], table)
    rows = known.frame[known.complete([expression])]
    try:
        value = unwrapped(Scope(expression, rows, known.origins, {}, is_fitting=True).value(""))
    except (InputError, ValueError, TypeError):
        return None
    return pd.Series(value).drop_duplicates() if np.ndim(value) == 1 else None


def without_constant_terms(text: str, table: pd.DataFrame) -> str:
    """The formula without the factors that are constant in the table, and the terms that are zero there.

    So where `sex` is constant, `arm * sex` becomes `arm`. If nothing is constant, the text stays as it is.
    """
    response, terms = parse_sides(text, "The formula", table)
    if response is not None:
        columns = [name for name in (*response.columns, *terms.columns) if name in table]
        complete = table.dropna(subset=columns)
        table = complete if len(complete) else table
    constant = set()
    zero = set()
    for expression in terms.expressions:
        values = _values(expression, table)
        is_known = all(name in table for name in expression.columns)
        if is_known and all(table[name].nunique() <= 1 for name in expression.columns):
            constant.add(expression)
        if values is not None and len(values) == 1:
            constant.add(expression)
            if values.dtype.kind in "biuf" and not values.iloc[0]:
                zero.add(expression)
    if not constant:
        return text
    kept: dict[frozenset[Expression], str] = {}
    for term in (term for term in terms.terms if not zero & {*term.factors}):
        factors = [factor for factor in term.factors if factor not in constant]
        kept.setdefault(frozenset(factors), ":".join(map(_written, factors)) or "1")
    parts = [kept.pop(frozenset(), "0"), *kept.values()]
    parts += [f"offset({_written(offset)})" for offset in terms.offsets]
    return f"{text.partition('~')[0]}~ {' + '.join([*parts, *map(str, terms.random)])}"
