"""Formulas, parsed and checked against the data's columns before anything is evaluated."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from longee.errors import InputError
from longee.options import suggestion
from longee.panel.columns import require_columns

_CONTRASTS = frozenset({"np", "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"})
EXTRA_TRANSFORMS = {"abs": np.abs, "log1p": np.log1p, "sqrt": np.sqrt}
_FUNCTIONS = TRANSFORMS.keys() | EXTRA_TRANSFORMS.keys()


@dataclass(frozen=True)
class Expression:
    """One factor of a formula as a Python syntax tree, with backquoted names made legal."""

    text: str
    tree: ast.expr
    aliases: dict[str, str]

    @classmethod
    def of(cls, factor: Factor) -> "Expression":
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return cls(factor.expr, ast.Name(factor.expr), {})
        aliases: dict[str, str] = {}
        code = sanitize_variable_names(factor.expr, {}, aliases)
        return cls(factor.expr, ast.parse(code.strip(), mode="eval").body, aliases)

    @property
    def is_column(self) -> bool:
        return isinstance(self.tree, ast.Name)

    def calls(self) -> Iterator[tuple[str, ast.Call]]:
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                yield ast.unparse(node.func), node

    def columns(self, within: ast.AST | None = None) -> Iterator[str]:
        """The columns that the expression, or a part of it, reads."""
        functions = {id(call.func) for _, call in self.calls()}
        for node in ast.walk(within or self.tree):
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                    yield name
                case ast.Name(id=name) if id(node) not in functions and (
                    self.is_column or name not in _CONTRASTS
                ):
                    yield self.aliases.get(name, name)


@dataclass(frozen=True)
class Terms:
    """One side of a formula. `option` is the argument that it came from, for messages."""

    parsed: formulaic.SimpleFormula
    option: str

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        factors = {factor.expr: factor for term in self.parsed for factor in term.factors}
        return tuple(Expression.of(factor) for factor in factors.values())

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.expressions for name in part.columns()))

    @cached_property
    def functions(self) -> frozenset[str]:
        """The names that are not columns: transforms, and the modules that hold some."""
        called = {name.partition(".")[0] for part in self.expressions for name, _ in part.calls()}
        return frozenset(called | _CONTRASTS)

    @cached_property
    def lagged(self) -> frozenset[str]:
        """The columns that are read through `lag`."""
        return frozenset(
            name
            for part in self.expressions
            for function, call in part.calls()
            if function == "lag"
            for name in part.columns(call)
        )

    @cached_property
    def current(self) -> tuple[str, ...]:
        """The columns that are read at the row's own visit."""
        names = []
        for part in self.expressions:
            everywhere = list(part.columns())
            for function, call in part.calls():
                for name in part.columns(call) if function == "lag" else ():
                    if name in everywhere:
                        everywhere.remove(name)
            names += everywhere
        return tuple(dict.fromkeys(names))

    def __add__(self, other: "Terms") -> "Terms":
        terms = list(dict.fromkeys([*self.parsed, *other.parsed]))
        return Terms(formulaic.SimpleFormula(terms), self.option)

    def __str__(self) -> str:
        return str(self.parsed)

    def check(self, frame: pd.DataFrame) -> None:
        require_columns(frame, self.columns, self.option)
        for part in self.expressions:
            for function, _ in part.calls():
                if function.isidentifier() and function not in _FUNCTIONS:
                    raise InputError(
                        f"{self.option} calls {function!r}, which is not a known transform. "
                        + suggestion(function, sorted(_FUNCTIONS))
                    )


@dataclass(frozen=True)
class Formula:
    """A model for the mean: `response ~ terms`."""

    text: str
    response: Terms
    terms: Terms

    @property
    def response_name(self) -> str:
        return self.response.expressions[0].text

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.response.columns + self.terms.columns))


def parse_sides(text: str, option: str) -> tuple[Terms | None, Terms]:
    if not isinstance(text, str):
        raise InputError(f"{option} must be a formula in a string, not a {type(text).__name__}.")
    return _parse(text, option)


# Parsing costs as much as a small fit, and fits in a loop repeat their formula.
@lru_cache(maxsize=64)
def _parse(text: str, option: str) -> tuple[Terms | None, Terms]:
    try:
        parsed = formulaic.Formula(text)
        left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
        for side in (left, right):
            if side is not None and not isinstance(side, formulaic.SimpleFormula):
                raise InputError(
                    f"{option} {text!r} has several parts. Leave out `|`: id= names the subject."
                )
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = (str(error).splitlines() or ["it is nested too deeply"])[0]
        raise InputError(f"{option} {text!r} cannot be read: {reason}") from error
    return (None if left is None else Terms(left, option)), Terms(right, option)


def parse_formula(text: str, frame: pd.DataFrame) -> Formula:
    """Parse the two-sided formula for the mean."""
    response, terms = parse_sides(text, "The formula")
    if response is None or len(response.expressions) != 1 or not response.columns:
        raise InputError(f"The formula {text!r} needs one response, as in 'y ~ arm + week'.")
    if len(terms.parsed) == 0:
        raise InputError(f"The formula {text!r} has no terms to estimate.")
    for side in (response, terms):
        side.check(frame)
        if side.lagged:
            raise InputError(
                "lag() belongs in a model for dropout. For the mean, add the lagged values to the "
                "data as a column."
            )
    return Formula(text, response, terms)


def parse_terms(text: str, frame: pd.DataFrame, option: str) -> Terms:
    """Parse a one-sided formula, with or without its leading `~`."""
    response, terms = parse_sides(text, option)
    if response is not None:
        raise InputError(f"{option} takes a one-sided formula, as in '~ arm + week', not {text!r}.")
    if len(terms.parsed) == 0:
        raise InputError(f"{option} {text!r} has no terms to estimate.")
    terms.check(frame)
    return terms
