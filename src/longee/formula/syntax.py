"""One factor of a formula, such as `log(dose)`, as a syntax tree in which columns are marked.

The text is Python, with the spellings of R that have only one reading: `^`, `!`, `%in%`, names with
dots, and `&` and `|` that bind more loosely than comparisons.
"""

import ast
import keyword
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from longee.errors import InputError

CODINGS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
LAST = -1

_TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<quoted>[^`]+)`
    |(?<![\w.])(?P<name>[^\W\d][\w.]*)|(?P<symbol>%in%|%/%|%%|&&?|\|\|?|!(?!=)|\^)""",
    re.VERBOSE,
)
_SYMBOLS = {"%in%": " in ", "%/%": "//", "%%": "%", "!": " not ", "&": " and ", "|": " or "}
_OPERATOR_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False"}
_CONSTANTS: dict[str, float | str] = {
    "TRUE": True,
    "FALSE": False,
    "Inf": math.inf,
    "float": "float",
    "int": "int",
    "str": "str",
}


class EvaluationError(Exception):
    """Why an expression has no value, in our own words, which follow its text in a message."""


class Read(NamedTuple):
    """A column, at the row's own visit, `back` visits earlier, or at its `LAST` earlier value."""

    column: str
    back: int = 0

    @property
    def key(self) -> str:
        """The name under which a frame holds these values."""
        return self.column if self.back == 0 else f"{self.column}\0{self.back}"


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, with the columns that it reads. `text` names it in the results."""

    text: str
    reads: tuple[Read, ...]
    is_column: bool
    tree: ast.expr = field(compare=False)

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(name, (Read(name),), True, _column_node(Read(name)))

    @classmethod
    def lag(cls, name: str) -> "Expression":
        """The expression for a column's value at the previous visit."""
        spelling = name if name.isidentifier() else f"`{name}`"
        return cls.of(f"lag({spelling})", _column_node(Read(name, 1)))

    @classmethod
    def parse(cls, code: str, column_names: Collection[str] | None) -> "Expression":
        """Parse a factor's text. `column_names` is None if the data have not been read yet."""
        tree, aliases = _parse_as_python(code, column_names, caret="^")
        if not all(map(_may_be_exclusive_or, ast.walk(tree))):
            tree, aliases = _parse_as_python(code, column_names, caret="**")
        text = re.sub(r"\b_name\d+_\b", lambda alias: aliases[alias[0]][1], ast.unparse(tree))
        names = {alias: name for alias, (name, _) in aliases.items()}
        return cls.of(text, _Marker(names, column_names).visit(tree))

    @classmethod
    def of(cls, text: str, tree: ast.expr) -> "Expression":
        """The expression for a tree whose columns are already marked."""
        read = read_of(tree)
        if read is not None and read.back == 0:
            return cls.column(read.column)
        return cls(text, tuple(dict.fromkeys(reads(tree))), False, tree)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(read.column for read in self.reads))

    @property
    def function(self) -> str | None:
        """The name of the outermost function, if the expression is a call."""
        return ast.unparse(self.tree.func) if isinstance(self.tree, ast.Call) else None

    def calls(self) -> Iterator[tuple[str, ast.Call]]:
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                yield ast.unparse(node.func), node


def read_of(node: ast.AST | None) -> Read | None:
    """What the node reads, if it is a column and not a function of the same name."""
    return getattr(node, "read", None)


def reads(node: ast.AST) -> Iterator[Read]:
    return filter(None, map(read_of, ast.walk(node)))


def _column_node(read: Read) -> ast.Name:
    node = ast.Name(read.column, ast.Load())
    vars(node)["read"] = read
    return node


def _may_be_exclusive_or(node: ast.AST) -> bool:
    """False for a `^` that must be a power. Between two conditions it stays, and the values decide."""

    def is_condition(side: ast.expr) -> bool:
        match side:
            case ast.Name() | ast.Compare() | ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return True
        return isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)

    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        return is_condition(node.left) and is_condition(node.right)
    return True


def _dotted_column(name: str, is_called: bool, column_names: Collection[str] | None) -> str | None:
    """The longest start of a dotted name that is a column. The rest is its attributes."""
    pieces = name.split(".")
    longest = len(pieces) - 1 if is_called else len(pieces)
    for size in range(longest, 1, -1):
        start = ".".join(pieces[:size])
        if column_names is None:
            is_private = any(piece.startswith("_") for piece in pieces)
            return None if is_private or pieces[0] in ("np", "contr") else start
        if start in column_names:
            return start
    return None


