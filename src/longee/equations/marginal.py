"""The equation `sum_i D_i' V_i^-1 W_i (y_i - mu_i) = 0`, shared by every marginal estimator.

A mean model describes its rows by two standardised quantities: the slope `mu' / sd` and the
residual `(y - mu) / sd`. With `A` the design times the slope, the equation is
`sum_i A_i' R_i^-1 W_i e_i = 0`. Work runs over blocks of rows, never over subjects.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.base import Correlation, Independence
from longee.equations.root_fit import RootFit
from longee.equations.stacking import Correction, added_scores, chained
from longee.errors import EstimationError, LongeeWarning
from longee.inference.sandwich import stacked_influence
from longee.numerics.solver import DEFAULT_CONTROL, Control, Root, Step, invert, solve
from longee.panel.layout import Block

# The independence fit only supplies a start, so it need not be precise.
_ROUGH = Control(max_iter=30, tol=0.2)
_REUSE_FROM_SIZE = 30_000


class _Standardised(NamedTuple):
    """Each block's slopes and residuals at some coefficients, and the moment estimates from them."""

    beta: FloatArray
    parts: list[tuple[FloatArray, FloatArray]]
    scale: float
    alpha: FloatArray
    notes: tuple[LongeeWarning, ...]


class _CheapStep(NamedTuple):
    """A solver's state whose score is that at `point`, but whose information may be an earlier one."""

    score: FloatArray
    information: FloatArray
    scale: float
    point: _Standardised


def _is_near(point: _Standardised, evaluation: "Evaluation") -> bool:
    """Whether the correlation and slopes are so close to an evaluation's that its information serves."""
    if (np.abs(point.alpha - evaluation.alpha) > 0.01 * (1 - np.abs(evaluation.alpha))).any():
        return False
    pairs = zip(point.parts, evaluation.parts, strict=True)
    return all(np.abs(new[0] / old[0] - 1).max() < 0.03 for new, old in pairs)


