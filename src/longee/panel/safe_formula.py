"""The check that a formula from outside a program reads columns and can run nothing else."""

import ast
import math
from dataclasses import dataclass
from typing import Any, NoReturn

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from longee.errors import InputError
from longee.limits import MAX_FORMULA_CHARACTERS, MAX_MODEL_COLUMNS
from longee.panel.formula import Expression, parse_sides

_ELEMENTWISE = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")
_PLAIN = ("I", *_ELEMENTWISE, *(f"np.{name}" for name in _ELEMENTWISE))
# These take a column, and then settings that are written out.
_WITH_SETTINGS = ("C", "center", "scale", "standardize", "poly", "bs", "cr", "cc", "lag")
_CODINGS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_CONTRASTS = (*_CODINGS, *(f"contr.{name.lower()}" for name in _CODINGS))
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_SIZED = ("poly", "bs", "cr", "cc", "lag")
_LARGEST_SIZE = 100
# The count of terms is an upper bound that includes repeats, so it is given some room.
_MOST_TERMS = 20 * MAX_MODEL_COLUMNS


def safe_columns(text: str, option: str) -> tuple[str, ...]:
    """The columns that a formula reads, once it is known to be safe. Nothing is evaluated."""
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"{option} is longer than the limit of {MAX_FORMULA_CHARACTERS} characters."
        )
    try:
        _refuse_explosion(text, option)
        sides = [side for side in parse_sides(text, option) if side is not None]
        for side in sides:
            for expression in side.expressions:
                _Check(expression, option).value(expression.tree)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{option} {text[:200]!r} cannot be read.") from error
    return tuple(dict.fromkeys(name for side in sides for name in side.columns))


def _refuse_explosion(text: str, option: str) -> None:
    """Products and powers of sums are multiplied out by the parser, so they are sized first."""
    try:
        tree = DefaultFormulaParser().get_ast(text)
    except FormulaicError:
        return  # parse_sides gives the message

    def terms(node: Any) -> int:
        if not hasattr(node, "operator"):
            return 1
        sizes, symbol = [terms(part) for part in node.args], node.operator.symbol
        if symbol in ("**", "^"):
            power = str(node.args[1])
            size = max(sizes[0], 2) ** min(int(power) if power.isdecimal() else 64, 64)
        elif symbol == "*":
            size = math.prod(sizes) + sum(sizes)
        else:
            size = math.prod(sizes) if symbol == ":" else sum(sizes)
        if size > _MOST_TERMS:
            raise InputError(
                f"{option} expands to too many terms. The limit is {MAX_MODEL_COLUMNS} model columns."
            )
        return size

    terms(tree)


@dataclass(frozen=True)
class _Check:
    expression: Expression
    option: str

    def refuse(self, node: ast.AST, reason: str = "") -> NoReturn:
        reason = reason or (
            "A formula here can use columns, numbers, arithmetic, comparisons and the transforms "
            + ", ".join(sorted({"I", "Q", *_ELEMENTWISE, *_WITH_SETTINGS}, key=str.lower))
            + "."
        )
        raise InputError(
            f"{self.option} has {ast.unparse(node)[:80]!r}, which is not allowed. {reason}"
        )

    def value(self, node: ast.expr) -> None:
        """Allow an expression that gives a number, or a value for each row."""
        match node:
            case ast.Name() if any(self.expression.columns(node)):
                pass
            case ast.Constant(value=int() | float()):
                pass
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str())], keywords=[]):
                pass
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() | ast.Invert()):
                self.value(node.operand)
            case ast.BinOp(op=ast.Pow()):
                self.power(node)
            case ast.BinOp() if isinstance(node.op, _OPERATORS):
                self.value(node.left)
                self.value(node.right)
            case ast.Compare(ops=[operator]) if isinstance(operator, _COMPARISONS):
                for side in (node.left, *node.comparators):
                    if not isinstance(_literal(side), str):
                        self.value(side)
            case ast.Call(args=[column], keywords=[]) if ast.unparse(node.func) in _PLAIN:
                self.value(column)
            case ast.Call(args=[column, *_]) if ast.unparse(node.func) in _WITH_SETTINGS:
                self.value(column)
                self.settings(node, node.args[1:])
            case _:
                self.refuse(node)

    def power(self, node: ast.BinOp) -> None:
        # Python's integers have no largest value, so a power of constants can run for ever.
        if not any(self.expression.columns(node)):
            parts = _literal(node.left), _literal(node.right)
            if not all(isinstance(n, int | float) and abs(n) <= _LARGEST_SIZE for n in parts):
                self.refuse(node, "Write out the value of a large power of constants.")
        self.value(node.left)
        self.value(node.right)

    def settings(self, call: ast.Call, positional: list[ast.expr]) -> None:
        named = [(keyword.arg or "_", keyword.value) for keyword in call.keywords]
        function = ast.unparse(call.func)
        for name, node in [*(("df", node) for node in positional), *named]:
            inner = node.func if isinstance(node, ast.Call) else node
            given = _literal(node)
            if name.startswith("_"):
                self.refuse(call)
            if function == "C" and ast.unparse(inner) in _CONTRASTS:
                if isinstance(node, ast.Call):
                    self.settings(node, node.args)
            elif given is ...:
                self.refuse(node, f"The settings of {function} must be numbers, text or lists.")
            elif function in _SIZED and name in ("df", "degree") and not _is_small(given):
                self.refuse(call, f"Its size must be a whole number up to {_LARGEST_SIZE}.")


def _is_small(size: object) -> bool:
    return size is None or (isinstance(size, int) and 0 <= size <= _LARGEST_SIZE)


def _literal(node: ast.expr) -> object:
    """The value that the node spells out, or an ellipsis if it would have to be computed."""
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        return ...
