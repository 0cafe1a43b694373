"""A trial with no effect, whose two arms may differ in their variances and correlations."""

import numpy as np
import pandas as pd
from scipy.special import expit

from longee.simulate.processes import long_table


def unequal_arms(
    rng: np.random.Generator,
    *,
    subjects: int = 300,
    visits: int = 4,
    second_share: float = 0.5,
    correlations: tuple[float, float] = (0.5, 0.5),
    sds: tuple[float, float] = (1, 1),
    growth: float = 0.0,
    slope_sd: float = 0.0,
    log_sd: float = 0.0,
) -> pd.DataFrame:
    """Responses of mean zero, with one correlation between any two visits in each arm.

    About 30% of the subjects leave, sooner after a high response. The standard deviation rises by the
    share `growth` over the visits, and `slope_sd` adds a slope for each subject. With `log_sd`, the
    response is lognormal, and leaving is unrelated to it.
    """
    shape = subjects, visits
    arm = (np.arange(subjects) < second_share * subjects).astype(int)[:, None]
    correlation = np.take(correlations, arm)
    normal = np.sqrt(correlation) * rng.normal(size=(subjects, 1))
    normal = normal + np.sqrt(1 - correlation) * rng.normal(size=shape)
    y = normal * np.take(sds, arm) * np.linspace(1, 1 + growth, visits)
    if slope_sd:
        y = y + slope_sd * rng.normal(size=(subjects, 1)) * np.arange(visits)
    log_odds = np.log(0.27 / (visits - 1)) + 1.2 * normal[:, :-1]
    if log_sd:
        y = np.exp(log_sd * y)
        log_odds = rng.permutation(log_odds)
    has_left = np.logical_or.accumulate(rng.random(log_odds.shape) < expit(log_odds), axis=1)
    y[:, 1:][has_left] = np.nan
    return long_table(shape, time=np.arange(1, visits + 1), arm=arm, y=y)
