"""The marginal equation `sum_i D_i' V_i^-1 W_i (y_i - pi_i) = 0` for a response with categories.

A row has K indicators with the multinomial covariance. Dividing each by the root of its chance gives
the form of `marginal.py`, `sum_i A_i' R_i^-1 W_i e_i = 0`, with K entries to a row. Work runs over
blocks of whole subjects.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.odds_ratios import OddsRatios
from longee.equations.root_fit import RootFit
from longee.equations.stacking import Correction, added_scores, chained
from longee.errors import LongeeWarning
from longee.inference.sandwich import stacked_influence
from longee.numerics.solver import Control, invert, solve
from longee.panel.layout import Layout

# A block's design has about this many numbers, which stay in the processor's cache.
_BLOCK_CELLS = 150_000


class RowScoring(NamedTuple):
    """Each row's score and information by its own linear predictors.

    `score` is (K - 1, N), and `information` has a row for each of the nonzero upper `cells`.
    """

    score: FloatArray
    information: FloatArray
    cells: tuple[IntArray, IntArray]


class CategoryModel(Protocol):
    """What the equation needs of a mean model for `size` categories."""

    @property
    def size(self) -> int: ...

    def chances(self, eta: FloatArray, moves: FloatArray) -> tuple[FloatArray, FloatArray]: ...

    def scoring(self, eta: FloatArray, y: FloatArray) -> RowScoring: ...


class _BlockTerms(NamedTuple):
    """A block's `instrument`, `R^-1 A`, and `design`, `W A`, both (P, K, rows); and `residual`, `W e`."""

    layout: Layout
    instrument: FloatArray
    design: FloatArray
    residual: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class CategoricalProblem:
    """One marginal estimating equation for a response with categories.

    `y` numbers each row's category, and is NaN at a missed visit, where `weights` is zero.

    Linear predictor k is `theta @ loadings[:, k] @ x - offset`. `precision` divides a row's
    covariance. `corrections` supply the "log_weight". Without `association`, visits are independent.
    """

    y: FloatArray
    x: FloatArray
    layout: Layout
    mean: CategoryModel
    loadings: FloatArray
    offset: FloatArray | None = None
    precision: FloatArray | None = None
    weights: FloatArray | None = None
    corrections: Sequence[Correction] = ()
    association: OddsRatios | None = None

    @cached_property
    def _blocks(self) -> list[tuple[slice, Layout]]:
        layout = self.layout
        step = _BLOCK_CELLS // (len(self.loadings) * self.mean.size) + 1
        cuts = (np.flatnonzero(np.diff(layout.starts // step)) + 1).tolist()
        bounds = np.append(layout.starts, layout.n_rows)
        blocks = []
        for first, stop in pairwise([0, *cuts, layout.n_subjects]):
            rows = slice(int(bounds[first]), int(bounds[stop]))
            time = None if layout.time is None else layout.time[rows]
            blocks.append((rows, Layout(layout.counts[first:stop], time)))
        return blocks

    def linear_predictor(self, theta: FloatArray, rows: slice = slice(None)) -> FloatArray:
        eta = (self.loadings.T @ theta).T @ self.x[:, rows]
        return eta if self.offset is None else eta - self.offset[rows]

    def chances(self, theta: FloatArray) -> FloatArray:
        """The (K, N) chance of each category in each row."""
        eta = self.linear_predictor(theta)
        return self.mean.chances(eta, np.zeros((0, *eta.shape)))[0]

    def block_terms(self, theta: FloatArray) -> Iterator[_BlockTerms]:
        size, predictors, columns = self.loadings.shape
        categories = np.arange(self.mean.size)[:, None]
        for rows, layout in self._blocks:
            moves = self.loadings.reshape(-1, columns) @ self.x[:, rows]
            chances, design = self.mean.chances(
                self.linear_predictor(theta, rows), moves.reshape(size, predictors, -1)
            )
            scale = np.sqrt((1 if self.precision is None else self.precision[rows]) / chances)
            design *= scale
            instrument = design
            residual = ((self.y[rows] == categories) - chances) * scale
            if self.association is not None:
                instrument = self.association.solve(layout, chances, design)
            if self.weights is not None:
                design = design * self.weights[rows]
                residual = residual * self.weights[rows]
            yield _BlockTerms(layout, instrument, design, residual)

    def at(self, theta: FloatArray) -> "CategoricalEvaluation":
        """The equation evaluated at these coefficients."""
        if self.association is None:
            return self._at_independence(theta)
        size = len(theta)
        information = np.zeros((size, size))
        scores = []
        try:
            for _, instrument, design, residual in self.block_terms(theta):
                information += instrument.reshape(size, -1) @ design.reshape(size, -1).T
                scores.append(np.einsum("pkn,kn->pn", instrument, residual))
        except np.linalg.LinAlgError:
            scores = [np.full((size, self.layout.n_rows), np.nan)]
        rows = np.concatenate(scores, axis=1)
        return _Associated(self, theta, rows.sum(axis=1), information, rows)

    def _at_independence(self, theta: FloatArray) -> "Independent":
        """The equation evaluated with independent visits.

        The sums are taken over each row's linear predictors, which is several times faster.
        """
        _, predictors, columns = self.loadings.shape
        scorings = []
        total = np.zeros((predictors, columns))
        grams = np.zeros((predictors, columns) * 2)
        for rows, _ in self._blocks:
            x = self.x[:, rows]
            score, information, (first, second) = self.mean.scoring(
                self.linear_predictor(theta, rows), self.y[rows]
            )
            for factor in (self.precision, self.weights):
                if factor is not None:
                    score = score * factor[rows]
                    information = information * factor[rows]
            scorings.append(RowScoring(score, information, (first, second)))
            total += score @ x.T
            grams[first, :, second] += _grams(x, information)
        grams[second, :, first] = grams[first, :, second]
        return Independent.of(self, theta, scorings, total.ravel(), grams.reshape(total.size, -1))

    def independent(self) -> "CategoricalProblem":
        return replace(self, association=None)

    def solve(self, start: FloatArray, control: Control) -> "CategoricalFit":
        return CategoricalFit(solve(self.at, start, control))


def _grams(x: FloatArray, weights: FloatArray) -> FloatArray:
    """`x diag(w) x'` for each row `w` of the weights, by whichever way makes fewer products."""
    if len(x) < len(weights):
        return (weights @ (x[:, None] * x).reshape(-1, x.shape[1]).T).reshape(-1, len(x), len(x))
    return np.array([x * row_weights @ x.T for row_weights in weights])


@dataclass(frozen=True, eq=False)
class CategoricalEvaluation(ABC):
    """A categorical problem at one value of the coefficients."""

    problem: CategoricalProblem
    beta: FloatArray
    score: FloatArray
    information: FloatArray

    scale = 1.0

    @property
    @abstractmethod
    def row_scores(self) -> FloatArray:
        """(P, N): each row's part of the score."""

    @property
    @abstractmethod
    def under_independence(self) -> "Independent": ...

    @cached_property
    def corrections(self) -> list[Correction]:
        return chained(self.problem.corrections)

    def _score_derivative(self, name: str, gradient: FloatArray, rows: slice) -> FloatArray:
        """The derivative of the total score by a correction's values, as `ScoreDerivative` describes."""
        return gradient @ {"log_weight": self.row_scores}[name][:, rows].T

    @cached_property
    def influence(self) -> FloatArray:
        """Each subject's influence on the coefficients, allowing for the corrections."""
        scores = self.problem.layout.sum(self.row_scores).T
        scores = scores + added_scores(self.corrections, self._score_derivative)
        return stacked_influence(scores, self.information)

    def subject_variances(self, gradient: FloatArray) -> FloatArray:
        """(subjects, k): each subject's part of the model-based variance of k functions of `beta`.

        Every fit asks for this, so the cheap shares under independence serve. They hold any weight once,
        and a variance holds it twice.
        """
        state = self.under_independence
        by_block = []
        moves = np.tensordot(gradient.T @ invert(state.information), self.problem.loadings, 1)
        for (rows, layout), (_, information, cells) in zip(
            self.problem._blocks, state.scorings, strict=True
        ):
            moved = moves.transpose(1, 0, 2) @ self.problem.x[:, rows]
            variances = np.zeros(())
            for first, second, weight in zip(*cells, information, strict=True):
                multiplicity = 1 if first == second else 2
                variances = variances + moved[first] * moved[second] * (multiplicity * weight)
            if self.problem.weights is not None:
                variances = variances * self.problem.weights[rows]
            by_block.append(layout.sum(variances).T)
        return np.concatenate(by_block)

    def overfitted_shares(self, gradient: FloatArray) -> FloatArray:
        """The share of the variance of k functions of `beta` that estimating the odds ratios hides."""
        problem = replace(self.problem, weights=None)
        association = problem.association
        parameters = association.pair_parameters(problem.layout, problem.y) if association else None
        if association is None or parameters is None or not parameters.can_overfit:
            return np.zeros(gradient.shape[1])
        _, instruments, designs, _ = zip(*problem.block_terms(self.beta), strict=True)
        rows = np.array([np.concatenate(blocks, axis=2) for blocks in (designs, instruments)])
        information = np.tensordot(rows[1], rows[0], ((1, 2), (1, 2)))
        design, instrument = association.tied_parts(
            problem.layout, problem.chances(self.beta), rows
        )
        return parameters.overfitted_shares(design, instrument, information, gradient)

    def model_covariance(self) -> FloatArray | None:
        return invert(self.information) if self.problem.weights is None else None

    def subject_information(self) -> FloatArray:
        """(subjects, P, P): each subject's share of the information."""
        return np.concatenate(
            [
                np.stack([layout.sum((row * design).sum(axis=1)).T for row in instrument], axis=1)
                for layout, instrument, design, _ in self.problem.block_terms(self.beta)
            ]
        )


@dataclass(frozen=True, eq=False)
class _Associated(CategoricalEvaluation):
    """An evaluation with odds ratios between visits. `rows` has each row's part of the score."""

    rows: FloatArray

    @property
    def row_scores(self) -> FloatArray:
        return self.rows

    @cached_property
    def under_independence(self) -> "Independent":
        return self.problem.independent()._at_independence(self.beta)


@dataclass(frozen=True, eq=False)
class Independent(CategoricalEvaluation):
    """An evaluation with independent visits.

    `total` and `grams` are the score and information if every predictor had slopes of its own.
    """

    scorings: list[RowScoring]
    total: FloatArray
    grams: FloatArray

    @classmethod
    def of(
        cls,
        problem: CategoricalProblem,
        theta: FloatArray,
        scorings: list[RowScoring],
        total: FloatArray,
        grams: FloatArray,
    ) -> "Independent":
        loadings = problem.loadings.reshape(len(theta), -1)
        information = loadings @ grams @ loadings.T
        return cls(problem, theta, loadings @ total, information, scorings, total, grams)

    def widened(self, extra_loadings: FloatArray) -> "Independent":
        """This evaluation in a larger model, with extra loadings whose coefficients are zero."""
        problem = replace(
            self.problem, loadings=np.concatenate([self.problem.loadings, extra_loadings])
        )
        theta = np.append(self.beta, np.zeros(len(extra_loadings)))
        return self.of(problem, theta, self.scorings, self.total, self.grams)

    @cached_property
    def row_scores(self) -> FloatArray:
        x = self.problem.x
        loadings = self.problem.loadings.reshape(len(self.beta), -1)
        scores = np.empty((len(loadings), x.shape[1]))
        first = 0
        for score, *_ in self.scorings:
            rows = slice(first, first + score.shape[1])
            first = rows.stop
            scores[:, rows] = loadings @ (score[:, None] * x[:, rows]).reshape(-1, score.shape[1])
        return scores

    @property
    def under_independence(self) -> "Independent":
        return self


@dataclass(frozen=True, eq=False)
class CategoricalFit(RootFit[CategoricalEvaluation]):
    def _notes(self) -> tuple[LongeeWarning, ...]:
        association = self.state.problem.association
        return () if association is None else association.notes

    def may_be_separated(self) -> bool:
        """Whether the fit shows signs of separation: no convergence, or an information that vanished."""
        problem = self.state.problem
        mean_square = (problem.loadings**2).mean(axis=1) @ (problem.x**2).mean(axis=1)
        variance = np.abs(invert(self.state.information).diagonal())
        return not (self.root.converged and (variance * mean_square < 1e6).all())
