"""Corrections that combine: noisy covariates and a tilt, each with dropout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import longee
from longee.simulate import imperfect_trial
from longee.simulate.imperfect import COEFFICIENTS
from textbook import sandwich_se

FAMILIES = ["gaussian", "poisson", "binomial"]
FORMULA, DROPOUT = "y ~ arm + time + x", "~ arm + lag(y)"
KNOWN, REPLICATED = {"error_variance": {"x": 0.3}}, {"replicates": {"x": "x_again"}}
TRUTH = pd.Series(COEFFICIENTS)


def plain(data, formula=FORMULA, **options):
    return longee.gee(formula, data, id="id", time="time", **options)


def weighted(data, formula=FORMULA, **options):
    return longee.ipw_gee(formula, data, id="id", time="time", **{"dropout": DROPOUT} | options)


@pytest.mark.filterwarnings("ignore::longee.WeightWarning", "ignore:In effect only")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("error", [KNOWN, REPLICATED])
def test_noise_dropout_and_a_tilt_are_all_corrected_in_a_large_sample(family, error):
    data = imperfect_trial(40000, family=family, tilt=(0.0, 0.3))
    result = weighted(data, family=family, tilt={"arm": {1: 0.3}}, **error)
    assert_allclose(result.params, TRUTH, atol=0.03)
    naive = plain(data, family=family).params
    assert naive["x"] < 0.42
    assert naive["time"] < -0.115


@pytest.mark.filterwarnings("ignore:The check of selection over time")
@pytest.mark.parametrize("family", FAMILIES)
def test_with_nothing_to_correct_each_is_the_simpler_fit(family):
    data, nothing = imperfect_trial(family=family), {"error_variance": {"x": 0}}
    assert_allclose(
        plain(data, family=family, **nothing).tidy(), plain(data, family=family).tidy(), rtol=1e-6
    )
    simple = weighted(data, family=family)
    for options in (nothing, {"tilt": 0}, {"tilt": 1e-10}):
        result = weighted(data, family=family, se="robust", **options)
        assert_allclose(result.tidy(), simple.tidy(), rtol=1e-6, atol=1e-12)
        assert_allclose(result.dfbeta(), simple.dfbeta(), atol=1e-7)
    complete = imperfect_trial(family=family, dropout=False)
    assert_allclose(
        weighted(complete, family=family, tilt=1, **KNOWN).tidy(),
        plain(complete, family=family, **KNOWN).tidy(),
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_the_stack_of_a_tilt_weights_and_replicates_equals_a_dense_one(family):
    data, tilt = imperfect_trial(150, family=family, tilt=0.3), 0.3
    result = weighted(data, family=family, tilt=tilt, **REPLICATED)
    y, arm, time, first, second = (
        data[name].to_numpy().reshape(-1, 4) for name in ("y", "arm", "time", "x", "x_again")
    )
    seen, y = ~np.isnan(y), np.nan_to_num(y)
    x = np.stack([arm**0, arm, time, np.nan_to_num(first + second) / 2], axis=-1)
    z = np.stack([arm**0, arm, np.roll(y, 1, axis=1)], axis=-1)[:, 1:]
    at_risk, stayed = seen[:, :-1], seen[:, 1:]

    def scores(values):
        beta, tilted, ordinary, variance = values[:4], values[4:7], values[7:10], values[10]
        odds, q = np.exp(z @ tilted + tilt * y[:, 1:]), expit(-z @ ordinary)
        w = seen * np.column_stack([np.ones(len(y)), np.cumprod(1 + odds, axis=1)])
        shift = np.array([0, 0, 0, variance]) * beta
        if family == "gaussian":
            rows = x * (y - x @ beta)[..., None] + shift
        elif family == "poisson":
            rows = x * y[..., None] - (x - shift) * np.exp(x @ beta - shift @ beta / 2)[..., None]
        else:
            d = x + y[..., None] * shift
            rows = d * (y - expit(d @ beta - shift @ beta / 2))[..., None]
        return np.column_stack(
            [
                (w[..., None] * rows).sum(axis=1),
                (z * (at_risk * q * (stayed * (1 + odds) - 1))[..., None]).sum(axis=1),
                (z * (at_risk * (q - stayed))[..., None]).sum(axis=1),
                np.nansum((first - second) ** 2 / 4 - variance, axis=1),
            ]
        )

    others = result.tidy_nuisance().drop("scale")
    ordinary = weighted(data, family=family).nuisance.filter(like="dropout")
    values = np.concatenate(
        [result.params, others["estimate"][:3], ordinary, others["estimate"][3:]]
    )
    assert_allclose(scores(values).sum(axis=0), 0, atol=1e-4)
    se = np.delete(sandwich_se(scores, values), [7, 8, 9])
    assert_allclose([*result.bse, *others["std_error"]], se, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_stacked_sandwich_agrees_with_the_jackknife(family):
    data, options = imperfect_trial(250, family=family, tilt=0.2), {"tilt": 0.2, **REPLICATED}
    corrected, jackknife = (
        weighted(data, family=family, se=se, **options) for se in ("mancl-derouen", "jackknife")
    )
    assert_allclose(corrected.bse, jackknife.bse, rtol=0.06)


@pytest.mark.parametrize("family", FAMILIES)
def test_averages_allow_for_the_error_that_is_left_in(family):
    data = imperfect_trial(30000, family=family, dropout=False, error_variance=1)
    noisy = plain(data, family=family, error_variance={"x": 1})
    exact = plain(data.assign(x=data.true_x), family=family)
    for ask in (
        lambda r: r.means("arm"),
        lambda r: r.means({"x": [1]}),
        lambda r: r.marginal_effects(),
    ):
        assert_allclose(ask(noisy)["estimate"], ask(exact)["estimate"], rtol=0.02, atol=0.004)


def test_a_noisy_fit_has_score_tests_and_an_averages_gradient_is_right():
    data = imperfect_trial(400, family="binomial", dropout=False)
    result = plain(data, family="binomial", **KNOWN)
    assert result.score_test("arm").statistic == pytest.approx(
        result.wald_test("arm").statistic, rel=0.1
    )
    x = np.array([data.arm**0, data.arm**0, data.time, data.x])

    def mean(beta):
        nodes, shares = np.polynomial.hermite_e.hermegauss(5)
        eta = (beta @ x)[:, None] + 1j * nodes * 0.3**0.5 * beta[3]
        return ((1 / (1 + np.exp(-eta))).real @ shares).mean() / shares.sum()

    beta = result.params.to_numpy()
    gradient = np.array([(mean(beta + h) - mean(beta - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    expected = [mean(beta), np.sqrt(gradient @ result.cov_params() @ gradient)]
    assert_allclose(result.means("arm").loc[1, ["estimate", "std_error"]], expected, rtol=1e-4)


def test_a_tilt_by_arm_can_be_a_column_and_ignores_the_responses_origin():
    data = imperfect_trial(tilt=(0, 0.5)).assign(own=lambda d: 0.5 * d.arm)
    by_level = weighted(data, tilt={"arm": {"1": 0.5}})
    shifted = weighted(data.assign(y=data.y + 1000), tilt="own")
    assert_allclose(shifted.tidy().iloc[1:], by_level.tidy().iloc[1:], rtol=1e-5)
    with pytest.warns(longee.AssumptionWarning, match="Add those groups to dropout="):
        weighted(data, tilt="own", dropout="~ lag(y)")


def test_the_sensitivity_table_is_a_fit_at_each_tilt_and_the_tipping_point_meets_zero():
    data = imperfect_trial(200)
    result = weighted(data, "y ~ arm + time")
    table = result.sensitivity([0, 0.5, 1e4], among={"arm": 1}).set_index(["tilt", "term"])
    direct = weighted(data, "y ~ arm + time", tilt={"arm": {1: 0.5}})
    assert_allclose(table.loc[0.5, "upper"], direct.tidy()["upper"])
    assert_allclose(direct.sensitivity([0.5])["upper"], direct.tidy()["upper"])
    assert table.loc[1e4, "note"].str.contains("no solution").all()
    tipping = result.tipping_point("arm", among={"arm": 1})
    assert weighted(data, "y ~ arm + time", tilt={"arm": {1: tipping}}).pvalues[
        "arm"
    ] == pytest.approx(0.05, abs=1e-5)
    assert (
        result.sensitivity(np.linspace(-1, 1, 5) * 0.98 * tipping, among={"arm": 1})
        .query("term == 'arm'")
        .upper
        < 0
    ).all()
    (axes,) = result.plot_sensitivity(
        "arm", result.sensitivity(np.linspace(0, 2, 21) * tipping * 1.01, among={"arm": 1})
    ).axes
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(tipping, rel=0.01)


def test_a_tipping_point_that_is_not_there_says_so():
    data = imperfect_trial(300).assign(noise=lambda d: np.sin(d.id))
    result = weighted(data.assign(y=data.y + 9 * data.arm), "y ~ arm + noise")
    assert result.tipping_point("noise") == 0
    with pytest.warns(longee.BoundaryWarning, match="excludes zero at every tilt"):
        assert np.isnan(result.tipping_point("arm"))


@pytest.mark.parametrize("quiet", [1, 2])
def test_a_visit_at_which_nobody_leaves_has_no_hazard(quiet):
    data = imperfect_trial(120)
    last = data.dropna().groupby("id").time.transform("max")
    data = data[data.id.isin(data.id[last.index[last != quiet - 1]])]
    result = weighted(data, dropout="~ C(time)")
    assert_allclose(
        result.weights.dropna(),
        (len(data) / 4 / data.groupby("time").y.transform("count"))[data.y.notna()],
    )
    assert "Zero hazard" in result.summary()
    assert result.tidy_nuisance().loc["dropout[C(time)[T.2]]"].isna().all()
    robust, jackknife = (
        weighted(data, dropout="~ C(time) + lag(y)", se=se) for se in ("mancl-derouen", "jackknife")
    )
    assert_allclose(robust.bse, jackknife.bse, rtol=0.08)


def test_an_arm_in_which_nothing_is_missed_has_weight_one():
    data = longee.simulate.missing_responses(200, mechanism="covariates")
    data["y"] = data.y.fillna(0.0).where((data.arm == 0) | data.y.notna())
    result = longee.ipw_gee("y ~ arm + time", data, id="id", time="time")
    assert (result.weights[data.arm == 0] == 1).all()
    assert result.weights[data.arm == 1].max() > 1.3


def test_last_is_the_latest_earlier_value_and_may_have_gaps():
    data = imperfect_trial().assign(z=lambda d: d.true_x.where(d.index % 3 == 0))
    data["latest"] = data.groupby("id").z.transform(lambda z: z.shift().ffill()).fillna(0)
    assert_allclose(
        weighted(data, dropout="~ last(z)").tidy(), weighted(data, dropout="~ latest").tidy()
    )


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (plain, {**KNOWN, "corr": "exchangeable"}, "corr='independence'"),
        (plain, {**KNOWN, "link": "log"}, "usual link"),
        (plain, {**KNOWN, **REPLICATED}, "Do not also give it"),
        (plain, {**KNOWN, "se": "model"}, "not valid"),
        (plain, {**KNOWN, "formula": "y ~ x * arm"}, "not additive"),
        (plain, {**KNOWN, "formula": "expit ~ x", "family": "binomial"}, "0 or 1"),
        (plain, {"error_variance": {"x": 2}}, "too large for these data"),
        (plain, {"error_variance": {"x": "within-subject"}}, "must be a number"),
        (weighted, {**KNOWN, "method": "doubly-robust"}, "need method='residual'"),
        (weighted, {"tilt": 1, "method": "doubly-robust"}, "tilt= needs"),
        (weighted, {"tilt": 1, "dropout": None}, "tilt= needs"),
        (weighted, {"tilt": {1: 0.5}}, "differs by arm"),
        (weighted, {"tilt": {"arm": {2: 0.5}}}, "'arm' never has"),
        (weighted, {"tilt": np.nan}, "A tilt is a number"),
    ],
)
def test_a_combination_that_is_not_valid_is_refused_with_the_reason(fit, options, message):
    with pytest.raises(longee.LongeeError, match=message):
        fit(imperfect_trial(100).assign(expit=lambda d: expit(d.y)), **options)


def test_a_noisy_fit_has_no_qic():
    with pytest.raises(longee.InputError, match="quasi-likelihood"):
        plain(imperfect_trial(100), **KNOWN).qic()
