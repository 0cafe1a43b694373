"""The count paper's theorem, and what its prose says of the simulations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from longee_studies.count_error.printed import TERMS
from longee_studies.count_error.scenarios import THEOREM
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.ledger import Cause, Claim, Evidence, margin, simulated_statement
from longee_workflow.reporting.prose import span

_METHODS = ("naive", "published")
_EQ_2_13 = Cause(
    "eq. 2.13 is wrong for a visit with itself",
    "It uses the shared covariance there, so corrects little unless φ = 1.",
)


def _mean_bias(rows: pd.DataFrame) -> tuple[float, float]:
    """The mean absolute bias over the rows, and its Monte Carlo error."""
    return rows["bias"].abs().mean(), float(np.linalg.norm(rows["bias_mcse"])) / len(rows)


def _less_biased(naive: pd.DataFrame, corrected: pd.DataFrame, printed: pd.DataFrame) -> Evidence:
    """Whether the correction reduces the bias of the first coefficient, on average over a table's rows."""
    (naive_bias, naive_error), (corrected_bias, corrected_error) = (
        _mean_bias(rows[rows["term"] == "b1"]) for rows in (naive, corrected)
    )
    means = printed.query("term == 'b1' and measure == 'SM'")
    truth = means["beta"].str.split("/").str[0].astype(float)
    printed_bias = (means["printed"].astype(float) - truth).abs().groupby(means["method"]).mean()
    return Evidence(
        margin(naive_bias - corrected_bias, np.hypot(naive_error, corrected_error)),
        f"The mean absolute bias of β₁ is {corrected_bias:.4f} against {naive_bias:.4f}. From the printed "
        f"means it is {printed_bias['published']:.4f} against {printed_bias['naive']:.4f}.",
    )


def _smaller_errors(naive: pd.DataFrame, corrected: pd.DataFrame) -> Evidence:
    """Whether the correction reduces the mean squared error, summed over a table's rows and parameters."""
    ratios = corrected.groupby("term")["mse"].sum() / naive.groupby("term")["mse"].sum()
    by_term = ", ".join(f"{ratios[term]:.2f} for {name}" for term, name in TERMS.items())
    error = np.linalg.norm([*naive["mse_mcse"], *corrected["mse_mcse"]])
    return Evidence(
        margin(naive["mse"].sum() - corrected["mse"].sum(), error),
        f"Summed over the rows and the four parameters, their mean squared error is "
        f"{corrected['mse'].sum() / naive['mse'].sum():.2f} times the naive one; the test asks for "
        f"less than 1. The ratio is {by_term}.",
    )


def statements(results: Results) -> Iterator[Claim]:
    test = partial(simulated_statement, too_few=results.manifest.replicates < PAPER_REPLICATES)
    large = results.summary("extensions", method=THEOREM)
    opening = "With 1000 subjects and the errors of Table 6"
    yield test(
        "Theorem 1(b)",
        "the estimate of the coefficients is consistent for their true value",
        limits.consistency(large, opening),
        cause=_EQ_2_13,
    )
    yield test(
        "Theorem 1(c)",
        "the influence function gives the variance of the estimate",
        limits.standard_errors(large, opening),
    )
    yield test(
        "Theorem 1(c)",
        "the estimate is normal about the true value, so 95% intervals from that variance cover 95%",
        limits.coverage(large, opening),
        cause=_EQ_2_13,
    )
    for table, experiment in ((4, "readings"), (5, "tables")):
        naive, corrected = (
            results.summary(experiment, table=table, method=method) for method in _METHODS
        )
        printed = results.printed(f"Table {table}").query("doubt in ('', 'placed')")
        yield test(
            "Section 4.2",
            f"the corrected estimates are in general better than the naive ones (Table {table})",
            _less_biased(naive, corrected, printed),
        )
        yield test(
            "Section 4.2",
            f"the corrected estimates are more reliable and stable than the naive ones (Table {table})",
            _smaller_errors(naive, corrected),
        )
    rows = results.summary("tables", table=6, method="published")
    wide = rows.pivot(index=["error", "s2", "term"], columns="K", values=["mse", "mse_mcse"])
    mse = wide["mse"]
    yield test(
        "Section 4.2",
        "mean squared errors are smaller with 300 subjects than with 25",
        Evidence(
            margin(mse[25] - mse[300], np.linalg.norm(wide["mse_mcse"], axis=1)),
            f"They are {span(mse[300] / mse[25], '.2f')} times as large.",
        ),
    )
    (bias_25, error_25), (bias_300, error_300) = (
        _mean_bias(rows[(rows["K"] == subjects) & (rows["term"] == "b1")]) for subjects in (25, 300)
    )
    yield test(
        "Section 4.2",
        "the estimates are closer to the truth with 300 subjects than with 25",
        Evidence(
            margin(0.9 * bias_25 - bias_300, np.hypot(0.9 * error_25, error_300)),
            f"The mean absolute bias of β₁ is {bias_300:.3f} against {bias_25:.3f}; the test asks for a "
            "tenth less.",
        ),
        cause=_EQ_2_13,
    )
