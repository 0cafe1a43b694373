"""`ipw_gee` against the paper's formulas, a dense stacked sandwich and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import root
from scipy.special import expit

import longee
from longee.simulate import missing_responses
from textbook import MEANS, sandwich_se, trial

TRUTH = [0.3, -0.5, 0.2]
DROPOUT = "~ arm + lag(y)"


def fit(data, formula="y ~ arm + time", **options):
    return longee.ipw_gee(formula, data, id="id", time="time", **options)


def grids(data):
    y = data.y.to_numpy().reshape(-1, 4)
    x = np.column_stack([np.ones(len(data)), data.arm, data.time]).reshape(-1, 4, 3)
    return np.nan_to_num(y), ~np.isnan(y), x


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("corr", ["exchangeable", "one-dependent"])
def test_published_is_the_papers_recipe(family, corr):
    data = missing_responses(150, family=family, mechanism="covariates")
    (y, seen, x), (inverse_link, variance), n = grids(data), MEANS[family], 150
    pi = sm.Logit(seen.ravel(), x.reshape(-1, 3)).fit(disp=0).predict().reshape(n, 4)
    starred = y * seen / pi

    def sd(beta):
        mu = inverse_link(x @ beta)
        return np.sqrt(variance(mu) + (1 / pi - 1) * (variance(mu) + mu**2))

    first = root(lambda b: np.einsum("ijp,ij->p", x, starred - inverse_link(x @ b)), np.zeros(3)).x
    standard = (starred - inverse_link(x @ first)) / sd(first)
    products = standard.T @ standard
    if corr == "exchangeable":
        r = np.full((4, 4), np.triu(products, 1).sum() / (6 * n - 3))
    else:
        r = np.triu(np.tril(products, 1), -1) / (n - 3)
    np.fill_diagonal(r, 1)

    def pieces(beta):
        mu = inverse_link(x @ beta)
        d = x * (variance(mu) / sd(beta))[..., None]
        scores = np.einsum("ijp,jk,ik->ip", d, np.linalg.inv(r), (starred - mu) / sd(beta))
        return scores, np.einsum("ijp,jk,ikq->pq", d, np.linalg.inv(r), d)

    beta = root(lambda b: pieces(b)[0].sum(axis=0), first).x
    influence = pieces(beta)[0] @ np.linalg.inv(pieces(beta)[1])
    result = fit(data, family=family, corr=corr, method="published")
    assert_allclose(result.params, beta, atol=1e-6)
    assert_allclose(result.cov_params(), influence.T @ influence, rtol=1e-5)


@pytest.mark.parametrize("max_weight", [None, 1.6])
@pytest.mark.parametrize("mechanism", ["covariates", "responses"])
def test_residual_has_the_stacked_sandwich(mechanism, max_weight):
    data = missing_responses(200, mechanism=mechanism)
    y, seen, x = grids(data)
    model = {"dropout": DROPOUT} if mechanism == "responses" else {"observed": "~ arm + time"}
    result = fit(data, corr="ar1", max_weight=max_weight, **model)
    inverse = np.linalg.inv(result.working_correlation())

    def scores(values):
        if mechanism == "covariates":
            pi = expit(x @ values[3:])
            own = np.einsum("ijq,ij->iq", x, seen - pi)
        else:
            z = np.dstack([x[:, 1:, :2], y[:, :-1]])
            leave = expit(z @ values[3:])
            own = np.einsum("ijq,ij->iq", z, seen[:, :-1] * (~seen[:, 1:] - leave))
            pi = np.column_stack([np.ones(200), np.cumprod(1 - leave, axis=1)])
        weighted = seen * np.minimum(1 / pi, max_weight or np.inf) * (y - x @ values[:3])
        return np.hstack([np.einsum("ijp,jk,ik->ip", x, inverse, weighted), own])

    others = result.tidy_nuisance().dropna()
    values = np.append(result.params, others.estimate)
    assert_allclose(scores(values).mean(axis=0), 0, atol=1e-7)
    assert_allclose(np.append(result.bse, others.std_error), sandwich_se(scores, values), rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "model", [{"dropout": "~ arm"}, {"dropout": DROPOUT}, {"observed": "~ arm"}]
)
def test_doubly_robust_influence_is_the_effect_of_duplicating_a_subject(model, family):
    mechanism = "responses" if "dropout" in model else "covariates"
    data = missing_responses(1500, family=family, mechanism=mechanism)
    data["z"] = np.repeat(np.random.default_rng(0).normal(size=1500), 4)
    outcome = "~ z + lag(y)" if "dropout" in model else "~ z + time"
    options = {"family": family, "method": "doubly-robust", "outcome": outcome, **model}
    dfbeta = fit(data, **options).dfbeta()
    for subject in dfbeta.abs().sum(axis=1).nlargest(2).index:
        own = data.id == subject
        doubled = fit(pd.concat([data, data[own].assign(id=0)]), **options).params
        change = (doubled - fit(data[~own], **options).params) / 2
        assert_allclose(dfbeta.loc[subject], change, atol=0.01 * change.abs().max())


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize(
    ("method", "dropout", "outcome", "is_consistent"),
    [
        ("residual", DROPOUT, None, True),
        ("residual", "~ arm", None, False),
        ("doubly-robust", "~ arm", "~ arm * lag(y)", True),
        ("doubly-robust", DROPOUT, "~ arm", True),
        ("doubly-robust", "~ arm", "~ arm", False),
    ],
)
@pytest.mark.filterwarnings("ignore:The check of dropout over time")
def test_the_truth_is_recovered_when_a_model_is_right(
    family, method, dropout, outcome, is_consistent
):
    link = outcome and "identity"
    options = {"method": method, "dropout": dropout, "outcome": outcome, "outcome_link": link}
    result = fit(
        missing_responses(30000, family=family), family=family, corr="exchangeable", **options
    )
    assert (((result.params - TRUTH).abs() / result.bse).max() < 3.5) == is_consistent


def test_the_default_outcome_model_gains_precision_for_large_counts():
    rng, time = np.random.default_rng(0), np.arange(6)
    y = rng.poisson(np.exp(6 - 0.1 * time + rng.normal(0, 0.4, (1000, 1)))).astype(float)
    leaves = rng.random((1000, 5)) < expit(-3.5 + 0.003 * y[:, :-1])
    y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    data = pd.DataFrame({"id": np.arange(6000) // 6, "time": np.tile(time, 1000), "y": y.ravel()})
    weighted, augmented = (
        fit(data, "y ~ time", family="poisson", dropout="~ lag(y)", method=method)
        for method in ("residual", "doubly-robust")
    )
    assert augmented.params["time"] == pytest.approx(-0.1, abs=0.002)
    assert augmented.bse["time"] < weighted.bse["time"] / 2


@pytest.mark.parametrize(("observed", "outcome"), [("~ z", "~ arm"), ("~ 1", "~ arm + z")])
def test_doubly_robust_uses_an_auxiliary_covariate_in_either_model(observed, outcome):
    rng = np.random.default_rng(0)
    data = trial(subjects=5000, keep=1).rename(columns={"x": "z"})
    full = longee.gee("y ~ arm", data, id="id").params
    data["y"] = data.y.where(rng.random(len(data)) < expit(0.8 + data.z))
    assert abs(longee.gee("y ~ arm", data, id="id").params - full).max() > 0.1
    result = fit(data, "y ~ arm", observed=observed, outcome=outcome, method="doubly-robust")
    assert_allclose(result.params, full, atol=0.035)


@pytest.mark.parametrize("options", [{}, {"dropout": DROPOUT}, {"method": "doubly-robust"}])
def test_with_nothing_missing_it_is_gee(options):
    data = trial("poisson", keep=1)
    model = {"id": "id", "time": "time", "family": "poisson", "corr": "ar1"}
    expected = longee.gee("y ~ arm + x", data, **model).tidy()
    assert_allclose(
        longee.ipw_gee("y ~ arm + x", data, **model, **options).tidy(), expected, atol=1e-6
    )


@given(st.integers(0, 1000), st.floats(-1000, 1000), st.sampled_from(["residual", "doubly-robust"]))
def test_absent_rows_row_order_and_the_origin_change_nothing(seed, shift, method):
    data = missing_responses(120)
    other = data.dropna().sample(frac=1, random_state=seed).assign(y=lambda rows: rows.y + shift)
    first, second = (
        fit(d, dropout=DROPOUT, corr="exchangeable", method=method) for d in (data, other)
    )
    assert_allclose(second.params - [shift, 0, 0], first.params, atol=1e-5)
    assert_allclose(second.bse, first.bse, rtol=1e-4)
    assert_allclose(second.weights, first.weights[other.index], rtol=1e-4)


def test_a_second_lag_falls_back_on_the_first_visit():
    data = missing_responses(300)
    result = fit(data, dropout="~ lag(y) + lag(y, 2)")
    y, seen, _ = grids(data)
    z = np.dstack([np.ones((300, 3)), y[:, :3], y[:, [0, 0, 1]]])[seen[:, :3]]
    expected = sm.Logit(~seen[:, 1:][seen[:, :3]], z).fit(disp=0).params
    assert_allclose(result.nuisance.filter(like="dropout"), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The check of (heavy|the cap on) weights")
def test_weights_are_reported_warned_about_and_capped():
    data = missing_responses(400, mechanism="covariates")
    data["z"] = np.random.default_rng(0).normal(size=len(data))
    data["y"] = data.y.where(np.random.default_rng(1).random(len(data)) < expit(1 + 2.5 * data.z))
    with pytest.warns(longee.WeightWarning, match="near zero"):
        result = fit(data, observed="~ z")
    weights = result.weights.dropna()
    ess = weights.sum() ** 2 / (weights**2).sum()
    assert result.weight_summary()["effective_sample_size"] == pytest.approx(ess)
    assert f"{weights.max():.3g}" in result.summary()
    capped = fit(data, observed="~ z", max_weight=5).weight_summary()
    assert (capped["max"], capped["capped"]) == (5, (weights > 5).sum())


def test_truncate_gaps_ends_each_subject_at_their_first_miss():
    data = missing_responses(200, mechanism="covariates")
    by_hand = data[data.y.notna().groupby(data.id).cummin()]
    assert_allclose(
        fit(data, dropout=DROPOUT, truncate_gaps=True).tidy(), fit(by_hand, dropout=DROPOUT).tidy()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": "~ arm", "dropout": DROPOUT, "truncate_gaps": True}, "removes"),
        ({"dropout": DROPOUT, "method": "published"}, "covariates only"),
        ({"dropout": "~ y"}, r"write lag\(y\)"),
        ({"dropout": "y ~ arm"}, "one-sided"),
        ({"dropout": "~ lag(y, 0)"}, "whole number of visits"),
        ({"dropout": DROPOUT, "first_dropout": 2}, "already missing"),
        ({"observed": "~ lag(y)"}, "dropout= instead"),
        ({"dropout": "~ lag(yy)"}, "'yy'.*Did you mean 'y'"),
        ({"method": "doubly robst"}, "Did you mean 'doubly-robust'"),
        ({"outcome": "~ arm"}, "only to method='doubly-robust'"),
        ({"max_weight": 0.5}, "max_weight"),
        ({"se": "model"}, "not valid"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(longee.InputError, match=message):
        fit(missing_responses(100), **options)


def test_a_covariate_unknown_at_missed_visits_is_refused_only_where_it_matters():
    data = missing_responses(200).dropna().assign(x=lambda rows: np.sin(rows.index))
    assert fit(data, "y ~ x", dropout="~ lag(y) + lag(x)").converged
    with pytest.raises(longee.InputError, match=r"needs 'x' for id \d+ at time"):
        fit(data, "y ~ x", dropout=DROPOUT, corr="ar1")


def test_a_deterministic_dropout_rule_is_an_error():
    data = trial(keep=1)
    low = data.groupby("id").y.shift() < -0.5
    with pytest.raises(longee.EstimationError, match=r"lag\(y\).*Weights do not exist"):
        fit(data[~low.groupby(data.id).cummax()], dropout="~ lag(y)")


@pytest.mark.parametrize("method", ["residual", "doubly-robust"])
@pytest.mark.parametrize(
    ("file", "formula", "time", "dropout"),
    [
        (
            "amenorrhea.csv",
            "amenorrhea ~ Dose * Time",
            "Time",
            "~ C(Time) + Dose + lag(amenorrhea)",
        ),
        ("imps.csv", "Y ~ Drug * Time + Sex", "Week", "~ Drug + lag(Y)"),
    ],
)
@pytest.mark.filterwarnings("ignore:The check of dropout over time")
def test_on_real_trials_the_sandwich_agrees_with_the_bootstrap(
    real_data, file, formula, time, dropout, method
):
    data = pd.read_csv(real_data(file))
    options = {"id": "ID", "time": time, "dropout": dropout, "family": "binomial", "corr": "ar1"}
    robust = longee.ipw_gee(formula, data, method=method, **options)
    resampled = longee.ipw_gee(
        formula, data, method=method, se="bootstrap", resamples=100, **options
    )
    assert_allclose(resampled.bse, robust.bse, rtol=0.3)
