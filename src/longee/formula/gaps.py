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
_ON_PURPOSE = (*_NEVER_MISSING, *_FIRST_PRESENT, *_FROM_OTHER_ROWS)
_CHOICES = ("ifelse", "where", "mask")
_OF_ALL_ROWS = (*SUMMARIES, "quantile", "std", "nanmean", "nanmedian")


def _call(node: ast.AST) -> tuple[str, list[ast.expr]]:
    """The function's own name and its arguments, of which a method's owner is the first."""
    if not isinstance(node, ast.Call):
        return "", []
    given = [*node.args, *(part.value for part in node.keywords)]
    if isinstance(node.func, ast.Attribute):
        return node.func.attr, [node.func.value] * any(reads(node.func.value)) + given
    return ast.unparse(node.func), given


def _calls(part: Expression, names: Sequence[str]) -> bool:
    return any(_call(node)[0] in names for node in ast.walk(part.tree))


@lru_cache(maxsize=256)
def _may_fill(part: Expression) -> bool:
    has_logic = any(isinstance(node, ast.BitAnd | ast.BitOr) for node in ast.walk(part.tree))
    return has_logic or _calls(part, _ON_PURPOSE + _CHOICES)


@dataclass(frozen=True)
class Known:
    """Finds the rows in which an expression has a value, by R's rules for a missing one."""

    frame: pd.DataFrame
    origins: Mapping[str, pd.Timestamp]

    @classmethod
    def among(cls, parts: Iterable[Expression], table: pd.DataFrame) -> "Known":
        """On the user's table, with the columns as a panel holds them."""
        names = dict.fromkeys(name for part in parts for name in part.columns)
        columns = {name: plain(table[name].reset_index(drop=True)) for name in names}
        origins = date_origins(columns)
        frame = pd.DataFrame({name: days(one, origins.get(name)) for name, one in columns.items()})
        return cls(frame, origins)

    def complete(self, parts: Iterable[Expression]) -> BoolArray:
        keys = [read.key for part in parts for read in part.reads]
        return np.asarray(self.frame[keys].notna().all(axis=1))

    def rows(self, parts: Iterable[Expression]) -> BoolArray:
        return self._all(part.tree for part in parts)

    def _all(self, nodes: Iterable[ast.AST]) -> BoolArray:
        return np.all([np.ones(len(self.frame), bool), *map(self._rows, nodes)], axis=0)

    def _rows(self, node: ast.AST) -> BoolArray:
        if read := read_of(node):
            return np.asarray(self.frame[read.key].notna())
        match node, *_call(node):
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right), _, _:
                deciding = isinstance(operator, ast.BitOr)
                return (
                    self._all([left, right]) | self._is(left, deciding) | self._is(right, deciding)
                )
            case _, name, _ if name in _NEVER_MISSING or name in _OF_ALL_ROWS:
                return self._all([])
            case _, name, [first, second] if name in _FIRST_PRESENT:
                return self._rows(first) | self._rows(second)
            case ast.Call(func=function), name, [test, yes, no] if name in _CHOICES:
                if any(reads(function)):
                    test, yes, no = (yes, test, no) if name == "where" else (yes, no, test)
                when_true = self._is(test, True) & self._rows(yes)
                return when_true | (self._is(test, False) & self._rows(no))
        return self._all(ast.iter_child_nodes(node))

    def _is(self, node: ast.expr, truth: bool) -> BoolArray:
        rows = self._rows(node).copy()
        if rows.any():
            part = Expression.of(ast.unparse(node), node)
            scope = Scope(part, self.frame[rows], self.origins, {}, is_fitting=True)
            rows[rows] = np.asarray(scope.value("The formula"), bool) == truth
        return rows


def _gapped(parts: Iterable[Expression], table: pd.DataFrame) -> list[str]:
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return [name for name in names if table[name].hasnans]


def fills_gaps(response: Sequence[Expression], table: pd.DataFrame) -> bool:
    """Whether the response has a value in some row that lacks one of its columns."""
    if not (any(map(_may_fill, response)) and _gapped(response, table)):
        return False
    for part in response:
        if _calls(part, _FROM_OTHER_ROWS):
            raise InputError(f"{part.text!r} fills gaps from other rows. Compute it as a column.")
    known = Known.among(response, table)
    return bool((known.rows(response) & ~known.complete(response)).any())


def unfilled_gaps(
    terms: Sequence[Expression], response: Sequence[Expression], table: pd.DataFrame, option: str
) -> Iterator[str]:
    """A warning for each term whose rows R would keep. One that is meant to keep them is refused."""
    terms = [part for part in terms if not any(read.back for read in part.reads)]
    for part in filter(_may_fill, terms):
        if not (gapped := _gapped([part], table)):
            continue
        known = Known.among([*terms, *response], table)
        usable = known.rows(response if _calls(part, _FROM_OTHER_ROWS) else [*terms, *response])
        if count := (usable & ~known.complete([part])).sum():
            message = (
                f"{option} has {part.text!r}, which has a value in {count} rows that lack "
                f"{listed(gapped)}, but a covariate is missing wherever one of its columns is. To "
                "keep those rows, compute it as a column first."
            )
            if _calls(part, _ON_PURPOSE):
                raise InputError(message)
            yield message


def missing_members(parts: Iterable[Expression], table: pd.DataFrame, option: str) -> Iterator[str]:
    """A warning for each `x %in% values` that R would take to be false where `x` is missing."""
    for part in parts:
        if _calls(part, _ON_PURPOSE) or any(read.back for read in part.reads):
            continue
        for node in ast.walk(part.tree):
            if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In)):
                continue
            if gapped := _gapped([Expression.of(part.text, node.left)], table):
                yield (
                    f"{option} has %in%, which in R is false where {listed(gapped)} is missing. Here "
                    "it is missing too. Write `in` if that is meant, and otherwise compute it as a "
                    "column first."
                )
