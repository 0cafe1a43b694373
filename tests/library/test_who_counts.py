"""Which subjects and which visits an analysis counts, and what an imputation model must have."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import longee
from library.test_impute import (
    CONTROL,
    DATA,
    FORMULA,
    GONE,
    LAST,
    SEEN,
    impute,
    trial,
    without_noise,
)
from longee.analysis.running import run_analysis

pytestmark = pytest.mark.filterwarnings("ignore:In effect only", "ignore:The tilt differs")

ROLES = {"id": "id", "time": "time"}
JUMP = {"strategy": "jump-to-reference", "control": CONTROL}
FIRST_MISSED = GONE & ~GONE.groupby(DATA["id"]).shift(fill_value=False)
WEEKS = DATA["time"].map({1: "Week 2", 2: "Week 4", 3: "Week 8", 4: "Week 12"})


@pytest.mark.parametrize(
    "strategy", ["at-random", "jump-to-reference", "copy-reference", "copy-increments"]
)
def test_a_subject_with_no_response_is_imputed(monkeypatch, strategy):
    without_noise(monkeypatch)
    nobody = DATA[DATA["id"] == 1].assign(id=999, y=np.nan, arm="drug")
    tables = impute(
        pd.concat([DATA, nobody[:1]], ignore_index=True), strategy=strategy, control=CONTROL
    )
    fit = longee.mmrm(FORMULA, DATA, **ROLES)
    expected = fit.predict(nobody if strategy == "at-random" else nobody.assign(**CONTROL))
    assert_allclose(tables[0].query("id == 999")["y"], expected, atol=1e-6)
    assert tables[0].query("id == 999")["arm"].eq("drug").all()
    assert tables.dropped["subjects"] == 0


def test_a_trial_of_one_visit_is_imputed():
    last = DATA[DATA["time"] == 4]
    table = impute(last, "y ~ base + arm", **JUMP)[0]
    assert table["imputed"].sum() == last["y"].isna().sum() > 0


@pytest.mark.parametrize("row", ["first missed", "baseline", "no time"])
def test_a_reason_may_stand_in_any_row_of_the_subject(row):
    extra = DATA[FIRST_MISSED].assign(reason="harm", plan="jump-to-reference")
    if row == "first missed":
        data = pd.concat([DATA[~FIRST_MISSED], extra]).sort_index()
    else:
        data = pd.concat(
            [DATA, extra.assign(time=0 if row == "baseline" else np.nan)], ignore_index=True
        )
    shifted = impute(data, delta={"reason": {"harm": 5}})[0]["y"]
    assert_allclose(shifted - impute()[0]["y"], 5 * GONE, atol=1e-12)
    assert_allclose(impute(data, strategy="plan", control=CONTROL)[0]["y"], impute(**JUMP)[0]["y"])
    options = {**ROLES, "dropout": "~ lag(y)", "truncate_gaps": True}
    stayers = trial(gaps=0, retention=1, selection=0).assign(id=lambda rows: rows["id"] + 100)
    data = pd.concat([data, stayers], ignore_index=True)
    everywhere = data.assign(reason=data.groupby("id")["reason"].transform("first").fillna("none"))
    fits = [
        longee.ipw_gee("y ~ arm", rows, **options, tilt={"reason": {"harm": 0.1}})
        for rows in (data, everywhere)
    ]
    assert_allclose(fits[0].params, fits[1].params)


def test_a_delta_that_skips_a_missed_visit_is_warned_of():
    with pytest.warns(longee.InputWarning, match="so nothing is added there"):
        table = impute(DATA.assign(more=np.where(FIRST_MISSED, 2, np.nan)), delta="more")[0]
    assert_allclose(table["y"] - impute()[0]["y"], 2 * FIRST_MISSED, atol=1e-12)


@pytest.mark.parametrize("averaging", ["observed", "equal"])
@pytest.mark.parametrize("estimator", [longee.mmrm, longee.gee])
def test_sampled_means_count_every_subject_once(estimator, averaging):
    nobody = DATA[DATA["id"] == 1].assign(id=999, y=np.nan, base=8.0)
    whole = pd.concat([DATA, nobody], ignore_index=True)
    for data in (whole, whole[whole["y"].notna() | (whole["time"] == 1)]):
        fit = estimator("y ~ base * arm * C(time)", data, **ROLES)
        means = fit.means("arm", covariates="sampled", averaging=averaging)["estimate"]
        assert_allclose(means, [fit.predict(whole.assign(arm=arm)).mean() for arm in means.index])
    assert fit.means("arm")["estimate"]["drug"] == pytest.approx(
        fit.predict(DATA[SEEN].assign(arm="drug")).mean()
    )


def test_a_sampled_mean_has_the_variance_of_the_regression_estimator():
    """With a covariate for all and a response for some, it is the estimator of double sampling."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    y = np.where(np.arange(4000) < 1000, 2 * x + rng.normal(size=4000), np.nan)
    fit = longee.gee(
        "y ~ x + g",
        pd.DataFrame({"id": range(4000), "x": x, "y": y, "g": np.arange(4000) % 2}),
        id="id",
    )
    error = fit.means({"g": [0]}, covariates="sampled")["std_error"].iloc[0]
    assert error == pytest.approx(np.sqrt(1 / 500 + 4 / 4000), rel=0.06)


