"""The small matrix inverse that compiled kernels share, since LAPACK's would allocate."""

import numpy as np

from longee.arrays import FloatArray


def invert_in_place(flat: FloatArray, at: int, size: int) -> float:
    """Invert the matrix that starts at `at`, in place, and return its smallest pivot."""
    smallest = np.inf
    for k in range(size):
        pivot_row = at + k * size
        smallest = min(smallest, flat[pivot_row + k])
        scale = 1 / flat[pivot_row + k]
        flat[pivot_row + k] = 1.0
        for j in range(size):
            flat[pivot_row + j] *= scale
        for row in range(at, at + size * size, size):
            if row != pivot_row:
                factor, flat[row + k] = flat[row + k], 0.0
                for j in range(size):
                    flat[row + j] -= factor * flat[pivot_row + j]
    return smallest
