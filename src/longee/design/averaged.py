"""A design recoded so that each term averages equally over the factors with which it interacts."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.factors import Factor
from longee.design.matrix import Design
from longee.errors import InputError
from longee.formula.terms import Term
from longee.options import suggestion


def term_name(term: Term) -> str:
    return str(term) if term.factors else "Intercept"


def partners(design: Design, name: str) -> list[Factor]:
    """The factors with which the named term interacts in some larger term."""
    term = next((term for term in design.terms.terms if term_name(term) == name), None)
    if term is None:
        return []
    larger = [other.factors for other in design.terms.terms if {*term.factors} < {*other.factors}]
    beside = {expression for factors in larger for expression in factors} - {*term.factors}
    return [factor for factor in design.factors if factor.expression in beside]


def is_centred(factor: Factor) -> bool:
    """Whether a factor's levels are coded to sum to zero."""
    matrix = None if factor.reduced is None else factor.reduced.matrix
    return matrix is not None and np.allclose(matrix.sum(axis=1), 0)


def against_first(levels: Sequence[Any]) -> FloatArray:
    """The (levels - 1, levels) matrix that picks each level but the one that sorts first.

    Joint tests compare the others with that one. Satterthwaite's degrees of freedom depend a
    little on the choice, and so must not follow the reference level.
    """
    are_numbers = all(isinstance(level, Real) for level in levels)
    keys = [level if are_numbers else str(level) for level in levels]
    return np.delete(np.eye(len(levels)), keys.index(min(keys)), axis=0)


def _centred(factor: Factor) -> Factor:
    """A factor with levels, coded so that its columns sum to zero over those."""
    if factor.levels is None or factor.reduced is None:
        return factor
    picks = against_first(factor.levels.tolist())
    if len(factor.reduced.names) != len(picks):
        return factor
    return replace(factor, reduced=factor.reduced._replace(matrix=picks - 1 / len(factor.levels)))


def _unit_columns(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    lengths = np.linalg.norm(x, axis=1).clip(1e-300)
    return x.T / lengths, lengths


@dataclass(frozen=True, eq=False)
class AveragedDesign:
    """A fitted `design` on its rows, with the coding of type III tests.

    A number with only two values counts as a factor. Any other number stays at zero.
    """

    design: Design
    frame: pd.DataFrame

    @cached_property
    def _x(self) -> FloatArray:
        return self.design.rows(self.frame, ()).x

    def _with_factors(self, factors: list[Factor]) -> Design:
        return replace(self.design, factors=tuple(factors), empty=(), aliases=None, basis=None)

    @cached_property
    def recoded(self) -> Design:
        factors = list(map(_centred, self.design.factors))
        for number, factor in enumerate(factors):
            values = np.unique(factor.values(self.frame)) if factor.levels is None else ()
            if len(values) == 2 and len(factor.full.names) == 1 and factor.origin is None:
                centred = replace(factor, origin=np.full((1, 1), np.mean(values)))
                trial = [*factors[:number], centred, *factors[number + 1 :]]
                # Without the term that it multiplies, a number's origin is part of the model.
                if self._spans_the_fit(self._with_factors(trial)):
                    factors[number] = centred
        return self._with_factors(factors)

    def _spans_the_fit(self, design: Design) -> bool:
        fitted = _unit_columns(self._x)[0]
        columns = _unit_columns(design.rows(self.frame, ()).x)[0]
        return bool(np.abs(columns - fitted @ np.linalg.lstsq(fitted, columns)[0]).max() < 1e-8)

    def at_zero(self, name: str) -> list[str]:
        """The numbers with which a term interacts, and at whose zero it is therefore tested."""
        originals = dict(zip(self.recoded.factors, self.design.factors, strict=True))
        return [
            factor.expression.text
            for factor in partners(self.recoded, name)
            if factor.levels is None and factor is originals[factor]
        ]

    @cached_property
    def _change(self) -> tuple[FloatArray, FloatArray]:
        """The recoded coefficients as rows of weights on the fitted ones, and which are determined."""
        columns, lengths = _unit_columns(self.recoded.rows(self.frame, ()).x)
        left, sizes, right = np.linalg.svd(columns, full_matrices=False)
        rank = len(self._x)
        change = right[:rank].T / sizes[:rank] @ (left[:, :rank].T @ self._x.T) / lengths[:, None]
        return change, (right[:rank] ** 2).sum(axis=0) > 1 - 1e-9

    def contrasts(self, name: str) -> FloatArray | None:
        """A term's hypothesis, as rows of weights on the design's columns. None if a cell is empty."""
        change, is_determined = self._change
        columns = self.recoded.term_columns[name]
        return change[columns] if is_determined[columns].all() else None


def tested_term(averaged: AveragedDesign, text: str) -> str:
    """The name of the term that `text` gives, by its columns or its factors, for a type III test alone."""
    design = averaged.design
    names = {factor.expression: factor.plain_column for factor in design.factors}
    wanted = sorted(part.strip().replace(" ", "") for part in text.split(":"))
    for term in design.terms.terms:
        spellings = itertools.product(
            *(
                {factor.text.replace(" ", ""), names[factor] or factor.text}
                for factor in term.factors
            )
        )
        if any(sorted(spelling) == wanted for spelling in spellings):
            break
    else:
        raise InputError(
            f"The formula has no term {text!r}. {suggestion(text, design.term_columns)}"
        )
    numbers = averaged.at_zero(term_name(term))
    if numbers:
        raise InputError(
            f"{text!r} interacts with the number {numbers[0]}, so this would test it only where that is 0. "
            "Say where with at=."
        )
    return term_name(term)
