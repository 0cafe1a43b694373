"""Arithmetic for the kernels, written so that the processor can take several subjects at a time.

Rows and `groups` are as in `lanes.py`.
"""

from typing import Any

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.numerics.compiled import inner

# Numba checks a signed index for wrapping round, which keeps a loop to one subject at a time.
unsigned: Any = np.uint64


@inner
def dot(a: FloatArray, b: FloatArray) -> float:
    """The dot product, in four running sums so that no addition waits for the one before."""
    first = 0.0
    second = 0.0
    third = 0.0
    fourth = 0.0
    for block in range(len(a) // 4):
        r = 4 * block
        first = first + a[r] * b[r]
        second = second + a[r + 1] * b[r + 1]
        third = third + a[r + 2] * b[r + 2]
        fourth = fourth + a[r + 3] * b[r + 3]
    for r in range(len(a) // 4 * 4, len(a)):
        first += a[r] * b[r]
    return first + second + third + fourth


@inner
def fill(values: FloatArray, value: float) -> None:
    for r in range(len(values)):
        values[r] = value


@inner
def predict(x: FloatArray, beta: FloatArray, eta: FloatArray) -> None:
    """Fill `eta` with the linear predictor."""
    fill(eta, 0.0)
    for k in range(len(x)):
        coefficient = beta[k]
        for r in range(len(eta)):
            eta[r] += x[k, r] * coefficient


@inner
def entry_of(group: IntArray, r: int, j: int) -> int:
    """Where a group's entries (r, j) start in `working`."""
    early = min(r, j)
    late = max(r, j)
    return group[3] + (late * (late + 1) // 2 + early) * group[1]


@inner
def invert_covariances(
    groups: IntArray,
    working: FloatArray,
    tie: FloatArray,
    scale: FloatArray,
    between: float,
    diagonal: FloatArray,
) -> None:
    """Fill `working` with minus the inverse of each subject's covariance, by Beaton's sweep.

    Above the `diagonal`, entry (r, j) is `scale[r] (the ties from r to j + between scale[j])`.
    """
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            diagonal_entry = entry_of(group, r, r)
            early = first + r * count
            for i in range(count):
                working[unsigned(diagonal_entry + i)] = 1.0
            for j in range(r + 1, size):
                entry = entry_of(group, r, j)
                late = first + j * count
                for i in range(count):
                    tie_product = working[unsigned(diagonal_entry + i)] * tie[unsigned(late + i)]
                    value = scale[unsigned(early + i)] * (
                        tie_product + between * scale[unsigned(late + i)]
                    )
                    working[unsigned(diagonal_entry + i)] = tie_product
                    working[unsigned(entry + i)] = value
            for i in range(count):
                working[unsigned(diagonal_entry + i)] = diagonal[unsigned(early + i)]
        for k in range(size):
            pivot = entry_of(group, k, k)
            for i in range(count):
                working[unsigned(pivot + i)] = -1 / working[unsigned(pivot + i)]
            for r in range(size):
                if r == k:
                    continue
                left = entry_of(group, r, k)
                for j in range(r, size):
                    if j != k:
                        entry = entry_of(group, r, j)
                        right = entry_of(group, k, j)
                        for i in range(count):
                            change = working[unsigned(left + i)] * working[unsigned(right + i)]
                            working[unsigned(entry + i)] += change * working[unsigned(pivot + i)]
                for i in range(count):
                    working[unsigned(left + i)] *= -working[unsigned(pivot + i)]


@inner
def off_diagonal_product(
    groups: IntArray, working: FloatArray, values: FloatArray, sums: FloatArray
) -> None:
    """Fill `sums` with each subject's matrix in `working`, without its diagonal, times their `values`."""
    fill(sums, 0.0)
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            for j in range(size):
                if j != r:
                    entry = entry_of(group, r, j)
                    visit_r = first + r * count
                    visit_j = first + j * count
                    for i in range(count):
                        sums[unsigned(visit_r + i)] += (
                            working[unsigned(entry + i)] * values[unsigned(visit_j + i)]
                        )


@inner
def sum_earlier(groups: IntArray, values: FloatArray, tie: FloatArray, sums: FloatArray) -> None:
    """Fill `sums` with the total of a subject's earlier values, each times the ties since."""
    for group in groups:
        count = group[1]
        first = group[2]
        for i in range(count):
            sums[unsigned(first + i)] = 0.0
        for row in range(first + count, first + group[0] * count, count):
            for i in range(count):
                last = unsigned(row - count + i)
                sums[unsigned(row + i)] = tie[unsigned(row + i)] * (sums[last] + values[last])


@inner
def invert_in_place(flat: FloatArray, start: int, size: int) -> float:
    """Invert the matrix that begins at `flat[start]`, in place, and return its smallest pivot.

    A kernel cannot call LAPACK without allocating.
    """
    smallest = np.inf
    for k in range(size):
        pivot_row = start + k * size
        smallest = min(smallest, flat[pivot_row + k])
        scale = 1 / flat[pivot_row + k]
        flat[pivot_row + k] = 1.0
        for j in range(size):
            flat[pivot_row + j] *= scale
        for row in range(start, start + size * size, size):
            if row != pivot_row:
                factor = flat[row + k]
                flat[row + k] = 0.0
                for j in range(size):
                    flat[row + j] -= factor * flat[pivot_row + j]
    return smallest
