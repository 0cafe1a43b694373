"""Mean models for a response with K categories, which has K - 1 linear predictors in each row."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.design.matrix import Design
from longee.equations.categorical import RowScoring
from longee.equations.links import Link

# A chance is never below this, so that a variance never rounds to zero.
_LEAST_CHANCE = 1e-14


@dataclass(frozen=True, eq=False)
class CategoryLabels:
    """The coefficients' names, and their change of basis, from those of the design."""

    names: tuple[str, ...]
    term_columns: dict[str, list[int]]
    basis: FloatArray | None

    @property
    def to_raw(self) -> FloatArray:
        return np.eye(len(self.names)) if self.basis is None else self.basis.T


@dataclass(frozen=True, eq=False)
class CategoryMean(ABC):
    """A model for the chances of `size` categories.

    Linear predictor k of a row is `theta @ loadings[:, k] @ x`, less any offset.
    """

    size: int
    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]

    @abstractmethod
    def loadings(self, columns: int) -> FloatArray:
        """The (coefficients, K - 1, columns) loadings, for a design with this many columns."""

    @abstractmethod
    def chances(self, eta: FloatArray, moves: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (K, N) chances, NaN if impossible, and how they follow (q, K - 1, N) moves of `eta`."""

    @abstractmethod
    def scoring(self, eta: FloatArray, y: FloatArray) -> RowScoring:
        """Each row's multinomial score and information, by its own linear predictors."""

    @abstractmethod
    def start(self, shares: FloatArray, x: FloatArray, offset: float) -> FloatArray:
        """Starting values, from each category's share of the responses and the average offset."""

    @abstractmethod
    def improvements(self, y: IntArray) -> FloatArray:
        """(J, K - 1, N) contrasts of `eta`. A row's own category gains if none of them falls."""

    @abstractmethod
    def predictor_names(self, levels: Sequence[object], response: str) -> list[str]: ...

    @abstractmethod
    def labels(self, design: Design, levels: Sequence[object], response: str) -> CategoryLabels: ...


class Ordinal(CategoryMean):
    """The cumulative model `link P(y <= k) = threshold_k - x'b`.

    The thresholds replace the design's first column, a constant.
    """

    name = "ordinal"
    links = ("logit", "probit", "cloglog")

    def loadings(self, columns: int) -> FloatArray:
        cuts = self.size - 1
        loadings = np.zeros((cuts + columns - 1, cuts, columns))
        loadings[:cuts, :, 0] = np.eye(cuts)
        loadings[cuts:, :, 1:] = -np.eye(columns - 1)[:, None]
        return loadings

    def _chances_and_density(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (K, N) chances, NaN if the thresholds are out of order, and the density at each cut."""
        below, density = self.link.invert(eta)
        chances = np.empty((self.size, eta.shape[1]))
        chances[:-1] = below
        chances[-1] = 1
        chances[1:] -= below
        is_ordered = (eta[1:] > eta[:-1]).all()
        return np.maximum(chances, _LEAST_CHANCE if is_ordered else np.nan, out=chances), density

    def scoring(self, eta: FloatArray, y: FloatArray) -> RowScoring:
        chances, density = self._chances_and_density(eta)
        lower = density / chances[:-1]
        upper = density / chances[1:]
        cut = np.arange(len(eta))
        is_category = y == np.arange(self.size)[:, None]
        return RowScoring(
            lower * is_category[:-1] - upper * is_category[1:],
            np.concatenate([density * (lower + upper), upper[:-1] * -density[1:]]),
            (np.append(cut, cut[:-1]), np.append(cut, cut[1:])),
        )

    def chances(self, eta: FloatArray, moves: FloatArray) -> tuple[FloatArray, FloatArray]:
        chances, density = self._chances_and_density(eta)
        moved = moves * density
        change = np.empty((len(moves), *chances.shape))
        change[:, 0] = moved[:, 0]
        change[:, -1] = -moved[:, -1]
        np.subtract(moved[:, 1:], moved[:, :-1], out=change[:, 1:-1])
        return chances, change

    def start(self, shares: FloatArray, x: FloatArray, offset: float) -> FloatArray:
        thresholds = (self.link(shares.cumsum()[:-1]) + offset) / x[0, 0]
        return np.append(thresholds, np.zeros(len(x) - 1))

    def improvements(self, y: IntArray) -> FloatArray:
        cut = np.arange(self.size - 1)[:, None]
        return np.array([1.0 * (cut == y), -1.0 * (cut == y - 1)])

    def predictor_names(self, levels: Sequence[object], response: str) -> list[str]:
        return [f"{response}<={level}" for level in levels[:-1]]

    def labels(self, design: Design, levels: Sequence[object], response: str) -> CategoryLabels:
        cuts = self.size - 1
        thresholds = [f"threshold[{levels[k]}|{levels[k + 1]}]" for k in range(cuts)]
        terms = {
            term: [cuts + column - 1 for column in columns]
            for term, columns in design.term_columns.items()
            if term != "Intercept"
        }
        design_basis = design.basis
        basis = None
        if design_basis is not None:
            basis = np.block(
                [
                    [design_basis[0, 0] * np.eye(cuts), np.zeros((cuts, len(design_basis) - 1))],
                    [-design_basis[1:, :1] * np.ones(cuts), design_basis[1:, 1:]],
                ]
            )
        return CategoryLabels((*thresholds, *design.names[1:]), terms, basis)


class Nominal(CategoryMean):
    """The baseline-category model `log P(y = k) / P(y = first) = x'b_k`.

    The coefficients run one category after another.
    """

    name = "nominal"
    links = ("logit",)

    def loadings(self, columns: int) -> FloatArray:
        return np.eye((self.size - 1) * columns).reshape(-1, self.size - 1, columns)

    def _softmax(self, eta: FloatArray) -> FloatArray:
        odds = np.vstack([np.zeros(eta.shape[1]), eta])
        odds = np.exp(odds - odds.max(axis=0))
        return np.maximum(odds / odds.sum(axis=0), _LEAST_CHANCE)

    def scoring(self, eta: FloatArray, y: FloatArray) -> RowScoring:
        chances = self._softmax(eta)[1:]
        first, second = np.triu_indices(len(eta))
        information = chances[first] * ((first == second)[:, None] - chances[second])
        is_category = y == np.arange(1, self.size)[:, None]
        return RowScoring(is_category - chances, information, (first, second))

    def chances(self, eta: FloatArray, moves: FloatArray) -> tuple[FloatArray, FloatArray]:
        chances = self._softmax(eta)
        average = np.einsum("qkn,kn->qn", moves, chances[1:])
        change = np.empty((len(moves), *chances.shape))
        change[:, 0] = -average
        np.subtract(moves, average[:, None], out=change[:, 1:])
        change *= chances
        return chances, change

    def start(self, shares: FloatArray, x: FloatArray, offset: float) -> FloatArray:
        constant = np.linalg.solve(x @ x.T, x.sum(axis=1))
        return np.outer(np.log(shares[1:] / shares[0]), constant).ravel()

    def improvements(self, y: IntArray) -> FloatArray:
        predictors = np.eye(self.size)[:, 1:]
        return predictors[y].T - predictors[:, :, None]

    def predictor_names(self, levels: Sequence[object], response: str) -> list[str]:
        return [f"{response}={level}" for level in levels[1:]]

    def labels(self, design: Design, levels: Sequence[object], response: str) -> CategoryLabels:
        predictors = self.predictor_names(levels, response)
        width = len(design.names)
        terms = {
            term: [k * width + column for k in range(len(predictors)) for column in columns]
            for term, columns in design.term_columns.items()
        }
        return CategoryLabels(
            tuple(f"{name}[{predictor}]" for predictor in predictors for name in design.names),
            terms,
            None if design.basis is None else np.kron(np.eye(len(predictors)), design.basis),
        )


CATEGORY_MEANS: dict[str, type[Ordinal] | type[Nominal]] = {"ordinal": Ordinal, "nominal": Nominal}
