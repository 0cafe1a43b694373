"""Performance measures of a simulation, each with its Monte Carlo error (`*_mcse`).

The formulas are those of Morris, White and Crowther (2019), except that the error of the empirical
standard error allows for kurtosis. Failed replicates are counted, and left out of every measure.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray

KEYS = ["scenario", "method", "term"]
Z_95 = NormalDist().inv_cdf(0.975)


def share_with_error(count: float, total: int) -> tuple[float, float]:
    share = count / total
    return share, np.sqrt(share * (1 - share) / total)


def mean_with_error(values: FloatArray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _median(values: FloatArray) -> tuple[float, float]:
    """The median and its Monte Carlo error.

    The error is half the distance between the order statistics one binomial SD either side.
    """
    reach = 0.5 / np.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return middle, (high - low) / 2


def _root_mean(squares: FloatArray, correction: float = 1.0) -> tuple[float, float]:
    """The root of the mean square, and its Monte Carlo error by the delta method."""
    mean, error = mean_with_error(squares * correction)
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else mean


def as_columns(pairs: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """Measures with their Monte Carlo errors, as the columns NAME and NAME_mcse."""
    return {
        name + suffix: float(value)
        for name, pair in pairs.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }


def measures(
    estimate: FloatArray, se: FloatArray, truth: float, limits: FloatArray | None = None
) -> dict[str, float]:
    """The performance measures, from the estimates and standard errors of fits that did not fail.

    `limits` holds the intervals' lower and upper limits. Without it they are 95% Wald intervals.
    """
    count = len(estimate)
    if count < 2:
        return {}
    error = estimate - truth
    covers = (
        np.abs(error) <= Z_95 * se
        if limits is None
        else (limits[0] <= truth) & (truth <= limits[1])
    )
    covered = np.where(np.isnan(error + se), np.nan, covers).sum()
    pairs = {
        "mean": mean_with_error(estimate),
        "median": _median(estimate),
        "bias": mean_with_error(error),
        "empirical_se": _root_mean((estimate - estimate.mean()) ** 2, count / (count - 1)),
        "model_se": _root_mean(se**2),
        "median_se": _median(se),
        "mse": mean_with_error(error**2),
        "coverage": share_with_error(covered, count),
    }
    return as_columns(pairs)


def cell_summary(
    key: Sequence[str], truth: float, rows: pd.DataFrame | np.ndarray
) -> dict[str, Any]:
    """The summary's row for one scenario, method and term.

    `rows` has the columns or fields `estimate`, `se`, `constrained` and `failed`.
    """
    fitted = rows[~rows["failed"]]
    return (
        dict(zip(KEYS, key, strict=True))
        | {"truth": truth, "replicates": len(rows), "failed": len(rows) - len(fitted)}
        | {"constrained": int(fitted["constrained"].sum())}
        | measures(np.array(fitted["estimate"]), np.array(fitted["se"]), truth)
    )


def summarise_replicates(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per scenario, method and term, for replicates that are already in memory."""
    cells = rows.assign(failed=rows["failure"].notna()).groupby(KEYS, sort=False, observed=True)
    return pd.DataFrame(cell_summary(key, cell["truth"].iloc[0], cell) for key, cell in cells)
