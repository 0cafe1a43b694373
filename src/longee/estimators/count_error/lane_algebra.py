"""Arithmetic for the kernels, written so that the processor can take several subjects at a time.

Rows and `groups` are as in `lanes.py`.
"""

from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.numerics.compiled import inner

# Numba checks a signed index for wrapping round, which keeps a loop to one subject at a time.
at: Any = np.uint64


@inner
def dot(a: FloatArray, b: FloatArray) -> float:
    """Four running sums, so that no addition waits for the one before."""
    first = second = third = fourth = 0.0
    for four in range(len(a) // 4):
        r = 4 * four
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
    fill(eta, 0.0)
    for k in range(len(x)):
        coefficient = beta[k]
        for r in range(len(eta)):
            eta[r] += x[k, r] * coefficient


@inner
def entry_of(group: Any, r: int, j: int) -> int:
    """Where a group's entries (r, j) start in `working`."""
    early = min(r, j)
    late = max(r, j)
    return group[3] + (late * (late + 1) // 2 + early) * group[1]


@inner
def invert_covariances(
    groups: Any,
    working: FloatArray,
    tie: FloatArray,
    scale: FloatArray,
    between: float,
    diagonal: FloatArray,
) -> None:
    """Minus the inverse of each subject's covariance, by Beaton's sweep.

    Above the `diagonal`, entry (r, j) is `scale[r] (the ties from r to j + between scale[j])`.
    """
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            own = entry_of(group, r, r)
            early = first + r * count
            for i in range(count):
                working[at(own + i)] = 1.0
            for j in range(r + 1, size):
                entry = entry_of(group, r, j)
                late = first + j * count
                for i in range(count):
                    kept = working[at(own + i)] * tie[at(late + i)]
                    value = scale[at(early + i)] * (kept + between * scale[at(late + i)])
                    working[at(own + i)] = kept
                    working[at(entry + i)] = value
            for i in range(count):
                working[at(own + i)] = diagonal[at(early + i)]
        for k in range(size):
            pivot = entry_of(group, k, k)
            for i in range(count):
                working[at(pivot + i)] = -1 / working[at(pivot + i)]
            for r in range(size):
                if r == k:
                    continue
                left = entry_of(group, r, k)
                for j in range(r, size):
                    if j != k:
                        entry = entry_of(group, r, j)
                        right = entry_of(group, k, j)
                        for i in range(count):
                            change = working[at(left + i)] * working[at(right + i)]
                            working[at(entry + i)] += change * working[at(pivot + i)]
                for i in range(count):
                    working[at(left + i)] *= -working[at(pivot + i)]


@inner
def from_others(groups: Any, working: FloatArray, values: FloatArray, sums: FloatArray) -> None:
    """Each subject's matrix, without its diagonal, times their values."""
    fill(sums, 0.0)
    for group in groups:
        size = group[0]
        count = group[1]
        first = group[2]
        for r in range(size):
            for j in range(size):
                if j != r:
                    entry = entry_of(group, r, j)
                    own = first + r * count
                    other = first + j * count
                    for i in range(count):
                        sums[at(own + i)] += working[at(entry + i)] * values[at(other + i)]


@inner
def from_earlier(groups: Any, values: FloatArray, tie: FloatArray, sums: FloatArray) -> None:
    """The sum of a subject's earlier values, each times the ties since."""
    for group in groups:
        count = group[1]
        first = group[2]
        for i in range(count):
            sums[at(first + i)] = 0.0
        for row in range(first + count, first + group[0] * count, count):
            for i in range(count):
                last = at(row - count + i)
                sums[at(row + i)] = tie[at(row + i)] * (sums[last] + values[last])


@inner
def invert_in_place(flat: FloatArray, at: int, size: int) -> float:
    """Invert the matrix that starts at `at`, in place, and return its smallest pivot.

    A kernel cannot call LAPACK without allocating.
    """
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
                factor = flat[row + k]
                flat[row + k] = 0.0
                for j in range(size):
                    flat[row + j] -= factor * flat[pivot_row + j]
    return smallest
