"""A test of whether the printed standard errors can be medians of as many replicates as the paper says.

Twice the subjects divide a standard error by about the square root of two, and a median of 1000 shows
that almost exactly. So a printed pair whose ratio is well under ours, whatever its rounding, is not a
pair of such medians.
"""

import numpy as np
import pandas as pd

from longee_studies.misreport.claims import printed_tables, value_of
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import ERRORS, tolerance

_KEYS = ["exhibit", "measure", "term", "days", "p0", "p1"]
# Each experiment and method that may have given a printed column. No method means the column's own.
_CANDIDATES = {
    "gee_se": [("as_described", ""), ("overwriting", "")],
    "mcgee_se": [("as_described", ""), ("overwriting", ""), ("overwriting", "rates held")],
}


def doubled_subjects(results: Results) -> pd.DataFrame:
    """A row for each pair of printed standard errors that differ only in having 100 or 200 subjects.

    `largest` is the most that their ratio can be. `lowest` and `highest` are the range of our ratios, and
    `least` is the least that the paper's could be by chance. The pair `is_impossible` if it is under that.
    """
    printed = printed_tables(results)
    pairs = []
    for key, rows in printed[printed["measure"].isin(list(_CANDIDATES))].groupby(_KEYS):
        with_100, with_200 = rows.sort_values("subjects").itertuples()
        ratios = []
        least_ratios = []
        for experiment, method in _CANDIDATES[with_100.measure]:
            values, errors = np.transpose(
                [value_of(results, experiment, row, method) for row in (with_100, with_200)]
            )
            ratios.append(values[0] / values[1])
            least_ratios.append(ratios[-1] * (1 - ERRORS * np.linalg.norm(errors / values)))
        largest = (float(with_100.printed) + tolerance(with_100.printed, 0)) / (
            float(with_200.printed) - tolerance(with_200.printed, 0)
        )
        pairs.append(
            dict(zip(_KEYS, key, strict=True))
            | {"with_100": with_100.printed, "with_200": with_200.printed, "largest": largest}
            | {"lowest": min(ratios), "highest": max(ratios), "least": min(least_ratios)}
            | {"is_impossible": largest < min(least_ratios)}
        )
    return pd.DataFrame(pairs)
