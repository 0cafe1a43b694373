"""The warning of few subjects allows for unequal weights, and for the correlations that a fit estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import longee
from longee.simulate import trial

pytestmark = pytest.mark.filterwarnings("ignore::longee.LongeeWarning")

PANEL = {"id": "id", "time": "time"}
DROPOUT = {**PANEL, "dropout": "~ C(time) + lag(y)"}
FOR_WEIGHTS = {"se": "mancl-derouen", "reference": "bell-mccaffrey"}
CATEGORIES = {"family": "ordinal", "probabilities": [0.3, 0.4, 0.3], "sd": None}


def two_arms(subjects, visits, **keys):
    keys = {"means": {0: 0, 1: 0}, "sd": 1, "correlation": 0.3} | keys
    return trial(subjects=subjects, times=range(visits), **keys)


def overfitted(fit):
    shares = fit._estimates.overfitted_shares(fit._model.labels.to_raw.T)
    return dict(zip(fit.params.index, shares, strict=True))


def has_warning(fit, text):
    return any(text in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("formula", "share"), [("y ~ arm", 9 * 8 / (10 * 200)), ("y ~ arm * C(time)", 0)]
)
def test_the_overfitted_share_has_its_closed_form_for_uncorrelated_visits(formula, share):
    # For a constant over T visits it is (T - 1) (T - 2) / (T n). A saturated mean ignores the correlation.
    fit = longee.gee(formula, two_arms(200, 10, correlation=0), corr="unstructured", **PANEL)
    assert overfitted(fit)["arm"] == pytest.approx(share, abs=0.0005)


@pytest.mark.parametrize("family", ["gaussian", "ordinal", "nominal"])
def test_many_correlations_warn_only_among_few_subjects(family):
    keys = {} if family == "gaussian" else CATEGORIES
    model = {"formula": "y ~ arm + time", "family": family, **PANEL}
    few = two_arms(60, 9, **keys)
    assert has_warning(longee.gee(data=few, corr="unstructured", **model), "corr='exchangeable'")
    assert not longee.gee(data=few, corr="exchangeable", **model).warnings
    assert not longee.gee(data=two_arms(200, 5, **keys), corr="unstructured", **model).warnings


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_odds_ratios_cannot_overfit_a_mean_for_each_visit(family):
    table = two_arms(60, 4, **CATEGORIES)
    fit = longee.gee("y ~ C(time)", table, family=family, corr="unstructured", **PANEL)
    assert_allclose(list(overfitted(fit).values()), 0, atol=0.01)


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({"se": "kauermann-carroll", "reference": "bell-mccaffrey"}, True),
        ({"se": "model"}, True),
        ({"se": "jackknife"}, False),
        ({"corr": "toeplitz"}, False),
    ],
)
def test_only_refits_or_fewer_parameters_answer_many_correlations(options, warns):
    options = {"corr": "unstructured", **PANEL, **options}
    fit = longee.gee("y ~ arm + time", two_arms(50, 10), **options)
    assert has_warning(fit, "too many parameters") == warns


def test_the_effective_number_for_a_weighted_mean_is_that_of_the_squared_weights():
    table = two_arms(40, 2, retention=[1, 0.6], selection=1.5, seed=1)
    fit = longee.ipw_gee("y ~ 0 + C(time)", table, **DROPOUT)
    squares = fit.weights[table.time == 1] ** 2
    effective = squares.sum() ** 2 / (squares**2).sum()
    assert has_warning(fit, f"In effect only {effective:.1f} subjects")


@pytest.mark.parametrize(
    ("estimator", "options", "keys"),
    [
        (longee.ipw_gee, {}, {}),
        (longee.ipw_gee, {"method": "doubly-robust"}, {}),
        (longee.ipw_gee, {"family": "ordinal"}, CATEGORIES),
        (longee.mean_covariance_gee, {"lag_degree": 0, "variance_degree": 0}, {}),
    ],
)
def test_unequal_weights_warn_where_equal_ones_do_not(estimator, options, keys):
    def fit(selection, **advice):
        table = two_arms(70, 3, retention=[1, 0.8, 0.6], selection=selection, seed=1, **keys)
        return estimator("y ~ C(time)", table, **DROPOUT, **options, **advice)

    assert not fit(0).warnings
    assert has_warning(fit(1.5), "once their weights are allowed for")
    assert not has_warning(fit(1.5, **FOR_WEIGHTS), "Use se=")


def tilted_fit(tilt, subjects=300):
    rng = np.random.default_rng(0)
    table = two_arms(subjects, 2)
    leaves = (table.time == 1) & (rng.random(len(table)) < expit(tilt * table.y - 1.5))
    return longee.ipw_gee("y ~ time", table.assign(y=table.y.mask(leaves)), tilt=tilt, **DROPOUT)


def test_a_strong_tilt_warns_and_names_no_option():
    assert not tilted_fit(0.5).warnings
    fit = tilted_fit(2.5)
    assert has_warning(fit, "No option of this fit removes the bias")
    assert not has_warning(fit, "='")


def test_the_effective_size_under_a_tilt_is_that_of_the_unseen_responses_too():
    y, weights = np.polynomial.hermite_e.hermegauss(60)
    weights /= weights.sum()
    staying = expit(1.5 - y)
    expected = 1 / (weights @ staying) / (weights @ (y**2 / staying))
    statistic = tilted_fit(1, 20_000).checks().loc["heavy weights", "statistic"]
    assert statistic == pytest.approx(expected, abs=0.04)
