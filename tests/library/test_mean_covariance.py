"""`mean_covariance_gee` against jmcm's printed fits, dense matrices and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import multivariate_normal

import longee
from longee.equations.links import LINKS
from longee.estimators.mean_covariance.data import GrowthData, GrowthSettings
from longee.estimators.mean_covariance.scores import Equations
from longee.simulate import dropout_trial
from longee.simulate.dropout import PANSS
from textbook import jacobian, sandwich_se

CUBIC = "y ~ poly(time, 3, raw=True)"
DROPOUT = "~ lag(y) + lag(y, 2)"
JMCM = pd.read_csv(Path(__file__).parents[1] / "peers" / "jmcm_cattle_loglik.csv")


def fit(data, formula=CUBIC, **options):
    return longee.mean_covariance_gee(formula, data, id="id", time="time", **options)


def everything(result):
    return np.append(result.params, result.nuisance), np.append(
        result.bse, result.tidy_nuisance().std_error
    )


@pytest.fixture(scope="module")
def cattle(real_data):
    return pd.read_csv(real_data("cattle.csv")).assign(
        y=lambda d: d.weight, time=lambda d: d.day / 14
    )


def test_the_coefficients_for_cattle_are_jmcms(cattle):
    result = fit(
        cattle.query("group == 'A'").eval("time = time + 1"),
        "y ~ poly(time, 8, raw=True)",
        lag_degree=4,
    )
    lag = [0.297055, 0.619888, -0.396189, 0.069150, -0.003696]
    assert_allclose(result.nuisance, [*lag, 5.366409, -0.878890, 0.132427, -0.006371], atol=1e-4)


@pytest.mark.parametrize("row", list(JMCM.itertuples()), ids=lambda row: str(row.n_params))
def test_the_likelihood_for_cattle_is_at_least_jmcms(cattle, row):
    data = cattle.query("group == 'A'").eval("time = day")
    degrees = {"lag_degree": row.lag_degree, "variance_degree": row.variance_degree}
    result = fit(data, f"y ~ poly(time, {row.mean_degree}, raw=True)", **degrees)
    residuals = result.residuals().to_numpy().reshape(30, -1)
    dense = multivariate_normal.logpdf(residuals, cov=result.covariance(data.time.unique())).sum()
    assert result.llf == pytest.approx(dense, abs=1e-4)
    # jmcm leaves out the 2 pi term, and in the largest model stops short of the maximum.
    constant = len(data) * np.log(2 * np.pi)
    higher = {33: 1.093}.get(row.n_params, 0)
    assert result.llf + constant / 2 == pytest.approx(row.loglik + higher, abs=0.01)
    assert (result.bic - constant + 2 * higher) / 30 == pytest.approx(row.bic, abs=0.001)


def test_the_synthetic_cattle_have_the_truth_fitted_to_group_b(cattle):
    truth = longee.simulate.dropout.CATTLE
    ours = everything(fit(cattle.query("group == 'B'"), rho=0.2))[0]
    assert_allclose(ours, [*truth.mean, *truth.lag, *truth.log_variance], atol=2e-5)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_at_irregular_times_it_maximises_the_gaussian_likelihood(link):
    data = dropout_trial(40, leaving=()).sample(frac=0.8, random_state=0).sort_index()
    data["time"] += np.random.default_rng(0).uniform(0, 0.5, len(data))
    result = fit(data, "y ~ time", lag_degree=1, variance_degree=1, link=link)
    subjects = [(rows.time.to_numpy(), rows.y.to_numpy()) for _, rows in data.groupby("id")]

    def covariance(t, values):
        spread = np.linalg.inv(np.eye(len(t)) - np.tril(polyval(t[:, None] - t, values[2:4]), -1))
        return spread * np.exp(polyval(t, values[4:])) @ spread.T

    def likelihood(values):
        mean = np.exp if link == "log" else np.asarray
        parts = [
            multivariate_normal.logpdf(y, mean(polyval(t, values[:2])), covariance(t, values))
            for t, y in subjects
        ]
        return np.array([sum(parts)])

    values, se = everything(result)
    assert result.llf == pytest.approx(likelihood(values)[0])
    assert_allclose(jacobian(likelihood, values)[0] * se, 0, atol=1e-5)
    first = subjects[0][0]
    assert_allclose(result.covariance(first), covariance(first, values))
    sd = (result.residuals() / result.residuals("pearson")).iloc[: len(first)]
    assert_allclose(sd**2, np.diag(covariance(first, values)))


@pytest.mark.parametrize("variance_corr", ["ar1", "exchangeable"])
@pytest.mark.parametrize("method", ["innovation", "published"])
def test_weighted_fits_solve_the_dense_equations_with_the_stacked_sandwich(method, variance_corr):
    data, t = dropout_trial(80), np.array(PANSS.times, float)
    options = {"lag_degree": 1, "variance_degree": 1, "rho": 0.3, "variance_corr": variance_corr}
    result = fit(data, "y ~ time", dropout="~ lag(y)", method=method, **options)
    x, apart = np.column_stack([t**0, t]), np.abs(np.subtract.outer(range(6), range(6)))
    z, r = (
        np.tril([np.ones((6, 6)), t[:, None] - t], -1),
        0.3 ** (apart if variance_corr == "ar1" else apart > 0),
    )
    whiten = np.linalg.inv(np.linalg.cholesky(r))

    def subject(y, values):
        seen, y = ~np.isnan(y), np.nan_to_num(y)
        leave, lag_filter = (
            expit(values[6] + values[7] * y[:-1]),
            np.eye(6) - np.tensordot(values[2:4], z, 1),
        )
        w, s2, residual = (
            seen / np.cumprod([1, *(1 - leave)]),
            np.exp(x @ values[4:6]),
            (y - x @ values[:2]) * seen,
        )
        e, root = lag_filter @ residual, np.diag(np.sqrt(w))
        if method == "published":
            mean = x.T @ root @ lag_filter.T @ np.diag(1 / s2) @ lag_filter @ root @ residual
            variance = x.T @ root @ np.linalg.inv(r) @ root @ (e**2 / s2 - 1)
        else:
            mean = (lag_filter @ x).T @ (w * e / s2)
            variance = (whiten @ x).T @ (w * (whiten @ (e**2 / s2 - 1)))
        hazard = np.array([np.ones(5), y[:-1]]) @ (seen[:-1] * (~seen[1:] - leave))
        return np.concatenate([mean, z @ residual @ (w * e / s2), variance, hazard])

    def scores(values):
        return np.array([subject(y, values) for y in data.y.to_numpy().reshape(-1, 6)])

    values, se = everything(result)
    assert_allclose(scores(values).mean(axis=0), 0, atol=1e-5)
    assert_allclose(se, sandwich_se(scores, values), rtol=1e-4)


@pytest.fixture(scope="module")
def large():
    return dropout_trial(20000)


def test_with_the_right_dropout_model_a_wrong_covariance_recovers_the_complete_fit(large):
    wrong = {"lag_degree": 0, "variance_degree": 0}
    complete = everything(fit(large.assign(y=large.y_complete), **wrong))[0]
    values, se = everything(fit(large, dropout=DROPOUT, **wrong))
    assert (np.abs(values[:6] - complete) < 2.5 * se[:6]).all()
    assert (np.abs(everything(fit(large, **wrong))[0] - complete) / se[:6]).max() > 5


@pytest.mark.filterwarnings("ignore:The check of (dropout|selection) over time")
def test_with_the_right_covariance_a_wrong_dropout_model_recovers_the_truth(large):
    values, se = everything(fit(large, dropout="~ time + lag(y, 2)"))
    assert (
        np.abs(values[:12] - [*PANSS.mean, *PANSS.lag, *PANSS.log_variance]) < 3.5 * se[:12]
    ).all()
    assert fit(large, dropout=DROPOUT, method="published").params["Intercept"] > PANSS.mean[0] + 2


def test_formulas_let_two_arms_differ_as_if_fitted_apart():
    arms = {
        "a": dropout_trial(60),
        "b": dropout_trial(60, log_variance=(4,), seed=1).eval("id = id + 60"),
    }
    data = pd.concat(arms, names=["arm", None]).reset_index("arm")
    joint = fit(data, "y ~ arm * time", lag_formula="~ arm * lag", variance_formula="~ arm * time")
    for arm, rows in arms.items():
        alone = fit(rows, "y ~ time", lag_degree=1, variance_degree=1)
        assert_allclose(
            joint.covariance([0, 3, 7], {"arm": arm}), alone.covariance([0, 3, 7]), rtol=1e-5
        )
        assert_allclose(joint.lag_curve([1, 2], {"arm": arm}), alone.lag_curve([1, 2]), rtol=1e-4)


@given(st.floats(0.01, 100), st.floats(-2000, 2000), st.integers(-4, 4))
def test_the_units_of_time_and_response_change_nothing(unit, origin, power):
    data = dropout_trial(60)
    first = fit(data, "y ~ poly(time, 2)", dropout="~ lag(y)", rho=0.2)
    other = data.assign(time=data.time * unit + origin, y=data.y * 10.0**power).dropna().iloc[::-1]
    second = fit(other, "y ~ poly(time, 2)", dropout="~ lag(y)", rho=0.2)
    assert_allclose(second.tidy().statistic, first.tidy().statistic, rtol=1e-4)
    bands = second.variance_curve([origin + 3 * unit]), first.variance_curve([3])
    assert_allclose(bands[0].upper - 2 * power * np.log(10), bands[1].upper, rtol=1e-4)


def test_the_regressogram_is_the_cholesky_decomposition_of_the_sample_covariance():
    data = dropout_trial(50, leaving=())
    result = fit(data, "y ~ C(time)")
    points, factor = (
        result.regressogram(),
        np.linalg.cholesky(np.cov(data.y.to_numpy().reshape(-1, 6).T, ddof=0)),
    )
    assert_allclose(
        points.query("kind == 'log_variance'").value, 2 * np.log(np.diag(factor)), atol=1e-6
    )
    phi = -np.linalg.inv(factor / np.diag(factor))[np.tril_indices(6, -1)]
    assert_allclose(points.query("kind == 'lag'").value, phi, atol=1e-6)
    assert len(result.plot_curves().axes[1].lines[1].get_xdata()) == 15


def test_the_search_finds_the_true_degrees():
    data = dropout_trial(400, mean=(90, -2), lag=(0.5, -0.08), log_variance=(5,))
    table = fit(data).search_degrees(range(3), [0, 1, 6], [CUBIC, "y ~ time"])
    assert table.iloc[0][:3].tolist() == ["y ~ time", 1, 0]
    assert "variance_degree=6 is too high" in table.note.iloc[-1]


def test_the_bootstrap_covers_every_block():
    data, options = (
        dropout_trial(200),
        {"dropout": "~ lag(y)", "lag_degree": 1, "variance_degree": 1},
    )
    resampled = fit(data, "y ~ time", se="bootstrap", resamples=80, **options)
    assert_allclose(
        everything(resampled)[1], everything(fit(data, "y ~ time", **options))[1], rtol=0.3
    )


def below_a_threshold(data):
    return data.y_complete.mask(
        (data.groupby("id").y_complete.shift() < 70).groupby(data.id).cummax()
    )


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            {"y": lambda d: d.y_complete.mask(d.index == 2)},
            {"dropout": DROPOUT},
            "id 1 at time 4.*truncate_gaps",
        ),
        ({"y": below_a_threshold}, {"dropout": "~ lag(y)"}, "Weights do not exist"),
        ({}, {"lag_degree": 8}, "lag_degree=8 is too high.*lag_degree=7 or less"),
        ({}, {"variance_degree": 6}, "variance_degree=6 is too high"),
        ({}, {"formula": "y ~ poly(time, 6, raw=True)"}, "more different times than its degree"),
        ({}, {"dropout": DROPOUT, "first_dropout": 4}, "already missing"),
        ({}, {"lag_formula": "~ lagg"}, "Did you mean 'lag'"),
        ({}, {"rho": 1}, "rho must be"),
        ({"y": 5.0}, {}, "no variance to model"),
        ({"id": lambda d: d.index}, {}, "No subject has two visits"),
    ],
)
def test_bad_input_is_named(spoil, options, message):
    with pytest.raises(longee.LongeeError, match=message):
        fit(dropout_trial(100).assign(**spoil), **options)


def test_the_cd4_counts_fit_at_their_irregular_times(real_data):
    data = pd.read_csv(real_data("aids_cd4.csv"))
    result = fit(data, "sqrt(cd4) ~ poly(time, 8, raw=True)", variance_degree=1)
    assert result.converged
    assert result.residuals("pearson").std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("method", ["innovation", "published"])
@pytest.mark.parametrize("subjects_in_designs", [1, 9])
def test_the_derivatives_equal_finite_differences(link, method, subjects_in_designs):
    rng = np.random.default_rng(0)
    y = np.where(np.arange(5) < rng.integers(2, 6, (9, 1)), rng.normal(2, 1, (9, 5)), np.nan)
    x, h = rng.normal(size=(3, 9, 5)), rng.normal(size=(2, subjects_in_designs, 5))
    z = np.tril(rng.normal(size=(2, subjects_in_designs, 5, 5)), -1)
    data = GrowthData(y, x, z, h, ("abc", "de", "fg"), dropout=object())
    settings = GrowthSettings(link=LINKS[link], rho=0.3, method=method)
    theta, weights = rng.normal(0, 0.2, 7), data.seen * rng.uniform(1, 3, y.shape)

    def score(theta, log_change):
        return (
            Equations(data, settings, weights * np.exp(log_change.reshape(y.shape)))
            .step(theta)
            .score
        )

    equations, zeros = Equations(data, settings, weights), np.zeros(y.size)
    at = equations.step(theta)
    by_theta, by_weight = (
        jacobian(lambda t: score(t, zeros), theta),
        jacobian(lambda c: score(theta, c), zeros),
    )
    assert_allclose(equations.observed_information(at), -by_theta, rtol=1e-6, atol=1e-6)
    assert_allclose(equations.by_log_weight(at).reshape(7, -1), by_weight, rtol=1e-6, atol=1e-6)
