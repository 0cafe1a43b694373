"""Patterned correlations that are estimated from the residuals, and kept well away from singular.

The moment estimate divides every product by one common variance. With missed visits or unequal
variances it is often nearly singular although the true correlation is not, and its inverse then
puts the whole fit on one contrast of visits. So it is kept only while its smallest eigenvalue is at
least half that of the pairwise Pearson correlations, and below that it gives way to them.
"""

from abc import abstractmethod
from collections.abc import Iterable
from copy import copy

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.base import Constrained, Correlation, moment_divisor
from longee.equations.correlations.overfitting import PairParameters
from longee.equations.correlations.patterned import Patterned
from longee.errors import BoundaryWarning, LongeeWarning, Remark
from longee.panel.layout import Block, Layout
from longee.privacy import time_text

# Smallest eigenvalues: an estimate above `_SAFE` is never changed, none is left below `_LEAST`, and
# none is shrunk beyond `_MOST_SHRUNK`.
_SAFE = 0.15
_LEAST = 0.01
_MOST_SHRUNK = 0.3

_UNEQUAL_VARIANCES = (
    "The working correlations were moved to the pairwise Pearson ones, since with one variance for all "
    "visits their matrix was nearly singular."
)


def _shrunk(alpha: FloatArray, smallest: float, target: float) -> FloatArray:
    """The multiple of the correlations at which the `smallest` eigenvalue rises to `target`."""
    return alpha * (1 - target) / (1 - smallest)


