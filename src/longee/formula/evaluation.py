"""The values of an expression on some rows.

Arithmetic never overflows, dates share an origin, and what was learnt from the fitted rows, such as
a mean or a spline's knots, is used again on any others.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from longee.columns import as_held
from longee.errors import InputError, LongeeError
from longee.formula.levels import UNLIKE_R, coded, relevel, unwrapped
from longee.formula.syntax import EvaluationError, Expression, read_of, reads
from longee.formula.transforms import FUNCTIONS
from longee.options import suggestion
from longee.privacy import private

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "MatMult": operator.matmul,
}
_LOGIC = {"BitAnd": operator.and_, "BitOr": operator.or_, "BitXor": operator.xor}
_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_GROWING_METHODS = ("pow", "mul", "multiply", "prod", "cumprod")


@dataclass
class Scope:
    """The columns and the state with which an expression is evaluated once.

    `learnt` is filled while `is_fitting`, and only read afterwards. With `keeps_gaps`, a comparison
    with a missing number is neither true nor false, and missing text is blank. `unmatched` collects
    the constants that were compared with text and never met, and `unlike_r` the spellings that were
    not read as R reads them.
    """

    expression: Expression
    columns: Mapping[str, Any]
    origins: Mapping[str, pd.Timestamp]
    learnt: dict[int, Any]
    is_fitting: bool = False
    may_extrapolate: bool = False
    keeps_gaps: bool = False
    unmatched: list[tuple[Any, list[Any]]] = field(default_factory=list)
    unlike_r: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        dates = [self.origins[name] for name in self.expression.columns if name in self.origins]
        self.origin = min(dates, default=None)
        self.size = 0

    def value(self, option: str) -> Any:
        """Evaluate the expression. `option` is the argument that it came from, for messages."""
        try:
            with np.errstate(all="ignore"):
                return _compiled(self.expression)(self)
        except LongeeError:
            raise
        except Exception as error:  # The user's own code can raise anything.
            reason = str(error).rstrip(".")
            # Another library's words may quote a cell.
            reason = reason if isinstance(error, EvaluationError) else private(reason)
            raise InputError(
                f"{option} has {self.expression.text!r}, which cannot be evaluated on the data: "
                f"{reason}. If it is what you mean, compute it as a column first."
            ) from error

    def read(self, key: str, name: str) -> Any:
        """The column stored under `key`, with any dates counted from the expression's origin."""
        column = self.columns[key]
        self.size = len(column)
        if name in self.origins and self.origins[name] != self.origin:
            return column + (self.origins[name] - self.origin) / pd.Timedelta(days=1)
        return column

    def date_as_days(self, value: Any) -> Any:
        """A date, or text that spells a date, as days since the origin. Other values are unchanged."""
        is_date = isinstance(value, np.datetime64) or (
            isinstance(value, str) and ISO_DATE.fullmatch(value)
        )
        if self.origin is None or not is_date:
            return value
        return (pd.Timestamp(value) - self.origin) / pd.Timedelta(days=1)

    def summary(self, number: int, compute: Callable[[], Any]) -> Any:
        """The value of a subexpression. A summary of the rows, such as `x.mean()`, stays as fitted.

        `number` identifies the subexpression. Its summary is stored under `~number`, since a
        transform's state is stored under `number`.
        """
        if ~number in self.learnt:
            return self.learnt[~number]
        value = compute()
        is_array = isinstance(value, np.ndarray | pd.Series | list | tuple)
        if self.is_fitting and (
            np.isscalar(value) or (is_array and np.shape(value)[:1] != (self.size,))
        ):
            self.learnt[~number] = value
        return value

    def call(self, number: int, function: Any, /, *arguments: Any, **settings: Any) -> Any:
        """Call a function of the formula. `number` is the key of its state in `learnt`."""
        if getattr(function, "__is_stateful_transform__", False):
            if self.may_extrapolate and function is FUNCTIONS["bs"]:
                settings.setdefault("extrapolation", "extend")
            state = self.learnt.setdefault(number, {})
            return function(_floats(arguments[0]), *arguments[1:], _state=state, **settings)
        if function is np.datetime64:
            return (
                arguments[0]
                if isinstance(arguments[0], float)
                else self.date_as_days(function(*arguments))
            )
        if isinstance(function, np.ufunc) and len(arguments) > function.nin:
            # NumPy would take the extra argument for the array to write its answer in.
            raise EvaluationError(
                f"{function.__name__} takes {function.nin} value(s), not {len(arguments)}"
            )
        if isinstance(function, np.ufunc) and not settings:
            return _without_overflow(function, *arguments)
        owner = getattr(function, "__self__", None)
        if isinstance(owner, pd.Series) and function.__name__ in _GROWING_METHODS:
            function = getattr(_floats(owner), function.__name__)
        value = function(*arguments, **settings)
        if isinstance(value, FactorValues) and function in (coded, relevel):
            self.unlike_r += filter(None, [unwrapped(value).attrs.pop(UNLIKE_R, None)])
        return value

    def operate(self, name: str, *operands: Any) -> Any:
        """Apply the arithmetic or logical operator whose `ast` class has this name."""
        if name in ("Invert", "Not"):
            if not _is_logical(operands[0]):
                raise EvaluationError(
                    "`~`, `!` and `not` need true/false values, such as a comparison"
                )
            return ~_as_boolean(operands[0])
        if name in _LOGIC and all(map(_is_logical, operands)):
            if name == "BitXor":
                self.unlike_r.append(
                    "`^` for an exclusive or; write != for that, or ** for a power"
                )
            return _LOGIC[name](*map(_as_boolean, operands))
        if name in ("BitAnd", "BitOr"):
            if any(_kind(operand) != "i" for operand in operands) or all(map(np.ndim, operands)):
                raise EvaluationError("`&` and `|` need true/false values, such as comparisons")
            self.unlike_r.append("`&` or `|` to work on bits; for logic, write comparisons")
            return _LOGIC[name](*operands)
        if any(_kind(operand) == "O" for operand in operands):
            raise EvaluationError("arithmetic needs numbers, and this has text")
        return _without_overflow(_ARITHMETIC["Pow" if name == "BitXor" else name], *operands)

    def compare(self, name: str, left: Any, right: Any) -> Any:
        """Apply the comparison whose `ast` class has this name."""
        if self.keeps_gaps and name in ("Eq", "NotEq", "In", "NotIn"):
            blanked_left = _blank_where_missing(left, right)
            right = _blank_where_missing(right, left)
            left = blanked_left
        if name in ("In", "NotIn"):
            choices = list(right) if np.ndim(right) else [right]
            for choice in choices:
                self._check_comparable(left, choice)
            choices = [as_held(choice, left) for choice in choices]
            truth = pd.Series(left).isin(choices) ^ (name == "NotIn")
        elif name not in _COMPARISONS:
            raise EvaluationError("`is` compares no values; write == or !=")
        else:
            self._check_comparable(left, right)
            self._check_comparable(right, left)
            truth = _COMPARISONS[name](
                *_comparable(name, as_held(left, right), as_held(right, left))
            )
        sides = [side for side in (left, right) if isinstance(side, pd.Series)]
        if self.keeps_gaps and sides:
            truth = truth.astype("boolean").mask(np.any([side.isna() for side in sides], axis=0))
        return truth

    def _check_comparable(self, column: Any, constant: Any) -> None:
        """Refuse to compare numbers with text, and record a constant that no row of text has."""
        if not (isinstance(column, pd.Series) and np.isscalar(constant)):
            return
        if _kind(column) != "O" and isinstance(constant, str):
            advice = "without quotes" if self.origin is None else "as a date such as '2021-03-01'"
            raise EvaluationError(
                f"it compares numbers with the text {constant!r}; write that {advice}"
            )
        if self.is_fitting and _kind(column) == "O" and not ISO_DATE.fullmatch(str(constant)):
            levels = column.dropna().unique().tolist()
            if constant not in levels:
                self.unmatched.append((constant, levels))

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings of constants that no row has, and of spellings that R reads differently."""
        return tuple(
            f"{self.expression.text} compares with {constant!r}, which no row has. "
            + private(suggestion(constant, levels))
            for constant, levels in self.unmatched
        ) + tuple(
            f"Unlike R, {self.expression.text} takes {spelling}." for spelling in self.unlike_r
        )


def _kind(value: Any) -> str:
    """The value's type: b, i or f for true/false, whole and real numbers, and O for anything else."""
    dtype = getattr(value, "dtype", None) or np.asarray(value).dtype
    return {"u": "i"}.get(dtype.kind, dtype.kind if dtype.kind in "bif" else "O")


