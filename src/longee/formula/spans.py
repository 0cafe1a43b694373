"""What a model's terms span, and where R's coding of the same terms spans something else.

A span is a set of pure effects. Each is the set of factors whose contrasts or values it multiplies,
so that `arm:x` alone, with a slope in each arm, spans {x} and {arm, x}.
"""

import ast
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import combinations

import pandas as pd

from longee.formula.syntax import Expression, read_of

Shape = tuple[int, ...]


def _effects(term: Iterable[int], in_full: Collection[int]) -> set[frozenset[int]]:
    """The effects of a term, in which the factors `in_full` have a column for every level."""
    optional = [k for k in term if k in in_full]
    left_out = (some for n in range(len(optional) + 1) for some in combinations(optional, n))
    return {frozenset(term).difference(some) for some in left_out}


def _span(terms: Sequence[Shape], categorical: Collection[int]) -> set[frozenset[int]]:
    return {effect for term in terms for effect in _effects(term, categorical)}


def lacks_margin(terms: Sequence[Shape], categorical: Collection[int], factor: int) -> bool:
    """Whether adding a constant to the factor's values would change the model."""
    margins = [tuple(k for k in term if k != factor) for term in terms if factor in term]
    return not _span(margins, categorical) <= _span(terms, categorical)


def differences_from_r(
    terms: Sequence[Shape], categorical: Collection[int], logical: Collection[int]
) -> Iterator[int]:
    """The terms to which R gives effects that this model lacks, or too few of those that it has.

    R takes true/false values for a factor. It gives a factor contrasts if the rest of the term lies
    within an earlier one, and without an intercept gives the first factor all its levels.
    """
    factors = {*categorical, *logical}
    ours = _span(terms, categorical)
    needs_intercept = () not in terms
    by_term = []
    for number, term in enumerate(terms):
        earlier = [set(), *map(set, terms[:number])]
        own = sorted(factors.intersection(term))
        in_full = {k for k in own if not any(set(term) - {k} <= one for one in earlier)}
        if needs_intercept and own:
            in_full = in_full | {own[0]}
            needs_intercept = False
        by_term.append(_effects(term, in_full))
    theirs = set().union(*by_term)
    for number, term in enumerate(terms):
        if by_term[number] - ours or _effects(term, categorical) - theirs:
            yield number


def is_logical(part: Expression, true_false_columns: Collection[str]) -> bool:
    node = part.tree
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    if read := read_of(node):
        return read.column in true_false_columns
    operator = getattr(node, "op", None)
    return isinstance(node, ast.Compare) or isinstance(operator, ast.BitAnd | ast.BitOr | ast.Not)


def holds_true_false(column: pd.Series) -> bool:
    if column.dtype == object:
        return bool(pd.api.types.infer_dtype(column, skipna=True) == "boolean")
    return bool(column.dtype.kind == "b")
