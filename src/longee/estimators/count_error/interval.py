"""An interval for the subject variance, whose equation has tails too heavy for the usual one."""

import numpy as np


def variance_limits(
    estimate: float, se: float, critical: float, subjects: int, total_count: float
) -> tuple[float, float]:
    """Confidence limits for the subject variance, which allow for the tail that a sample lacks.

    The limits are formed on the scale of `log(variance + noise)`, where `noise` is the variance
    that Poisson sampling adds to the log of a subject's total count.

    The estimate is about `log mean(u^2) - 2 log mean(u)` over subjects, for a lognormal `u`. A
    sample seldom holds the large `u` that give this most of its variance, so the sandwich is too
    small just when the estimate is. That variance beyond the `2 s^2` of a normal sample is added to
    the sandwich's.
    """
    noise = subjects / total_count
    with np.errstate(over="ignore", invalid="ignore"):
        lognormal_variance = (
            np.expm1(4 * estimate) - 4 * np.expm1(2 * estimate) + 4 * np.expm1(estimate)
        )
        spread = np.sqrt(se**2 + max(lognormal_variance - 2 * estimate**2, 0) / subjects)
        factor = np.exp(critical * spread / (estimate + noise))
    lower, upper = (estimate + noise) * np.array([1 / factor, factor]) - noise
    return float(np.maximum(lower, 0)), float(upper)
