"""Each check speaks where its assumption fails, is answered by its advice, and breaks no fit."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import longee
from longee.estimators.shared import missingness_checks
from longee.inference.checks import score_check
from longee.simulate import misreported_use, noisy_counts
from longee.simulate.processes import long_table

pytestmark = pytest.mark.filterwarnings("ignore::longee.LongeeWarning")


def trial(subjects=400, visits=5, level=-2.0, selection=0.5, trend=0.0, seed=0):
    rng, time = np.random.default_rng(seed), np.arange(visits)
    y = rng.normal(0, 0.8, (subjects, 1)) + rng.normal(0, 0.7, (subjects, visits))
    leaves = rng.random((subjects, visits - 1)) < expit(
        level + trend * time[1:] + selection * y[:, :-1]
    )
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    return long_table(y.shape, time=time, y=y)


def weighted(data, estimator=longee.ipw_gee, **options):
    return estimator("y ~ time", data, id="id", time="time", **options)


def diaries(data, **options):
    options = {"test": "test", "window": 3} | options
    return longee.misreport_gee("report ~ arm", data, id="id", time="day", **options)


def failed(result):
    return list(result.checks().query("result == 'failed'").index)


def test_the_score_check_is_hotellings_test():
    scores = np.random.default_rng(0).normal(0.3, 1, (45, 1))
    assert score_check(scores, "").p_value == pytest.approx(
        stats.ttest_1samp(scores[:, 0], 0).pvalue
    )
    assert score_check(np.eye(3), "").result == "not tested"


def test_a_failed_check_warns_and_shows_in_the_summary():
    with pytest.warns(longee.AssumptionWarning, match=r"dropout='~ C\(time\) \+ lag\(y\)'"):
        result = weighted(trial())
    assert failed(result) == ["missingness by covariates alone"]
    assert re.search(r"missingness by covariates alone .* failed", result.summary())
    assert failed(weighted(trial(), dropout="~ C(time) + lag(y)")) == []
    assert failed(weighted(trial(selection=0))) == []


def test_nothing_is_checked_without_an_assumption_or_without_convergence():
    assert weighted(trial(), longee.gee).checks().empty
    assert weighted(trial(level=-50)).checks().empty
    assert weighted(trial(), corr="ar1", max_iter=1).checks().empty


def test_a_check_that_breaks_leaves_the_fit_standing(monkeypatch):
    monkeypatch.setattr(missingness_checks, "_periods", lambda used: 1 / 0)
    row = weighted(trial(), dropout="~ lag(y)").checks().loc["dropout over time"]
    assert row["result"] == "not tested"
    assert "division by zero" in row["advice"]


def test_refits_are_not_checked(monkeypatch):
    calls, periods = [], missingness_checks._periods
    monkeypatch.setattr(
        missingness_checks, "_periods", lambda used: calls.append(1) or periods(used)
    )
    weighted(trial(100), dropout="~ lag(y)")
    once = len(calls)
    weighted(trial(100), dropout="~ lag(y)", se="bootstrap", resamples=5).sensitivity([0, 0.1])
    assert len(calls) == 2 * once > 0


def test_the_trend_check_is_the_logistic_score_test(monkeypatch):
    data = trial(trend=-0.3)
    risk = data.assign(last=data.groupby("id")["y"].shift(), left=data["y"].isna() * 1)
    risk = risk.dropna(subset="last")
    null = smf.glm("left ~ last", risk, family=sm.families.Binomial()).fit()
    extra = pd.get_dummies(risk["time"], drop_first=True).to_numpy(float)
    found = []
    monkeypatch.setattr(
        missingness_checks, "score_check", lambda *given: found.extend(given) or score_check(*given)
    )
    weighted(data, dropout="~ lag(y)")
    total = found[0].sum(axis=0)
    assert_allclose(
        total @ np.linalg.solve(found[2], total), null.score_test(exog_extra=extra)[0], 1e-5
    )


@pytest.mark.parametrize(
    "options", [{}, {"tilt": 0.2}, {"estimator": longee.mean_covariance_gee, "lag_degree": 1}]
)
def test_visit_intercepts_answer_a_falling_hazard(options):
    data = trial(level=-0.8, trend=-0.6)
    assert failed(weighted(data, dropout="~ lag(y)", **options)) == ["dropout over time"]
    assert failed(weighted(data, dropout="~ C(time) + lag(y)", **options)) == []


def test_the_periods_that_are_advised_answer_a_daily_hazard():
    data = misreported_use(300, 56)
    last = np.random.default_rng(0).choice([*range(8, 16), *[56] * 8, 25, 35, 45], 300)
    data = data[data["day"] <= np.repeat(last, 56)]
    advice = diaries(data, dropout="~ last(test)").checks().loc["dropout over time", "advice"]
    periods = re.search(r"cut\(.*\]\)", advice)[0]
    assert failed(diaries(data, dropout=f"~ {periods} + last(test)")) == []


def test_copies_of_a_subject_in_one_cluster_add_no_evidence():
    data = trial(100, selection=0, seed=1)
    copies = pd.concat([data.assign(site=data["id"], id=data["id"] + 1000 * n) for n in range(40)])
    assert failed(weighted(copies, dropout="~ lag(y)")) == ["dropout over time"]
    assert failed(weighted(copies, dropout="~ lag(y)", cluster="site")) == []


def test_heavy_weights_are_seen_from_those_who_left_and_a_cap_does_not_hide_them():
    model = {"dropout": "~ C(time) + lag(y)"}
    for seed in range(5):
        data = trial(300, level=-1.3, selection=1.3, seed=seed)
        advice = weighted(data, **model).checks().loc["heavy weights", "advice"]
        assert "doubly-robust" in advice
        assert "max_weight" not in advice
        assert "heavy weights" in failed(weighted(data, max_weight=3, **model))
        assert failed(weighted(trial(seed=seed), **model)) == []


@pytest.mark.parametrize(
    "options", [{}, {"estimator": longee.mean_covariance_gee, "lag_degree": 0}]
)
def test_a_cap_is_measured_against_the_fit_without_it(options):
    data, model = trial(2000, level=-1.5, selection=0.8), {"dropout": "~ lag(y)", **options}
    capped, free = weighted(data, max_weight=2, **model), weighted(data, **model)
    row, moved = (
        capped.checks().loc["the cap on weights"],
        (capped.params - free.params) / capped.bse,
    )
    assert row["statistic"] == pytest.approx(moved.abs().max(), rel=1e-3)
    assert (row["result"] == "failed") == (moved.abs().max() > 0.5)
    assert options or row["result"] == "failed"


def test_unequal_honesty_is_seen_and_answered():
    data = misreported_use(300, honesty_sd=0.25)
    assert "method='varying'" in diaries(data).checks().loc["equal honesty", "advice"]
    assert failed(diaries(data, method="varying")) == []


def test_unequal_use_and_overlapping_windows_are_not_taken_for_unequal_rates():
    data = misreported_use(1500, 42, test_every=2, between_subjects=0.4, dependence=0.3)
    assert failed(diaries(data)) == []


@pytest.mark.parametrize("method", ["pooled", "varying"])
def test_rates_that_differ_by_arm_are_seen_and_answered(method):
    data = misreported_use(400, coefficients=(-1, 0))
    denied = (np.random.default_rng(1).random(len(data)) < 0.3 * data["arm"]) & (data["use"] == 1)
    data["report"] *= ~denied
    checks = diaries(data, method=method).checks()
    assert "strata='arm'" in checks.loc["equal rates between groups", "advice"]
    assert failed(diaries(data, method=method, strata="arm")) == []


def test_reports_before_negative_tests_show_the_true_window():
    data = misreported_use(300).sample(frac=0.9, random_state=0)
    result = diaries(data, window=2)
    table = result.look_back()
    assert_allclose(table["share"][:3], 0.05, atol=0.015)
    assert (table["lower"][3:] > 0.1).all()
    earlier = data.query("test == 0")[["id", "day"]].eval("day = day - 4").merge(data)
    assert_allclose(table.loc[4, ["tests", "share"]], [len(earlier), earlier["report"].mean()])
    assert_allclose(result.plot_look_back().axes[0].lines[-1].get_ydata(), table["share"])


def test_an_omitted_error_correlation_is_judged_by_the_refit():
    data = noisy_counts(600, coefficients=(0.6, 0.1), intercept=1, rho=0)

    def fit(**options):
        options["error_variance"] = {"x1": 0.5}
        return longee.count_error_gql("y ~ x1", data, id="id", time="time", **options)

    omitted, given = fit(), fit(error_correlation={"x1": 0.5})
    move = ((given.params - omitted.params) / omitted.bse).abs().max()
    assert omitted.checks()["statistic"].item() == pytest.approx(move, rel=0.2)
    assert failed(omitted) == ["uncorrelated errors"]
    assert fit(error_correlation={"x1": 0}).checks().empty


def test_the_subject_variances_interval_covers():
    covered = []
    for seed in range(80):
        data = noisy_counts(100, subject_variance=0.8, intercept=1, seed=seed)
        with warnings.catch_warnings(action="ignore"):
            fit = longee.count_error_gql("y ~ z1 + z2", data, id="id", time="time")
        row = fit.tidy_nuisance().loc["subject_variance"]
        covered.append(row["lower"] < 0.8 < row["upper"])
    assert np.mean(covered) > 0.87