def test_a_covariate_that_changes_is_averaged_within_each_subject_first():
    data = DATA.assign(dose=np.sin(np.arange(len(DATA))))[SEEN]
    fit = longee.gee("y ~ arm * dose", data, **ROLES)
    expected = fit.predict(data.assign(arm="drug")).groupby(data["id"]).mean().mean()
    assert fit.means("arm", covariates="sampled")["estimate"]["drug"] == pytest.approx(expected)
    sides = {"dose": data["dose"] + 1}, {"dose": data["dose"]}
    assert fit.contrast(*sides, covariates="sampled")["estimate"] == pytest.approx(
        fit.marginal_effects("dose", covariates="sampled")["estimate"].iloc[0]
    )


@pytest.mark.parametrize(
    "column",
    [
        DATA["arm"].eq("drug") * DATA["time"],
        DATA["arm"].eq("drug") * DATA["base"],
        DATA["arm"].eq("placebo") * DATA["base"],
    ],
)
def test_a_column_of_one_arm_is_warned_of_after_a_jump(column):
    with pytest.warns(longee.InputWarning, match="'extra' seems to follow from the arm"):
        impute(DATA.assign(extra=column), "y ~ base + arm + C(time) + extra", **JUMP)
    impute(DATA.assign(extra=column), "y ~ base + arm + C(time) + extra")


def test_the_control_may_set_a_column_of_the_treated_arm():
    data = DATA.assign(weeks=DATA["arm"].eq("drug") * DATA["time"])
    control = CONTROL | {"weeks": 0}
    as_column = impute(
        data, "y ~ arm + C(time) + weeks", strategy="jump-to-reference", control=control
    )
    inline = impute(data, "y ~ arm + C(time) + I((arm == 'drug') * time)", **JUMP)
    assert as_column.warnings == ()
    assert as_column[0]["y"].mean() == pytest.approx(inline[0]["y"].mean(), abs=0.05)


@pytest.mark.parametrize(
    ("imputation", "analysis", "lacking"),
    [
        ("y ~ arm + C(time)", "y ~ arm * C(time)", "'arm:C\\(time\\)'"),
        ("y ~ arm * time", "y ~ arm + label", "'label'"),
        ("y ~ base + arm", "y ~ arm + time", "'time'"),
        ("y ~ base * arm", "y ~ I(base**2)", "'I\\(base"),
        ("y ~ arm * C(time)", "y ~ treated * label", None),
        ("y ~ arm * C(time) + base", "y ~ arm * time + scale(base)", None),
    ],
)
def test_the_imputation_model_must_span_the_analysis(imputation, analysis, lacking):
    tables = impute(DATA.assign(label=WEEKS, treated=DATA["arm"] == "drug"), imputation)
    if lacking is None:
        assert tables.fit(longee.gee, analysis).warnings == ()
        return
    with pytest.warns(longee.AssumptionWarning, match=f"imputation model lacks {lacking}"):
        tables.fit(longee.gee, analysis)


