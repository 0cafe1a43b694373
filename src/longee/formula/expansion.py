"""How the operators between terms expand, with the parts that vanish and the limit on size.

The functions here work on a formula in which a plain name stands in for each factor.
"""

import math
import operator
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import ASTNode, Operator, OrderedSet, Term, Token

from longee.errors import InputError
from longee.limits import MAX_MODEL_COLUMNS

# The count of terms is an upper bound that includes repeats, so it is given some room.
_MOST_TERMS = 20 * MAX_MODEL_COLUMNS
_POWERS = ("**", "^")


class _Operators(DefaultOperatorResolver):
    """formulaic's operators, except that `a %in% b` is R's `a:b`, and so adds no effect of `b` alone."""

    @property
    def operators(self) -> list[Operator]:
        def within(nested: OrderedSet[Term], parents: OrderedSet[Term]) -> OrderedSet[Term]:
            return OrderedSet(reduce(operator.mul, parents) * term for term in nested)

        nesting = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
        return [
            nesting if inherited.symbol == "in" else inherited for inherited in super().operators
        ]


_PARSER = DefaultFormulaParser(operator_resolver=_Operators())


def expand(text: str) -> list[list[str]]:
    """The factors of each term, and any number that multiplies it. The intercept has none."""
    try:
        parsed = formulaic.Formula(text, _parser=_PARSER)
    except (TypeError, StopIteration) as error:  # As from `(a - a) / b`.
        raise SyntaxError("a bracket in it is left with no terms") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise SyntaxError("it has a second `~`")
    terms = [[factor.expr for factor in term.factors] for term in parsed]
    has_intercept = ["1"] in terms
    if "(" in text and re.search(r"(?<![\w.])[01](?![\w.])", text):
        has_intercept = bool(_intercept(_PARSER.get_ast(text)))
    intercept: list[list[str]] = [[]] if has_intercept else []
    return intercept + [term for term in terms if term != ["1"]]


def _intercept(node: ASTNode | Token, is_added: bool = True) -> bool | None:
    """Whether the last 0 or 1 keeps the intercept, or None if the node has neither.

    As in R, a 0 or 1 inside brackets counts too. `is_added` is false for a subtracted node.
    """
    if not hasattr(node, "operator"):
        return is_added if str(node) == "1" else None
    symbol = node.operator.symbol
    operands = node.args
    has_intercept = None
    for place, operand in enumerate(operands[:1] if symbol in _POWERS else operands, 1):
        is_operation = hasattr(operand, "operator")
        if symbol in (":", "/", "in") and is_operation and "1" in map(str, operand.to_terms()):
            raise SyntaxError("a 1 is the intercept, and cannot be part of a product")
        if is_operation or symbol in "+-":
            is_subtracted = symbol == "-" and place == len(operands)
            in_operand = _intercept(operand, is_added != is_subtracted)
            if in_operand is not None:
                has_intercept = in_operand
    return has_intercept


def refuse_explosion(text: str, option: str) -> None:
    """Refuse a formula with too many terms, before the parser multiplies out its products and powers."""

    def count_terms(node: ASTNode | Token) -> int:
        if not hasattr(node, "operator"):
            return 1
        sizes = [count_terms(operand) for operand in node.args]
        symbol = node.operator.symbol
        if symbol in _POWERS:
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

    count_terms(_PARSER.get_ast(text))


def ignored_parts(text: str, names: Mapping[str, str], option: str) -> Iterator[str]:
    """A warning for each part that reads as arithmetic, and that the expansion drops."""
    if not re.search(r"[-*:^/]", text):
        return
    for node in _operations(_PARSER.get_ast(text)):
        ignored = _ignored_arithmetic(node)
        if ignored is not None:
            ignored = re.sub(r"\bf\d+_", lambda name: names[name[0]], ignored)
            yield (
                f"{option} has {ignored!r}, which combines terms and is not arithmetic, so a part of "
                f"it was ignored. For arithmetic, write I({ignored.replace(':', '*')})."
            )


def _operations(node: Any) -> Iterator[ASTNode]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "operator"):
            yield node
            waiting += node.args


def _as_text(node: ASTNode | Token) -> str:
    if not hasattr(node, "operator"):
        return str(node)
    symbol = node.operator.symbol
    operands = [_as_text(operand) for operand in node.args]
    if len(operands) == 1:
        return symbol + operands[0]
    return f"({f' {symbol} '.join(operands)})" if symbol in "+-" else symbol.join(operands)


def _ignored_arithmetic(node: ASTNode) -> str | None:
    """The text of an operation that looks like arithmetic and changes no term, as `x^2`, or None."""
    symbol = node.operator.symbol
    first = node.args[0]
    if symbol in _POWERS:
        return _as_text(node) if len(first.to_terms()) == 1 and str(node.args[1]) != "1" else None
    if symbol in ("*", ":", "/"):
        left, right = (list(side.to_terms()) for side in node.args)
        return _as_text(node) if len(left) == 1 and left == right and str(first) != "1" else None
    if symbol != "-" or str(node.args[-1]) == "1":
        return None
    if len(node.args) == 1:
        return _as_text(node)
    if set(node.args[1].to_terms()) & set(first.to_terms()):
        return None
    while hasattr(first, "operator") and first.operator.symbol == "+":
        first = first.args[-1]
    return f"{'' if str(first) == '1' else _as_text(first)} - {_as_text(node.args[1])}".strip()
