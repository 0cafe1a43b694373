"""One marginal equation under many resamples of its subjects, solved as a batch.

A resample only changes how often each subject counts, so all share the design and the layout.
"""

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.core.correlations.base import MARGIN, Independence, moment_divisor
from longee.core.correlations.exchangeable import Exchangeable
from longee.core.marginal import MarginalFit, Problem
from longee.core.resampling import Refit
from longee.core.solver import Control, solve_many

# A batch of this many values stays in the processor's cache. A larger problem gains nothing from one.
_BATCH_ROWS = 32768


def refit_together(fit: MarginalFit, control: Control) -> Refit | None:
    """For an unweighted problem under independence or an exchangeable correlation.

    A sample that is at all unusual gets NaN, and is left to the ordinary fit and its checks.
    """
    problem = fit.state.problem
    size = _BATCH_ROWS // max(problem.x.shape[1], 1)
    if size < 2 or type(problem.correlation) not in (Independence, Exchangeable):
        return None

    def refit(uses: IntArray) -> FloatArray:
        draws = []
        for first in range(0, len(uses), size):
            batch = _Batch(problem, uses[first : first + size].astype(float))
            roots = solve_many(batch.evaluate, np.tile(fit.beta, (len(batch.uses), 1)), control)
            variances = np.abs(roots.inverses.diagonal(0, 1, 2)) * (problem.x**2).mean(axis=1)
            is_plain = roots.converged & batch.is_inside & (variances < 1e6).all(axis=1)
            draws.append(np.where(is_plain[:, None], roots.values, np.nan))
        return np.concatenate(draws)

    return refit


class _Batch:
    """`uses` is (samples, subjects). `is_inside` marks the samples whose correlation needed no bound."""

    def __init__(self, problem: Problem, uses: FloatArray) -> None:
        self.problem, self.uses, self.layout = problem, uses, problem.correlation.layout
        counts = self.layout.counts
        self.row_uses, self.rows = self.layout.repeat(uses), uses @ counts
        self.pairs = uses @ (counts * (counts - 1) / 2)
        self.is_inside: BoolArray = np.ones(len(uses), dtype=bool)

    def evaluate(
        self, beta: FloatArray, which: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        problem, layout, x = self.problem, self.layout, self.problem.x
        slope, residual = problem.mean.standardise(problem.linear_predictor(beta), slice(None))
        uses, row_uses = self.uses[which], self.row_uses[which]
        counted, design = row_uses * residual, slope[:, None] * x
        squares = np.einsum("bn,bn->b", counted, residual)
        scale = squares / np.maximum(self.rows[which] - problem.ddof, 1)
        score = (counted * slope) @ x.T
        information = (design * row_uses[:, None]) @ design.swapaxes(1, 2)
        if isinstance(problem.correlation, Independence):
            return score, information, scale

        totals, design = layout.sum(residual), layout.sum(design)
        products = ((uses * totals**2).sum(axis=1) - squares) / 2
        alpha = products / scale / moment_divisor(self.pairs[which], problem.ddof)
        # Above this, no sample's own bound can act.
        lowest = (MARGIN - 1) / max(layout.counts.max() - 1, 1) * (1 if layout.balanced else 0.2)
        self.is_inside[which] &= (lowest < alpha) & (alpha < 1 - MARGIN)
        alpha = alpha.clip(lowest, 1 - MARGIN)[:, None]
        shared = design * (uses * Exchangeable.shrinkage(layout, alpha))[:, None]
        score = (score - (shared @ totals[..., None])[..., 0]) / (1 - alpha)
        return score, (information - shared @ design.swapaxes(1, 2)) / (1 - alpha[..., None]), scale
