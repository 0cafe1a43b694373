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
    left_out = (subset for n in range(len(optional) + 1) for subset in combinations(optional, n))
    return {frozenset(term).difference(subset) for subset in left_out}


def _span(terms: Sequence[Shape], categorical: Collection[int]) -> set[frozenset[int]]:
    return {effect for term in terms for effect in _effects(term, categorical)}


def lacks_margin(terms: Sequence[Shape], categorical: Collection[int], factor: int) -> bool:
    """Whether adding a constant to the factor's values would change the model."""
    margins = [tuple(k for k in term if k != factor) for term in terms if factor in term]
    return not _span(margins, categorical) <= _span(terms, categorical)


def differences_from_r(
    terms: Sequence[Shape], categorical: Collection[int], logical: Collection[int]
) -> Iterator[int]:
    """The numbers of the terms for which R's coding has effects that ours lacks, or the reverse.

    R takes true/false values for a factor. It gives a factor contrasts if the rest of the term lies
    within an earlier term, and without an intercept gives the first factor all its levels.
    """
    factors = {*categorical, *logical}
    our_span = _span(terms, categorical)
    needs_intercept = () not in terms
    r_effects = []
    for number, term in enumerate(terms):
        earlier = [set(), *map(set, terms[:number])]
        term_factors = sorted(factors.intersection(term))
        in_full = {
            k
            for k in term_factors
            if not any(set(term) - {k} <= earlier_term for earlier_term in earlier)
        }
        if needs_intercept and term_factors:
            in_full = in_full | {term_factors[0]}
            needs_intercept = False
        r_effects.append(_effects(term, in_full))
    r_span = set().union(*r_effects)
    for number, term in enumerate(terms):
        if r_effects[number] - our_span or _effects(term, categorical) - r_span:
            yield number


def is_logical(expression: Expression, true_false_columns: Collection[str]) -> bool:
    """Whether R would take the expression's values to be true and false."""
    node = expression.tree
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