def test_rare_levels_are_imputed_with_their_uncertainty():
    data = DATA.assign(site=DATA["id"].clip(upper=12))
    tables = impute(data, FORMULA + " + C(site)", draws=60)
    assert tables.failed == 0
    fit = longee.mmrm(FORMULA + " + C(site)", data, **ROLES).contrast(*LAST)
    pooled = tables.fit(longee.mmrm).contrast(*LAST)
    assert pooled["estimate"] == pytest.approx(fit["estimate"], abs=0.08)
    assert pooled["std_error"] == pytest.approx(fit["std_error"], rel=0.15)


def test_a_skewed_response_is_warned_of():
    with pytest.warns(longee.AssumptionWarning, match="skewness of .*Impute a transformed column"):
        tables = impute(
            DATA.assign(y=np.exp(0.8 * (DATA["y"] + DATA["arm"].eq("drug")))), "y ~ arm * C(time)"
        )
    assert "failed" in tables.checks()["result"].tolist()
    assert set(impute().checks()["result"]) == {"passed"}


def test_pooled_degrees_of_freedom_are_those_of_one_visit():
    data = trial(retention=1, selection=0, gaps=0)
    tables = impute(data, "y ~ (base + arm) * C(time)")
    assert tables.fit(longee.gee).contrast(*LAST)["df"] == pytest.approx(77 * 78 / 80)
    assert tables.fit(longee.gee, df_complete=9).contrast(*LAST)["df"] == pytest.approx(9 * 10 / 12)
    assert tables.fit(longee.gee, reference="t").contrast(*LAST)["df"] == pytest.approx(
        68 * 69 / 71
    )


@pytest.mark.parametrize("missing", ["drug", "placebo"])
def test_an_empty_cell_has_no_estimate(missing):
    data = DATA[(DATA["arm"] != missing) | (DATA["time"] < 4)]
    fit = longee.gee(FORMULA, data, **ROLES)
    with pytest.warns(longee.AssumptionWarning, match="so it has no estimate"):
        differences = fit.differences("arm", "time")
    assert differences["estimate"].isna().tolist() == [False, False, False, True]
    with pytest.warns(longee.AssumptionWarning, match="so it has no estimate"):
        predicted = fit.predict(DATA)
    assert predicted.isna().equals(~DATA.index.to_series().isin(data.index))
    outcome = run_analysis("gee", FORMULA, data, {**ROLES, "contrast": LAST[0], "versus": LAST[1]})
    with pytest.raises(longee.EstimationError, match="no fitted row has that combination"):
        outcome.target()


@pytest.mark.parametrize("time", ["time", None])
def test_labels_are_shown_in_the_order_of_time(time):
    fit = longee.gee("y ~ arm * label", DATA.assign(label=WEEKS), id="id", time=time)
    weeks = ["Week 2", "Week 4", "Week 8", "Week 12"]
    assert fit.means("label").index.tolist() == weeks
    assert fit.differences("arm", "label").index.get_level_values("label").tolist() == weeks
    assert [
        tick.get_text() for tick in fit.plot_means(["arm", "label"]).axes[0].get_xticklabels()
    ] == weeks
    assert fit.differences("label").attrs["reference"] == "Week 12"
    assert "label[T.Week 2]" in fit.params


