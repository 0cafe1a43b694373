"""What leaves the statistician's machine."""

import pandas as pd
import pytest

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.subjects import describe_subjects

PLAN = """
format: 1
include_data: {included}
data: {{file: a.csv}}
analyses:
  one: {{model: gee, id: who, time: week, formula: {formula}, term: x, {options}}}
"""


def trial():
    rows = [
        (f"Ann O'Neil {n}", week, n % 7 + week * n % 3, n % 2) for n in range(40) for week in (1, 2)
    ]
    return pd.DataFrame(rows, columns=["who", "week", "y", "x"]).astype(object)


def planned(table, folder, included, formula="y ~ x", options=""):
    table.to_csv(folder / "a.csv", index=False)
    return Plan.of(PLAN.format(included=included, formula=formula, options=options), "plan.yaml")


@pytest.mark.parametrize(
    ("column", "value", "formula", "options", "secret"),
    [
        ("week", 1, "y ~ x", "", "Neil 2"),
        ("y", -73.25, "y ~ x", "family: poisson", "73.25"),
        ("y", "see Bob", "y ~ x", "", "Bob"),
        ("y", 9731, "y ~ x", "family: ordinal", "Neil 2"),
        ("y", 1, "y ~ week + x + C(who)", "", "Neil 2"),
        ("y", 1, "y ~ x", "", "Plot: Cook"),
    ],
)
def test_a_subject_shows_only_with_include_data(tmp_path, column, value, formula, options, secret):
    table = trial()
    table.loc[5, column] = value
    if "who" in formula:
        table["x"] = table.index % 5
    for included in ("true", "false"):
        plan = planned(table, tmp_path, included, formula, options)
        fit = fit_analysis(
            plan, plan.analyses[0], tmp_path / "a.csv", tmp_path, draws="Plot" in secret
        )
        fit.in_full.clear()
        assert (secret in fit.to_json()) == (included == "true")


def test_the_mean_of_a_few_subjects_is_left_out(tmp_path):
    table = pd.concat(
        [trial(), pd.DataFrame([["Ann O'Neil 0", 3, 4321, 0]], columns=trial().columns)]
    )
    for included, mean in (("true", 4321), ("false", None)):
        arm, _ = describe_subjects(planned(table, tmp_path, included), tmp_path / "a.csv")["arms"]
        assert (arm["seen"][-1], arm["mean"][-1]) == (1, mean)