class MeanModel(Protocol):
    """How a row's mean, slope and residual follow from its linear predictor."""

    def moments(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean of what was recorded, its derivative, and its variance up to the scale."""

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        """The slope and residual of these rows at this linear predictor. NaN if it is impossible."""

    def residual_by(self, name: str, eta: FloatArray) -> FloatArray:
        """The derivative of every row's residual by an input that a correction supplies."""


@dataclass(frozen=True, eq=False)
class Problem:
    """One marginal estimating equation.

    `weights` is the diagonal of `W`, zero at missed visits, where the residual must be zero too.
    `corrections` supply its "log_weight", and whatever inputs the mean model has.
    The scale and the correlation are estimated by moments, with `ddof` subtracted from each count,
    unless `scale` fixes the scale or `held` is an earlier evaluation to take both from.

    With `root_uses`, (samples, rows), it is a batch of resamples, and the coefficients and all that
    follows from them have the samples on a first axis. Every sum is quadratic in a subject's rows, so
    multiplying those by the root of a number counts the subject that often.
    """

    x: FloatArray
    mean: MeanModel
    correlation: Correlation
    _: KW_ONLY
    offset: FloatArray | None = None
    weights: FloatArray | None = None
    corrections: Sequence[Correction] = ()
    ddof: int = 0
    held: "Evaluation | None" = None
    scale: float | None = None
    root_uses: FloatArray | None = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.correlation.layout.blocks

    @cached_property
    def counts(self) -> tuple[Any, FloatArray]:
        """The numbers of rows present, and of pairs behind each correlation parameter."""
        total = 0.0
        pairs = np.zeros(())
        for block in self.blocks:
            present = np.ones(block.layout.n_rows)
            if self.weights is not None:
                present *= self.weights[block.rows] > 0
            if self.root_uses is not None:
                present = present * self.root_uses[:, block.rows]
            total = total + np.vecdot(present, present)
            pairs = pairs + self.correlation.products(block, present)
        return total, pairs

    def linear_predictor(self, beta: FloatArray, rows: slice = slice(None)) -> FloatArray:
        eta = beta @ self.x[:, rows]
        return eta if self.offset is None else eta + self.offset[rows]

    def _standardised(self, beta: FloatArray) -> _Standardised:
        parts = [
            self.mean.standardise(self.linear_predictor(beta, block.rows), block.rows)
            for block in self.blocks
        ]
        if self.root_uses is not None:
            for block, slope_and_residual in zip(self.blocks, parts, strict=True):
                for values in slope_and_residual:
                    values *= self.root_uses[:, block.rows]
        return _Standardised(
            beta, parts, *self._moment_estimates([residual for _, residual in parts])
        )

    def at(self, beta: FloatArray) -> "Evaluation":
        """The equation evaluated at these coefficients."""
        return self._evaluated(self._standardised(beta))

    def _evaluated(self, point: _Standardised) -> "Evaluation":
        """The score and the information, from the standardised rows."""
        *samples, p = point.beta.shape
        total = np.zeros((*samples, p, p + 1))
        for block, (slope, residual) in zip(self.blocks, point.parts, strict=True):
            design_and_residual = np.empty((*samples, p + 1, slope.shape[-1]))
            np.multiply(
                self.x[:, block.rows], slope[..., None, :], out=design_and_residual[..., :p, :]
            )
            design_and_residual[..., p, :] = residual
            right = (
                design_and_residual
                if self.weights is None
                else design_and_residual * self.weights[block.rows]
            )
            total += self.correlation.cross(block, point.alpha, design_and_residual, right)
        return Evaluation(self, *point, total[..., p], total[..., :p])

    def _score(self, point: _Standardised) -> FloatArray:
        """The score alone, from the standardised rows."""
        score = np.zeros(len(point.beta))
        for block, (slope, residual) in zip(self.blocks, point.parts, strict=True):
            weighted = residual if self.weights is None else residual * self.weights[block.rows]
            score += self.x[:, block.rows] @ (
                slope * self.correlation.solve(block, point.alpha, weighted[None])[0]
            )
        return score

    def _solve_reusing_information(self, start: FloatArray, control: Control) -> "Root[Evaluation]":
        """Scoring that keeps its information while the slopes and the correlation barely move.

        A step then needs the score alone, which costs a fraction. The root is the same.
        """
        latest: Evaluation | None = None

        def evaluate(beta: FloatArray) -> _CheapStep:
            nonlocal latest
            point = self._standardised(beta)
            if latest is None or not _is_near(point, latest):
                latest = self._evaluated(point)
                return _CheapStep(latest.score, latest.information, point.scale, point)
            return _CheapStep(self._score(point), latest.information, point.scale, point)

        root = solve(evaluate, start, control)
        point = root.state.point
        with np.errstate(all="ignore"):
            state = (
                latest
                if latest is not None and latest.beta is point.beta
                else self._evaluated(point)
            )
        return Root(root.values, state, root.converged, root.iterations)

    def _moment_estimates(
        self, residuals: list[FloatArray]
    ) -> tuple[float, FloatArray, tuple[LongeeWarning, ...]]:
        """The scale, the correlation's parameters and any warnings, from each block's residuals."""
        if self.held is not None:
            return self.held.scale, self.held.alpha, self.held.notes
        present, pairs = self.counts
        squares: Any = sum(np.vecdot(residual, residual) for residual in residuals)
        scale: Any = self.scale or squares / np.maximum(present - self.ddof, 1)
        products = np.zeros(pairs.shape)
        if pairs.size and (squares.ndim or 0 < squares < np.inf):
            for block, residual in zip(self.blocks, residuals, strict=True):
                products += (self.correlation.products(block, residual).T / scale).T
        return scale, *self.correlation.estimate(products, pairs, self.ddof)

    def independent(self) -> "Problem":
        """This problem under working independence."""
        return replace(self, correlation=Independence(self.correlation.layout), held=None)

    def solve(self, start: FloatArray, control: Control, *, warm: bool = False) -> "MarginalFit":
        """Solve by way of the independence fit, or directly if the start is already `warm`."""
        if not (warm or isinstance(self.correlation, Independence)):
            rough = solve(self.independent().at, start, _ROUGH)
            start = rough.values
            if rough.converged:
                # The last step is known already. Only where it leaves the means' range is it lost.
                step = invert(rough.state.information) @ rough.state.score
                del rough
                with suppress(EstimationError):
                    return self.solve(start + step, control, warm=True)
        # With few rows, the arithmetic is not the cost.
        if self.correlation.is_costly and self.x.size > _REUSE_FROM_SIZE:
            return MarginalFit(self._solve_reusing_information(start, control))
        return MarginalFit(solve(self.at, start, control))

    def solve_within(
        self, fixed: FloatArray, free: FloatArray, start: FloatArray
    ) -> FloatArray | None:
        """The root among the coefficients `fixed + values @ free`, or None if none is found."""

        def evaluate(problem: Problem, values: FloatArray) -> Step:
            state = problem.at(fixed + values @ free)
            return Step(free @ state.score, free @ state.information @ free.T, state.scale)

        start = solve(partial(evaluate, self.independent()), start, _ROUGH).values
        root = solve(partial(evaluate, self), start, DEFAULT_CONTROL)
        return fixed + root.values @ free if root.converged else None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A marginal problem at one value of the coefficients.

    `parts` has each block's standardised slopes and residuals.
    """

    problem: Problem
    beta: FloatArray
    parts: list[tuple[FloatArray, FloatArray]]
    scale: float
    alpha: FloatArray
    notes: tuple[LongeeWarning, ...]
    score: FloatArray
    information: FloatArray

    def _block_terms(self) -> Iterator[tuple[Block, FloatArray, FloatArray, FloatArray]]:
        """Each block, with its instrument `R^-1 A`, its design `W A` and its residual `W e`."""
        problem = self.problem
        for block, (slope, residual) in zip(problem.blocks, self.parts, strict=True):
            design = problem.x[:, block.rows] * slope
            instrument = problem.correlation.solve(block, self.alpha, design)
            if problem.weights is not None:
                weights = problem.weights[block.rows]
                design = design * weights
                residual = residual * weights
            yield block, instrument, design, residual

    @cached_property
    def corrections(self) -> list[Correction]:
        return chained(self.problem.corrections)

    @cached_property
    def influence(self) -> FloatArray:
        """Each subject's influence on the coefficients, allowing for the corrections."""
        problem = self.problem
        scores = []
        instruments = []
        if not problem.corrections and problem.weights is None:
            for block, (slope, residual) in zip(problem.blocks, self.parts, strict=True):
                design = problem.x[:, block.rows] * slope
                scores.append(problem.correlation.by_subject(block, self.alpha, design, residual))
            return stacked_influence(np.concatenate(scores, axis=1).T, self.information)
        for block, instrument, _, residual in self._block_terms():
            scores.append(block.layout.sum(instrument * residual).T)
            if problem.corrections:
                instruments.append(instrument)
        total = np.concatenate(scores)
        if problem.corrections:
            instrument = np.concatenate(instruments, axis=1)
            eta = problem.linear_predictor(self.beta)
            if problem.weights is not None:
                instrument = instrument * problem.weights

            @cache
            def score_by(name: str) -> FloatArray:
                is_weight = name == "log_weight"
                return instrument * (
                    self.residuals if is_weight else problem.mean.residual_by(name, eta)
                )

            total += added_scores(
                self.corrections, lambda name, gradient, rows: gradient @ score_by(name)[:, rows].T
            )
        return stacked_influence(total, self.information)

    def model_covariance(self) -> FloatArray | None:
        """The coefficients' covariance if the working covariance is right. None with weights."""
        return None if self.problem.weights is not None else self.scale * invert(self.information)

    def subject_information(self) -> FloatArray:
        """(subjects, p, p): each subject's share of the information."""
        return np.concatenate(
            [
                np.stack([block.layout.sum(row * design).T for row in instrument], axis=1)
                for block, instrument, design, _ in self._block_terms()
            ]
        )

    def subject_variances(self, gradient: FloatArray) -> FloatArray:
        """(subjects, k): each subject's part of the model-based variance of k functions of `beta`.

        A weight multiplies a residual, so its square multiplies the part.
        """
        problem = self.problem
        directions = gradient.T @ invert(self.information)
        by_block = []
        for block, (slope, _) in zip(problem.blocks, self.parts, strict=True):
            projected = directions @ problem.x[:, block.rows]
            projected *= slope
            weighted = projected
            if problem.weights is not None:
                weighted = projected * problem.weights[block.rows] ** 2
            by_block.append(
                problem.correlation.by_subject(block, self.alpha, projected, weighted).T
            )
        return np.concatenate(by_block)

    def overfitted_shares(self, gradient: FloatArray) -> FloatArray:
        """The share of the variance of k functions of `beta` that estimating the correlation hides."""
        problem = self.problem
        slopes = zip(problem.blocks, self.parts, strict=True)
        designs = (problem.x[:, block.rows] * slope for block, (slope, _) in slopes)
        return problem.correlation.overfitted_shares(
            self.alpha, problem.counts[1], designs, gradient
        )

    @property
    def residuals(self) -> FloatArray:
        """Pearson residuals, before any weighting by `W`."""
        return np.concatenate([residual for _, residual in self.parts])


@dataclass(frozen=True, eq=False)
class MarginalFit(RootFit[Evaluation]):
    def _notes(self) -> tuple[LongeeWarning, ...]:
        state = self.state
        problem = self.state.problem
        if problem.weights is None and self.root.converged:
            return state.notes + problem.correlation.doubts(
                state.alpha, [residual for _, residual in state.parts]
            )
        return state.notes

    @property
    def nuisance(self) -> dict[str, float]:
        state = self.state
        return {"scale": float(state.scale), **state.problem.correlation.named(state.alpha)}

    def may_be_separated(self) -> bool:
        """Whether the fit shows signs of separation: no convergence, or an information that vanished."""
        if not self.root.converged:
            return True
        x = self.state.problem.x
        mean_square = np.einsum("ij,ij->i", x, x) / x.shape[1]
        return not (np.abs(invert(self.state.information).diagonal()) * mean_square < 1e8).all()
