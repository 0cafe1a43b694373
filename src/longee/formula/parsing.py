"""Formulas, parsed and checked against the data's columns before anything is evaluated."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from longee.columns import require_columns
from longee.errors import InputError
from longee.formula.expansion import expand, ignored_parts, refuse_explosion
from longee.formula.gaps import fills_gaps, missing_members, unfilled_gaps
from longee.formula.random_terms import split_random_terms
from longee.formula.spans import holds_true_false
from longee.formula.syntax import Expression, read_of
from longee.formula.terms import Formula, RandomTerm, Term, Terms
from longee.formula.transforms import FUNCTIONS
from longee.options import suggestion

_TILDE_OR_NESTING = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[][(){}~]""")
_ADVICE_BY_FUNCTION = {
    "cbind": "cbind(successes, failures) belongs on the left of gee's formula.",
    "offset": "offset() must be a term of its own in the formula for the mean, or give offset=.",
    "s": "For a smooth curve use a spline, as in ns(x, 4).",
    "rcs": "For a restricted cubic spline write ns(x, 4).",
    "ordered": "For polynomial contrasts write C(x, Poly).",
    "interaction": "Write an interaction as a:b.",
    "cluster": "Name the subject with id=, and any site with cluster=.",
    "ln": "The natural logarithm is log().",
}


def mentioned(text: str, frame: pd.DataFrame) -> frozenset[str]:
    """The columns that the text may name. Only these bear on how it is read."""
    return frozenset(name for name in frame.columns.tolist() if str(name) == name and name in text)


def parse_sides(
    text: str, option: str, frame: pd.DataFrame | None = None
) -> tuple[Expression | None, Terms]:
    """The response, if any, and the terms. Without data, as in the shell, their number is limited."""
    if not isinstance(text, str):
        raise InputError(f"{option} must be a formula in a string, not a {type(text).__name__}.")
    return _parse(text, option, None if frame is None else mentioned(text, frame))


# Parsing costs as much as a small fit, and fits in a loop repeat their formula.
@lru_cache(maxsize=64)
def _parse(
    text: str, option: str, column_names: frozenset[str] | None
) -> tuple[Expression | None, Terms]:
    left, right = _split_at_tilde(text)
    try:
        right, random_texts = split_random_terms(right)
        random = tuple(
            RandomTerm(_terms(effects, option, column_names), group, name, is_independent)
            for effects, group, name, is_independent in random_texts
        )
        terms = replace(_terms(right, option, column_names), random=random)
        return _response(left, column_names), terms
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = (str(getattr(error, "msg", error)).splitlines() or ["it is nested too deeply"])[0]
        raise InputError(f"{option} {text!r} cannot be read: {_advice(right, reason)}") from error


def _advice(right: str, reason: str) -> str:
    """How to mend a right side that the parser refused for this reason."""
    if "|" in re.sub(r"\w\([^()]*\)", "", right) and "random term" not in reason:
        return (
            "it has a `|`. For mixed, add a random term in brackets of its own, as in + (1 | id)."
        )
    if "#" in right:
        return "write a#b as a:b, and a##b as a*b."
    if "`.` operator" in reason:
        return "name the covariates. A `.` would take in the subject and the time too."
    if "Numeric literals" in reason or "must be a positive integer" in reason:
        return "arithmetic goes inside I(), as in I(age * 2) or I(age + 50)."
    return re.sub(r"\bf\d+_\b", "a term", reason)


def without_random_terms(text: str) -> str:
    """A formula's text for the mean alone."""
    left, right = _split_at_tilde(text)
    fixed, random = split_random_terms(right)
    return f"{left} ~ {fixed}" if random else text


def _split_at_tilde(text: str) -> tuple[str, str]:
    depth = 0
    for token in _TILDE_OR_NESTING.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and depth == 0:
            return text[: token.start()].strip(), text[token.end() :]
    return "", text


def _response(text: str, column_names: Collection[str] | None) -> Expression | None:
    """Parse the left side. It is arithmetic, as in R, so that `y - base` is the difference."""
    if not text:
        return None
    if re.fullmatch(r"[\w.]+", text) or text in (column_names or ()):
        return Expression.column(text)
    return Expression.parse(re.sub(r"^\{(.*)\}$", r"\1", text, flags=re.DOTALL), column_names)


def _terms(text: str, option: str, column_names: Collection[str] | None) -> Terms:
    """Parse the right side. formulaic expands the products, on a stand-in name for each factor."""
    stand_ins: dict[Expression, str] = {}
    words = []
    for token in tokenize(text):
        if token.kind is Token.Kind.PYTHON:
            words.append(
                stand_ins.setdefault(
                    Expression.parse(token.token, column_names), f"f{len(stand_ins)}_"
                )
            )
        elif token.kind is Token.Kind.NAME and token.token != ".":
            words.append(
                stand_ins.setdefault(Expression.column(token.token), f"f{len(stand_ins)}_")
            )
        else:
            words.append("%in%" if token.token == "in" else token.token)
    with_stand_ins = " ".join(words)
    factors = {name: factor for factor, name in stand_ins.items()}
    if re.search(r"(?<![\w.])0 [*/]|[*/] 0(?![\w.])", with_stand_ins):
        raise SyntaxError("a 0 removes the intercept, and cannot be part of a product")
    if column_names is None:
        refuse_explosion(with_stand_ins, option)
    terms = []
    offsets = []
    for term in expand(with_stand_ins):
        term_factors = tuple(factors[name] for name in term if name in factors)
        number = next((name for name in term if name not in factors), None)
        match [factor.tree for factor in term_factors]:
            case [ast.Call(func=ast.Name(id="offset"), args=[inner], keywords=[])] if not number:
                offsets.append(Expression.of(term_factors[0].text[len("offset(") : -1], inner))
            case _:
                terms.append(Term(term_factors, number if term_factors else None))
    doubts = ignored_parts(
        with_stand_ins, {name: factor.text for name, factor in factors.items()}, option
    )
    return Terms(tuple(terms), option, tuple(offsets), tuple(doubts))