class Estimated(Patterned):
    """A correlation matrix over all times, with its parameters estimated by moments.

    Pairs of times that share a parameter are pooled. Pairs with none are uncorrelated.
    """

    is_published = False

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.first, self.second, self.parameter, self.labels = self.parameters()
        self.cells = [
            block.layout.subject * len(self.times) + self.visit[block.rows]
            for block in layout.blocks
        ]

    @abstractmethod
    def parameters(self) -> tuple[IntArray, IntArray, IntArray, list[str]]:
        """The two visits of each pair, its parameter's number, and a label for each parameter."""

    def _parameter_per_pair(
        self, first: IntArray, second: IntArray
    ) -> tuple[IntArray, IntArray, IntArray, list[str]]:
        labels = [
            ",".join(time_text(f"{time:g}") for time in pair)
            for pair in zip(self.times[first], self.times[second], strict=True)
        ]
        return first, second, np.arange(len(first)), labels

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        """Each parameter's sum of products, then of squares at its earlier and its later visits."""
        grid = np.zeros((block.layout.n_subjects, len(self.times)))
        grid.ravel()[self.cells[block.number]] = residual
        squares = (grid * grid).T @ (grid != 0).astype(float)
        sums = [matrix[self.first, self.second] for matrix in (grid.T @ grid, squares, squares.T)]
        return np.concatenate([np.bincount(self.parameter, pair_sums) for pair_sums in sums])

    def as_published(self) -> Correlation:
        published = copy(self)
        published.is_published = True
        return published

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        sums = products.reshape(3, -1)
        pairs = pairs[: len(self.labels)]
        alpha = sums[0] / np.where(pairs > 0, moment_divisor(pairs, ddof), np.nan)
        notes: list[LongeeWarning] = []
        if (pairs == 0).any():
            unseen = [f"alpha[{self.labels[number]}]" for number in np.flatnonzero(pairs == 0)[:5]]
            notes.append(
                BoundaryWarning(
                    f"No subject was seen at both times of {(pairs == 0).sum()} of the pairs, so "
                    f"their correlation is unknown: {', '.join(unseen)}."
                )
            )
        smallest = self._smallest_eigenvalue(alpha)
        if smallest >= (_LEAST if self.is_published else _SAFE):
            return alpha, tuple(notes)
        if self.is_published:
            alpha = _shrunk(alpha, smallest, _LEAST)
            return alpha, (*notes, self._constraint_warning(smallest, alpha))
        target, pairwise_smallest, is_shrunk = self._pairwise(sums, pairs)
        threshold = min(pairwise_smallest / 2, _SAFE)
        if smallest < threshold:
            # A gradual change, since the solver could cycle across a sudden one.
            alpha = alpha + min(2 * (1 - smallest / threshold), 1) * (target - alpha)
            notes.append(
                self._constraint_warning(smallest, alpha)
                if is_shrunk
                else Remark(_UNEQUAL_VARIANCES)
            )
        return alpha, tuple(notes)

    def overfitted_shares(
        self,
        alpha: FloatArray,
        pairs: FloatArray,
        designs: Iterable[FloatArray],
        gradient: FloatArray,
    ) -> FloatArray:
        visits = len(self.times)
        number = np.full((visits, visits), -1)
        number[self.first, self.second] = number[self.second, self.first] = self.parameter
        parameters = PairParameters(number=number, pairs=pairs[: len(self.labels)])
        if not parameters.can_overfit:
            return np.zeros(gradient.shape[1])
        grids = []
        for block, design in zip(self.layout.blocks, designs, strict=True):
            grid = np.zeros((2, len(design), block.layout.n_subjects * visits))
            grid[..., self.cells[block.number]] = design, self.solve(block, alpha, design)
            grids.append(grid.reshape(2, len(design), -1, visits))
        design, instrument = np.concatenate(grids, axis=2)
        information = np.tensordot(instrument, design, ((1, 2), (1, 2)))
        return parameters.overfitted_shares(design, instrument, information, gradient)

    def _smallest_eigenvalue(self, alpha: FloatArray) -> float:
        return float(np.linalg.eigvalsh(self.full_matrix(alpha))[0])

    def _pairwise(self, sums: FloatArray, pairs: FloatArray) -> tuple[FloatArray, float, bool]:
        """The pairwise Pearson correlations, their smallest eigenvalue, and whether they were shrunk.

        Among few subjects they can be singular too, so they are shrunk until that eigenvalue stands
        clear of its sampling error.
        """
        seen = pairs > 0
        spread = np.sqrt(sums[1] * sums[2])
        pairwise = np.where(seen, sums[0] / np.where(spread > 0, spread, np.inf), np.nan)
        unshared = max(1 - np.abs(pairwise[seen]).mean(), 0)
        noise = np.sqrt(unshared * len(self.times) / pairs[seen].mean())
        smallest = self._smallest_eigenvalue(pairwise)
        # Where the pattern itself is singular, the eigenvalue is negative in any sample.
        least = float(np.clip(max(noise, -smallest), 2 * _LEAST, _MOST_SHRUNK))
        if smallest >= least:
            return pairwise, smallest, False
        return _shrunk(pairwise, smallest, least), least, True

    def _constraint_warning(self, smallest: float, alpha: FloatArray) -> BoundaryWarning:
        return BoundaryWarning(
            f"The estimated {self.name} correlation matrix is not safely positive definite, and was "
            f"constrained: its smallest eigenvalue was raised from {smallest:.3g} to "
            f"{self._smallest_eigenvalue(alpha):.3g}. A simpler corr=, such as 'exchangeable' or 'ar1', may "
            "suit these data better."
        )

    def full_matrix(self, alpha: FloatArray) -> FloatArray:
        known = np.isfinite(alpha)
        filled = np.where(known, alpha, alpha[known].mean() if known.any() else 0.0)
        full = np.eye(len(self.times))
        full[self.first, self.second] = full[self.second, self.first] = filled[self.parameter]
        return full

    def named(self, alpha: FloatArray) -> dict[str, float]:
        return {f"alpha[{label}]": float(a) for label, a in zip(self.labels, alpha, strict=True)}


class Unstructured(Estimated):
    name = "unstructured"

    def parameters(self) -> tuple[IntArray, IntArray, IntArray, list[str]]:
        return self._parameter_per_pair(*np.triu_indices(len(self.times), 1))


class OneDependent(Estimated):
    name = "one-dependent"

    def parameters(self) -> tuple[IntArray, IntArray, IntArray, list[str]]:
        first = np.arange(len(self.times) - 1)
        return self._parameter_per_pair(first, first + 1)


class Toeplitz(Estimated):
    name = "toeplitz"

    def parameters(self) -> tuple[IntArray, IntArray, IntArray, list[str]]:
        first, second = np.triu_indices(len(self.times), 1)
        times = self.layout.evenly(self.times)
        unit = np.diff(np.unique(times)).min(initial=np.inf)
        distance = ((times[second] - times[first]) / unit).round(6)
        lags, parameter = np.unique(distance, return_inverse=True)
        return first, second, parameter, [f"{lag * unit:g}" for lag in lags]
