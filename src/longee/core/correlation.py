"""Working correlations: their moment estimates, and their inverses applied to rows of data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from longee.arrays import FloatArray
from longee.errors import AssumptionWarning, BoundaryWarning, InputError, LongeeWarning
from longee.panel.layout import Block, Layout

# How near to singular an exchangeable or AR(1) correlation may come.
_MARGIN = 1e-4
# Under the right correlation, decorrelating leaves the residuals' variance as it was. From about
# this many times as much, a fit is often less precise than one under independence.
_POOR_FIT = 1.5

Constrained = tuple[FloatArray, tuple[LongeeWarning, ...]]


class Correlation(ABC):
    """A correlation structure, bound to one layout.

    Every estimate is a ratio of sums of products of residuals. `products` gives those sums, and
    applied to a 0/1 array of the rows that are present it gives the matching counts of pairs.
    """

    name: ClassVar[str]
    needs_time: ClassVar[bool] = False

    def __init__(self, layout: Layout) -> None:
        if self.needs_time and layout.time is None:
            raise InputError(f"corr={self.name!r} needs the visit times. Name them with time=.")
        self.layout = layout

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        return np.zeros(0)

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        """The parameters, from products already divided by the scale, and any warnings."""
        return np.zeros(0), ()

    def named(self, alpha: FloatArray) -> dict[str, float]:
        return {"alpha": float(alpha[0])} if len(alpha) else {}

    def doubts(
        self, alpha: FloatArray, residuals: Sequence[FloatArray]
    ) -> tuple[LongeeWarning, ...]:
        """Warnings about how the structure suits the final residuals, which come by block."""
        return ()

    @abstractmethod
    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        """Each subject's inverse correlation matrix times their part of `rows`, (k, N)."""

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        """The sum over subjects of `left R^-1 right'`, without its last row, which nothing uses."""
        return self.solve(block, alpha, left[:-1]) @ right.T

    @abstractmethod
    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        """The correlation matrix for visits at these times."""

    def _clipped(self, alpha: float, low: float) -> Constrained:
        held = min(max(alpha, low), 1 - _MARGIN)
        if held == alpha:
            return np.array([alpha]), ()
        message = (
            f"The {self.name} correlation was estimated at {alpha:.4g}, outside its range, and was "
            f"constrained to {held:.4g}. Robust standard errors stay valid."
        )
        return np.array([held]), (BoundaryWarning(message),)

    def _no_pairs(self) -> Constrained:
        message = f"No subject has a pair of visits, so the {self.name} correlation was set to 0."
        return np.zeros(1), (BoundaryWarning(message),)


def moment_divisor(pairs: Any, ddof: int) -> Any:
    """The count of pairs less `ddof`, or the whole count where that would leave nothing."""
    return pairs - ddof * (pairs > ddof)


class Independence(Correlation):
    name = "independence"

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        return rows

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        return np.eye(len(times))


class Exchangeable(Correlation):
    name = "exchangeable"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.largest = int(layout.counts.max())

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        totals = block.layout.sum(residual)
        return np.array([(totals @ totals - residual @ residual) / 2])

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        if pairs[0] == 0:
            return self._no_pairs()
        low = -(1 - _MARGIN) / (self.largest - 1)
        return self._clipped(float(products[0] / moment_divisor(pairs[0], ddof)), low)

    @staticmethod
    def _shrinkage(layout: Layout, alpha: float) -> FloatArray:
        counts = layout.counts[0] if layout.balanced else layout.counts
        return alpha / (1 - alpha + counts * alpha)

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        shared = block.layout.sum(rows) * self._shrinkage(block.layout, alpha[0])
        return (rows - block.layout.repeat(shared)) / (1 - alpha[0])

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        totals = block.layout.sum(right)
        shared = totals if left is right else block.layout.sum(left)
        shared = shared[:-1] * self._shrinkage(block.layout, alpha[0])
        return (left[:-1] @ right.T - shared @ totals.T) / (1 - alpha[0])

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        return alpha[0] + (1 - alpha[0]) * np.eye(len(times))


class Autoregressive(Correlation):
    """`alpha ** (|t - s| / spacing)`, where the spacing is the usual gap between visits.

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
            return self._clipped(mean_product, _MARGIN - 1)
        if not 0 < mean_product < 1:
            return self._clipped(mean_product, 0.0)
        from scipy.optimize import brentq  # Slow to import, and needed only for irregular times.

        shares, steps = pairs[used] / count, self.steps[used]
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
        ties = alpha[0] ** self.steps
        ties[0] = 0
        tie = ties[self.gap_class[block.rows]]
        innovations = rows.copy()
        innovations[:, 1:] -= tie[1:] * rows[:, :-1]
        innovations /= 1 - tie**2
        innovations[:, :-1] -= tie[1:] * innovations[:, 1:]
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
    gaps, counts = gaps[firsts], np.add.reduceat(counts, firsts)
    if counts.max() >= counts.sum() / 4:
        return float(gaps[counts.argmax()])
    return float(gaps[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
