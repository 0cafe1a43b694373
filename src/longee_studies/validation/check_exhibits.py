"""The tables of the checks' size and power, and of the subject variance's intervals."""

import pandas as pd

from longee_studies.validation.check_cases import FAILS, HOLDS
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable

_FORMATS = dict.fromkeys(["Warned", "MCSE", "Symmetric", "Reported", "Largest MCSE"], ".1%")


def _alarms(results: Results) -> pd.DataFrame:
    """How often each check warned in each scenario. `state` says whether its assumption holds there."""
    tables = []
    for experiment, cases, state in (("size", HOLDS, "holds"), ("power", FAILS, "fails")):
        rows = [(name, check, state) for name, case in cases.items() for check in case.checks]
        order = pd.DataFrame(rows, columns=["case", "term", "state"])
        tables.append(order.merge(results.summary(experiment), on=["case", "term"]))
    return pd.concat(tables, ignore_index=True)


def alarms_table(results: Results) -> ExhibitTable:
    names = {"term": "Check", "state": "Assumption", "case": "Scenario", "mean": "Warned"}
    names |= {"mean_mcse": "MCSE", "replicates": "Data sets", "failed": "Failed fits"}
    rows = _alarms(results).sort_values("term", kind="stable", ignore_index=True)
    return ExhibitTable(rows[list(names)].rename(columns=names), _FORMATS)


def variance_table(results: Results) -> ExhibitTable:
    rows = results.summary("subject_variance")
    table = rows.pivot_table(values="mean", index="variance", columns="term")
    table = (
        table[["symmetric", "reported"]].rename(columns=str.capitalize).rename_axis(columns=None)
    )
    largest = rows.groupby("variance")[["mean_mcse", "replicates", "failed"]].max()
    largest = largest.set_axis(["Largest MCSE", "Data sets", "Failed fits"], axis=1)
    frame = table.join(largest).rename_axis("Subject variance").reset_index()
    return ExhibitTable(frame, {**_FORMATS, "Subject variance": "g"})


def checks_summary_text(results: Results) -> str:
    size = _alarms(results).query("state == 'holds'")
    return (
        f"Where its assumption holds, a check warned in {size['mean'].min():.1%} to "
        f"{size['mean'].max():.1%} of data sets, and in {size['mean'].mean():.1%} on average."
    )
