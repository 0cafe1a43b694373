"""Tests of the papers' limit theorems in a large sample, the same for every paper.

A test that asked only for no significant bias would pass whenever it had too few replicates. These
ask that the estimator be shown to lie within a set distance of its limit.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from longee_workflow.reporting.ledger import Evidence, margin
from longee_workflow.reporting.prose import span

# A bias of a quarter of the standard deviation costs under one point of coverage.
_BIAS = 0.25
_COVERAGE = 0.025
_VARIANCE = 0.1
_PERCENTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def consistency(rows: pd.DataFrame, where: str) -> Evidence:
    """Test that the bias is small beside the estimator's standard deviation.

    `rows` are summaries, and `where` opens the sentence, as in "With 1000 subjects".
    """
    bias = rows["bias"].abs()
    spread = rows["empirical_se"]
    return Evidence(
        margin(_BIAS * spread - bias, rows["bias_mcse"]),
        f"{where} the bias is at most {bias.max():.3f}, and at most {(bias / spread).max():.2f} of the "
        f"estimator's standard deviation; the test allows {_BIAS}.",
    )


def coverage(rows: pd.DataFrame, where: str) -> Evidence:
    """Test that the intervals' coverage is near 95%.

    Each term's coverage is pooled over the scenarios, whose replicates are independent.
    """
    by_term = rows.assign(fits=rows["replicates"] - rows["failed"]).groupby("term")
    covered = by_term["coverage"].mean()
    # Never less than the error at the nominal level: a few replicates that all cover show nothing.
    variance = np.maximum(covered * (1 - covered), 0.95 * 0.05) / by_term["fits"].sum()
    return Evidence(
        margin(_COVERAGE - (covered - 0.95).abs(), np.sqrt(variance)),
        f"{where} they cover {span(covered, '.1%')}; the test allows {0.95 - _COVERAGE:.1%} to "
        f"{0.95 + _COVERAGE:.1%}.",
    )


def standard_errors(rows: pd.DataFrame, where: str) -> Evidence:
    """Test that the standard errors are near the empirical SE.

    Each term's ratio of the two is averaged over the scenarios.
    """
    ratio = rows["model_se"] / rows["empirical_se"]
    error = ratio * np.hypot(
        rows["model_se_mcse"] / rows["model_se"], rows["empirical_se_mcse"] / rows["empirical_se"]
    )
    by_term = pd.DataFrame({"ratio": ratio, "variance": error**2}).groupby(rows["term"])
    mean = by_term["ratio"].mean()
    return Evidence(
        margin(_VARIANCE - (mean - 1).abs(), np.sqrt(by_term["variance"].sum()) / by_term.size()),
        f"{where} its standard errors are {span(mean, '.2f')} times the empirical SE; the test allows "
        f"{_VARIANCE:.0%} either way.",
    )


def normality(replicates: pd.DataFrame, where: str) -> Evidence:
    """Whether the estimates' errors, in standard deviations, follow the standard normal distribution.

    The share of errors below each of five of its percentiles may be off by as much as the allowed bias
    would move it. Each term is standardised within its scenario, and then pooled over the scenarios.
    """
    fits = replicates[replicates["failure"].isna()]
    spread = fits.groupby(["scenario", "term"], observed=True)["estimate"].transform("std")
    errors = ((fits["estimate"] - fits["truth"]) / spread).dropna()
    if errors.empty:
        return Evidence(np.nan, "Too few fits converged.")
    points = ndtri(_PERCENTILES)
    is_below = pd.DataFrame(errors.to_numpy()[:, None] < points, index=errors.index)
    by_term = is_below.groupby(fits["term"], observed=True)
    shares = by_term.mean().to_numpy()
    room = np.minimum(shares - ndtr(points - _BIAS), ndtr(points + _BIAS) - shares)
    variance = np.maximum(shares * (1 - shares), _PERCENTILES * (1 - _PERCENTILES))
    return Evidence(
        margin(room, np.sqrt(variance / by_term.size().to_numpy()[:, None])),
        f"{where} {span(shares[:, 0], '.1%')} of the standardised errors lie below the normal 5th "
        f"percentile, {span(shares[:, 2], '.1%')} below zero and {span(shares[:, -1], '.1%')} below the "
        f"95th. At these and the quartiles, the test allows what a bias of {_BIAS} standard deviations "
        "would do.",
    )
