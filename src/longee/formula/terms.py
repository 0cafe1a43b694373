"""Formulas, parsed and checked against the data's columns before anything is evaluated."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from longee.columns import require_columns
from longee.errors import InputError
from longee.formula.expansion import expand, ignored_parts, refuse_explosion
from longee.formula.gaps import fills_gaps, missing_members, unfilled_gaps
from longee.formula.spans import holds_true_false
from longee.formula.syntax import LAST, Expression, Read, read_of
from longee.formula.transforms import FUNCTIONS
from longee.options import suggestion

_TILDE_OR_NESTING = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[][(){}~]""")
_ELSEWHERE = {
    "cbind": "cbind(successes, failures) belongs on the left of gee's formula.",
    "offset": "offset() must be a term of its own in the formula for the mean, or give offset=.",
    "s": "For a smooth curve use a spline, as in ns(x, 4).",
    "rcs": "For a restricted cubic spline write ns(x, 4).",
    "ordered": "For polynomial contrasts write C(x, Poly).",
    "interaction": "Write an interaction as a:b.",
    "cluster": "Name the subject with id=, and any site with cluster=.",
    "ln": "The natural logarithm is log().",
}


@dataclass(frozen=True)
class Term:
    """A product of factors. The intercept has none."""

    factors: tuple[Expression, ...]
    multiple: str | None = None

    def __str__(self) -> str:
        names = [
            f"`{part.text}`" if part.is_column and ":" in part.text else part.text
            for part in self.factors
        ]
        return ":".join(filter(None, [self.multiple, *names])) or "1"


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. `option` is the argument that it came from, for messages.

    `doubts` are warnings about parts of the text that may not mean what they seem to.
    `true_false` names the columns that hold true and false, which a panel holds as numbers.
    """

    terms: tuple[Term, ...]
    option: str
    offsets: tuple[Expression, ...] = ()
    doubts: tuple[str, ...] = ()
    true_false: tuple[str, ...] = ()

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(part for term in self.terms for part in term.factors))

    @cached_property
    def reads(self) -> tuple[Read, ...]:
        parts = self.expressions + self.offsets
        return tuple(dict.fromkeys(read for part in parts for read in part.reads))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(read.column for read in self.reads))

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The columns, without those that only an offset reads."""
        return tuple(dict.fromkeys(name for part in self.expressions for name in part.columns))

    @property
    def lagged(self) -> frozenset[str]:
        """The columns that are read through `lag` or `last`."""
        return frozenset(read.column for read in self.reads if read.back)

    @property
    def required(self) -> tuple[str, ...]:
        """The columns, without those that only `last` reads, which may have gaps."""
        return tuple(dict.fromkeys(read.column for read in self.reads if read.back != LAST))

    @property
    def current(self) -> tuple[str, ...]:
        """The columns that are read at the row's own visit."""
        return tuple(read.column for read in self.reads if not read.back)

    def joined(self, others: Iterable[Term], option: str) -> "Terms":
        """These terms and the others, without offsets, as the model that `option` names."""
        distinct: dict[frozenset[Expression], Term] = {}
        for term in (*self.terms, *others):
            distinct.setdefault(frozenset(term.factors), term)
        return Terms(tuple(sorted(distinct.values(), key=lambda term: len(term.factors))), option)

    def __str__(self) -> str:
        return " + ".join(map(str, self.terms))


@dataclass(frozen=True)
class Formula:
    """A model for the mean: `response ~ terms`. `failures` is the second part of a `cbind`.

    A response that has a value where one of its columns has none gets its `own_column` in the
    panel, which then says where it is missing.
    """

    text: str
    response: Expression
    terms: Terms
    failures: Expression | None = None
    own_column: str | None = None

    @property
    def left(self) -> tuple[Expression, ...]:
        return (self.response,) if self.failures is None else (self.response, self.failures)

    @property
    def response_name(self) -> str:
        return self.response.text

    @property
    def left_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.left for name in part.columns))

    @property
    def response_columns(self) -> tuple[str, ...]:
        """The panel's columns without which a row has no response."""
        return self.left_columns if self.own_column is None else (self.own_column,)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.response_columns + self.terms.columns))

    def refuse_counts(self) -> None:
        if self.failures is not None:
            raise InputError(
                "cbind(successes, failures) needs gee with family='binomial'. Here, give one "
                "response, such as the proportion I(successes / (successes + failures))."
            )


def mentioned(text: str, frame: pd.DataFrame) -> frozenset[str]:
    """The columns that the text may name. Only these bear on how it is read."""
    return frozenset(name for name in frame.columns.tolist() if str(name) == name and name in text)


def parse_sides(
    text: str, option: str, frame: pd.DataFrame | None = None
) -> tuple[Expression | None, Terms]:
    """Both sides. Without the data, as in the shell, the number of terms is limited too."""
    if not isinstance(text, str):
        raise InputError(f"{option} must be a formula in a string, not a {type(text).__name__}.")
    return _parse(text, option, None if frame is None else mentioned(text, frame))


# Parsing costs as much as a small fit, and fits in a loop repeat their formula.
@lru_cache(maxsize=64)
def _parse(text: str, option: str, known: frozenset[str] | None) -> tuple[Expression | None, Terms]:
    left, right = _split(text)
    try:
        return _response(left, known), _terms(right, option, known)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = (str(getattr(error, "msg", error)).splitlines() or ["it is nested too deeply"])[0]
        raise InputError(f"{option} {text!r} cannot be read: {_way_out(right, reason)}") from error


