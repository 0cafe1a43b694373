"""Corrections, and how their estimation enters the influences of whatever depends on them.

A correction is a piece that is fitted before the main equation, and supplies some of its inputs:
weights, error rates, an error variance. Pieces meet only through the names of those inputs.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.errors import LongeeWarning
from longee.inference.sandwich import Estimates

ALL_ROWS = slice(None)

# From an input's name, its (q, rows) derivative by q values, and those rows, to the (q, p)
# derivative of an equation's total score by the same values.
ScoreDerivative = Callable[[str, FloatArray, Any], FloatArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    """An auxiliary model's q fitted `values`, with each subject's `influence` on them, (subjects, q).

    `supplies` has the inputs that it gives an equation, such as each row's "weight". `moves` has their
    derivatives by the values, usually (q, rows) over `rows`; that of a weight is of its log. `reads`
    maps any input that it used itself to the derivative of the values by that input, (q, all rows).
    `refit` gives the same correction for a resample of the subjects. With `names`, the `values` are
    reported beside the coefficients.
    """

    influence: FloatArray
    supplies: Mapping[str, FloatArray] = field(default_factory=dict)
    refit: Callable[[IntArray], "Correction"] | None = None
    moves: Mapping[str, FloatArray] = field(default_factory=dict)
    rows: slice | IntArray = field(default_factory=lambda: ALL_ROWS)
    reads: Mapping[str, FloatArray] = field(default_factory=dict)
    names: Sequence[str] = ()
    values: FloatArray = field(default_factory=lambda: np.zeros(0))
    notes: tuple[LongeeWarning, ...] = ()

    # Whether its weights only make up for missed visits, and so leave the population as it is.
    restores_missed: ClassVar[bool] = False

    @property
    def named(self) -> dict[str, float]:
        """The values by name, as a result has them among its `nuisance`."""
        return dict(zip(self.names, self.values, strict=True))

    @property
    def details(self) -> dict[str, str]:
        """Lines for the heading of a result's summary."""
        return {}

    def for_resample(self, subjects: IntArray) -> "Correction":
        if self.refit is None:
            raise NotImplementedError("A correction needs `refit` to be resampled.")
        return self.refit(subjects)

    def _values_derivative(self, name: str, gradient: FloatArray, rows: slice) -> FloatArray:
        """The derivative of this correction's values by an earlier one's, as `ScoreDerivative` describes."""
        if name not in self.reads:
            return np.zeros((len(gradient), self.influence.shape[1]))
        return gradient @ self.reads[name][:, rows].T


def supplied(corrections: Iterable[Correction], name: str) -> FloatArray | None:
    """The product of what the corrections supply for this input, or None if none does."""
    factors = [
        correction.supplies[name] for correction in corrections if name in correction.supplies
    ]
    return reduce(np.multiply, factors) if factors else None


def chained(corrections: Sequence[Correction]) -> list[Correction]:
    """The corrections, each with an influence that allows for the earlier ones whose inputs it read."""
    chain: list[Correction] = []
    for correction in corrections:
        if correction.reads:
            correction = replace(
                correction,
                influence=correction.influence + added_scores(chain, correction._values_derivative),
                reads={},
            )
        chain.append(correction)
    return chain


def added_scores(
    corrections: Sequence[Correction], moved_by: ScoreDerivative
) -> FloatArray | float:
    """What estimating the chained corrections adds to each subject's score, (subjects, p)."""
    total: FloatArray | float = 0.0
    for correction in corrections:
        if correction.influence.shape[1]:
            for name, gradient in correction.moves.items():
                total = total + correction.influence @ moved_by(name, gradient, correction.rows)
    return total


def with_corrections(estimates: Estimates, corrections: Sequence[Correction]) -> Estimates:
    """The estimates, followed by the values of the chained corrections that have names."""
    if not corrections:
        return estimates
    reported = [correction for correction in corrections if correction.names]
    weights = supplied(corrections, "weight")
    return replace(
        estimates,
        values=np.concatenate([estimates.values, *(correction.values for correction in reported)]),
        influence=np.concatenate(
            [estimates.influence, *(correction.influence for correction in reported)], axis=1
        ),
        names=(*estimates.names, *(name for correction in reported for name in correction.names)),
        notes=(
            *(note for correction in corrections for note in correction.notes),
            *estimates.notes,
        ),
        model_covariance=None,
        is_weighted=weights is not None and bool((weights > 1).any()),
    )
