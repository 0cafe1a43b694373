"""Small-sample tests beside clubSandwich's saved output. tests/peers has the script."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee

pytestmark = pytest.mark.filterwarnings("ignore::longee.SmallSampleWarning")

PEER = json.loads((Path(__file__).parents[1] / "peers/clubsandwich.json").read_text("utf-8"))
DATA = pd.DataFrame(PEER["data"])
LOGISTIC = {"formula": "I(y > 0) ~ arm + time + x", "family": "binomial"}


def fit(formula="y ~ arm + time + x", data=DATA, **options):
    usual = {"cluster": "site", "se": "kauermann-carroll", "reference": "bell-mccaffrey"}
    return longee.gee(formula, data, id="id", **usual | options)


@pytest.mark.parametrize(
    ("name", "options", "joint"),
    [
        ("CR0", {"se": "robust"}, ["arm", "time", "x"]),
        ("CR2", {}, ["arm", "time", "x"]),
        ("CR3", {"se": "mancl-derouen"}, ["arm", "time", "x"]),
        ("subjects", {"cluster": None}, ["arm", "time", "x"]),
        ("standardised", LOGISTIC, ["arm", "time", "x"]),
        ("site_effects", {"formula": "y ~ time + x + C(site)"}, ["time", "x"]),
        (
            "many_terms",
            {"formula": "y ~ arm + x + C(period)", "data": DATA[DATA.site > 2]},
            ["arm", "x"],
        ),
    ],
)
def test_standard_errors_degrees_of_freedom_and_joint_tests_match(name, options, joint):
    result, peer = fit(**options), PEER[name]
    for column in ("estimate", "std_error", "df", "p_value"):
        assert_allclose(result.tidy()[column], peer[column], rtol=1e-6, atol=1e-12)
    test = result.wald_test(joint)
    assert_allclose([test.statistic, test.df_denom, test.pvalue], peer["joint"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [("logistic", LOGISTIC), ("compound", {"corr": 0.4 + 0.6 * np.eye(3), "time": "time"})],
)
def test_unequal_or_correlated_rows_differ_only_by_the_choice_of_square_root(name, options):
    table = fit(**options).tidy()
    assert_allclose(table["estimate"], PEER[name]["estimate"], rtol=1e-6)
    assert_allclose(table["std_error"], PEER[name]["std_error"], rtol=0.01)
    assert_allclose(table["df"], PEER[name]["df"], rtol=0.01)
