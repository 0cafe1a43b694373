"""P-values that are adjusted for a family of tests, so that the chance of any false rejection is held."""

import numpy as np

from longee.arrays import FloatArray

# The multivariate t is integrated on this many quasi-random points, for an error of about 1e-5.
_POINTS = 4000
_ALMOST_NORMAL = 1e7


def bonferroni(p_values: FloatArray) -> FloatArray:
    return np.minimum(len(p_values) * p_values, 1)


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's step-down procedure, which holds under any dependence."""
    order = np.argsort(p_values, kind="stable")
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    return np.maximum.accumulate(scaled).clip(max=1)[order.argsort()]


def hochberg(p_values: FloatArray) -> FloatArray:
    """Hochberg's step-up procedure, which holds for tests that are independent or positively dependent."""
    order = np.argsort(-p_values, kind="stable")
    scaled = p_values[order] * np.arange(1, len(order) + 1)
    return np.minimum.accumulate(scaled).clip(max=1)[order.argsort()]


BY_P_VALUES_ALONE = {"bonferroni": bonferroni, "holm": holm, "hochberg": hochberg}


def graph(p_values: FloatArray, weights: FloatArray, transitions: FloatArray) -> FloatArray:
    """The graphical procedure of Bretz and others (2009).

    Each hypothesis starts with its share of alpha in `weights`. Once it is rejected, it passes that on to
    the others, in the shares of its row of `transitions`.
    """
    adjusted = np.ones(len(p_values))
    is_left = np.ones(len(p_values), bool)
    largest = 0.0
    while (candidates := np.flatnonzero(is_left & (weights > 0))).size:
        ratios = p_values[candidates] / weights[candidates]
        first = candidates[ratios.argmin()]
        largest = min(max(largest, ratios.min()), 1)
        adjusted[first] = largest
        is_left[first] = False
        into = transitions[:, first]
        onward = transitions[first]
        weights = weights + weights[first] * onward
        divisors = 1 - into * onward
        passes = divisors > 1e-12
        transitions = (transitions + np.outer(into, onward)) / np.where(passes, divisors, np.inf)[
            :, None
        ]
        transitions = transitions * is_left * (1 - np.eye(len(weights)))
    # Rounding can lift a weight just above 1.
    return np.maximum(adjusted, p_values)


def dunnett(
    statistics: FloatArray,
    p_values: FloatArray,
    correlation: FloatArray,
    df: float,
    *,
    is_two_sided: bool,
) -> FloatArray:
    """Dunnett's single-step test: the chance that the largest of a multivariate t exceeds each statistic.

    A one-sided statistic is positive on the good side, and its chance is doubled, as are its own
    `p_values`. The result is never below those.
    """
    from scipy import special, stats  # Slow to import.

    count = len(statistics)
    if count < 2:
        return p_values
    df = min(df, _ALMOST_NORMAL)
    limits = np.abs(statistics) if is_two_sided else statistics
    # One order for any order of the tests, since the integral's small error depends on it.
    order = np.lexsort((correlation.sum(axis=0).round(9), limits))
    shape = correlation[np.ix_(order, order)]
    chances = np.empty(count)
    for number, limit in enumerate(limits):
        upper = np.full(count, limit)
        inside = stats.multivariate_t.cdf(
            upper,
            shape=shape,
            df=df,
            allow_singular=True,
            maxpts=_POINTS * count,
            lower_limit=-upper if is_two_sided else None,
            random_state=np.random.default_rng(0),
        )
        chances[number] = (1 - inside) * (1 if is_two_sided else 2)
    # Far out in the tail the integral's error exceeds the chance, but these bounds hold.
    single = 2 * special.stdtr(df, -limits)
    chances = np.where(single < 1e-5, count * single, chances.clip(single, count * single))
    return np.maximum(chances, p_values).clip(max=1)
