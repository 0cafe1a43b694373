"""Rubin's rules, on arrays whose first axis is the imputation."""

from typing import Any, NamedTuple

import numpy as np

from longee.arrays import FloatArray
from longee.numerics.solver import invert


class Combined(NamedTuple):
    """Pooled estimates, their variances and degrees of freedom, and fractions of missing information."""

    estimate: FloatArray
    variance: FloatArray
    df: FloatArray
    fmi: FloatArray


def _inverse_observed_df(df_complete: Any, missing_share: Any) -> Any:
    """One over Barnard and Rubin's observed-data degrees of freedom. Zero if those are infinite."""
    return (1 + 2 / (df_complete + 1)) / (df_complete * (1 - missing_share))


def combine(
    estimates: FloatArray, variances: FloatArray, df_complete: float | FloatArray
) -> Combined:
    """Pool each estimate on its own, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    with np.errstate(all="ignore"):
        share = np.where(total == 0, 0, between / total)
        df = 1 / (share**2 / (m - 1) + _inverse_observed_df(df_complete, share))
    return Combined(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3))


def between_covariance(estimates: FloatArray) -> FloatArray:
    """What the imputations add to the covariance of the average of (m, k) estimates."""
    return (1 + 1 / len(estimates)) * np.atleast_2d(np.cov(estimates, rowvar=False))


def joint(estimates: FloatArray, within: FloatArray, df_complete: float) -> tuple[float, float]:
    """The D1 test that k estimates are zero: k times its F, and the denominator's degrees of freedom.

    It takes the fraction of missing information to be the same for all k (Li, Raghunathan and Rubin,
    1991). The degrees of freedom are Reiter's (2007) where his expansion holds. Elsewhere the
    large-sample ones are combined with those of the complete data as for one estimate.
    """
    m, k = estimates.shape
    mean = estimates.mean(axis=0)
    precision = invert(within)
    increase = float(np.trace(between_covariance(estimates) @ precision)) / k
    chi_square = float(mean @ precision @ mean) / (1 + increase)
    t = k * (m - 1)
    if k > 1 and t > 4 and np.isfinite(df_complete):
        a = increase * t / (t - 2)
        observed_df = 1 / _inverse_observed_df(df_complete, 0)
        less_two = observed_df - 2 * (1 + a)
        less_four = observed_df - 4 * (1 + a)
        if less_four > 0:
            higher_order = less_two / (1 + a) ** 2 + (8 * less_two / less_four + 4) / (1 + a)
            higher_order += 4 / less_two + 16 * less_two / less_four**2 + 8 / less_four
            return chi_square, 4 + less_four / (1 + a**2 * higher_order / (t - 4))
    with np.errstate(all="ignore"):
        ratio = 1 / np.float64(increase)
        large_sample_df = t * (1 + 1 / k) * (1 + ratio) ** 2 / 2
        if k > 1 and t > 4:
            large_sample_df = 4 + (t - 4) * (1 + (1 - 2 / t) * ratio) ** 2
        return chi_square, 1 / (
            1 / large_sample_df + _inverse_observed_df(df_complete, 1 / (1 + ratio))
        )
