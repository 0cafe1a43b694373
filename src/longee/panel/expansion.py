"""How the operators between terms expand: parts that vanish, and products that are too large.

These work on a formula in which a plain name stands in for each factor.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from formulaic.parser import DefaultFormulaParser

from longee.errors import InputError
from longee.limits import MAX_MODEL_COLUMNS

# The count of terms is an upper bound that includes repeats, so it is given some room.
_MOST_TERMS = 20 * MAX_MODEL_COLUMNS
_POWERS = ("**", "^")


def refuse_explosion(text: str, option: str) -> None:
    """Products and powers of sums are multiplied out by the parser, so they are sized first."""

    def terms(node: Any) -> int:
        if not hasattr(node, "operator"):
            return 1
        sizes, symbol = [terms(part) for part in node.args], node.operator.symbol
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

    terms(DefaultFormulaParser().get_ast(text))


def ignored_parts(text: str, names: Mapping[str, str], option: str) -> Iterator[str]:
    """A warning for each part that reads as arithmetic, and that the expansion drops."""
    if not re.search(r"[-*:^/]", text):
        return
    for node in _operations(DefaultFormulaParser().get_ast(text)):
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
    symbol, parts = node.operator.symbol, [_spelt(part) for part in node.args]
    if len(parts) == 1:
        return symbol + parts[0]
    return f"({f' {symbol} '.join(parts)})" if symbol in "+-" else symbol.join(parts)


def _dropped(node: Any) -> str | None:
    symbol, first = node.operator.symbol, node.args[0]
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
