"""The check that a formula from outside a program reads columns and can run nothing else."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from longee.errors import InputError
from longee.formula.parsing import parse_sides, split_counts
from longee.formula.syntax import CODINGS, Expression, read_of, reads
from longee.formula.transforms import ELEMENTWISE, SUMMARIES, WITH_SETTINGS
from longee.limits import MAX_FORMULA_CHARACTERS

_IN_NUMPY = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "floor", "ceil", "sin", "cos")
_TAKE_ONE_VALUE = (*ELEMENTWISE, *SUMMARIES, *(f"np.{name}" for name in _IN_NUMPY))
_TAKE_SEVERAL_VALUES = ("ifelse", "pmax", "pmin", "np.where")
_METHODS = ("mean", "median", "std", "min", "max", "isna", "notna")
_CONTRASTS = (*CODINGS, *(f"contr.{name.lower()}" for name in CODINGS))
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_SIZED = ("poly", "bs", "cr", "cc", "cs", "ns")
_LARGEST_SIZE = 100


@contextmanager
def readable(text: str, option: str, hint: str = "") -> Iterator[None]:
    """Refuse text that is too long, and turn any failure to parse it into an `InputError`."""
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"{option} is longer than the limit of {MAX_FORMULA_CHARACTERS} characters."
        )
    try:
        yield
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{option} {text[:200]!r} cannot be read.{hint}") from error


def require_safe(expression: Expression, option: str) -> None:
    _Check(option).value(expression.tree)


def safe_columns(text: str, option: str) -> tuple[str, ...]:
    """The columns that a formula reads, once it is known to be safe. Nothing is evaluated."""
    with readable(text, option):
        response, terms = parse_sides(text, option)
        left = () if response is None else filter(None, split_counts(response))
        expressions = [*left, *terms.expressions, *terms.offsets]
        for term in terms.random:
            expressions += [*term.effects.expressions, *term.effects.offsets]
            expressions += map(Expression.column, term.group)
        for expression in expressions:
            require_safe(expression, option)
    return tuple(dict.fromkeys(name for expression in expressions for name in expression.columns))


@dataclass(frozen=True)
class _Check:
    """A walk through an expression that refuses all but the allowed syntax and functions."""

    option: str

    def refuse(self, node: ast.AST, reason: str = "") -> NoReturn:
        names = {"Q", "lag", "last", "offset", *ELEMENTWISE, *SUMMARIES, *WITH_SETTINGS}
        reason = reason or (
            "A formula here can use columns, numbers, arithmetic, comparisons and the transforms "
            + ", ".join(sorted((name.replace("_", ".") for name in names), key=str.lower))
            + "."
        )
        raise InputError(
            f"{self.option} has {ast.unparse(node)[:80]!r}, which is not allowed. {reason}"
        )

    def value(self, node: ast.expr) -> None:
        """Allow an expression that gives a constant, or a value for each row."""
        match node:
            case ast.Name() if read_of(node):
                pass
            case ast.Constant(value=int() | float() | str()):
                pass
            case ast.UnaryOp():
                self.value(node.operand)
            case ast.BinOp(op=ast.Mult() | ast.Mod()) if any(
                isinstance(_literal(side), str) for side in (node.left, node.right)
            ):
                self.refuse(node)
            case ast.BinOp(op=ast.Pow() | ast.BitXor()):
                self.power(node)
            case ast.BinOp() if isinstance(node.op, _OPERATORS):
                self.value(node.left)
                self.value(node.right)
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[choices]):
                self.value(node.left)
                if _literal(choices) is ...:
                    self.refuse(choices, "Write out the values, as in arm in ['low', 'high'].")
            case ast.Compare(ops=[operator]) if isinstance(operator, _COMPARISONS):
                self.value(node.left)
                self.value(node.comparators[0])
            case ast.Call():
                self.call(node)
            case _:
                self.refuse(node)

    def call(self, node: ast.Call) -> None:
        """Allow a known transform, or a known method of a column."""
        function = ast.unparse(node.func)
        has_no_keywords = not node.keywords
        match node.func:
            case ast.Attribute(value=column, attr=method) if read_of(column):
                if method not in _METHODS or node.args or node.keywords:
                    self.refuse(node)
            case _ if any(reads(node.func)):
                self.refuse(node)
            case _ if has_no_keywords and (
                function in _TAKE_SEVERAL_VALUES
                or (function in _TAKE_ONE_VALUE and len(node.args) == 1)
            ):
                for argument in node.args:
                    self.value(argument)
            case _ if function in WITH_SETTINGS and node.args:
                self.value(node.args[0])
                self.settings(node, node.args[1:])
            case _:
                self.refuse(node)

    def power(self, node: ast.BinOp) -> None:
        """Allow a power, unless it is of constants and could be too large to compute."""
        if not any(reads(node)):
            operands = _literal(node.left), _literal(node.right)
            if not all(isinstance(n, int | float) and abs(n) <= _LARGEST_SIZE for n in operands):
                self.refuse(node, "Write out the value of a large power of constants.")
        self.value(node.left)
        self.value(node.right)

    def settings(self, call: ast.Call, positional: list[ast.expr]) -> None:
        """Allow a transform's settings if they are literals or contrasts, and any size is small."""
        named = [(keyword.arg or "_", keyword.value) for keyword in call.keywords]
        function = ast.unparse(call.func)
        for name, node in [*(("df", node) for node in positional), *named]:
            function_or_value = node.func if isinstance(node, ast.Call) else node
            setting = _literal(node)
            if name.startswith("_"):
                self.refuse(call)
            if (
                function == "C"
                and ast.unparse(function_or_value) in _CONTRASTS
                and not any(reads(function_or_value))
            ):
                if isinstance(node, ast.Call):
                    self.settings(node, node.args)
            elif setting is ...:
                self.refuse(node, f"The settings of {function} must be numbers, text or lists.")
            elif function in _SIZED and name in ("df", "degree") and not _is_small(setting):
                self.refuse(call, f"Its size must be a whole number up to {_LARGEST_SIZE}.")


def _is_small(size: object) -> bool:
    return size is None or (isinstance(size, int) and 0 <= size <= _LARGEST_SIZE)


def _literal(node: ast.expr) -> object:
    """The value that the node spells out, or an ellipsis if it would have to be computed."""
    match node:
        case ast.Call(func=ast.Name(id="c"), keywords=[]):
            node = ast.List(node.args)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        return ...
