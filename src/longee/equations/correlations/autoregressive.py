"""The AR(1) working correlation, with gaps and irregular times."""

from collections.abc import Sequence

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.base import MARGIN, Constrained, Correlation, moment_divisor
from longee.errors import AssumptionWarning, LongeeWarning
from longee.panel.layout import Block, Layout

# Under the right correlation, decorrelating leaves the residuals' variance as it was. From about
# this many times as much, a fit is often less precise than one under independence.
_POOR_FIT = 1.5


class Autoregressive(Correlation):
    """The correlation `alpha ** (|t - s| / spacing)`, with the usual gap as the spacing.

    If every gap is a whole number of spacings, alpha is the moment estimate from pairs one spacing
    apart. Otherwise it matches the products of all successive pairs, and cannot be negative.
    """

    name = "ar1"
    needs_time = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        assert layout.time is not None
        time = layout.evenly(layout.time)
        gaps = np.diff(time, prepend=time[0])
        gaps[layout.starts] = 0
        distinct, counts = np.unique(gaps, return_counts=True)
        # Class 0 is a subject's first row, which is tied to nothing.
        self.gap_class = np.searchsorted(distinct, gaps)
        self.spacing = _usual_spacing(distinct[1:], counts[1:])
        steps = distinct / self.spacing
        self.on_lattice = bool(np.allclose(steps, steps.round(), rtol=1e-6, atol=0))
        self.steps = steps.round() if self.on_lattice else steps

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        classes = self.gap_class[block.rows][1:]
        return np.bincount(classes, residual[1:] * residual[:-1], minlength=len(self.steps))

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        used = (self.steps == 1) if self.on_lattice else (self.steps > 0)
        count = pairs[used].sum()
        if count == 0:
            return self._no_pairs()
        mean_product = float(products[used].sum() / moment_divisor(count, ddof))
        if self.on_lattice:
            return self._clipped(mean_product, MARGIN - 1)
        if not 0 < mean_product < 1:
            return self._clipped(mean_product, 0.0)
        from scipy.optimize import brentq  # Slow to import, and needed only for irregular times.

        shares = pairs[used] / count
        steps = self.steps[used]
        alpha = brentq(lambda a: shares @ a**steps - mean_product, 0, 1, xtol=1e-14)
        return self._clipped(alpha, 0.0)

    def doubts(
        self, alpha: FloatArray, residuals: Sequence[FloatArray]
    ) -> tuple[LongeeWarning, ...]:
        if self.on_lattice:
            return ()
        decorrelated = sum(
            self.solve(block, alpha, residual[None])[0] @ residual
            for block, residual in zip(self.layout.blocks, residuals, strict=True)
        )
        if not decorrelated > _POOR_FIT * sum(residual @ residual for residual in residuals):
            return ()
        message = (
            "Visits that are close in time differ far more than corr='ar1' allows, so a few such "
            "pairs may dominate the fit. Try corr='exchangeable', or the planned visit as time=."
        )
        return (AssumptionWarning(message),)

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        by_gap_class = alpha[0] ** self.steps
        by_gap_class[0] = 0
        with_previous = by_gap_class[self.gap_class[block.rows]]
        innovations = rows.copy()
        innovations[:, 1:] -= with_previous[1:] * rows[:, :-1]
        innovations /= 1 - with_previous**2
        innovations[:, :-1] -= with_previous[1:] * innovations[:, 1:]
        return innovations

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        times = self.layout.evenly(times)
        steps = np.abs(times[:, None] - times) / self.spacing
        if alpha[0] < 0:
            steps = steps.round()
        return alpha[0] ** steps


def _usual_spacing(gaps: FloatArray, counts: FloatArray) -> float:
    """The commonest gap, or the median one where no gap makes up a quarter of them."""
    if len(gaps) == 0:
        return 1.0
    # Gaps such as 0.3 - 0.2 and 0.2 - 0.1 differ only by rounding.
    firsts = np.flatnonzero(np.diff(gaps, prepend=0) > 1e-9 * gaps)
    gaps = gaps[firsts]
    counts = np.add.reduceat(counts, firsts)
    if counts.max() >= counts.sum() / 4:
        return float(gaps[counts.argmax()])
    return float(gaps[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
