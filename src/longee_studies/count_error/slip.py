"""The probable slip in the paper's equation for the subject variance, and its test."""

import pandas as pd

from longee_studies.count_error.printed import PARTLY, UNPLACED, measured, numbers, scenario_of
from longee_studies.count_error.scenarios import SLIP
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import Reading, agrees

NAME = "a slip in the equation for σ²"
# The search that found it: variants tried on the patents, then in simulation, then on the patents again.
SEARCHED = (9270, 5, 7)
OWN, COMMON = "each subject's", "one for all"


def with_the_slip(value: float, se: float = 0.0, *, is_test: bool = False) -> Reading:
    """It changes verdicts only in its test, Table 4, which played no part in the search."""
    return Reading(NAME, value, se, sum(SEARCHED), is_only_a_cause=not is_test)


def comparisons(results: Results) -> pd.DataFrame:
    """Each printed number for the variance and rho, against ours without the slip and with it.

    Table 4 comes twice, with each kind of persistent error, and Table 2 is under its reading.
    """
    rows = []
    for row in numbers(results):
        is_distinct = row.exhibit.startswith("Table") and row.measure != "AVB"
        if row.term not in ("s2", "rho") or row.doubt in UNPLACED or not is_distinct:
            continue
        scenario = {**scenario_of(row), **({"phi": PARTLY} if row.exhibit == "Table 2" else {})}
        errors = {OWN: "subject"} | ({COMMON: "common"} if row.exhibit == "Table 4" else {})
        for error, shared in errors.items():
            found = {"exhibit": row.exhibit, "error": error, "method": row.method}
            found |= {"term": row.term, "measure": row.measure}
            for name, ending in (("written", ""), ("slip", SLIP)):
                ours = measured(results, row, scenario | {"shared": shared}, ending)
                found[name] = agrees(row.printed, *ours)
                found[f"{name}_gap"] = float(row.printed) - ours[0]
            rows.append(found)
    return pd.DataFrame(rows)


def matches(rows: pd.DataFrame) -> str:
    """For some of the comparisons, as in "12 of 72 match as written, and 30 with the slip"."""
    return (
        f"{rows['written'].sum()} of {len(rows)} match as the equation is written, and "
        f"{rows['slip'].sum()} with the slip"
    )
