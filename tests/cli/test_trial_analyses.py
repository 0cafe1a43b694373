"""A trial's primary and sensitivity analyses from the shell."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import longee
from longee.simulate.exports import adam

FORMULA = "change ~ base + arm * C(week)"
FILE = f"depression.csv '{FORMULA}' --id id --time week"
PANEL = {"id": "id", "time": "week"}
CONTRAST = "--contrast arm=Drug,week=12 --versus arm=Placebo"
LAST = ({"arm": "Drug", "week": 12}, {"arm": "Placebo", "week": 12})
LABEL = "arm=Drug, week=12 versus arm=Placebo, week=12"


@pytest.fixture
def trial(cli):
    cli("example depression")
    return pd.read_csv("depression.csv")


def record(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_differences_and_means_say_what_their_intervals_are_for(cli, trial):
    flags = "--means arm --differences arm --by week --averaging equal --covariates sampled"
    found = record(cli(f"fit mmrm {FILE} {flags} --format json --report fit.html"))
    fit, how = longee.mmrm(FORMULA, trial, **PANEL), {"averaging": "equal", "covariates": "sampled"}
    tables = {
        "means": fit.means("arm", **how),
        "differences": fit.differences("arm", "week", **how),
    }
    for name, table in tables.items():
        np.testing.assert_allclose(pd.DataFrame(found["tables"][name])[table.columns], table)
        assert found["captions"][name].endswith("(covariates sampled)")
    assert "against arm Drug by week" in Path("fit.html").read_text(encoding="utf-8")


def test_the_shell_shows_the_target_that_was_asked_for(cli, trial):
    line = f"fit ipw {FILE} --dropout '~ arm + lag(change)' {CONTRAST} --sensitivity 0,0.1"
    refits = cli(line).out.split("Refits")[1].splitlines()[2:]
    assert [LABEL in row for row in refits] == [True, True]
    everything = record(cli(f"{line} --format json"))["tables"]["sensitivity"]
    assert {"Intercept", LABEL} <= {row["term"] for row in everything}
    tipping = "--target contrast --tipping-point contrast --tipping-among arm=Drug"
    tables = record(cli(f"{line} {tipping} --format json"))["tables"]
    assert [row["term"] for row in tables["sensitivity"]] == [LABEL] * 2
    fit = longee.ipw_gee(FORMULA, trial, **PANEL, dropout="~ arm + lag(change)")
    tilt = fit.tipping_point(LAST, among={"arm": "Drug"})
    assert tilt > 0
    assert tables["tipping_point"] == [{"term": LABEL, "tilt": pytest.approx(tilt)}]


def test_imputation_is_that_of_python(cli, trial):
    imputing = (
        "--impute copy-increments --control arm=placebo --draws 4 --seed 2 --delta arm=Drug:1"
    )
    refits = "--sensitivity 0,3 --among arm=Drug --target contrast"
    refits += " --tipping-point contrast --tipping-among arm=Drug"
    found = record(cli(f"fit gee {FILE} {imputing} {CONTRAST} {refits} --format json"))
    options = {"control": {"arm": "Placebo"}, "draws": 4, "seed": 2, "delta": {"arm": {"Drug": 1}}}
    imputations = longee.impute(FORMULA, trial, **PANEL, strategy="copy-increments", **options)
    fit = imputations.fit(longee.gee)
    assert found["params"] == pytest.approx(fit.params.to_dict())
    table = fit.sensitivity([0, 3], among={"arm": "Drug"}, target=LAST)
    rows = found["tables"]["sensitivity"]
    assert [row["estimate"] for row in rows] == pytest.approx(list(table["estimate"]))
    (point,) = found["tables"]["tipping_point"]
    assert point["delta"] > 0
    at_point = fit.sensitivity([point["delta"]], among={"arm": "Drug"}, target=LAST)
    assert at_point["upper"].item() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--draws 5", "--draws goes with --impute"),
        ("--tipping-point contrast", "--tipping-point goes with --impute"),
        ("--impute jump-to-reference", "--impute jump-to-reference needs the control arm"),
        ("--impute jump-to-referense", "Did you mean 'jump-to-reference'"),
        ("--by week", "--by goes with --differences"),
        ("--means arm --averaging equl", "Did you mean 'equal'"),
    ],
)
def test_a_mistake_is_named(cli, trial, flags, words):
    outcome = cli(f"fit mmrm {FILE} {flags}")
    assert outcome.code == 1
    assert words in outcome.err


@pytest.mark.parametrize("at_baseline", [0, np.nan])
def test_inspect_suggests_an_adam_files_primary_analysis(cli, at_baseline):
    table = adam(np.random.default_rng(0)).query("PARAMCD == 'HAMD'")
    table["BASE"] = table.groupby("USUBJID")["AVAL"].transform("first")
    table["CHG"] = (table["AVAL"] - table["BASE"]).where(table["AVISITN"] > 0, at_baseline)
    end = table[table["AVISITN"] == 12].assign(AVISITN=99, AVISIT="End of Treatment")
    pd.concat([table, end]).to_csv("adam.csv", index=False)
    first = re.search(r"longee fit .*", cli("inspect adam.csv").out)[0]
    rows = record(cli(f"{first} --format json"))["tables"]["differences"]
    assert [(row["TRTP"], row["AVISITN"]) for row in rows] == [("Drug", w) for w in (4, 8, 12)]
    formula, after = "CHG ~ BASE + TRTP * C(AVISITN)", table[table["AVISITN"] > 0]
    fit = longee.mmrm(formula, after, id="USUBJID", time="AVISITN")
    assert rows[0]["estimate"] == pytest.approx(-fit.params["TRTP[T.Placebo]"])
