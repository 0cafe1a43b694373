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


def binary_chain(mean: FloatArray, rho: float, rng: np.random.Generator) -> FloatArray:
    """A two-state chain with correlation `rho` between successive visits, as booleans."""
    uniform = rng.random(mean.shape[::-1])
    mean = np.ascontiguousarray(mean.T)
    if rho == 0:
        return (uniform < mean).T
    sd = np.sqrt(mean * (1 - mean))
    slope = rho * sd[1:] / sd[:-1]
    after_zero = mean[1:] - slope * mean[:-1]
    if after_zero.min(initial=0) < 0 or (after_zero + slope).max(initial=0) > 1:
        raise InputError(f"No binary chain with these means has a correlation of {rho:g}.")
    state = uniform < mean
    state[1:] = uniform[1:] < after_zero
    if_one = uniform[1:] < after_zero + slope
    for visit in range(1, len(state)):
        state[visit] |= state[visit - 1] & if_one[visit - 1]
    return state.T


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
    return pd.DataFrame({name: np.broadcast_to(a, shape).ravel() for name, a in columns.items()})
