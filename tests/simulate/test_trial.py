"""A simulated trial has the means, correlations and retention that its design states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import longee
from longee.simulate import trial
from longee.simulate.trials.design import TrialDesign

N = 60_000
PLAIN = {"subjects": 40, "times": [0, 1, 2], "means": {"a": 0, "b": 1}, "sd": 1, "correlation": 0.5}
BINARY = PLAIN | {"family": "binomial", "sd": None, "means": {"a": 0.3, "b": 0.2}}
DIARY = BINARY | {"times": {"days": 28}, "misreport": {"false_negative": 0.3}}


def grid(table, arm, column="y"):
    return table[table.arm == arm][column].to_numpy().reshape(-1, table.time.nunique())


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
@pytest.mark.parametrize(
    ("design", "variance"),
    [
        (
            {"sd": [1, 2, 3, 4], "means": {"z": [0, 1, 2, 3], "a": -1}},
            lambda m: np.arange(1, 5) ** 2,
        ),
        (
            {"family": "binomial", "means": {"z": [0.1, 0.15, 0.2, 0.25], "a": 0.5}},
            lambda m: m * (1 - m),
        ),
        ({"family": "poisson", "means": {"z": [0.4, 1, 2, 5], "a": 30}}, lambda m: m),
        (
            {
                "family": "negative-binomial",
                "dispersion": 0.8,
                "means": {"z": 2, "a": [3, 9, 40, 120]},
            },
            lambda m: m + 0.8 * m**2,
        ),
    ],
)
def test_means_variances_and_correlations_are_the_stated_ones(design, variance, corr):
    table = trial(subjects=N, times=[0, 1, 4, 9], corr=corr, correlation=0.5, **design)
    assert list(table.arm.cat.categories) == ["z", "a"]
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    for arm, means in design["means"].items():
        y, means = grid(table, arm), np.broadcast_to(means, 4)
        assert (np.abs(y.mean(axis=0) - means) < 4 * np.sqrt(variance(means) / len(y))).all()
        assert_allclose(y.var(axis=0), variance(means), rtol=0.07)
        assert_allclose(np.corrcoef(y.T), 0.5 ** (lags if corr == "ar1" else lags > 0), atol=0.025)


def test_two_fair_coins_need_the_known_latent_correlation():
    factor = TrialDesign(**BINARY | {"means": {"a": 0.5}}).arm_responses[0].factor
    assert (factor.T @ factor)[0, 1] == pytest.approx(np.sqrt(0.5), abs=1e-4)


def test_a_diary_can_have_strong_serial_dependence():
    table = trial(
        **BINARY | {"subjects": 8000, "times": {"days": 60}, "corr": "ar1", "correlation": 0.8}
    )
    y = grid(table, "b")
    assert y.mean() == pytest.approx(0.2, abs=0.01)
    found = [np.corrcoef(y.T).diagonal(lag).mean() for lag in (1, 2, 6)]
    assert_allclose(found, 0.8 ** np.array([1, 2, 6]), atol=0.015)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_slopes_and_the_correlation_given_a_covariate(family):
    covariates = {"x": {"mean": 50, "sd": 10, "slope": 0.06}}
    table = trial(**BINARY | {"subjects": N, "family": family, "covariates": covariates})
    fit = longee.gee("y ~ arm + I(x - 50)", table, id="id", family=family, corr="exchangeable")
    link = logit if family == "binomial" else np.log
    assert (np.abs(fit.params - [link(0.3), link(0.2) - link(0.3), 0.06]) < 4 * fit.bse).all()
    assert fit.nuisance["alpha"] == pytest.approx(0.5, abs=0.015)


def test_ordinal_means_shift_the_log_odds():
    design = {"subjects": N, "family": "ordinal", "sd": None, "probabilities": [0.2, 0.5, 0.3]}
    table = trial(**PLAIN | design)
    for arm, shift in (("a", 0), ("b", 1)):
        below = [(grid(table, arm) <= k).mean() for k in (1, 2, 3)]
        assert_allclose(below, [*expit(logit([0.2, 0.7]) - shift), 1], atol=0.008)


def test_a_covariate_is_measured_with_the_stated_error():
    covariates = {"x": {"sd": 2, "slope": 1, "error_variance": 1}}
    table = trial(**PLAIN | {"subjects": N, "covariates": covariates})
    assert longee.gee("y ~ arm + x", table, id="id").params["x"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("family", [PLAIN, BINARY], ids=["gaussian", "binomial"])
@pytest.mark.parametrize(
    "others", [{}, {"selection": 1.5}, {"selection": 0.5, "tilt": -1, "gaps": 0.2}]
)
def test_retention_is_as_stated_whoever_leaves(family, others):
    retention = {"a": [1, 0.9, 0.9, 0.6, 0.5], "b": [1, 0.7, 0.6, 0.55, 0.3]}
    table = trial(**family | {"subjects": N, "times": range(5), "retention": retention} | others)
    for arm, stated in retention.items():
        seen = ~np.isnan(grid(table, arm))
        stayed = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        assert_allclose(stayed.mean(axis=0), stated, atol=0.012)
        assert 1 - seen[stayed[:, 1], 1].mean() == pytest.approx(others.get("gaps", 0), abs=0.012)


def test_selection_is_per_standard_deviation():
    design = {"subjects": N, "sd": 4, "retention": [1, 0.8, 0.6], "selection": 0.6}
    fit = longee.ipw_gee(
        "y ~ arm", trial(**PLAIN | design), id="id", time="time", dropout="~ C(time) * arm + lag(y)"
    )
    assert fit.nuisance["dropout[lag(y)]"] == pytest.approx(0.15, abs=0.008)


@pytest.mark.parametrize("family", [PLAIN, BINARY], ids=["gaussian", "binomial"])
def test_sites_have_the_stated_correlation_and_sizes(family):
    sites = {"number": 4000, "correlation": 0.1, "size_cv": 0.5, "randomised": "site"}
    table = trial(**family | {"subjects": N, "sites": sites, "allocation": [1, 3]})
    sizes = table.groupby("site").size()
    assert sizes.std() / sizes.mean() == pytest.approx(0.5, abs=0.01)
    assert (table.groupby("site").arm.nunique() == 1).all()
    assert (table.groupby("site").arm.first() == "b").mean() == 0.75
    options = {
        "id": "id",
        "cluster": "site",
        "corr": "nested",
        "family": family.get("family", "gaussian"),
    }
    found = longee.gee("y ~ arm", table, **options).nuisance
    assert_allclose(
        [value for name, value in found.items() if "alpha" in name], [0.5, 0.1], atol=0.012
    )


def test_reports_and_tests_have_the_stated_errors():
    misreport = {
        "false_positive": 0.05,
        "false_negative": 0.3,
        "test_every": 4,
        "missed_tests": 0.25,
    }
    table = trial(**DIARY | {"subjects": 10_000, "corr": "ar1", "misreport": misreport})
    assert table.test.notna().mean() == pytest.approx(0.75 / 4, abs=0.003)
    fit = longee.misreport_gee("y ~ arm", table, id="id", time="time", test="test", window=3)
    assert (np.abs(fit.params - [logit(0.3), logit(0.2) - logit(0.3)]) < 4 * fit.bse).all()
    assert_allclose([fit.nuisance[rate] for rate in list(misreport)[:2]], [0.05, 0.3], atol=0.02)


def test_an_ideal_trial_has_no_defect():
    design = TrialDesign(**DIARY | {"retention": np.linspace(1, 0.5, 28), "gaps": 0.1})
    y = grid(design.draw(np.random.default_rng(0), ideal_subjects=20_000), "a")
    assert y.mean() == pytest.approx(0.3, abs=0.012)


def test_a_seed_fixes_the_trial_and_names_its_columns():
    design = PLAIN | {"names": {"response": "score", "time": "week"}, "means": {0: 0, 1: 1}}
    first = trial(**design, seed=3)
    assert first.equals(trial(**design, seed=3))
    assert not first.equals(trial(**design, seed=4))
    assert list(first) == ["id", "week", "arm", "score"]
    assert first.arm.dtype.kind == "i"


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (
            BINARY | {"means": {"a": [0.1, 0.5, 0.5]}},
            r"times 0 and 1 in arm 'a'.*from -0.33 to 0.33",
        ),
        (BINARY | {"means": {"a": 1.2}}, "between 0 and 1"),
        (BINARY | {"sd": 1}, "sd applies only"),
        (PLAIN | {"correlation": -0.6}, "-0.5"),
        (PLAIN | {"correlation": None}, "correlation"),
        (PLAIN | {"correlation": [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]}, "eigenvalue"),
        (PLAIN | {"sites": {"number": 4, "correlation": 0.8}}, "0 to about 0.67"),
        (PLAIN | {"sites": {"numbr": 4}}, "'number'"),
        (PLAIN | {"retention": [1, 0.8, 0.9]}, "never rise"),
        (PLAIN | {"retention": [1, 1, 0.2], "gaps": 0.5}, "under 0.2"),
        (PLAIN | {"retention": {"a": [1, 1, 0.5]}}, "'b'"),
        (PLAIN | {"means": {"a": [0, 1]}}, "each of the 3 visits"),
        (PLAIN | {"means": {"a": "high"}}, "numbers"),
        (PLAIN | {"covariates": {"y": {}}}, "name of its own"),
        (PLAIN | {"misreport": {}}, "binomial"),
        (DIARY | {"misreport": {"false_negative": 0.1, "honesty_sd": 0.4}}, "under 0.3"),
    ],
)
def test_an_impossible_design_is_refused_with_what_is_possible(design, message):
    with pytest.raises(longee.InputError, match=message):
        trial(**design)


def test_each_arm_can_have_its_own_correlation():
    correlation = {"a": 0.2, "b": 0.7}
    data = longee.simulate.trial(
        subjects=20_000, times=[1, 2], means={"a": 0, "b": 0}, sd=1, correlation=correlation
    )
    for arm, rows in data.groupby("arm", observed=True):
        y = rows["y"].to_numpy().reshape(-1, 2)
        assert np.corrcoef(y.T)[0, 1] == pytest.approx(correlation[arm], abs=0.03)
