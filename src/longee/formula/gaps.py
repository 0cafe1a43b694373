"""Expressions that have a value where a column has none, as `ifelse(is.na(y), 0, y)` does."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from longee.arrays import BoolArray
from longee.columns import date_origins, days, plain
from longee.errors import InputError
from longee.formula.evaluation import Scope
from longee.formula.syntax import Expression, read_of, reads
from longee.formula.transforms import SUMMARIES
from longee.options import listed

_NEVER_MISSING = ("is_na", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num")
_FIRST_PRESENT = ("fillna", "combine_first", "fmax", "fmin")
_FROM_OTHER_ROWS = ("ffill", "bfill", "interpolate")
_MEANT_FOR_GAPS = (*_NEVER_MISSING, *_FIRST_PRESENT, *_FROM_OTHER_ROWS)
_CHOICES = ("ifelse", "where", "mask")
_OF_ALL_ROWS = (*SUMMARIES, "quantile", "std", "nanmean", "nanmedian")


def _name_and_arguments(node: ast.AST) -> tuple[str, list[ast.expr]]:
    """The bare name and the arguments of a call. A method's column counts as the first argument."""
    if not isinstance(node, ast.Call):
        return "", []
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    if isinstance(node.func, ast.Attribute):
        owner = [node.func.value] if any(reads(node.func.value)) else []
        return node.func.attr, owner + arguments
    return ast.unparse(node.func), arguments


def _calls_any(expression: Expression, names: Sequence[str]) -> bool:
    return any(_name_and_arguments(node)[0] in names for node in ast.walk(expression.tree))


@lru_cache(maxsize=256)
def _may_fill_gaps(expression: Expression) -> bool:
    has_logic = any(isinstance(node, ast.BitAnd | ast.BitOr) for node in ast.walk(expression.tree))
    return has_logic or _calls_any(expression, _MEANT_FOR_GAPS + _CHOICES)


@dataclass(frozen=True)
class Known:
    """Finds the rows in which an expression has a value, by R's rules for a missing one."""

    frame: pd.DataFrame
    origins: Mapping[str, pd.Timestamp]

    @classmethod
    def among(cls, expressions: Iterable[Expression], table: pd.DataFrame) -> "Known":
        """A finder for the expressions' columns in the user's table, converted as a panel holds them."""
        names = dict.fromkeys(name for expression in expressions for name in expression.columns)
        columns = {name: plain(table[name].reset_index(drop=True)) for name in names}
        origins = date_origins(columns)
        frame = pd.DataFrame(
            {name: days(column, origins.get(name)) for name, column in columns.items()}
        )
        return cls(frame, origins)

    def complete(self, expressions: Iterable[Expression]) -> BoolArray:
        """Which rows have every column that the expressions read."""
        keys = [read.key for expression in expressions for read in expression.reads]
        return np.asarray(self.frame[keys].notna().all(axis=1))

    def rows(self, expressions: Iterable[Expression]) -> BoolArray:
        """Which rows have a value for every expression."""
        return self._rows_of_all(expression.tree for expression in expressions)

    def _rows_of_all(self, nodes: Iterable[ast.AST]) -> BoolArray:
        return np.all([np.ones(len(self.frame), bool), *map(self._rows_of, nodes)], axis=0)

    def _rows_of(self, node: ast.AST) -> BoolArray:
        if read := read_of(node):
            return np.asarray(self.frame[read.key].notna())
        match node, *_name_and_arguments(node):
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right), _, _:
                deciding = isinstance(operator, ast.BitOr)
                return (
                    self._rows_of_all([left, right])
                    | self._rows_equal_to(left, deciding)
                    | self._rows_equal_to(right, deciding)
                )
            case _, name, _ if name in _NEVER_MISSING or name in _OF_ALL_ROWS:
                return self._rows_of_all([])
            case _, name, [first, second] if name in _FIRST_PRESENT:
                return self._rows_of(first) | self._rows_of(second)
            case ast.Call(func=function), name, [test, yes, no] if name in _CHOICES:
                # The methods are `yes.where(test, no)` and `no.mask(test, yes)`.
                is_method = any(reads(function))
                if is_method and name == "where":
                    test, yes = yes, test
                elif is_method:
                    no, test, yes = test, yes, no
                when_true = self._rows_equal_to(test, True) & self._rows_of(yes)
                return when_true | (self._rows_equal_to(test, False) & self._rows_of(no))
        return self._rows_of_all(ast.iter_child_nodes(node))

    def _rows_equal_to(self, node: ast.expr, truth: bool) -> BoolArray:
        """Which rows have a value for the condition, and one that equals `truth`."""
        rows = self._rows_of(node).copy()
        if rows.any():
            condition = Expression.of(ast.unparse(node), node)
            scope = Scope(condition, self.frame[rows], self.origins, {}, is_fitting=True)
            rows[rows] = np.asarray(scope.value("The formula"), bool) == truth
        return rows


def _columns_with_gaps(expressions: Iterable[Expression], table: pd.DataFrame) -> list[str]:
    names = dict.fromkeys(name for expression in expressions for name in expression.columns)
    return [name for name in names if table[name].hasnans]


def fills_gaps(response: Sequence[Expression], table: pd.DataFrame) -> bool:
    """Whether the response has a value in some row that lacks one of its columns."""
    if not (any(map(_may_fill_gaps, response)) and _columns_with_gaps(response, table)):
        return False
    for expression in response:
        if _calls_any(expression, _FROM_OTHER_ROWS):
            raise InputError(
                f"{expression.text!r} fills gaps from other rows. Compute it as a column."
            )
    known = Known.among(response, table)
    return bool((known.rows(response) & ~known.complete(response)).any())


def unfilled_gaps(
    terms: Sequence[Expression], response: Sequence[Expression], table: pd.DataFrame, option: str
) -> Iterator[str]:
    """A warning for each term with a value in rows that lack one of its columns, which R would keep.

    A term that is meant to keep those rows, such as `is.na(x)`, is refused.
    """
    terms = [term for term in terms if not any(read.back for read in term.reads)]
    for term in filter(_may_fill_gaps, terms):
        if not (gapped := _columns_with_gaps([term], table)):
            continue
        known = Known.among([*terms, *response], table)
        usable = known.rows(response if _calls_any(term, _FROM_OTHER_ROWS) else [*terms, *response])
        if count := (usable & ~known.complete([term])).sum():
            message = (
                f"{option} has {term.text!r}, which has a value in {count} rows that lack "
                f"{listed(gapped)}, but a covariate is missing wherever one of its columns is. To "
                "keep those rows, compute it as a column first."
            )
            if _calls_any(term, _MEANT_FOR_GAPS):
                raise InputError(message)
            yield message


def missing_members(
    expressions: Iterable[Expression], table: pd.DataFrame, option: str
) -> Iterator[str]:
    """A warning for each `x %in% values` that R would take to be false where `x` is missing."""
    for expression in expressions:
        if _calls_any(expression, _MEANT_FOR_GAPS) or any(read.back for read in expression.reads):
            continue
        for node in ast.walk(expression.tree):
            if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In)):
                continue
            if gapped := _columns_with_gaps([Expression.of(expression.text, node.left)], table):
                yield (
                    f"{option} has %in%, which in R is false where {listed(gapped)} is missing. Here "
                    "it is missing too. Write `in` if that is meant, and otherwise compute it as a "
                    "column first."
                )
