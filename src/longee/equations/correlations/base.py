"""What every working correlation has: a moment estimate, and an inverse applied to rows of data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, TypeVar

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.errors import BoundaryWarning, InputError, LongeeWarning
from longee.panel.layout import Block, Layout

# How near to singular an exchangeable or AR(1) correlation may come.
MARGIN = 1e-4
_MAX_WEIGHT_RATIO = 1.25

Constrained = tuple[FloatArray, tuple[LongeeWarning, ...]]
Pairs = TypeVar("Pairs", float, FloatArray)


class Correlation(ABC):
    """A correlation structure, bound to one layout.

    Every estimate is a ratio of sums of products of residuals. `products` gives those sums, and
    applied to a 0/1 array of the rows that are present it gives the matching counts of pairs.
    """

    name: ClassVar[str]
    needs_time: ClassVar[bool] = False
    # Whether applying the inverse costs much more than the rest of a scoring step.
    is_costly: ClassVar[bool] = False
    # Whether `products`, `estimate` and `cross` take a batch of resamples on a first axis.
    takes_batches: ClassVar[bool] = False

    def __init__(self, layout: Layout) -> None:
        if self.needs_time and layout.time is None:
            raise InputError(f"corr={self.name!r} needs the visit times. Name them with time=.")
        self.layout = layout

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        """The block's sums of products of residuals, from which the parameters are estimated."""
        return np.zeros(0)

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        """The parameters, from products already divided by the scale, and any warnings."""
        return np.zeros(0), ()

    def as_published(self) -> "Correlation":
        """The structure with its estimate held positive definite, and otherwise left as it falls."""
        return self

    def named(self, alpha: FloatArray) -> dict[str, float]:
        """The parameters, by the names under which a result reports them."""
        return {"alpha": float(alpha[0])} if len(alpha) else {}

    def doubts(
        self, alpha: FloatArray, residuals: Sequence[FloatArray]
    ) -> tuple[LongeeWarning, ...]:
        """Warnings about how the structure suits the final residuals, which come by block."""
        return ()

    def overfitted_shares(
        self,
        alpha: FloatArray,
        pairs: FloatArray,
        designs: Iterable[FloatArray],
        gradient: FloatArray,
    ) -> FloatArray:
        """For each column of a gradient, the share of its variance that estimating `alpha` hides.

        `designs` has each block's standardised design. With a parameter or two the share is negligible.
        """
        return np.zeros(gradient.shape[1])

    @abstractmethod
    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        """Each subject's inverse correlation matrix times their part of `rows`, (k, N)."""

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        """The sum over subjects of `left R^-1 right'`, without its last row, which nothing uses."""
        return self.solve(block, alpha, left[..., :-1, :]) @ right.mT

    def by_subject(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        """Each subject's `left R^-1 right'` for each row of `left`, (k, subjects). `right` is broadcast."""
        return block.layout.sum(self.solve(block, alpha, left) * right)

    @abstractmethod
    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        """The correlation matrix for visits at these times."""

    def _clipped(self, alpha: float, low: float) -> Constrained:
        """The estimate held between `low` and just under 1, with a warning if that changed it."""
        held = min(max(alpha, low), 1 - MARGIN)
        if held == alpha:
            return np.array([alpha]), ()
        return np.array([held]), (constrained(f"{self.name} correlation", alpha, held),)

    def _no_pairs(self) -> Constrained:
        """A correlation of zero and a warning, for data with no pair of visits."""
        message = f"No subject has a pair of visits, so the {self.name} correlation was set to 0."
        return np.zeros(1), (BoundaryWarning(message),)


def constrained(name: str, estimate: float, held: float) -> BoundaryWarning:
    """The warning that a correlation's `estimate` was replaced by the value `held`."""
    return BoundaryWarning(
        f"The {name} was estimated at {estimate:.4g}, and was constrained to {held:.4g}. Beyond "
        "that its matrix is singular, or so nearly that a few subjects would decide the fit. "
        "Compare the result with corr='independence'."
    )


def lowest_exchangeable(counts: IntArray) -> float:
    """The lowest exchangeable correlation that is allowed, for subjects with these numbers of rows.

    There, a row of the largest subject weighs `_MAX_WEIGHT_RATIO` times a row of the median
    subject.

    A row weighs `1 / (1 + (size - 1) alpha)`. With equal sizes this is the bound of the matrix itself.
    """
    largest = max(int(counts.max()) - 1, 1)
    median = float(np.median(counts)) - 1
    return max(
        (1 - _MAX_WEIGHT_RATIO) / (_MAX_WEIGHT_RATIO * largest - median), (MARGIN - 1) / largest
    )


def moment_divisor(pairs: Pairs, ddof: int) -> Pairs:
    """The count of pairs less `ddof`, or the whole count where that would leave nothing."""
    return pairs - ddof * (pairs > ddof)


class Independence(Correlation):
    name = "independence"
    takes_batches = True

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        return rows

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        return np.eye(len(times))
