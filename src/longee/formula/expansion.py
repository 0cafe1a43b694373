"""How the operators between terms expand, with the parts that vanish and the limit on size.

These work on a formula in which a plain name stands in for each factor.
"""

import math
import operator
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from longee.errors import InputError
from longee.limits import MAX_MODEL_COLUMNS

# The count of terms is an upper bound that includes repeats, so it is given some room.
_MOST_TERMS = 20 * MAX_MODEL_COLUMNS
_POWERS = ("**", "^")


class _Operators(DefaultOperatorResolver):
    """formulaic's, except that `a %in% b` is R's `a:b`, and so adds no effect of `b` alone."""

    @property
    def operators(self) -> list[Operator]:
        def within(nested: Any, parents: Any) -> OrderedSet[Term]:
            return OrderedSet(reduce(operator.mul, parents) * term for term in nested)

        nesting = Operator("in", arity=2, precedence=250, associativity="left", to_terms=within)
        return [nesting if one.symbol == "in" else one for one in super().operators]


_PARSER = DefaultFormulaParser(operator_resolver=_Operators())


def expand(text: str) -> list[list[str]]:
    """The factors of each term, and any number that multiplies it. The intercept has none."""
    try:
        parsed = formulaic.Formula(text, _parser=_PARSER)
    except (TypeError, StopIteration) as error:  # As from `(a - a) / b`.
        raise SyntaxError("a bracket in it is left with no terms") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise SyntaxError("it has a second `~`")
    terms = [[one.expr for one in term.factors] for term in parsed]
    has_intercept = ["1"] in terms
    if "(" in text and re.search(r"(?<![\w.])[01](?![\w.])", text):
        has_intercept = bool(_intercept(_PARSER.get_ast(text)))
    return [[]] * has_intercept + [term for term in terms if term != ["1"]]


def _intercept(node: Any, is_added: bool = True) -> bool | None:
    """What the last 0 or 1 says of the intercept. As in R, one inside brackets counts too."""
    if not hasattr(node, "operator"):
        return is_added if str(node) == "1" else None
    symbol = node.operator.symbol
    parts = node.args
    said = None
    for place, part in enumerate(parts[:1] if symbol in _POWERS else parts, 1):
        is_sum = hasattr(part, "operator")
        if symbol in (":", "/", "in") and is_sum and "1" in map(str, part.to_terms()):
            raise SyntaxError("a 1 is the intercept, and cannot be part of a product")
        if is_sum or symbol in "+-":
            own = _intercept(part, is_added != (symbol == "-" and place == len(parts)))
            said = said if own is None else own
    return said


def refuse_explosion(text: str, option: str) -> None:
    """Products and powers of sums are multiplied out by the parser, so they are sized first."""

    def terms(node: Any) -> int:
        if not hasattr(node, "operator"):
            return 1
        sizes = [terms(part) for part in node.args]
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

    terms(_PARSER.get_ast(text))


def ignored_parts(text: str, names: Mapping[str, str], option: str) -> Iterator[str]:
    """A warning for each part that reads as arithmetic, and that the expansion drops."""
    if not re.search(r"[-*:^/]", text):
        return
    for node in _operations(_PARSER.get_ast(text)):
        part = _dropped(node)
        if part is not None:
            part = re.sub(r"\bf\d+_", lambda name: names[name[0]], part)
            yield (
                f"{option} has {part!r}, which combines terms and is not arithmetic, so a part of "
                f"it was ignored. For arithmetic, write I({part.replace(':', '*')})."
            )


def _operations(node: Any) -> Iterator[Any]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "operator"):
            yield node
            waiting += node.args


def _spelt(node: Any) -> str:
    if not hasattr(node, "operator"):
        return str(node)
    symbol = node.operator.symbol
    parts = [_spelt(part) for part in node.args]
    if len(parts) == 1:
        return symbol + parts[0]
    return f"({f' {symbol} '.join(parts)})" if symbol in "+-" else symbol.join(parts)


def _dropped(node: Any) -> str | None:
    symbol = node.operator.symbol
    first = node.args[0]
    if symbol in _POWERS:
        return _spelt(node) if len(first.to_terms()) == 1 and str(node.args[1]) != "1" else None
    if symbol in ("*", ":", "/"):
        left, right = (list(side.to_terms()) for side in node.args)
        return _spelt(node) if len(left) == 1 and left == right and str(first) != "1" else None
    if symbol != "-" or str(node.args[-1]) == "1":
        return None
    if len(node.args) == 1:
        return _spelt(node)
    if set(node.args[1].to_terms()) & set(first.to_terms()):
        return None
    while hasattr(first, "operator") and first.operator.symbol == "+":
        first = first.args[-1]
    return f"{'' if str(first) == '1' else _spelt(first)} - {_spelt(node.args[1])}".strip()