def check_expressions(expressions: Iterable[Expression], frame: pd.DataFrame, option: str) -> None:
    """Refuse a column that the data lack, and a function that is not known."""
    for expression in expressions:
        for name in expression.columns:
            if re.fullmatch(r"(i|c|ib\d+)\.\w+", name) and name not in frame:
                raise InputError(
                    f"{option} has {name!r}. Write Stata's i.x as C(x), and c.x as plain x."
                )
            if name == "pd" and name not in frame:
                raise InputError(
                    f"{option} cannot use pandas' functions. Compute {expression.text} as a column first."
                )
        require_columns(frame, expression.columns, option)
        calls = () if expression.is_column else expression.calls()
        for function, call in calls:
            if isinstance(call.func, ast.Name) and function not in FUNCTIONS:
                raise InputError(
                    f"{option} calls {function!r}, which is not a known transform. "
                    + (
                        _ADVICE_BY_FUNCTION.get(function)
                        or suggestion(function, [n.replace("_", ".") for n in sorted(FUNCTIONS)])
                    )
                )


def split_counts(response: Expression) -> tuple[Expression, Expression | None]:
    """The successes and failures of `cbind(successes, failures)`, or the response as it is."""
    match response.tree:
        case ast.Call(func=ast.Name(id="cbind"), args=[first, second], keywords=[]):
            successes = Expression.of(ast.unparse(first), first)
            failures = Expression.of(ast.unparse(second), second)
            return successes, failures
    return response, None


def parse_formula(text: str, frame: pd.DataFrame, offset: str | None = None) -> Formula:
    """Parse the two-sided formula for the mean. `offset` is a column to add to any in it."""
    response, terms = parse_sides(text, "The formula", frame)
    if response is None or not response.columns:
        raise InputError(f"The formula {text!r} needs one response, as in 'y ~ arm + week'.")
    if not terms.terms:
        raise InputError(f"The formula {text!r} has no terms to estimate.")
    if Term((response,)) in terms.terms:
        raise InputError(f"The formula {text!r} has its response among its terms too.")
    left_text = response.text
    response, failures = split_counts(response)
    left = [response] if failures is None else [response, failures]
    expressions = [*left, *terms.expressions, *terms.offsets]
    for term in terms.random:
        if term.effects.offsets or not term.effects.terms:
            raise InputError(f"The random term {term} needs an effect, and can have no offset.")
        require_columns(frame, term.group, f"The random term {term}")
        expressions += term.effects.expressions
    check_expressions(expressions, frame, terms.option)
    if any(read.back for expression in expressions for read in expression.reads):
        raise InputError(
            "lag() belongs in a model for dropout, and so does last(). For the mean, add the "
            "earlier values to the data as a column."
        )
    if offset is not None:
        if "(" in offset and offset not in frame:
            raise InputError(
                f"offset= names a column. Put offset({offset}) in the formula instead."
            )
        require_columns(frame, [offset], "offset")
        terms = replace(terms, offsets=(*terms.offsets, Expression.column(offset)))
    filled_column = left_text if fills_gaps(left, frame) else None
    return Formula(
        text, response, _with_data_doubts(terms, left, text, frame), failures, filled_column
    )


def _with_data_doubts(
    terms: Terms, left: list[Expression], text: str, frame: pd.DataFrame
) -> Terms:
    """The terms, with the doubts that depend on their columns' types and gaps."""
    right = [*terms.expressions, *terms.offsets]
    option = terms.option
    doubts = [*terms.doubts, *unfilled_gaps(right, left, frame, option)]
    if "%in%" in text:
        doubts += missing_members([*left, *right], frame, option)
    if "as.numeric" in text:
        doubts += _numbered_categories([*left, *right], frame, option)
    true_false = tuple(name for name in terms.covariates if holds_true_false(frame[name]))
    return replace(terms, doubts=tuple(doubts), true_false=true_false)


def _numbered_categories(
    expressions: list[Expression], frame: pd.DataFrame, option: str
) -> Iterator[str]:
    """A warning for each `as.numeric` of categories that R would number differently."""
    calls = (call for expression in expressions for call in expression.calls())
    for function, call in calls:
        read = read_of(call.args[0]) if function == "as_numeric" and call.args else None
        if read is None:
            continue
        column = frame[read.column]
        if not hasattr(column, "cat"):
            continue
        labels = pd.to_numeric(column.cat.categories.astype(object), errors="coerce")
        if labels.tolist() != list(range(1, len(labels) + 1)):
            yield (
                f"{option} has as.numeric({read.column}), which gives the numbers that its "
                f"categories spell. To count them from 1, as R does, write "
                f"as.numeric(factor({read.column}))."
            )


def parse_terms(text: str, frame: pd.DataFrame, option: str) -> Terms:
    """Parse a one-sided formula, with or without its leading `~`."""
    response, terms = parse_sides(text, option, frame)
    if response is not None:
        raise InputError(f"{option} takes a one-sided formula, as in '~ arm + week', not {text!r}.")
    if terms.random:
        raise InputError(f"{option} cannot have a random term such as {terms.random[0]}.")
    if terms.offsets:
        raise InputError(f"{option} has an offset. {_ADVICE_BY_FUNCTION['offset']}")
    if not terms.terms:
        raise InputError(f"{option} {text!r} has no terms to estimate.")
    check_expressions(terms.expressions, frame, option)
    return _with_data_doubts(terms, [], text, frame)