def test_words_that_the_time_determines_are_shown_in_its_order():
    words = ["start", "middle", "late", "end"]
    data = DATA.assign(label=DATA["time"].map(dict(enumerate(words, 1))))
    assert longee.mmrm("y ~ label", data, **ROLES).means("label").index.tolist() == words


@pytest.mark.parametrize(
    ("labels", "is_doubtful"),
    [
        (["Week 12", "Week 2", "Week 4", "Week 8"], True),
        (["Day 1", "Month 1", "Week 2", "Month 3"], True),
        (["Week 1", "Baseline", "Week 2", "Week 3"], True),
        (["Baseline", "Day 10", "Week 2", "Month 1"], False),
        (["Screening", "Week 8", "Follow-up week 2", "End"], False),
    ],
)
def test_an_order_that_contradicts_the_labels_is_warned_of(labels, is_doubtful, recwarn):
    visits = pd.Categorical.from_codes(DATA["time"] - 1, labels, ordered=True)
    fit = longee.gee("y ~ arm", DATA.assign(time=visits), **ROLES, corr="ar1")
    assert any("are ordered with" in text for text in fit.warnings) == is_doubtful


def test_a_planned_end_in_other_units_is_refused():
    for data in (DATA.assign(week=WEEKS), DATA.assign(week=DATA["time"])):
        with pytest.raises(longee.InputError, match="counts in 'month', but time='week' in 'week'"):
            impute(data.assign(end="Month 12"), "y ~ arm", time="week", planned_end="end")


@pytest.mark.parametrize("time", [0.5, 2.5, 9])
@pytest.mark.parametrize(
    "analyse",
    [
        lambda data: longee.gee("I(y > 0) ~ arm", data, **ROLES, family="binomial", missed_as=0),
        lambda data: longee.ipw_gee("y ~ arm", data, **ROLES, observed="~ arm"),
        lambda data: longee.mmrm(
            "y ~ arm", data, **ROLES, corr="exchangeable", equal_variances=True
        ),
        lambda data: impute(data, "y ~ arm", corr="exchangeable", equal_variances=True),
    ],
)
def test_an_unscheduled_visit_is_warned_of(analyse, time, recwarn):
    extra = DATA[(DATA["time"] == 1) & (DATA["id"] < 7)].assign(time=time, y=np.linspace(-1, 1, 6))
    warnings = analyse(pd.concat([DATA, extra], ignore_index=True).dropna()).warnings
    assert sum(f"6 at most, have a row at time {time}" in text for text in warnings) == 1
    assert not any("unscheduled" in text for text in analyse(DATA.dropna()).warnings)


def test_a_late_visit_that_few_were_due_is_scheduled():
    end = np.where(DATA["id"] <= 10, 4, 3)
    data = DATA.assign(end=end)[DATA["time"] <= end]
    assert impute(data, "y ~ arm", corr="ar1", planned_end="end").warnings == ()


def test_a_level_can_be_what_a_missed_visit_counts_as():
    data = DATA.assign(state=np.where(DATA["y"] < 0, "Responder", "Non-responder"))
    data["state"] = data["state"].where(SEEN)
    options = {**ROLES, "family": "binomial"}
    for level, number in (("Non-responder", 0), ("Responder", 1)):
        fits = [
            longee.gee("state ~ arm", data, **options, missed_as=x).tidy() for x in (level, number)
        ]
        assert_frame_equal(*fits)
    with pytest.raises(longee.InputError, match="Did you mean 'Non-responder'"):
        longee.gee("state ~ arm", data, **options, missed_as="Nonresponder")


def test_baseline_rows_are_warned_of_even_where_the_fit_succeeds(recwarn):
    baseline = DATA[DATA["time"] == 1].assign(time=0, y=lambda rows: rows["base"])
    data = pd.concat([DATA, baseline], ignore_index=True)
    fit = longee.mmrm("y ~ scale(base) * C(time)", data, **ROLES, corr="ar1", equal_variances=True)
    assert any("At time 0, y is the same as a covariate" in text for text in fit.warnings)