def _parse_as_python(
    code: str, column_names: Collection[str] | None, caret: str
) -> tuple[ast.expr, dict[str, tuple[str, str]]]:
    """Parse the code as Python, with R's spellings translated and `^` replaced by `caret`.

    Names that Python cannot take get aliases. The tree comes with each alias's name and spelling.
    """
    aliases: dict[str, tuple[str, str]] = {}

    def alias(name: str, spelling: str) -> str:
        aliases[f"_name{len(aliases)}_"] = name, spelling
        return f" _name{len(aliases) - 1}_"

    def as_python(token: re.Match[str]) -> str:
        name = token["name"]
        following = code[token.end() :].lstrip()
        if token["symbol"]:
            symbol = token["symbol"]
            return caret if symbol == "^" else _SYMBOLS.get(symbol) or _SYMBOLS[symbol[0]]
        if quoted := token["quoted"]:
            return alias(quoted, quoted if quoted.isidentifier() else token[0]) + " "
        if name is None or name in _OPERATOR_WORDS:
            return token[0]
        if re.match(r"=(?!=)", following):
            return name.replace(".", "_")
        is_called = following.startswith("(")
        if is_called and name.startswith(("as.", "is.")):
            return alias(name.replace(".", "_"), name)
        start = _dotted_column(name, is_called, column_names) or name.partition(".")[0]
        if "." in start or keyword.iskeyword(start) or not start.isascii():
            return alias(start, start) + name[len(start) :]
        return name

    tree = ast.parse(_TOKEN.sub(as_python, code).strip(), mode="eval").body
    nodes = ast.walk(tree) if "%" in code else ()
    for node in nodes:
        symbol = _looser_than_in_r(node)
        if symbol and symbol in code:
            raise InputError(
                f"In R, {symbol} binds more tightly than the arithmetic before it. Put brackets in "
                f"{code!r} to show which comes first."
            )
    return _Elementwise().visit(tree), aliases


def _looser_than_in_r(node: ast.AST) -> str | None:
    """R's spelling of the operator, if it has arithmetic on its left that R would do after it."""
    match node:
        case ast.BinOp(ast.BinOp(op=ast.Mult() | ast.Div()) as left, ast.Mod() | ast.FloorDiv()):
            symbol = "%%" if isinstance(node.op, ast.Mod) else "%/%"
        case ast.Compare(
            ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()) as left, [ast.In(), *_]
        ):
            symbol = "%in%"
        case _:
            return None
    is_bracketed = (left.lineno, left.col_offset) != (node.lineno, node.col_offset)
    return None if is_bracketed else symbol


class _Elementwise(ast.NodeTransformer):
    """Turns `and`, `or` and `0 < x < 3` into `&` and `|`, which work row by row."""

    @staticmethod
    def _joined(operands: list[ast.expr], operator: ast.operator) -> ast.expr:
        return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return self._joined([self.visit(operand) for operand in node.values], operator)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        pairs = zip(sides, node.ops, sides[1:], strict=False)
        return self._joined([ast.Compare(a, [op], [b]) for a, op, b in pairs], ast.BitAnd())


class _Marker(ast.NodeTransformer):
    """Decides by its position whether a name is a column, and moves `lag` onto the columns."""

    def __init__(self, names: dict[str, str], column_names: Collection[str] | None) -> None:
        self.names = names
        self.column_names = column_names or ()
        self.back = 0

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = self.names.get(node.id, node.id)
        if read_of(node):  # The middle of `0 < x < 3` is met twice.
            return node
        if node.id in _CONSTANTS and name not in self.column_names:
            return ast.Constant(_CONSTANTS[name])
        return _column_node(Read(name, self.back))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if isinstance(node.value, ast.Name) and node.value.id in ("np", "contr"):
            return node
        return ast.Attribute(self.visit(node.value), node.attr, ast.Load())

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        match node.value:
            case ast.Name(id="T" | "F" as letter) if letter not in self.column_names:
                return ast.keyword(node.arg, ast.Constant(letter == "T"))
        return ast.keyword(node.arg, self.visit(node.value))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
                return _column_node(Read(name, self.back))
            case ast.Call(func=ast.Name(id="lag" | "last" as name)):
                return self._lagged(node, name)
            case ast.Call(func=ast.Name(id=name)):
                function: ast.expr = ast.Name(self.names.get(name, name), ast.Load())
            case _:
                function = self.visit(node.func)

        def is_coding(argument: ast.expr) -> bool:
            is_factor = ast.unparse(function) == "C"
            return is_factor and isinstance(argument, ast.Name) and argument.id in CODINGS

        arguments = [
            argument if place and is_coding(argument) else self.visit(argument)
            for place, argument in enumerate(node.args)
        ]
        settings = [
            keyword_node if is_coding(keyword_node.value) else self.visit(keyword_node)
            for keyword_node in node.keywords
        ]
        return ast.Call(function, arguments, settings)

    def _lagged(self, node: ast.Call, name: str) -> ast.expr:
        """The tree for a call of `lag` or `last`. `lag(f(y), k)` is `f` of `y` from k visits earlier."""
        arguments = [*node.args, *(keyword_node.value for keyword_node in node.keywords)]
        if name == "last":
            read = read_of(self.visit(arguments[0])) if len(arguments) == 1 else None
            if read is None or read.back:
                raise InputError("last() takes one column, as in last(y) or log1p(last(y)).")
            return _column_node(Read(read.column, LAST))
        match arguments:
            case [_]:
                visits = 1
            case [_, ast.Constant(value=int(visits))] if visits >= 1:
                pass
            case _:
                raise InputError(
                    "lag() takes a column and then, if it is not 1, a whole number of visits of at "
                    "least 1, as in lag(y, 2)."
                )
        self.back += visits
        inner = self.visit(arguments[0])
        self.back -= visits
        return inner
