"""Performance measures of a simulation, each with its Monte Carlo error (`*_mcse`).

The formulas are those of Morris, White and Crowther (2019), except that the error of the empirical
standard error allows for kurtosis. Failed replicates are counted, and left out of every measure.
"""

from statistics import NormalDist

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


def summarise_replicates(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per scenario, method and term. `rows` must be in the order of their replicates."""
    estimate, se, truth = (rows[name].to_numpy() for name in ("estimate", "se", "truth"))
    failed, constrained = rows["failure"].notna().to_numpy(), rows["constrained"].to_numpy()
    records = []
    groups = rows.groupby(KEYS, sort=False, observed=True).indices
    for key, group in sorted(groups.items(), key=lambda item: item[1][0]):
        good = group[~failed[group]]
        records.append(
            dict(zip(KEYS, key, strict=True))
            | {"truth": truth[group[0]], "replicates": len(group), "failed": len(group) - len(good)}
            | {"constrained": int(constrained[good].sum())}
            | measures(estimate[good], se[good], truth[group[0]])
        )
    return pd.DataFrame(records)
