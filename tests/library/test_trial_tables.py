"""The table that a trial reports: differences, least-squares means, and a contrast as the target."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import longee
from laws.analyses import trial
from laws.answers import CONTROL, DRUG, ask, fitted

PANEL = {"id": "person", "time": "week"}
LAST = ({"arm": "drug", "week": 3}, {"arm": "control", "week": 3})
NUMBERS = ["estimate", "std_error", "lower", "upper"]


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("poisson", "ratio"),
        ("mmrm", "difference"),
        ("ordinal", "odds-ratio"),
        ("pooled", "ratio"),
        ("pooled ordinal", "difference"),
    ],
)
def test_each_difference_is_a_contrast(name, scale):
    fit = fitted(name).value
    table = fit.differences("arm", by="week", scale=scale, covariates="sampled")
    assert list(table.columns) == list(fit.tidy().columns)
    assert table.index.names[:2] == ["arm", "week"]
    assert table.attrs == {"covariates": "sampled", "reference": "control", "scale": scale}
    row = fit.contrast(*LAST, scale=scale, covariates="sampled")
    assert_allclose(table.loc[("drug", 3)], row)


def test_differences_follow_the_formulas_reference():
    data = trial("score").assign(group=lambda rows: np.array(list("abc"))[rows["person"] % 3])
    fit = longee.gee("y ~ C(group, Treatment('b')) + week", data, **PANEL)
    table = fit.differences("group")
    assert list(table.index) == ["a", "c"]
    assert_allclose(table, fit.tidy().iloc[1:3])
    assert_allclose(fit.differences({"week": [3, 1]})["estimate"], -2 * fit.params["week"])
    with pytest.raises(longee.InputError, match="cannot also be in by"):
        fit.differences("group", by="group")


@pytest.mark.filterwarnings("ignore:In effect only")
def test_least_squares_means_weigh_levels_equally_on_the_link_scale():
    data = trial("event").assign(sex=lambda rows: np.where(rows["person"] % 5, "f", "m"))
    data["smoker"] = 1 + (data["person"] % 7 == 0)
    fit = longee.gee("y ~ arm * sex + smoker + age", data, **PANEL, family="binomial")
    age = data.dropna()["age"].mean()
    rows = pd.DataFrame(
        [[1, drug, 0.5, 1.5, age, drug / 2] for drug in (0, 1)],
        columns=["Intercept", "arm[T.drug]", "sex[T.m]", "smoker", "age", "arm[T.drug]:sex[T.m]"],
    )
    on_link = fit.t_test(rows)[["estimate", "lower", "upper"]]
    assert_allclose(fit.means("arm", averaging="equal")[on_link.columns], expit(on_link))


@pytest.mark.parametrize("cluster", [None, "site"])
def test_with_sampled_covariates_the_overall_mean_has_the_plain_means_error(cluster):
    """The average prediction of least squares is the plain mean, so it has that influence."""
    data = (
        trial("score")
        .dropna()
        .groupby("person")
        .filter(lambda rows: len(rows) > 2)
        .groupby("person")
        .head(3)
    )
    fit, plain = (
        ask(longee.gee, formula, data, **PANEL, cluster=cluster).value
        for formula in ("y ~ age + week + share", "y ~ 1")
    )
    origin = {"age": 0, "week": 0, "share": 0}
    both = fit.contrast({}, origin, covariates="sampled")
    influence = plain._estimates.influence[:, 0] - fit._raw(fit._estimates.influence)[:, 0]
    assert both["std_error"] == pytest.approx(np.linalg.norm(influence))
    assert both["std_error"] != pytest.approx(fit.contrast({}, origin)["std_error"])


@pytest.mark.filterwarnings("ignore:In effect only")
def test_in_a_linear_model_both_averages_have_one_sampled_error():
    fit = longee.gee("y ~ arm * age + share", trial("score").dropna(), **PANEL)
    tables = [
        fit.means("arm", averaging=how, covariates="sampled") for how in ("observed", "equal")
    ]
    assert_allclose(*tables, rtol=1e-6)


def test_sides_that_name_different_columns_give_a_warning():
    fit = fitted("gaussian").value
    with pytest.warns(longee.InputWarning, match="Only one side of the contrast sets 'week'"):
        fit.contrast(LAST[0], CONTROL)
    assert not ask(fit.contrast, DRUG, {}).warned


def test_a_contrasts_sensitivity_is_that_of_refits():
    options = PANEL | {
        "formula": "y ~ arm * C(week)",
        "data": trial("score"),
        "dropout": "~ arm + lag(y)",
    }
    fit = longee.ipw_gee(**options)
    table = fit.sensitivity([0.3], among=DRUG, target=LAST)
    assert list(table["term"]) == ["arm=drug, week=3 versus arm=control, week=3"]
    tilted = ask(longee.ipw_gee, **options, tilt={"arm": {"drug": 0.3}}).value
    assert_allclose(table[NUMBERS].iloc[0], tilted.contrast(*LAST)[NUMBERS])
    tilt = fit.tipping_point(LAST, among=DRUG, alpha=0.2)
    at_point = fit.sensitivity([tilt], among=DRUG, target=LAST, alpha=0.2)
    assert tilt != 0
    assert at_point["lower"].item() == pytest.approx(0, abs=1e-5)
    assert "week=3" in fit.plot_sensitivity(table=table).axes[0].get_ylabel()
    with pytest.raises(longee.InputError, match="has no rows for"):
        fit.plot_sensitivity("arm", table)


def test_a_contrast_of_categories_has_a_tipping_point_for_each():
    fit = fitted("ipw ordinal").value
    tilts = ask(fit.tipping_point, (DRUG, CONTROL), among=DRUG).value
    table = fit.sensitivity([tilts.iloc[0]], among=DRUG, target=(DRUG, CONTROL))
    assert list(table["term"]) == list(tilts.index)
    assert table["upper"].iloc[0] == pytest.approx(0, abs=1e-5)
    assert len(fit.plot_sensitivity(table=table).axes) == 3


def test_a_contrast_allows_for_the_error_that_a_refit_assumes():
    options = PANEL | {"formula": "y ~ arm + age", "data": trial("count")}
    fit, half = (
        ask(longee.count_error_gql, **options, error_variance={"age": x}).value for x in (0.1, 0.05)
    )
    table = fit.sensitivity([0.5], target=(DRUG, CONTROL))
    assert_allclose(table[NUMBERS].iloc[0], half.contrast(DRUG, CONTROL)[NUMBERS], rtol=1e-6)
