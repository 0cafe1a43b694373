"""The covariance matrix of one level's random effects, whose entries are the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray


@dataclass(frozen=True)
class Components:
    """A block-diagonal matrix, with a block of each of these `sizes` for each set of correlated effects.

    Its parameters are the lower triangles of the blocks, in turn.
    """

    sizes: tuple[int, ...] = ()

    @cached_property
    def slopes(self) -> FloatArray:
        """The derivative of the matrix by each parameter, as (parameters, effects, effects)."""
        effects = sum(self.sizes)
        firsts = np.cumsum([0, *self.sizes])
        cells = [
            (first + row, first + column)
            for first, size in zip(firsts, self.sizes, strict=False)
            for row, column in zip(*np.tril_indices(size), strict=True)
        ]
        slopes = np.zeros((len(cells), effects, effects))
        for slope, (row, column) in zip(slopes, cells, strict=True):
            slope[row, column] = 1
            slope[column, row] = 1
        return slopes

    def __len__(self) -> int:
        return len(self.slopes)

    def matrix(self, values: FloatArray) -> FloatArray:
        return np.tensordot(values, self.slopes, 1)

    def spherical(self, variance: float) -> FloatArray:
        """The parameters of independent effects that share this variance equally."""
        return np.trace(self.slopes, axis1=1, axis2=2) * variance / max(sum(self.sizes), 1)
