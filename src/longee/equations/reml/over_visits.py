"""A covariance over visits for each group of subjects, and the sums that the likelihood needs of it.

`E_r` is the derivative of a subject's covariance by parameter r, and `V` its padded inverse.
"""

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.responses import Responses, padded_inverses
from longee.equations.reml.structures import Structure


class CovarianceOverVisits:
    """The groups' covariance `matrices` at the parameters `theta`, which are each group's in turn."""

    def __init__(self, data: Responses, structure: Structure, theta: FloatArray) -> None:
        self.data = data
        self.structure = structure
        self.thetas = theta.reshape(data.n_groups, -1)
        self.matrices = np.array([structure.matrix(values) for values in self.thetas])
        self.slopes = [structure.slopes(values) for values in self.thetas]
        self.inverses, self.log_determinants = padded_inverses(
            self.matrices[data.patterns.group], data.patterns.seen
        )

    def traces(self, by_pattern: FloatArray) -> FloatArray:
        """The sum over patterns of `tr(E_r M)`, given each pattern's `M`."""
        return np.concatenate(
            [
                slopes.reshape(len(slopes), -1) @ by_pattern[group.patterns].sum(axis=0).ravel()
                for slopes, group in zip(self.slopes, self.data.groups, strict=True)
            ]
        )

    def pair_traces(self, by_pattern: FloatArray) -> FloatArray:
        """The sum over patterns of `tr(E_r V E_s M)`, given each pattern's `M`."""
        return block_diagonal(
            [
                pair_traces(slopes, self.inverses[group.patterns], by_pattern[group.patterns])
                for slopes, group in zip(self.slopes, self.data.groups, strict=True)
            ]
        )

    def curvature(self, by_pattern: FloatArray) -> FloatArray:
        """The second derivatives of the sum over patterns of `tr(S M)`, given each pattern's `M`."""
        return block_diagonal(
            [
                self.structure.curvature(theta, slopes, by_pattern[group.patterns].sum(axis=0))
                for theta, slopes, group in zip(
                    self.thetas, self.slopes, self.data.groups, strict=True
                )
            ]
        )

    def slopes_times(self, columns: FloatArray) -> FloatArray:
        """`E_r` times columns of (subjects, visits, k), with the parameters on a first axis."""
        moved = np.zeros((len(self.slopes), self.structure.size, *columns.shape))
        for number, (slopes, group) in enumerate(zip(self.slopes, self.data.groups, strict=True)):
            moved[number, :, group.subjects] = slopes[:, None] @ columns[group.subjects]
        return moved.reshape(-1, *columns.shape)

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """The sum over subjects of `left' E_r right`, for arrays of (subjects, visits, columns)."""
        visits, columns = right.shape[1:]
        total = np.zeros((len(self.slopes), self.structure.size, left.shape[2], columns))
        for sums, slopes, group in zip(total, self.slopes, self.data.groups, strict=True):
            flat = right[group.subjects].reshape(-1, visits * columns)
            # All visits at once would take memory for (visits * columns)^2 numbers.
            for visit in range(visits):
                cells = (left[group.subjects, visit].T @ flat).reshape(-1, visits, columns)
                sums += (slopes[:, visit] @ cells).swapaxes(0, 1)
        return total.reshape(-1, *total.shape[2:])

    def around_inverses(self, weights: FloatArray) -> FloatArray:
        """Each pattern's sum over r and s of `weights_rs E_r V E_s`."""
        size = self.structure.size
        total = np.empty_like(self.inverses)
        for number, (slopes, group) in enumerate(zip(self.slopes, self.data.groups, strict=True)):
            block = slice(number * size, (number + 1) * size)
            cells = np.tensordot(slopes, np.tensordot(weights[block, block], slopes, 1), (0, 0))
            total[group.patterns] = np.tensordot(
                self.inverses[group.patterns], cells, ((1, 2), (1, 2))
            )
        return total


def pair_traces(slopes: FloatArray, inverses: FloatArray, matrices: FloatArray) -> FloatArray:
    """The sum over patterns of `tr(E_r V E_s M)`, where all patterns have the same `slopes`."""
    visits = slopes.shape[1]
    cells = inverses.reshape(len(inverses), -1).T @ matrices.reshape(len(matrices), -1)
    cells = cells.reshape((visits,) * 4).transpose(0, 2, 1, 3).reshape(visits**2, -1)
    flat = slopes.reshape(len(slopes), -1)
    return flat @ cells @ flat.T


def block_diagonal(blocks: list[FloatArray]) -> FloatArray:
    """The matrix with these equally large blocks on its diagonal."""
    size = len(blocks[0])
    matrix = np.zeros((len(blocks), size, len(blocks), size))
    for number, block in enumerate(blocks):
        matrix[number, :, number] = block
    return matrix.reshape(len(blocks) * size, -1)