def _floats(value: Any) -> Any:
    if _kind(value) not in "bi":
        return value
    return value.astype(float) if hasattr(value, "astype") else np.asarray(value, float)[()]


def _without_overflow(function: Callable[..., Any], *operands: Any) -> Any:
    """The function's value, computed in floats so that integers cannot overflow.

    Whole or true/false operands keep their type where that gives an equal value, since the type
    shows in the names of levels.
    """
    try:
        as_floats = function(*map(_floats, operands))
    except TypeError:
        if not all(np.ndim(operand) or abs(operand) < 64 for operand in operands):
            raise
        return function(*operands)  # An operation on bits has no form for floats.
    if all(_kind(operand) in "bi" for operand in operands) and (np.abs(as_floats) < 2**53).all():
        try:
            as_integers = function(*operands)
        except (ArithmeticError, NotImplementedError, TypeError, ValueError):
            return as_floats
        if _kind(as_integers) in "bi" and np.array_equal(as_integers, as_floats):
            return as_integers
    return as_floats


def _is_logical(value: Any) -> bool:
    """Whether the values are true/false, or are numbers that are all 0, 1 or missing."""
    if _kind(value) in "bO":
        return _kind(value) == "b"
    values = np.asarray(value)
    return bool(((values == 0) | (values == 1) | (values != values)).all())


