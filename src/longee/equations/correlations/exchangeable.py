"""The exchangeable working correlation, inverted without forming a matrix."""

from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.base import (
    MARGIN,
    Constrained,
    Correlation,
    lowest_exchangeable,
    moment_divisor,
)
from longee.panel.layout import Block, Layout


class Exchangeable(Correlation):
    name = "exchangeable"
    takes_batches = True

    @cached_property
    def _lowest(self) -> float:
        return lowest_exchangeable(self.layout.counts)

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        totals = block.layout.sum(residual)
        return ((np.vecdot(totals, totals) - np.vecdot(residual, residual)) / 2)[..., None]

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        if pairs.ndim > 1:
            return self._nan_near_bounds(products / moment_divisor(pairs, ddof)), ()
        if pairs[0] == 0:
            return self._no_pairs()
        alpha = float(products[0]) / moment_divisor(float(pairs[0]), ddof)
        return self._clipped(alpha, self._lowest if alpha < 0 else 0.0)

    def _nan_near_bounds(self, alpha: FloatArray) -> FloatArray:
        """The resamples' estimates, with NaN for any that may meet a bound.

        Each resample has a lower bound of its own, so the most cautious is used.
        """
        sizes = self.layout.counts
        lowest = lowest_exchangeable(np.array([sizes.min(), sizes.min(), sizes.max()]))
        return np.where((lowest < alpha) & (alpha < 1 - MARGIN), alpha, np.nan)

    @staticmethod
    def shrinkage(layout: Layout, alpha: FloatArray | float) -> FloatArray | float:
        """The multiple of a subject's total that the inverse matrix takes from each of their rows."""
        counts = int(layout.counts[0]) if layout.balanced else layout.counts
        return alpha / (1 - alpha + counts * alpha)

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        shared = block.layout.sum(rows) * self.shrinkage(block.layout, alpha[0])
        return (rows - block.layout.repeat(shared)) / (1 - alpha[0])

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        layout = block.layout
        correlation = alpha[..., None] if alpha.ndim > 1 else float(alpha[0])
        totals = layout.sum(right)
        shared = (totals if left is right else layout.sum(left))[..., :-1, :]
        shared = shared * self.shrinkage(layout, correlation)
        return (left[..., :-1, :] @ right.mT - shared @ totals.mT) / (1 - correlation)

    def by_subject(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        layout = block.layout
        totals = layout.sum(left)
        shared = totals * (totals if left is right else layout.sum(right))
        return (layout.sum(left * right) - shared * self.shrinkage(layout, alpha[0])) / (
            1 - alpha[0]
        )

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        return alpha[0] + (1 - alpha[0]) * np.eye(len(times))
