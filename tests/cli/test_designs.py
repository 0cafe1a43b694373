"""Categories, sites and imputed data sets from the shell."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from longee.simulate import categorical_responses, multicentre_trial

TRIAL = categorical_responses(60, 3, categories=3)
LOST = (TRIAL.id % 4 == 0) & (TRIAL.time == 2)
SETS = [
    TRIAL.assign(imp=k, y=TRIAL.y.mask(LOST, np.random.default_rng(k).integers(1, 4, len(TRIAL))))
    for k in (1, 2, 3)
]
POOLED = longee.pool(longee.gee("y ~ arm + time", one, id="id") for one in SETS)
FIT = 'fit gee data.csv "y ~ arm + time" --id id --time time'
TABLES = "--ratios --means arm,time --marginal-effects --contrast arm=1 --versus arm=0"


def record(cli, line):
    done = cli(f"{line} --format json")
    assert done.code == 0, done.err
    return json.loads(done.out)


def test_an_ordinal_response_in_words_needs_its_levels_and_has_every_table(cli):
    TRIAL.assign(y=TRIAL.y.map({1: "none", 2: "mild", 3: "severe"})).to_csv("data.csv", index=False)
    assert "--levels" in cli(f"{FIT} --family ordinal").err
    line = f"{FIT} --family ordinal --levels y=none,mild,severe {TABLES} --proportional-odds"
    found, fit = record(cli, line), longee.gee("y ~ arm + time", TRIAL, id="id", family="ordinal")
    assert_allclose(list(found["params"].values()), fit.params)
    contrast = pd.DataFrame(found["tables"]["contrast"])
    assert contrast["category"].tolist() == ["none", "mild", "severe"]
    assert_allclose(contrast["estimate"], fit.contrast({"arm": 1}, {"arm": 0})["estimate"])
    tests = pd.DataFrame(found["tables"]["proportional_odds"])
    assert_allclose(tests["p_value"], fit.proportional_odds()["p_value"])
    assert "Adjusted probabilities by arm and time" in cli(line).out
    assert cli(f"{line} --format csv").out.startswith("table,term,arm,time,category,estimate")


def test_bell_mccaffrey_degrees_of_freedom_are_written(cli):
    multicentre_trial().to_csv("data.csv", index=False)
    found = record(cli, f"{FIT} --cluster site --se kauermann-carroll --reference bell-mccaffrey")
    assert found["n_clusters"] == 12
    assert 2 < found["df"]["arm"] < 10


@pytest.mark.parametrize(
    ("data", "is_left_out"),
    [
        (pd.concat(SETS), False),
        (pd.concat(SETS).eval("imp = imp - 1"), False),
        (pd.concat([TRIAL.assign(imp=0, y=TRIAL.y.mask(LOST)), *SETS]), True),
    ],
)
def test_stacked_imputations_are_pooled_without_the_data_before_imputation(cli, data, is_left_out):
    data.to_csv("data.csv", index=False)
    found = record(cli, f"{FIT} --imputation imp")
    for key in ("params", "bse", "pvalues", "df", "fmi"):
        assert_allclose(list(found[key].values()), getattr(POOLED, key))
    assert ("before imputation" in " ".join(found["notes"])) == is_left_out
    assert found["warnings"] == list(POOLED.warnings)


def test_imputations_may_have_a_row_for_each_subject(cli):
    wide = pd.concat(SETS).pivot(index=["imp", "id", "arm"], columns="time", values="y")
    wide.add_prefix("y").to_csv("data.csv")
    found = record(cli, f"{FIT} --wide y --imputation imp")
    assert_allclose(list(found["bse"].values()), POOLED.bse)


def test_a_pooled_fit_has_its_tables_and_a_report(cli, tmp_path):
    pd.concat(SETS).to_csv("data.csv", index=False)
    done = cli(f"{FIT} --imputation imp --family ordinal {TABLES} --report fit.html")
    assert (done.code, done.out.count("fmi")) == (0, 5)
    assert (tmp_path / "fit.html").read_text("utf-8").count("<img") == 2


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (SETS[0], "", "at least two imputations"),
        (pd.concat([*SETS, TRIAL]), "", "'imp', which is empty in row"),
        (pd.concat([*SETS, TRIAL.assign(imp=4, arm=0)]), "", "In imputation 4: "),
        (pd.concat(SETS), "--family poisson --max-iter 1", "not converge in imputation 1, 2, 3"),
        (pd.concat(SETS), "--proportional-odds", "cannot be pooled"),
    ],
)
def test_imputations_that_cannot_be_pooled_are_explained(cli, data, flags, message):
    data.to_csv("data.csv", index=False)
    done = cli(f"{FIT} --imputation imp {flags}")
    assert (done.code, done.out) == (1, "")
    assert message in " ".join(done.err.split())