def _as_boolean(value: Any) -> Any:
    if isinstance(value, pd.Series) and value.hasnans:
        return value.astype("boolean")
    return np.asarray(value, bool)[()] if np.isscalar(value) else value.astype(bool)


def _blank_where_missing(side: Any, other_side: Any) -> Any:
    """One side of a comparison, with a blank for each missing value if it is a column of text."""
    is_text = isinstance(side, pd.Series) and (
        _kind(side) == "O" or (side.isna().all() and _kind(other_side) == "O")
    )
    return side.astype(object).where(side.notna(), "") if is_text else side


def _comparable(name: str, *sides: Any) -> tuple[Any, ...]:
    """The sides of a comparison, with categories as plain text unless their order is compared."""
    categories = [side.cat for side in sides if hasattr(side, "cat")]
    if name not in ("Eq", "NotEq") and categories:
        if all(categorical.ordered for categorical in categories):
            return sides
        levels = (level for categorical in categories for level in categorical.categories)
        if not all(ISO_DATE.fullmatch(str(level)) for level in levels):
            raise EvaluationError("text has no order, so compare it with ==, != or `in`")
        return tuple(side.astype("string") if hasattr(side, "cat") else side for side in sides)
    return tuple(side.astype(object) if hasattr(side, "cat") else side for side in sides)


class _Compiler(ast.NodeTransformer):
    """Builds a new tree, in which every operation is a call to the scope."""

    def __init__(self) -> None:
        self.calls = 0

    @staticmethod
    def _scope_call(
        method: str, *arguments: ast.expr | str | int, settings: list[ast.keyword] | None = None
    ) -> ast.expr:
        """The tree of `scope.method(*arguments, **settings)`."""
        function = ast.Attribute(ast.Name("scope", ast.Load()), method, ast.Load())
        nodes = [
            argument if isinstance(argument, ast.AST) else ast.Constant(argument)
            for argument in arguments
        ]
        return ast.Call(function, nodes, settings or [])

    def _as_summary(self, node: ast.expr, compiled: ast.expr) -> ast.expr:
        """The compiled node, wrapped in `Scope.summary` if it reads any column."""
        if not any(reads(node)):
            return compiled
        self.calls += 1
        no_parameters = ast.arguments([], [], None, [], [], None, [])
        return self._scope_call("summary", self.calls, ast.Lambda(no_parameters, compiled))

    def generic_visit(self, node: ast.AST) -> ast.AST:
        def visited(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(visited, value))
            return self.visit(value) if isinstance(value, ast.AST) else value

        copy = type(node)(**{name: visited(value) for name, value in ast.iter_fields(node)})
        may_be_summary = isinstance(node, ast.Subscript | ast.Attribute)
        return self._as_summary(node, copy) if may_be_summary else copy  # type: ignore[arg-type]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        read = read_of(node)
        if read is None:
            return ast.Name(node.id, ast.Load())
        return self._scope_call("read", read.key, read.column)

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return self._scope_call("date_as_days", node.value) if isinstance(node.value, str) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        sides = map(self.visit, (node.left, node.right))
        return self._scope_call("operate", type(node.op).__name__, *sides)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.USub) and isinstance(node.operand, ast.Constant):
            return node
        return self._scope_call("operate", type(node.op).__name__, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = map(self.visit, (node.left, *node.comparators))
        return self._scope_call("compare", type(node.ops[0]).__name__, *sides)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        arguments = [self.visit(child) for child in (node.func, *node.args)]
        settings = [self.visit(keyword) for keyword in node.keywords]
        self.calls += 1
        return self._as_summary(
            node, self._scope_call("call", self.calls, *arguments, settings=settings)
        )


@lru_cache(maxsize=256)
def _compiled(expression: Expression) -> Callable[[Scope], Any]:
    """The expression as a function of a scope."""
    takes_scope = ast.arguments([], [ast.arg("scope")], None, [], [], None, [])
    tree = ast.Expression(ast.Lambda(takes_scope, _Compiler().visit(expression.tree)))
    return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), dict(FUNCTIONS))
