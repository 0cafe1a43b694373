"""Markov processes with given means, on (subjects, visits) grids."""

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import InputError

Seed = int | np.random.Generator | None


def gaussian_chain(mean: FloatArray, rho: float, rng: np.random.Generator) -> FloatArray:
    """An AR(1) process with unit variance."""
    error = rng.standard_normal(mean.shape)
    for visit in range(1, mean.shape[1]):
        error[:, visit] = rho * error[:, visit - 1] + np.sqrt(1 - rho**2) * error[:, visit]
    return mean + error


def binary_chain(
    mean: FloatArray, rho: float, rng: np.random.Generator, visits: int | None = None
) -> FloatArray:
    """A two-state chain, as booleans, with correlation `rho >= 0` between successive visits.

    With `visits`, the mean is one column that holds for all of them.
    """
    uniform = rng.random((len(mean), visits or mean.shape[1]), np.float32)
    if rho == 0:
        return uniform < mean.astype(np.float32)
    before = mean if visits else mean[:, :-1]
    after = mean if visits else mean[:, 1:]
    slope = rho * np.sqrt(after * (1 - after) / (before * (1 - before)))
    after_zero = after - slope * before
    if after_zero.min(initial=0) < 0 or (after_zero + slope).max(initial=0) > 1 + 1e-12:
        raise InputError(f"No binary chain with these means has a correlation of {rho:g}.")
    # A draw outside the two transition chances sets the state whatever it was. Any other keeps it.
    state = np.empty(uniform.shape, dtype=bool)
    sets_state = np.ones(uniform.shape, dtype=bool)
    state[:, 0] = uniform[:, 0] < mean[:, 0]
    state[:, 1:] = uniform[:, 1:] < after_zero.astype(np.float32)
    sets_state[:, 1:] = state[:, 1:] | (uniform[:, 1:] >= (after_zero + slope).astype(np.float32))
    setting_cells = np.flatnonzero(sets_state)
    return np.repeat(
        state.ravel()[setting_cells], np.diff(setting_cells, append=state.size)
    ).reshape(state.shape)


def largest_thinning(mean: FloatArray) -> float:
    """The largest `rho` for which `poisson_chain` exists."""
    return float((mean[:, 1:] / mean[:, :-1]).min(initial=1.0))


def poisson_chain(mean: FloatArray, rho: float, rng: np.random.Generator) -> FloatArray:
    """Poisson counts, each a binomial thinning of the last by `rho` plus new arrivals."""
    if rho > largest_thinning(mean):
        raise InputError(
            f"rho={rho:g} is more than these means allow. It cannot exceed any ratio of a mean to "
            f"the one before, and the smallest is {largest_thinning(mean):.4g}."
        )
    arrivals = mean.copy()
    arrivals[:, 1:] -= rho * mean[:, :-1]
    counts = rng.poisson(arrivals)
    for visit in range(1, mean.shape[1]):
        counts[:, visit] += rng.binomial(counts[:, visit - 1], rho)
    return counts


def long_table(shape: tuple[int, ...], id: str = "id", **columns: FloatArray) -> pd.DataFrame:
    """A row per subject and visit, from arrays that broadcast to the (subjects, visits) grid."""
    columns = {id: np.arange(1, shape[0] + 1)[:, None], **columns}
    return pd.DataFrame(
        {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    )
