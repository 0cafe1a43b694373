"""Tests of the papers' limit theorems in a large sample, the same for every paper.

A test that asked only for no significant bias would pass whenever it had too few replicates. These
ask that the estimator be shown to lie within a set distance of its limit.
"""

import numpy as np
import pandas as pd

from longee_workflow.reporting.ledger import Evidence, margin
from longee_workflow.reporting.prose import span

# A bias of a quarter of the standard deviation costs under one point of coverage.
_BIAS = 0.25
_COVERAGE = 0.025
_VARIANCE = 0.1


def consistency(rows: pd.DataFrame, where: str) -> Evidence:
    """`rows` are summaries, and `where` opens the sentence, as in "With 1000 subjects"."""
    bias, spread = rows["bias"].abs(), rows["empirical_se"]
    return Evidence(
        margin(_BIAS * spread - bias, rows["bias_mcse"]),
        f"{where} the bias is at most {bias.max():.3f}, and at most {(bias / spread).max():.2f} of the "
        f"estimator's standard deviation; the test allows {_BIAS}.",
    )


def coverage(rows: pd.DataFrame, where: str) -> Evidence:
    """Each term's coverage is pooled over the scenarios, whose replicates are independent."""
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
    """Each term's ratio of standard error to empirical SE, averaged over the scenarios."""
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
