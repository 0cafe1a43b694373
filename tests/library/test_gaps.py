"""Gaps, dropout and planned ends in one weight, and missed visits that count as a response."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import longee
from textbook import sandwich_se

WHERE = {"id": "id", "time": "time"}
LEAVING = "~ C(time) * arm + lag(y)"
MEANS = {"a": [0, 0.1, 0.2, 0.3, 0.4], "b": [0, 0.3, 0.6, 0.9, 1.2]}
DESIGN = {"times": range(5), "means": MEANS, "sd": 1, "correlation": 0.6, "selection": 0.7}
DESIGN |= {"retention": [1, 0.9, 0.8, 0.7, 0.6], "gaps": 0.15}
TRUTH = [0, 0, 0.1, 0.2]

pytestmark = pytest.mark.filterwarnings("ignore::longee.WeightWarning")


def trial(subjects, **changes):
    return longee.simulate.trial(subjects=subjects, **DESIGN | changes)


def with_ends(table, seed=1):
    """Subjects who entered late have fewer visits."""
    ends = np.random.default_rng(seed).integers(2, 5, table.id.max() + 1)[table.id]
    return table.assign(end=ends)[table.time <= ends]


def assert_unbiased(fit, truth=TRUTH):
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("corr", ["independence", "ar1"])
@pytest.mark.parametrize("tilt", [0, 0.4])
def test_gaps_with_dropout_leave_no_bias(corr, tilt):
    table = trial(30_000, tilt=tilt)
    fit = longee.ipw_gee("y ~ arm * time", table, **WHERE, dropout=LEAVING, corr=corr, tilt=tilt)
    assert_unbiased(fit)
    assert fit.nobs == table.y.count()
    assert fit.nuisance["observed[time=2]"] == pytest.approx(logit(0.85), abs=0.07)
    assert longee.gee("y ~ arm * time", table, **WHERE).params["time"] < 0.07


def test_gaps_that_follow_the_last_response_are_found_and_allowed_for():
    table = trial(20_000, gaps=0, selection=0, retention=1)
    y, rng = table.y.to_numpy().reshape(-1, 5).copy(), np.random.default_rng(2)
    last, is_gone = y[:, 0].copy(), np.zeros(len(y), bool)
    for j in range(1, 5):
        is_gone |= ~np.isnan(y[:, j - 1]) & (rng.random(len(y)) < expit(-2.2 + 0.6 * last))
        y[is_gone | ((j < 4) & (rng.random(len(y)) > expit(1.5 - 0.8 * last))), j] = np.nan
        last = np.where(np.isnan(y[:, j]), last, y[:, j])
    given = {"formula": "y ~ arm * time", "data": table.assign(y=y.ravel()), "dropout": LEAVING}
    with pytest.warns(longee.AssumptionWarning, match=r"observed='~ C\(time\) \+ last\(y\)'"):
        longee.ipw_gee(**given, **WHERE)
    fit = longee.ipw_gee(**given, **WHERE, observed="~ C(time) + last(y)")
    assert_unbiased(fit)
    same = longee.ipw_gee(**given, **WHERE, observed="~ C(time) + lag(y)")
    assert_allclose(same.params, fit.params)


@pytest.mark.filterwarnings("ignore::longee.AssumptionWarning")
def test_the_sandwich_stacks_both_models_and_lags_count_attended_visits():
    table = trial(120)
    table.loc[table.index[(table.time == 0) & (table.id % 9 == 0)], "y"] = np.nan
    table = table[table.groupby("id").y.transform("count") > 0]
    fit = longee.ipw_gee("y ~ time", table, **WHERE, dropout="~ lag(y) + lag(y, 2)")

    def subject_scores(y, values):
        beta, gamma, gaps, seen = values[:2], values[2:5], values[5:], np.flatnonzero(~np.isnan(y))
        total, staying = np.zeros(len(values)), 1.0
        for j in range(min(seen[-1] + 1, 4)):
            total[5 + j] = (j in seen) - expit(gaps[j])
        for k, j in enumerate(seen):
            x, z = np.array([1, j]), np.array([1, y[j], y[seen[max(k - 1, 0)]]])
            total[:2] += x * (y[j] - x @ beta) / (staying * (expit(gaps[j]) if j < 4 else 1))
            if j < 4:
                total[2:5] += z * ((j == seen[-1]) - expit(z @ gamma))
                staying *= 1 - expit(z @ gamma)
        return total

    def scores(values):
        return np.array([subject_scores(y, values) for y in table.y.to_numpy().reshape(-1, 5)])

    values = np.append(fit.params, fit.nuisance.drop("scale"))
    assert_allclose(scores(values).sum(axis=0), 0, atol=1e-5)
    assert_allclose(fit.bse, sandwich_se(scores, values)[:2], rtol=1e-5)


def test_gaps_combine_with_categories_covariate_error_and_sites():
    ordinal = {"family": "ordinal", "sd": None, "probabilities": [0.3, 0.4, 0.3]}
    table = trial(12_000, **ordinal, sites={"number": 300, "correlation": 0.05})
    fit = longee.ipw_gee(
        "y ~ arm * time", table, **WHERE, family="ordinal", dropout=LEAVING, cluster="site"
    )
    assert_unbiased(fit, [*logit([0.3, 0.7]), 0, 0.1, 0.2])
    table = trial(12_000, covariates={"x": {"slope": 0.5, "error_variance": 0.4}})
    fit = longee.ipw_gee(
        "y ~ x + arm * time", table, **WHERE, dropout=LEAVING, error_variance={"x": 0.4}
    )
    assert_unbiased(fit, [0, 0.5, 0, 0.1, 0.2])


def test_a_resample_without_the_one_gap_is_still_fitted():
    table = trial(80, gaps=0)
    table.loc[table.index[table.y.notna() & (table.time == 4)][0] - 2, "y"] = np.nan
    fit = longee.ipw_gee(
        "y ~ time", table, **WHERE, dropout="~ lag(y)", se="bootstrap", resamples=12
    )
    assert "12 samples, 0 failed" in fit.summary()


@pytest.mark.parametrize(
    ("estimator", "options"),
    [(longee.ipw_gee, {"method": "doubly-robust"}), (longee.mean_covariance_gee, {})],
)
def test_methods_without_gaps_name_those_that_take_them(estimator, options):
    with pytest.raises(longee.InputError, match=r"id \d+ at time \d.*default method.*mmrm"):
        estimator("y ~ time", trial(100), **WHERE, dropout="~ lag(y)", **options)


@pytest.mark.parametrize("options", [{"dropout": "~ lag(y)"}, {"observed": "~ arm"}])
@pytest.mark.filterwarnings("ignore::longee.AssumptionWarning")
def test_a_visit_that_is_blank_for_everybody_is_no_part_of_the_schedule(options):
    table = trial(200).query("time > 0").groupby("id").filter(lambda own: own.y.count() > 0)
    blank = pd.concat([table, table[table.time == 1].assign(time=0, y=np.nan)], ignore_index=True)
    first, second = (longee.ipw_gee("y ~ time", one, **WHERE, **options) for one in (table, blank))
    assert_allclose(second.tidy(), first.tidy())
    assert "Nobody has a response at time 0" in second.notes[0]


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (longee.ipw_gee, {"corr": "exchangeable"}),
        (longee.ipw_gee, {"method": "doubly-robust", "outcome": "~ arm * lag(y)"}),
        (longee.mean_covariance_gee, {"lag_degree": 0, "variance_degree": 0}),
    ],
)
def test_planned_ends_are_not_dropout(estimator, options):
    table = with_ends(trial(20_000, gaps=0))
    given = {"formula": "y ~ arm * time", "data": table, "dropout": LEAVING, **WHERE, **options}
    with pytest.warns(longee.AssumptionWarning, match="planned_end="):
        estimator(**given)
    assert_unbiased(estimator(**given, planned_end="end"))


def test_with_nobody_lost_before_their_end_the_fit_is_plain_gee():
    table = with_ends(trial(150, gaps=0, selection=0, retention=1))
    options = {"formula": "y ~ arm * time", "data": table, "corr": "exchangeable", **WHERE}
    fit, plain = (
        longee.ipw_gee(**options, dropout="~ lag(y)", planned_end="end"),
        longee.gee(**options),
    )
    assert_allclose(fit.tidy(), plain.tidy(), rtol=1e-6)
    assert_allclose(fit.means("arm"), plain.means("arm"), rtol=1e-6)


@pytest.mark.parametrize("method", ["residual", "doubly-robust"])
def test_with_planned_ends_the_sandwich_agrees_with_the_jackknife(method):
    options = {"dropout": "~ lag(y)", "planned_end": "end", "method": method, **WHERE}
    table = with_ends(trial(250, gaps=0, selection=0.3))
    robust, jackknife = (
        longee.ipw_gee("y ~ time", table, se=se, **options).bse for se in ("robust", "jackknife")
    )
    assert_allclose(robust, jackknife, rtol=0.04)


def test_a_diarys_planned_days_alone_are_at_risk():
    table = longee.simulate.misreported_use(200, 28)
    table = table.assign(end=np.where(table.id % 3, 28, 14)).query("day <= end")
    options = {"id": "id", "time": "day", "test": "test", "window": 3}
    fit = longee.misreport_gee(
        "report ~ arm + day", table, **options, dropout="~ 1", planned_end="end"
    )
    plain = longee.misreport_gee("report ~ arm + day", table, **options)
    assert_allclose(fit.tidy(), plain.tidy(), rtol=1e-5)
    assert_allclose(fit.means("arm"), plain.means("arm"), rtol=1e-5)


@pytest.mark.parametrize(
    "spell",
    [
        lambda weeks: "Week " + (2 * weeks).astype(str),
        lambda weeks: pd.Timestamp("2021-03-01") + pd.to_timedelta(7 * weeks, unit="D"),
        lambda weeks: pd.Categorical.from_codes(weeks, list("vwxyz"), ordered=True),
    ],
    ids=["labels", "dates", "ordered"],
)
def test_planned_ends_are_written_as_the_times_are(spell):
    table = with_ends(trial(150, gaps=0))
    other = table.assign(time=spell(table.time), end=spell(table.end))
    other["end"] = other.end.where(table.time == 0)
    first, second = (
        longee.ipw_gee("y ~ arm", one, **WHERE, dropout="~ lag(y)", planned_end="end")
        for one in (table, other)
    )
    assert_allclose(second.tidy(), first.tidy())


@pytest.mark.parametrize(
    ("end", "message"),
    [
        (lambda t: 2, "later response for id"),
        (lambda t: t.time + 9, "changes for id 1"),
        (lambda t: np.where(t.id == 3, np.nan, 4), "is missing for id 3"),
    ],
)
def test_a_bad_planned_end_names_the_subject(end, message):
    with pytest.raises(longee.InputError, match=message):
        longee.ipw_gee(
            "y ~ arm", trial(50).assign(end=end), **WHERE, dropout="~ 1", planned_end="end"
        )


def test_missed_as_counts_empty_and_absent_visits_but_not_a_blank_baseline():
    table = trial(200)
    change = table.assign(y=table.y.mask(table.time == 0))
    some_absent = change[change.y.notna() | (change.time == 0) | (change.id % 2 == 0)]
    fit = longee.gee(
        "I(y > 0.5) ~ arm * time", some_absent, **WHERE, family="binomial", missed_as=0
    )
    by_hand = table.assign(y=table.y > 0.5).query("time > 0")
    assert_allclose(
        fit.tidy(), longee.gee("y ~ arm * time", by_hand, **WHERE, family="binomial").tidy()
    )
    assert fit.nobs == 800
    assert f"{table.y.isna().sum()} count as 0" in fit.summary()


@pytest.mark.filterwarnings("ignore:The check of proportional odds")
def test_missed_as_names_a_category():
    table = trial(100, family="ordinal", sd=None, probabilities=[0.3, 0.4, 0.3])
    options = {"family": "ordinal", **WHERE}
    filled = longee.gee("y ~ arm", table.fillna({"y": 3}), **options)
    assert_allclose(longee.gee("y ~ arm", table, missed_as=3, **options).tidy(), filled.tidy())
    with pytest.raises(longee.InputError, match="none of the categories"):
        longee.gee("y ~ arm", table, missed_as=0, **options)


@pytest.mark.filterwarnings("ignore::longee.AssumptionWarning", "ignore:In effect only")
@pytest.mark.parametrize(
    ("name", "id", "time", "response", "arm", "family"),
    [
        ("antidepressant", "PATIENT", "VISIT", "CHANGE", "THERAPY", "gaussian"),
        ("fev_data", "USUBJID", "AVISIT", "FEV1", "ARMCD", "gaussian"),
        ("bcva_data", "USUBJID", "AVISIT", "BCVA_CHG", "ARMCD", "gaussian"),
        ("toenail", "patientID", "visit", "outcome", "treatment", "binomial"),
        ("arthritis", "id", "time", "y", "trt", "ordinal"),
        ("housing", "id", "time", "y", "sec", "nominal"),
        ("imps", "ID", "Week", "Y", "Drug", "binomial"),
        ("amenorrhea", "ID", "Time", "amenorrhea", "Dose", "binomial"),
        ("panss_subset150", "id", "week", "panss", "treat", "gaussian"),
    ],
)
def test_public_trials_keep_every_response(real_data, name, id, time, response, arm, family):
    table = pd.read_csv(real_data(f"{name}.csv"))
    mean, leaving = (
        f"{response} ~ C({arm}) * C({time})",
        f"~ C({time}) + C({arm}) + lag({response})",
    )
    fit = longee.ipw_gee(mean, table, id=id, time=time, family=family, dropout=leaving)
    assert fit.converged
    assert fit.nobs == table[response].count()


def test_the_antidepressant_trial_gives_the_reference_effect(real_data):
    fit = longee.ipw_gee(
        "CHANGE ~ (BASVAL + THERAPY) * C(VISIT)",
        pd.read_csv(real_data("antidepressant.csv")),
        id="PATIENT",
        time="VISIT",
        dropout="~ C(VISIT) + THERAPY + lag(CHANGE)",
    )
    effect = fit.contrast({"THERAPY": "DRUG", "VISIT": 7}, {"THERAPY": "PLACEBO", "VISIT": 7})
    assert effect["estimate"] == pytest.approx(-2.381, abs=5e-4)