def _way_out(right: str, reason: str) -> str:
    if re.search(r"\|", re.sub(r"\w\([^()]*\)", "", right)):
        return "it has a `|`. There are no random effects here: leave it out, and give id=."
    if "#" in right:
        return "write a#b as a:b, and a##b as a*b."
    if "`.` operator" in reason:
        return "name the covariates. A `.` would take in the subject and the time too."
    if "Numeric literals" in reason or "must be a positive integer" in reason:
        return "arithmetic goes inside I(), as in I(age * 2) or I(age + 50)."
    return re.sub(r"\bf\d+_\b", "a term", reason)


def _split(text: str) -> tuple[str, str]:
    depth = 0
    for found in _TILDE_OR_NESTING.finditer(text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if found[0] == "~" and depth == 0:
            return text[: found.start()].strip(), text[found.end() :]
    return "", text


def _response(text: str, known: Collection[str] | None) -> Expression | None:
    """The left side is arithmetic, as in R, so that `y - base` is the difference."""
    if not text:
        return None
    if re.fullmatch(r"[\w.]+", text) or text in (known or ()):
        return Expression.column(text)
    return Expression.parse(re.sub(r"^\{(.*)\}$", r"\1", text, flags=re.DOTALL), known)


def _terms(text: str, option: str, known: Collection[str] | None) -> Terms:
    """formulaic expands the products, with a plain name standing in for each factor."""
    names: dict[Expression, str] = {}
    words = []
    for token in tokenize(text):
        if token.kind is Token.Kind.PYTHON:
            words.append(names.setdefault(Expression.parse(token.token, known), f"f{len(names)}_"))
        elif token.kind is Token.Kind.NAME and token.token != ".":
            words.append(names.setdefault(Expression.column(token.token), f"f{len(names)}_"))
        else:
            words.append("%in%" if token.token == "in" else token.token)
    plain = " ".join(words)
    factors = {name: part for part, name in names.items()}
    if re.search(r"(?<![\w.])0 [*/]|[*/] 0(?![\w.])", plain):
        raise SyntaxError("a 0 removes the intercept, and cannot be part of a product")
    if known is None:
        refuse_explosion(plain, option)
    terms = []
    offsets = []
    for term in expand(plain):
        parts = tuple(factors[one] for one in term if one in factors)
        number = next((one for one in term if one not in factors), None)
        match [part.tree for part in parts]:
            case [ast.Call(func=ast.Name(id="offset"), args=[inner], keywords=[])] if not number:
                offsets.append(Expression.of(parts[0].text[len("offset(") : -1], inner))
            case _:
                terms.append(Term(parts, number if parts else None))
    doubts = ignored_parts(plain, {name: part.text for name, part in factors.items()}, option)
    return Terms(tuple(terms), option, tuple(offsets), tuple(doubts))


def check_expressions(parts: Iterable[Expression], frame: pd.DataFrame, option: str) -> None:
    """Refuse a column that the data lack, and a function that is not known."""
    for part in parts:
        for name in part.columns:
            if re.fullmatch(r"(i|c|ib\d+)\.\w+", name) and name not in frame:
                raise InputError(
                    f"{option} has {name!r}. Write Stata's i.x as C(x), and c.x as plain x."
                )
            if name == "pd" and name not in frame:
                raise InputError(
                    f"{option} cannot use pandas' functions. Compute {part.text} as a column first."
                )
        require_columns(frame, part.columns, option)
        for function, call in () if part.is_column else part.calls():
            if isinstance(call.func, ast.Name) and function not in FUNCTIONS:
                raise InputError(
                    f"{option} calls {function!r}, which is not a known transform. "
                    + (
                        _ELSEWHERE.get(function)
                        or suggestion(function, [n.replace("_", ".") for n in sorted(FUNCTIONS)])
                    )
                )


def split_counts(response: Expression) -> tuple[Expression, Expression | None]:
    """The successes and failures of `cbind(successes, failures)`, or the response as it is."""
    match response.tree:
        case ast.Call(func=ast.Name(id="cbind"), args=[first, second], keywords=[]):
            return Expression.of(ast.unparse(first), first), Expression.of(
                ast.unparse(second), second
            )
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
    whole = response.text
    (response, failures) = split_counts(response)
    left = [response, *filter(None, [failures])]
    parts = [*left, *terms.expressions, *terms.offsets]
    check_expressions(parts, frame, terms.option)
    if any(read.back for part in parts for read in part.reads):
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
    own_column = whole if fills_gaps(left, frame) else None
    return Formula(text, response, _on_data(terms, left, text, frame), failures, own_column)


def _on_data(terms: Terms, left: list[Expression], text: str, frame: pd.DataFrame) -> Terms:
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
    parts: list[Expression], frame: pd.DataFrame, option: str
) -> Iterator[str]:
    for function, call in (one for part in parts for one in part.calls()):
        read = read_of(call.args[0]) if function == "as_numeric" and call.args else None
        if read is None or not hasattr(column := frame[read.column], "cat"):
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
    if terms.offsets:
        raise InputError(f"{option} has an offset. {_ELSEWHERE['offset']}")
    if not terms.terms:
        raise InputError(f"{option} {text!r} has no terms to estimate.")
    check_expressions(terms.expressions, frame, option)
    return _on_data(terms, [], text, frame)
