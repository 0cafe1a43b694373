"""The simulations' four methods, on a block of trials at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.core.families import resolve_family
from longee_studies.ipw import two_arms
from longee_studies.ipw.two_arms import Augmentation, Equation, Root, Weights
from longee_studies.pipeline.replicates import SIMULATION_CONTROL


class Fitted(NamedTuple):
    """A row for each trial. It holds NaN if the library has to make that fit."""

    beta: FloatArray
    se: FloatArray
    constrained: BoolArray


def _fitted(root: Root, influence: FloatArray, weights: Weights | None) -> Fitted:
    se = np.sqrt(np.vecdot(influence, influence).sum(axis=1))
    return Fitted(root.beta, se, weights.is_near_zero if weights else np.zeros(len(se), bool))


class Block:
    """`y` is (trials, subjects, visits), NaN where missed, with the two arms' subjects in turn."""

    def __init__(self, y: FloatArray, family: str, corr: str) -> None:
        y = np.ascontiguousarray(y.reshape(len(y), -1, 2, y.shape[2]).transpose(0, 2, 3, 1))
        is_seen = ~np.isnan(y)
        self.y, self.seen = np.where(is_seen, y, 0), is_seen.astype(float)
        self.family, self.link = resolve_family(family)
        self.zeros = np.zeros(len(y))
        self.held = {"independence": self.zeros, "exchangeable": None}[corr]
        self._weighted: dict[int, tuple[Weights, Equation, Root]] = {}

    def _equation(self, y: FloatArray, present: FloatArray, **others: object) -> Equation:
        given = {"weights": present, "held": self.held} | others
        model = {"family": self.family, "link": self.link, "control": SIMULATION_CONTROL}
        return Equation(y=y, present=present, **(model | given))  # type: ignore[arg-type]

    @cached_property
    def _everywhere(self) -> FloatArray:
        return np.ones(self.y.shape)

    @cached_property
    def by_covariates(self) -> Weights:
        return two_arms.weights_by_covariates(self.seen)

    def by_history(self, terms: int = 3) -> Weights:
        return two_arms.weights_by_history(self.y, self.seen, terms)

    def complete_case(self) -> Fitted:
        equation = self._equation(self.y, self.seen, is_shortened=True)
        root = equation.solve()
        return _fitted(root, equation.influence(root, equation.residuals(root)), None)

    def published(self) -> Fitted:
        weights = self.by_covariates
        starred = self.y * weights.weights
        first, held = self._equation(starred, self._everywhere, held=self.zeros).solve(), self.held
        variance = {"probability": weights.probability}
        if held is None:
            held = self._equation(starred, self._everywhere, **variance).correlation_at(first.beta)
        equation = self._equation(starred, self._everywhere, held=held, **variance)
        root = equation.solve(first.beta)
        return _fitted(root, equation.influence(root, equation.residuals(root)), weights)

    def _solved(self, weights: Weights) -> tuple[Equation, Root]:
        """The weighted fit, which the doubly robust ones share."""
        if id(weights) not in self._weighted:
            equation = self._equation(self.y, self.seen, weights=weights.weights)
            self._weighted[id(weights)] = weights, equation, equation.solve()
        return self._weighted[id(weights)][1:]

    def residual(self, weights: Weights) -> Fitted:
        equation, root = self._solved(weights)
        residuals = equation.residuals(root)
        influence = equation.influence(root, residuals, weights.nuisance(residuals))
        return _fitted(root, influence, weights)

    def _augmentation(self, weights: Weights, with_previous: bool) -> Augmentation:
        if weights.probability.shape[-1] == 1:
            model = self.family, self.link
            return two_arms.augment_by_covariates(*model, self.y, self.seen, weights)
        return two_arms.augment_by_history(self.y, self.seen, weights, with_previous=with_previous)

    def doubly_robust(self, weights: Weights, *, with_previous: bool = True) -> Fitted:
        weighted = self._solved(weights)[1]
        pseudo, added, earlier = self._augmentation(weights, with_previous)
        equation = self._equation(pseudo, self._everywhere, held=weighted.alpha)
        root = equation.solve(weighted.beta)
        influence = equation.influence(root, pseudo - root.mean + added, *earlier)
        return _fitted(root, influence, weights)
