"""A parsed formula: its response, its terms, and the columns that they read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from longee.errors import InputError
from longee.formula.syntax import LAST, Expression, Read


@dataclass(frozen=True)
class Term:
    """A product of factors. The intercept has none."""

    factors: tuple[Expression, ...]
    multiple: str | None = None

    def __str__(self) -> str:
        names = [
            f"`{factor.text}`" if factor.is_column and ":" in factor.text else factor.text
            for factor in self.factors
        ]
        return ":".join(filter(None, [self.multiple, *names])) or "1"


@dataclass(frozen=True)
class RandomTerm:
    """Effects that vary between the levels of the columns in `group`, which results call `name`."""

    effects: "Terms"
    group: tuple[str, ...]
    name: str
    is_independent: bool

    def __str__(self) -> str:
        no_intercept = "" if Term(()) in self.effects.terms else "0 + "
        bar = "||" if self.is_independent else "|"
        return f"({no_intercept}{self.effects} {bar} {':'.join(self.group)})"


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. `option` is the argument that it came from, for messages.

    `doubts` are warnings about parts of the text that may not mean what they seem to.
    `true_false` names the columns that hold true and false, which a panel holds as numbers. The
    `random` terms are no part of the mean, so no property counts their columns.
    """

    terms: tuple[Term, ...]
    option: str
    offsets: tuple[Expression, ...] = ()
    doubts: tuple[str, ...] = ()
    true_false: tuple[str, ...] = ()
    random: tuple[RandomTerm, ...] = ()

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @cached_property
    def reads(self) -> tuple[Read, ...]:
        expressions = self.expressions + self.offsets
        return tuple(dict.fromkeys(read for expression in expressions for read in expression.reads))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(read.column for read in self.reads))

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The columns, without those that only an offset reads."""
        return tuple(
            dict.fromkeys(name for expression in self.expressions for name in expression.columns)
        )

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

    def joined(self, further_terms: Iterable[Term], option: str) -> "Terms":
        """These terms together with further ones, without offsets, as the model that `option` names."""
        distinct: dict[frozenset[Expression], Term] = {}
        for term in (*self.terms, *further_terms):
            distinct.setdefault(frozenset(term.factors), term)
        return Terms(tuple(sorted(distinct.values(), key=lambda term: len(term.factors))), option)

    def __str__(self) -> str:
        return " + ".join(map(str, self.terms))


@dataclass(frozen=True)
class Formula:
    """A model for the mean: `response ~ terms`. `failures` is the second part of a `cbind`.

    A response that has a value where one of its columns has none is added to the panel as a column
    named `filled_column`, which then says where the response is missing.
    """

    text: str
    response: Expression
    terms: Terms
    failures: Expression | None = None
    filled_column: str | None = None

    @property
    def left(self) -> tuple[Expression, ...]:
        return (self.response,) if self.failures is None else (self.response, self.failures)

    @property
    def response_name(self) -> str:
        return self.response.text

    @property
    def left_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for expression in self.left for name in expression.columns))

    @property
    def response_columns(self) -> tuple[str, ...]:
        """The panel's columns without which a row has no response."""
        return self.left_columns if self.filled_column is None else (self.filled_column,)

    @property
    def columns(self) -> tuple[str, ...]:
        of_random = [name for term in self.terms.random for name in term.effects.columns]
        return tuple(dict.fromkeys([*self.response_columns, *self.terms.columns, *of_random]))

    def refuse_random(self, advice: str) -> None:
        if self.terms.random:
            raise InputError(f"The formula has the random term {self.terms.random[0]}. {advice}")

    def refuse_counts(self) -> None:
        if self.failures is not None:
            raise InputError(
                "cbind(successes, failures) needs gee with family='binomial'. Here, give one "
                "response, such as the proportion I(successes / (successes + failures))."
            )
