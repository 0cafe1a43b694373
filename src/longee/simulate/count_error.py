"""Synthetic counts from an autoregressive Poisson mixed model, with covariates measured with error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import number_between, whole_number
from longee.simulate.processes import Seed, long_table, poisson_chain

_REDRAWS = 50


def true_covariates(
    shape: tuple[int, int], beta: FloatArray, rho: float, rng: np.random.Generator
) -> FloatArray:
    """Two covariates, (2, subjects, visits): a standard normal, and a standardised chi-square(4).

    A subject whose means would not allow `rho` is drawn again, a limited number of times.
    """
    z = np.empty((2, *shape))
    to_draw = np.arange(shape[0])
    for _ in range(_REDRAWS):
        size = (len(to_draw), shape[1])
        z[:, to_draw] = rng.standard_normal(size), (rng.chisquare(4, size) - 4) / np.sqrt(8)
        to_draw = np.flatnonzero((np.exp(np.diff(np.tensordot(beta, z, 1))) < rho).any(axis=1))
        # Redrawing very many would change the covariates' distribution, so the chain refuses instead.
        if not 0 < len(to_draw) <= shape[0] / 4 + 3:
            break
    return z


def draw_counts(
    eta: FloatArray, variance: float, rho: float, rng: np.random.Generator
) -> FloatArray:
    """Autoregressive Poisson counts, with a normal effect of this `variance` for each subject."""
    return poisson_chain(np.exp(eta + rng.normal(0, np.sqrt(variance), (len(eta), 1))), rho, rng)


def draw_errors(
    shape: tuple[int, ...], errors: FloatArray, rng: np.random.Generator, *, common: bool = False
) -> FloatArray:
    """Measurement errors of `shape` (terms, subjects, visits).

    `errors` is (2, terms): each term's variance, and the part that a subject's visits share. With
    `common`, all subjects have the same shared part.
    """
    variance, shared = errors[:, :, None, None]
    persistent = rng.standard_normal((shape[0], 1 if common else shape[1], 1))
    return np.sqrt(shared) * persistent + np.sqrt(variance - shared) * rng.standard_normal(shape)


def noisy_counts(
    subjects: int = 300,
    visits: int = 4,
    *,
    coefficients: Sequence[float] = (0.3, 0.1),
    intercept: float = 0.0,
    subject_variance: float = 0.25,
    rho: float = 0.2,
    error_variance: Sequence[float] = (0.5, 0.2),
    error_correlation: Sequence[float] = (0.25, 0.5),
    seed: Seed = 0,
) -> pd.DataFrame:
    """Counts in columns id, time, y, the measured x1 and x2, and the hidden true z1 and z2.

    The model needs `rho` to be at most each ratio of a mean to the one before. The few subjects whose
    covariates break that are drawn again. If over a quarter do, `rho` is refused.

    Parameters
    ----------
    subjects
        The number of subjects.
    visits
        The number of visits, at times 1, 2, 3 and so on.
    coefficients
        The slopes of the log mean on z1, a standard normal, and on z2, a standardised chi-square
        with 4 degrees of freedom.
    intercept
        The log mean where z1, z2 and the subject's effect are zero.
    subject_variance
        The variance of each subject's normal effect on the log mean.
    rho
        The dependence on the previous count, from 0 to 1: the chance that each of its events is
        carried over to the next visit.
    error_variance
        The variances of the normal errors in x1 and in x2.
    error_correlation
        For x1 and for x2, the correlation between the errors at two visits of a subject, from 0 to
        1.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    if not len(coefficients) == len(error_variance) == len(error_correlation) == 2:
        raise InputError("coefficients, error_variance and error_correlation each need two values.")
    variance = np.array([number_between("error_variance", value, 0) for value in error_variance])
    phi = np.array(
        [number_between("error_correlation", value, 0, 1) for value in error_correlation]
    )
    shape = (whole_number("subjects", subjects, 1), whole_number("visits", visits, 1))
    beta = np.array(coefficients)
    rho = number_between("rho", rho, 0, 1)
    rng = np.random.default_rng(seed)
    z = true_covariates(shape, beta, rho, rng)
    y = draw_counts(
        intercept + np.tensordot(beta, z, 1),
        number_between("subject_variance", subject_variance, 0),
        rho,
        rng,
    )
    x = z + draw_errors(z.shape, np.array([variance, variance * phi]), rng)
    return long_table(shape, time=np.arange(1, visits + 1), y=y, x1=x[0], x2=x[1], z1=z[0], z2=z[1])


def patents(rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic stand-in for the 168 firms. data/README.md gives its truth."""
    firms = 168
    years = np.arange(1974, 1980)
    capital = rng.normal(2.5, 0.9, (firms, 1))
    scientific = rng.random((firms, 1)) < 0.4
    spending = (
        0.7 * (capital - 2.5)
        - 0.3
        + rng.normal(0, 0.8, (firms, 1))
        + rng.normal(0, 0.3, (firms, 9)).cumsum(axis=1)
    )
    measured = spending + draw_errors((1, firms, 9), np.array([[0.01], [0.002]]), rng)[0]
    lags = [slice(3 - lag, 9 - lag) for lag in range(4)]
    eta = np.tensordot([0.4394, -0.1058, -0.0033, 0.0006], [spending[:, lag] for lag in lags], 1)
    counts = draw_counts(eta + 0.2672 * scientific + 0.2104 * capital, 0.3598, 0.0671, rng)
    current, *lagged = (measured[:, lag].round(5) for lag in lags)
    columns = {
        "year": years,
        "patents": counts,
        "log_rd": current,
        "scientific": scientific.astype(int),
    }
    columns |= {"log_capital": capital.round(5)} | {
        f"log_rd_lag{lag}": values for lag, values in enumerate(lagged, 1)
    }
    return long_table(counts.shape, "firm", **columns)
