"""What ordinal and nominal results say: chances, effects, tests and plots."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import longee
from longee.simulate import categorical_responses

DATA = categorical_responses(150, dropout=True).assign(x=lambda rows: np.sin(rows.id))


def fit(formula="y ~ arm + time + x", data=DATA, family="ordinal", **options):
    return longee.gee(formula, data, id="id", time="time", family=family, **options)


@pytest.fixture(params=["ordinal", "nominal"], scope="module")
def result(request):
    return pickle.loads(pickle.dumps(fit(family=request.param, corr="exchangeable")))


def test_a_saturated_nominal_fit_gives_the_shares_and_their_binomial_errors():
    first = DATA[DATA.time == 0]
    shares = pd.crosstab(first.arm, first.y, normalize="index").stack().to_numpy()
    means = fit("y ~ arm", first, "nominal").means("arm")
    assert means.index.names == ["arm", "category"]
    assert_allclose(means["estimate"], shares)
    assert_allclose(means["std_error"], np.sqrt(shares * (1 - shares) / 75))


def test_effects_are_differences_of_the_predicted_chances(result):
    rows = DATA.dropna()

    def average(**values):
        return result.predict(rows.assign(**values)).mean()

    effects = result.marginal_effects()["estimate"]
    assert_allclose(effects["arm: 1 - 0"], average(arm=1) - average(arm=0))
    slope = (average(x=rows.x + 1e-5) - average(x=rows.x - 1e-5)) / 2e-5
    assert_allclose(effects["x"], slope, atol=1e-8)
    ratio = result.contrast({"arm": 1}, {"arm": 0}, scale="ratio")
    assert_allclose(ratio["estimate"], average(arm=1) / average(arm=0))
    assert_allclose(result.predict().sum(axis=1), 1)
    assert_allclose(result.residuals() + result.fittedvalues, pd.get_dummies(rows.y), atol=1e-12)


def test_the_errors_of_chances_follow_the_delta_method():
    result, row = fit("y ~ arm", link="probit"), pd.DataFrame({"arm": [1, np.nan]}, ["a", "b"])

    def chances(theta):
        return np.diff(ndtr(theta[:3] - theta[3]), prepend=0, append=1)

    theta = result.params.to_numpy()
    gradient = np.array([chances(theta + h) - chances(theta - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    se = np.sqrt(np.diag(gradient.T @ result.cov_params() @ gradient))
    interval = result.predict_interval(row)
    assert_allclose(interval.loc["a", "std_error"], se, rtol=1e-6)
    assert_allclose(interval.loc["a"], result.means("arm").loc[1][interval.columns])
    assert interval.loc["b"].isna().all().all()


def test_odds_ratios_leave_out_the_thresholds():
    result = fit()
    assert_allclose(result.ratios()["estimate"], np.exp(result.params[["arm", "time", "x"]]))


def test_a_terms_test_covers_all_its_categories(result):
    wald, score = result.wald_test_terms().loc["arm"], result.score_test_terms().loc["arm"]
    assert wald["df"] == score["df"] == len(result.params.filter(like="arm"))
    assert score["statistic"] == pytest.approx(wald["statistic"], rel=0.15)


def test_the_criteria_rest_on_the_multinomial_likelihood(result):
    rows, table = DATA.dropna(), result.compare_correlations()
    own = result.predict().to_numpy()[np.arange(len(rows)), rows.y.astype(int) - 1]
    assert table.loc["exchangeable", "quasi_likelihood"] == pytest.approx(np.log(own).sum())
    assert table["quasi_likelihood"].idxmax() == "independence"


def test_a_score_test_can_move_a_threshold_past_its_neighbour():
    assert fit().score_test("threshold[1|2] = 0.5").pvalue < 1e-6


def test_the_test_of_proportional_odds_finds_the_term_that_breaks_them():
    data = categorical_responses(400)
    assert fit("y ~ arm + time", data).proportional_odds()["p_value"].min() > 0.05
    middle = (data.arm == 1) & (data.id % 4 == 0)
    with pytest.warns(longee.AssumptionWarning, match="proportional odds.*plainly for 'arm'"):
        result = fit("y ~ time + arm", data.assign(y=data.y.mask(middle, data.y.clip(2, 3))))
    table = result.proportional_odds()
    assert result.checks().loc["proportional odds", "p_value"] == table["p_value"].iloc[-1]
    assert table["df"].to_dict() == {"arm": 2, "time": 2, "All terms": 4}
    assert (table["p_value"] < 0.001).tolist() == [False, True, True]
    with pytest.raises(longee.InputError, match="Only family='ordinal'"):
        fit(family="nominal").proportional_odds()


def test_a_rare_group_without_a_rare_category_is_no_evidence_against_proportional_odds():
    data = categorical_responses(2000, 1, categories=3)
    data["y"] = data.y.mask((data.y == 3) & (data.id % 10 > 0), 2)
    data["group"] = data.id.between(1, 29) & (data.y < 3)
    assert fit("y ~ group", data).proportional_odds().loc["group", "p_value"] > 0.1


def test_the_plots_draw_a_line_for_each_category_in_each_group(result):
    for figure in (result.plot_chances("arm"), result.plot_means(["arm", "time"])):
        assert [axes.get_title() for axes in figure.axes] == ["arm 0", "arm 1"]
    points, line = result.plot_chances().axes[0].lines[:2]
    assert_allclose(points.get_ydata(), (DATA.dropna().y == 1).groupby(DATA.time).mean())
    assert_allclose(line.get_ydata(), result.predict()[1].groupby(DATA.time).mean())
    assert all(draw().axes for draw in result._figures().values())


def test_thresholds_alone_have_no_term_to_test():
    result = fit("y ~ 1")
    assert result.wald_test_terms().empty
    with pytest.warns(longee.BoundaryWarning, match="no slopes"):
        assert result.proportional_odds()["p_value"].isna().all()


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_the_subjects_parts_of_each_variance_are_those_of_their_information(family):
    estimates = fit(family=family)._estimates
    shares, covariance = estimates.shares(), estimates.model_covariance
    parts = np.einsum("jk,ikl,jl->ij", covariance, shares, covariance)
    assert_allclose(estimates.variance_parts(np.eye(len(covariance))), parts, atol=1e-12)
