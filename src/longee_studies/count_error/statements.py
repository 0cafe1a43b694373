"""The count paper's theorem, and what its prose says of the simulations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from longee_studies.count_error.scenarios import THEOREM
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.ledger import Cause, Claim, Evidence, margin, simulated_statement
from longee_workflow.reporting.prose import span

_EQ_2_13 = Cause(
    "eq. 2.13 is wrong for a visit with itself",
    "It uses the shared covariance there, so corrects little unless φ = 1.",
)


def _mean_bias(rows: pd.DataFrame) -> tuple[float, float]:
    return rows["bias"].abs().mean(), float(np.linalg.norm(rows["bias_mcse"])) / len(rows)


def statements(results: Results) -> Iterator[Claim]:
    test = partial(simulated_statement, too_few=results.manifest.replicates < PAPER_REPLICATES)
    large = results.summary("extensions", method=THEOREM)
    where = "With 1000 subjects and the errors of Table 6"
    yield test(
        "Theorem 1(b)",
        "the estimate of the coefficients is consistent for their true value",
        limits.consistency(large, where),
        cause=_EQ_2_13,
    )
    yield test(
        "Theorem 1(c)",
        "the influence function gives the variance of the estimate",
        limits.standard_errors(large, where),
    )
    yield test(
        "Theorem 1(c)",
        "the estimate is normal about the true value, so 95% intervals from that variance cover 95%",
        limits.coverage(large, where),
        cause=_EQ_2_13,
    )
    for table, experiment in ((4, "readings"), (5, "tables")):
        (naive, first), (corrected, second) = (
            _mean_bias(results.summary(experiment, table=table, term="b1", method=method))
            for method in ("naive", "published")
        )
        yield test(
            "Section 4.2",
            f"the corrected estimates are in general better than the naive ones (Table {table})",
            Evidence(
                margin(naive - corrected, np.hypot(first, second)),
                f"The mean absolute bias of β₁ is {corrected:.3f} against {naive:.3f}.",
            ),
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
    (small, first), (large_bias, second) = (
        _mean_bias(rows[(rows["K"] == subjects) & (rows["term"] == "b1")]) for subjects in (25, 300)
    )
    yield test(
        "Section 4.2",
        "the estimates are closer to the truth with 300 subjects than with 25",
        Evidence(
            margin(0.9 * small - large_bias, np.hypot(0.9 * first, second)),
            f"The mean absolute bias of β₁ is {large_bias:.3f} against {small:.3f}; the test asks for a "
            "tenth less.",
        ),
        cause=_EQ_2_13,
    )
