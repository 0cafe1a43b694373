"""The CSV files of the real trial's results."""

from collections.abc import Mapping
from typing import Any

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.baseline import baseline_csv
from longee_workflow.plans.results.estimates import estimates_csv
from longee_workflow.plans.results.paths import tables_of
from longee_workflow.plans.results.stored import StoredFit
from longee_workflow.plans.results.subgroups import subgroups_csv
from longee_workflow.plans.results.trial_decisions import hypotheses_csv


def data_tables(
    plan: Plan, fits: Mapping[str, StoredFit], subjects: Mapping[str, Any] | None
) -> dict[str, str]:
    """The text of each file that the plan asks for, by name."""
    makers = {
        "estimates.csv": lambda: estimates_csv(fits),
        "hypotheses.csv": lambda: hypotheses_csv(plan, fits),
        "subgroups.csv": lambda: subgroups_csv(fits),
        "baseline.csv": lambda: baseline_csv(subjects),
    }
    return {name: makers[name]() for name in tables_of(plan, fits=True, simulates=False)}
