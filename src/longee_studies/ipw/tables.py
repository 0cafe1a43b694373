"""The tables of the missing-responses report."""

import numpy as np
import pandas as pd

from longee_studies.ipw.terms import TERMS
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable, performance_table, side_by_side


def section5(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Section 5")


def table1(results: Results) -> ExhibitTable:
    return side_by_side(results.claims, "Table 1")


def mask_noise(results: Results) -> ExhibitTable:
    """How far a random deletion moves each estimate from the fit to the complete data."""
    complete = results.fit("indonesian", "complete").set_index("term")
    table = {"Term": list(TERMS.values()), "Complete data: estimate": complete["estimate"]}
    table["Complete data: SE"] = complete["std_error"]
    for name, method in (("published", "exchangeable"), ("default", "residual")):
        rows = results.summary("masks", method=method, term=list(TERMS)).set_index("term")
        table[f"{name}: mean"] = rows["mean"]
        table[f"{name}: SE"] = rows["model_se"]
        distance = np.hypot(rows["mean"] - complete["estimate"], rows["empirical_se"])
        table[f"{name}: RMS distance"] = distance
        table[f"{name}: failed"] = rows["failed"]
    return ExhibitTable(pd.DataFrame(table))


def performance(results: Results) -> ExhibitTable:
    keys = {
        "mechanism": "Missing by",
        "family": "Family",
        "n": "n",
        "method": "Method",
        "term": "Term",
    }
    return performance_table(results.summary("theorems"), keys)


def shift(results: Results) -> ExhibitTable:
    rows = results.summary("shift", term="arm").sort_values(["method", "shift"])
    return performance_table(rows, {"method": "Method", "shift": "Constant"})


def robustness(results: Results) -> ExhibitTable:
    rows = results.summary("robustness", term="time")
    return performance_table(rows, {"family": "Family", "method": "Method"})


def by_selection(results: Results) -> pd.DataFrame:
    """The time slope's measures, by the strength of the dropout and the working correlation."""
    moderate = results.summary("theorems", mechanism="responses", family="binomial", n=1000)
    rows = pd.concat(
        [moderate.assign(selection=0.6, corr="exchangeable"), results.summary("selection")]
    )
    return rows[rows["term"] == "time"].sort_values(["corr", "selection"], kind="stable")


def selection(results: Results) -> ExhibitTable:
    keys = {"corr": "Working correlation", "selection": "Selection", "method": "Method"}
    return performance_table(by_selection(results), keys)
