"""The equation `sum_i D_i' V_i^-1 W_i (y_i - mu_i) = 0`, shared by every marginal estimator.

An estimator describes its rows by two standardised quantities: the slope `mu' / sd` and the
residual `(y - mu) / sd`. With `A` the design times the slope, the equation is
`sum_i A_i' R_i^-1 W_i e_i = 0`. Work runs over blocks of rows, never over subjects.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from longee.arrays import FloatArray
from longee.core.correlation import Correlation, Independence
from longee.core.sandwich import Estimates, stacked_influence
from longee.core.solver import Control, Root, invert, solve
from longee.errors import LongeeWarning
from longee.panel.layout import Block

# The independence fit only supplies a start, so it need not be precise.
_ROUGH = Control(max_iter=30, tol=0.05)


class Rows(Protocol):
    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        """The slope and residual of these rows at this linear predictor. NaN if it is impossible."""


class Nuisance(Protocol):
    """Parameters that were fitted first, and on which the weighted residuals depend."""

    @property
    def values(self) -> FloatArray: ...

    @property
    def influence(self) -> FloatArray:
        """(subjects, len(values))."""

    def effect(self, problem: "Problem", instrument: FloatArray, eta: FloatArray) -> FloatArray:
        """What their estimation adds to each subject's score, (subjects, p).

        `instrument` is `R^-1 A`, (p, N), so the result is the influence times the transpose of
        `instrument @ d(weighted residual)/d(values)`.
        """


@dataclass(frozen=True, eq=False)
class Problem:
    """One marginal estimating equation.

    `weights` is the diagonal of `W`, zero at missed visits, where the residual must be zero too.
    The scale and the correlation are estimated by moments, with `ddof` subtracted from each count,
    unless `scale` fixes the one or `held` is an earlier evaluation to take both from.
    """

    x: FloatArray
    rows: Rows
    correlation: Correlation
    offset: FloatArray | None = None
    weights: FloatArray | None = None
    nuisance: Nuisance | None = None
    ddof: int = 0
    held: "Evaluation | None" = None
    scale: float | None = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.correlation.layout.blocks

    @cached_property
    def counts(self) -> tuple[int, FloatArray]:
        """The numbers of rows present, and of pairs behind each correlation parameter."""
        total, pairs = 0, np.zeros(())
        for block in self.blocks:
            present = np.ones(block.layout.n_rows)
            if self.weights is not None:
                present *= self.weights[block.rows] > 0
            total += int(present.sum())
            pairs = pairs + self.correlation.products(block, present)
        return total, pairs

    def linear_predictor(self, beta: FloatArray, rows: slice = slice(None)) -> FloatArray:
        eta = beta @ self.x[:, rows]
        return eta if self.offset is None else eta + self.offset[rows]

    def at(self, beta: FloatArray) -> "Evaluation":
        parts = [
            self.rows.standardise(self.linear_predictor(beta, block.rows), block.rows)
            for block in self.blocks
        ]
        scale, alpha, notes = self._moments([residual for _, residual in parts])
        p = len(beta)
        total = np.zeros((p, p + 1))
        for block, (slope, residual) in zip(self.blocks, parts, strict=True):
            both = np.empty((p + 1, len(slope)))
            np.multiply(self.x[:, block.rows], slope, out=both[:p])
            both[p] = residual
            right = both if self.weights is None else both * self.weights[block.rows]
            total += self.correlation.cross(block, alpha, both, right)
        return Evaluation(self, beta, parts, scale, alpha, notes, total[:, p], total[:, :p])

    def _moments(
        self, residuals: list[FloatArray]
    ) -> tuple[float, FloatArray, tuple[LongeeWarning, ...]]:
        if self.held is not None:
            return self.held.scale, self.held.alpha, self.held.notes
        present, pairs = self.counts
        squares = sum(float(residual @ residual) for residual in residuals)
        scale = squares / max(present - self.ddof, 1) if self.scale is None else self.scale
        products = np.zeros(len(pairs))
        if len(pairs) and 0 < squares < np.inf:
            for block, residual in zip(self.blocks, residuals, strict=True):
                products += self.correlation.products(block, residual) / scale
        return scale, *self.correlation.estimate(products, pairs, self.ddof)

    def independent(self) -> "Problem":
        return replace(self, correlation=Independence(self.correlation.layout), held=None)

    def solve(self, start: FloatArray, control: Control, *, warm: bool = False) -> "MarginalFit":
        """Solve by way of the independence fit, or directly if the start is already `warm`."""
        if not (warm or isinstance(self.correlation, Independence)):
            start = solve(self.independent().at, start, _ROUGH).values
        return MarginalFit(solve(self.at, start, control))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A problem at one value of the coefficients."""

    problem: Problem
    beta: FloatArray
    parts: list[tuple[FloatArray, FloatArray]]
    scale: float
    alpha: FloatArray
    notes: tuple[LongeeWarning, ...]
    score: FloatArray
    information: FloatArray

    def _pieces(self) -> Iterator[tuple[Block, FloatArray, FloatArray, FloatArray]]:
        """For each block: `R^-1 A`, `W A` and `W e`."""
        problem = self.problem
        for block, (slope, residual) in zip(problem.blocks, self.parts, strict=True):
            design = problem.x[:, block.rows] * slope
            instrument = problem.correlation.solve(block, self.alpha, design)
            if problem.weights is not None:
                weights = problem.weights[block.rows]
                design, residual = design * weights, residual * weights
            yield block, instrument, design, residual

    @cached_property
    def influence(self) -> FloatArray:
        """Each subject's influence on the coefficients, allowing for any fitted nuisance."""
        nuisance, scores, instruments = self.problem.nuisance, [], []
        for block, instrument, _, residual in self._pieces():
            scores.append(block.layout.sum(instrument * residual).T)
            if nuisance is not None:
                instruments.append(instrument)
        total = np.concatenate(scores)
        if nuisance is not None:
            eta = self.problem.linear_predictor(self.beta)
            total += nuisance.effect(self.problem, np.concatenate(instruments, axis=1), eta)
        return stacked_influence(total, self.information)

    def subject_information(self) -> FloatArray:
        return np.concatenate(
            [
                np.stack([block.layout.sum(row * design).T for row in instrument], axis=1)
                for block, instrument, design, _ in self._pieces()
            ]
        )

    @property
    def residuals(self) -> FloatArray:
        """Pearson residuals, before any weighting by `W`."""
        return np.concatenate([residual for _, residual in self.parts])


