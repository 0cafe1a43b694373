"""Synthetic growth curves with a modified Cholesky covariance, and dropout on earlier responses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from scipy.special import expit

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import whole_number
from longee.simulate.processes import Seed, long_table

Coefficients = tuple[float, ...]


@dataclass(frozen=True)
class GrowthTrial:
    """Gaussian growth curves with a modified Cholesky covariance, and a logistic model for dropout.

    `mean`, `lag` and `log_variance` are polynomials from the constant up. `leaving` has an
    intercept, then a slope per earlier response.
    """

    times: Coefficients
    mean: Coefficients
    lag: Coefficients
    log_variance: Coefficients
    leaving: Coefficients = ()
    first_dropout: float = -np.inf

    @cached_property
    def _factor(self) -> FloatArray:
        """The lower triangular square root of the covariance of a subject's responses."""
        times = np.array(self.times)
        phi = np.tril(polyval(np.subtract.outer(times, times), self.lag), -1)
        return np.linalg.inv(np.eye(len(times)) - phi) * np.exp(
            polyval(times, self.log_variance) / 2
        )

    def complete(self, subjects: int, rng: np.random.Generator) -> FloatArray:
        """Draw the responses, (subjects, visits), with none missing."""
        noise = rng.standard_normal((subjects, len(self.times)))
        return polyval(np.array(self.times), self.mean) + noise @ self._factor.T

    def hazard(self, y: FloatArray) -> FloatArray:
        """The chance of leaving at each visit. The first response stands in for any before it."""
        if not self.leaving:
            return np.zeros_like(y)
        visit = np.arange(len(self.times))
        earlier = (
            slope * y[:, (visit - back).clip(0)] for back, slope in enumerate(self.leaving[1:], 1)
        )
        can_leave = (visit > 0) & (np.array(self.times) >= self.first_dropout)
        return expit(sum(earlier, np.full(y.shape, self.leaving[0]))) * can_leave

    def observed(self, y: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw who leaves, and return the responses with NaN from then on."""
        return np.where(
            np.logical_or.accumulate(rng.random(y.shape) < self.hazard(y), axis=1), np.nan, y
        )


CATTLE_DAYS = (0, 14, 28, 42, 56, 70, 84, 98, 112, 126, 133)

# Fits to Kenward's group B, with time in fortnights, and to the risperidone arm of the PANSS trial.
CATTLE = GrowthTrial(
    tuple(day / 14 for day in CATTLE_DAYS),
    (220.83803, 9.435190, 1.774346, -0.167892),
    (1.210271, -0.655132, 0.112800, -0.006290),
    (4.756835, -0.703852, 0.090361, -0.001468),
    (11.0, -0.05),
    first_dropout=4,
)
PANSS = GrowthTrial(
    (0, 1, 2, 4, 6, 8),
    (91.9527, -9.13058, 1.87980, -0.12268),
    (0.90412, -0.29705, 0.03998, -0.00212),
    (5.91098, -0.49177, 0.11751, -0.00878),
    (-3.347, 0.068, -0.056),
)


def dropout_trial(
    subjects: int = 300,
    *,
    times: Coefficients = PANSS.times,
    mean: Coefficients = PANSS.mean,
    lag: Coefficients = PANSS.lag,
    log_variance: Coefficients = PANSS.log_variance,
    leaving: Coefficients = PANSS.leaving,
    first_dropout: float | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Gaussian growth curves in columns id, time, y, which is empty after dropout, and y_complete.

    The defaults resemble a trial of a schizophrenia score. Each polynomial is given by its
    coefficients, from the constant up.

    Parameters
    ----------
    subjects
        The number of subjects.
    times
        The visits' times, in increasing order.
    mean
        The polynomial in time for the mean.
    lag
        The polynomial in the time between two visits for the autoregressive parameter: the slope of
        a response on an earlier one, given the other earlier ones.
    log_variance
        The polynomial in time for the log innovation variance: that of a response, given the
        earlier ones.
    leaving
        The log odds of leaving: an intercept, then a slope for the last response, the one before,
        and so on. With `leaving=()` nobody leaves.
    first_dropout
        The earliest time at which a response can be missing. By default it is the second visit's.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    if not (np.diff(times) > 0).all():
        raise InputError("times must be in increasing order, with none repeated.")
    first = -np.inf if first_dropout is None else first_dropout
    trial = GrowthTrial(times, mean, lag, log_variance, leaving, first)
    rng = np.random.default_rng(seed)
    y = trial.complete(whole_number("subjects", subjects, 1), rng)
    return long_table(y.shape, time=np.array(times), y=trial.observed(y, rng), y_complete=y)


def cattle(rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic stand-in for group B of Kenward's cattle. data/README.md gives its truth."""
    weight = CATTLE.complete(30, rng).round(1)
    return long_table(weight.shape, day=np.array(CATTLE_DAYS), group=np.array("B"), weight=weight)


def panss(rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic stand-in for the risperidone arm of the PANSS trial. data/README.md gives its truth."""
    return _panss_table(PANSS.observed(PANSS.complete(345, rng), rng).round(1))


def panss_example(rng: np.random.Generator) -> pd.DataFrame:
    """The synthetic PANSS trial as the scale records it, in whole numbers from 30 to 210.

    A score is the sum of 30 items of 1 to 7 points.
    """
    score = PANSS.observed(PANSS.complete(345, rng).round().clip(30, 210), rng)
    return _panss_table(score).astype({"panss": int})


def _panss_table(score: FloatArray) -> pd.DataFrame:
    table = long_table(score.shape, treat=np.array(3), week=np.array(PANSS.times), panss=score)
    return table.dropna().reset_index(drop=True)
