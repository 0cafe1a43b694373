"""The model columns that an interaction's empty cells leave with nothing of their own to estimate."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from longee.arrays import FloatArray, IntArray

# A column is a combination of earlier ones if they leave less than this share of its length.
_ALIASED = 1e-11


def has_empty_cell(factors: Sequence[FloatArray | IntArray]) -> bool:
    """Whether some combination of the factors' levels has no row, or no spread in a number.

    Each factor is the number of each row's level, or (columns, N) numbers. A number with two values
    has levels too.
    """
    cell = np.zeros(factors[0].shape[-1], np.intp)
    cells = 1
    numbers = []
    for values in factors:
        codes, levels = pd.factorize(values if values.ndim == 1 else values[0])
        if values.ndim == 1 or len(levels) == 2:
            cell = cell * len(levels) + codes
            cells = cells * len(levels)
        else:
            numbers.append(values[0])
        if cells > len(cell):
            return True
    if len(np.unique(cell)) < cells:
        return True
    return cells > 1 and any(
        pd.Series(values).groupby(cell).nunique().min() < 2 for values in numbers
    )


def aliased(x: FloatArray, may_drop: Callable[[int], bool]) -> tuple[tuple[int, ...], FloatArray]:
    """The rows of `x` that are combinations of earlier rows and may be dropped.

    The second result is the matrix that gives the dropped rows from the remaining ones.
    """
    nothing_dropped = (), np.zeros((0, len(x)))
    gram = x @ x.T
    if not (np.isfinite(gram).all() and x.size):
        return nothing_dropped
    length = np.sqrt(gram.diagonal())
    length[length == 0] = 1.0
    if np.linalg.eigvalsh(gram / np.outer(length, length))[0] > 1e-10:
        return nothing_dropped
    columns = np.asarray(np.linalg.qr(x.T / length, mode="r")).T
    basis = np.zeros((0, columns.shape[1]))
    dropped = []
    for number, remainder in enumerate(columns):
        for _ in range(2):  # Once leaves too much rounding.
            remainder = remainder - (basis @ remainder) @ basis
        if (size := np.linalg.norm(remainder)) > _ALIASED:
            basis = np.vstack([basis, remainder / size])
        elif may_drop(number):
            dropped.append(number)
    if not dropped:
        return nothing_dropped
    weights = np.linalg.lstsq(np.delete(columns, dropped, axis=0).T, columns[dropped].T)[0].T
    weights[np.abs(weights) < 1e-9] = 0
    return tuple(dropped), weights * length[dropped, None] / np.delete(length, dropped)