@dataclass(frozen=True, eq=False)
class MarginalFit:
    root: Root[Evaluation]

    @property
    def state(self) -> Evaluation:
        return self.root.state

    @property
    def beta(self) -> FloatArray:
        return self.root.values

    @cached_property
    def estimates(self) -> Estimates:
        state, problem = self.state, self.state.problem
        with np.errstate(all="ignore"):
            values, influence = self.beta, state.influence
        if problem.nuisance is not None:
            values = np.append(values, problem.nuisance.values)
            influence = np.hstack([influence, problem.nuisance.influence])
        notes = state.notes
        if problem.weights is None and self.root.converged:
            notes += problem.correlation.doubts(state.alpha, [part[1] for part in state.parts])
        is_plain = problem.nuisance is None and problem.weights is None
        return Estimates(
            values,
            influence,
            self.root.converged,
            self.root.iterations,
            notes,
            state.subject_information,
            state.scale * invert(state.information) if is_plain else None,
        )

    @property
    def nuisance(self) -> dict[str, float]:
        return {"scale": self.state.scale, **self.state.problem.correlation.named(self.state.alpha)}

    def may_be_separated(self) -> bool:
        """Separation shows as a failure to converge, or as an information that has vanished."""
        if not self.root.converged:
            return True
        x = self.state.problem.x
        mean_square = np.einsum("ij,ij->i", x, x) / x.shape[1]
        return not (np.abs(invert(self.state.information).diagonal()) * mean_square < 1e8).all()
