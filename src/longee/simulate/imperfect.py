"""A synthetic trial with a noisy covariate, and dropout that may depend on the missing value."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from longee.arrays import FloatArray
from longee.equations.families import resolve_family
from longee.options import choose, number_between, whole_number
from longee.simulate.processes import Seed, gaussian_chain, long_table

COEFFICIENTS = {"Intercept": 0.3, "arm": -0.5, "time": -0.1, "x": 0.5}
_TIMES = np.arange(4)
# For each family, the centre and spread that put a response on a common scale.
_SCALES = {"gaussian": (0.0, 1.15), "binomial": (0.5, 0.5), "poisson": (1.1, 1.4)}


def _responses(family: str, mean: FloatArray, rng: np.random.Generator) -> FloatArray:
    if family == "poisson":
        return rng.poisson(mean * rng.gamma(4, 1 / 4, (len(mean), 1))).astype(float)
    noise = gaussian_chain(0 * mean, 0.6, rng)
    return mean + noise if family == "gaussian" else (ndtr(noise) < mean).astype(float)


def imperfect_trial(
    subjects: int = 300,
    *,
    family: str = "gaussian",
    error_variance: float = 0.3,
    error_skewness: float = 0.0,
    dropout: bool = True,
    tilt: float | tuple[float, float] = 0.0,
    seed: Seed = 0,
) -> pd.DataFrame:
    """A two-arm trial with four visits, in columns id, time, arm, x, x_again, y and true_x.

    The linear predictor is `0.3 - 0.5 arm - 0.1 time + 0.5 true_x`. `x` and `x_again` each add to
    `true_x`, of variance 1, an error of their own, with correlation 0.5 between visits.

    Parameters
    ----------
    subjects
        The number of subjects, who alternate between arms 0 and 1.
    family
        "gaussian", "binomial" or "poisson", each with its canonical link.
    error_variance
        The variance of the error in x, and of that in x_again.
    error_skewness
        The errors' skewness. They are normal if it is 0, and otherwise gamma.
    dropout
        Whether subjects leave. About 40% then do, and `dropout="~ arm + lag(y)"` with this `tilt`
        is the right model. After a subject has left, all their measurements are empty.
    tilt
        What each unit of a visit's own response, which is unseen if the subject leaves, adds to the
        log odds of leaving. A pair of tilts gives one to each arm.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    family = choose("family", family, list(_SCALES))
    rng = np.random.default_rng(seed)
    shape = whole_number("subjects", subjects, 2), len(_TIMES)
    sd = np.sqrt(number_between("error_variance", error_variance, 0))
    skewness = number_between("error_skewness", error_skewness, 0)

    def standardised(size: tuple[int, int], skewness: float) -> FloatArray:
        """Draws of mean 0 and variance 1. The sum of two such draws has this skewness."""
        if not skewness:
            return rng.normal(size=size)
        gamma_shape = 2 / skewness**2
        return (rng.gamma(gamma_shape, size=size) - gamma_shape) / gamma_shape**0.5

    def correlated(skewness: float = 0.0) -> FloatArray:
        """Draws of variance 1 for every visit, of which a subject's visits share half."""
        by_subject = standardised((subjects, 1), skewness)
        by_visit = standardised(shape, skewness)
        return (by_subject + by_visit) / 2**0.5

    arm = np.arange(subjects)[:, None] % 2
    true_x = correlated()
    intercept, by_arm, by_time, by_x = COEFFICIENTS.values()
    eta = intercept + by_arm * arm + by_time * _TIMES + by_x * true_x
    y = _responses(family, resolve_family(family)[1].invert(eta)[0], rng)
    x, x_again = (true_x + sd * correlated(skewness) for _ in range(2))
    centre, spread = _SCALES[family]
    tilts = np.broadcast_to(np.asarray(tilt, float), 2)[arm]
    log_odds = -1.9 + 0.3 * arm + 0.5 * (y[:, :-1] - centre) / spread + tilts * (y[:, 1:] - centre)
    left = np.logical_or.accumulate(rng.random(log_odds.shape) < dropout * expit(log_odds), axis=1)
    lost = np.where(np.pad(left, ((0, 0), (1, 0))), np.nan, 0.0)
    measured = {"x": x + lost, "x_again": x_again + lost, "y": y + lost}
    return long_table(shape, time=_TIMES, arm=arm, **measured, true_x=true_x)
