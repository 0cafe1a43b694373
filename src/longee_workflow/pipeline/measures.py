"""Performance measures of a simulation, each with its Monte Carlo error (`*_mcse`).

The formulas are those of Morris, White and Crowther (2019), except that the error of the empirical
standard error allows for kurtosis. Failed replicates are counted, and left out of every measure.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray

KEYS = ["scenario", "method", "term"]
Z_95 = NormalDist().inv_cdf(0.975)


def _mean(values: FloatArray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _median(values: FloatArray) -> tuple[float, float]:
    """Its error is half the distance between the order statistics one binomial SD either side."""
    reach = 0.5 / np.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return middle, (high - low) / 2


def _root_mean(squares: FloatArray, correction: float = 1.0) -> tuple[float, float]:
    mean, error = _mean(squares * correction)
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else mean


def measures(estimate: FloatArray, se: FloatArray, truth: float) -> dict[str, float]:
    count = len(estimate)
    if count < 2:
        return {}
    error = estimate - truth
    covered = np.where(np.isnan(error + se), np.nan, np.abs(error) <= Z_95 * se).mean()
    pairs = {
        "mean": _mean(estimate),
        "median": _median(estimate),
        "bias": _mean(error),
        "empirical_se": _root_mean((estimate - estimate.mean()) ** 2, count / (count - 1)),
        "model_se": _root_mean(se**2),
        "median_se": _median(se),
        "mse": _mean(error**2),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / count)),
    }
    return {
        name + suffix: float(value)
        for name, pair in pairs.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }


def cell_summary(key: Sequence[str], truth: float, rows: Any) -> dict[str, Any]:
    """One scenario, method and term, from arrays `estimate`, `se`, `constrained` and `failed`."""
    good = rows[~rows["failed"]]
    return (
        dict(zip(KEYS, key, strict=True))
        | {"truth": truth, "replicates": len(rows), "failed": len(rows) - len(good)}
        | {"constrained": int(good["constrained"].sum())}
        | measures(np.array(good["estimate"]), np.array(good["se"]), truth)
    )


def summarise_replicates(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per scenario, method and term, for replicates that are already in memory."""
    cells = rows.assign(failed=rows["failure"].notna()).groupby(KEYS, sort=False, observed=True)
    return pd.DataFrame(cell_summary(key, cell["truth"].iloc[0], cell) for key, cell in cells)
