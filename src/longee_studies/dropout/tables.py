"""The tables of the dropout report."""

import pandas as pd

from longee_studies.dropout.settings import AS_PRINTED, MATCHED
from longee_studies.dropout.simulation_claims import HEADINGS, design_value
from longee_studies.pipeline.results import Results
from longee_studies.reporting.tables import Table, performance_table, side_by_side


def table1(results: Results) -> Table:
    return side_by_side(results.claims, "Table 1")


def table2(results: Results) -> Table:
    return side_by_side(results.claims, "Table 2")


def section5(results: Results) -> Table:
    columns = {
        f"Ours: intercept {stay:g}".replace("-", "−"): stay for stay in (AS_PRINTED, MATCHED)
    }
    rows = [
        {"Quantity": HEADINGS[row.measure], "Printed": row.printed}
        | {name: design_value(results, row.measure, stay)[0] for name, stay in columns.items()}
        for row in results.printed("Section 5").itertuples()
    ]
    verdicts = [claim.verdict for claim in results.claims if claim.exhibit == "Section 5"]
    judged = next(iter(columns))
    return Table(
        pd.DataFrame(rows),
        {"Ours": ".4g"},
        verdicts={(n, judged): v for n, v in enumerate(verdicts)},
    )


def performance(results: Results) -> Table:
    rows = results.summary("growth", method=["unweighted", "published", "innovation"])
    keys = {
        "n": "n",
        "stay": "Intercept",
        "covariance": "Model",
        "method": "Method",
        "term": "Point",
    }
    return performance_table(rows, keys)
