"""Many small positive definite systems at once, with the systems on the last axis.

LAPACK takes them one at a time, at a fixed cost each. Below `_MOST_UNKNOWNS` it is faster to take
each step of Cholesky's method for all of them together, as benchmarks/shortcuts.py shows.
"""

import numpy as np

from longee.arrays import FloatArray

_MOST_UNKNOWNS = 32


def solve_positive_definite(lower: FloatArray, right: FloatArray, least_pivot: float) -> FloatArray:
    """Solve (d, d, n) matrices, given by their lower triangles, for (d, k, n) right sides.

    Both arrays may be overwritten. A pivot below `least_pivot` raises `LinAlgError`.
    """
    size = len(lower)
    if size > _MOST_UNKNOWNS:
        matrices = lower.transpose(2, 0, 1)
        _require_pivots(np.einsum("nii->ni", np.linalg.cholesky(matrices)) ** 2, least_pivot)
        matrices = np.where(np.tri(size, dtype=bool), matrices, matrices.mT)
        return np.linalg.solve(matrices, right.transpose(2, 0, 1)).transpose(1, 2, 0)
    for j in range(size):
        column = lower[j:, j]
        before = lower[j, :j]
        column -= np.einsum("ikn,kn->in", lower[j:, :j], before)
        _require_pivots(column[0], least_pivot)
        column /= np.sqrt(column[0])
        right[j] -= np.einsum("kpn,kn->pn", right[:j], before)
        right[j] /= column[0]
    for j in reversed(range(size)):
        right[j] -= np.einsum("kpn,kn->pn", right[j + 1 :], lower[j + 1 :, j])
        right[j] /= lower[j, j]
    return right


def _require_pivots(pivots: FloatArray, least_pivot: float) -> None:
    if not pivots.min() > least_pivot:
        raise np.linalg.LinAlgError("A matrix is not positive definite.")
