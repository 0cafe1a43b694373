"""`impute` and the analysis of its tables, against known values and a dense textbook version."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import longee
from laws.answers import ask
from laws.test_errors import escapes
from longee.estimators.imputation.draws import STRATEGIES, Parameters, Sampler
from longee.inference.resampling import on_progress

FORMULA = "y ~ base + arm * C(time)"
CONTROL, DRUG = {"arm": "placebo"}, {"arm": "drug"}
LAST = DRUG | {"time": 4}, CONTROL | {"time": 4}


def trial(subjects=80, **changes):
    design = {"times": [1, 2, 3, 4], "means": {"placebo": 0, "drug": [-0.5, -0.8, -1, -1.2]}}
    design |= {"correlation": 0.6, "covariates": {"base": {"slope": 0.5}}, "selection": 0.7}
    design |= {"sd": 1, "retention": [1, 0.9, 0.8, 0.7], "gaps": 0.1}
    return longee.simulate.trial(subjects=subjects, **design | changes)


DATA = trial()
SEEN = DATA["y"].notna()
GONE = DATA["time"] > DATA["time"].where(SEEN).groupby(DATA["id"]).transform("max")
ON_DRUG = DATA["arm"] == "drug"


def impute(data=DATA, formula=FORMULA, **options):
    return longee.impute(formula, data, **{"id": "id", "time": "time", "draws": 3} | options)


@pytest.mark.parametrize(
    ("strategy", "estimate", "se"),
    [
        ("at-random", -2.80, 1.11),
        ("jump-to-reference", -2.13, 1.13),
        ("copy-reference", -2.37, 1.11),
        ("copy-increments", -2.45, 1.10),
    ],
)
def test_the_antidepressant_trial(real_data, monkeypatch, strategy, estimate, se):
    """With the whole sample's fit and no noise, a draw is the limit of many. rbmi prints -2.126."""
    data = pd.read_csv(real_data("antidepressant.csv"))
    formula = "CHANGE ~ (BASVAL + THERAPY) * C(VISIT)"
    options = {"id": "PATIENT", "time": "VISIT", "control": {"THERAPY": "PLACEBO"}}
    settings = [{"THERAPY": arm, "VISIT": 7} for arm in ("DRUG", "PLACEBO")]

    def effect(draws):
        tables = longee.impute(formula, data, strategy=strategy, draws=draws, **options)
        return tables.fit(longee.gee).contrast(*settings)

    drawn = effect(40)
    assert drawn["estimate"] == pytest.approx(estimate, abs=3 * 0.4 / np.sqrt(40))
    assert drawn["std_error"] == pytest.approx(se, abs=0.06)
    without_noise(monkeypatch)
    assert effect(2)["estimate"] == pytest.approx(estimate, abs=0.006)


def without_noise(monkeypatch):
    usual = Sampler.conditional_draw

    def conditional_mean(self, _, normals):
        fit = self.whole_fit
        return usual(self, Parameters(fit.beta, fit.covariance.matrices), 0 * normals)

    monkeypatch.setattr(Sampler, "conditional_draw", conditional_mean)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_has_the_textbooks_conditional_mean(monkeypatch, strategy):
    without_noise(monkeypatch)
    found = impute(strategy=strategy, control=CONTROL)[0]["y"].to_numpy().reshape(-1, 4)
    fit = longee.mmrm(FORMULA, DATA, id="id", time="time")
    grids = DATA["y"], fit.predict(DATA), fit.predict(DATA.assign(**CONTROL))
    s = fit.covariance().to_numpy()
    for row, y, m, c in zip(found, *(one.to_numpy().reshape(-1, 4) for one in grids), strict=True):
        seen = np.flatnonzero(~np.isnan(y))
        n = seen[-1] + 1
        mean = {
            "jump-to-reference": np.append(m[:n], c[n:]),
            "copy-reference": c if n < 4 else m,
            "copy-increments": np.append(m[:n], c[n:] + m[n - 1] - c[n - 1]),
        }.get(strategy, m)
        expected = mean + s[:, seen] @ np.linalg.solve(s[np.ix_(seen, seen)], (y - mean)[seen])
        assert_allclose(row, expected, atol=1e-6)


def test_a_large_trial_gets_back_its_means_and_covariance():
    data = trial(20_000, sd=[1, 1.2, 1.4, 1.6], covariates=None, selection=1.5)
    table = impute(data, "y ~ arm * C(time)", draws=2)[0]
    y = table.loc[table["arm"] == "placebo", "y"].to_numpy().reshape(-1, 4)
    assert data.query("arm == 'placebo' and time == 4")["y"].mean() < -0.3
    assert_allclose(y.mean(axis=0), 0, atol=0.06)
    assert_allclose(y.std(axis=0), [1, 1.2, 1.4, 1.6], atol=0.04)
    assert_allclose(np.corrcoef(y.T), 0.6 + 0.4 * np.eye(4), atol=0.03)


def test_a_table_keeps_the_callers_rows_and_marks_what_was_imputed():
    data = DATA.sample(frac=1, random_state=0).assign(remark=[[]] * len(DATA))
    table = impute(data)[-1]
    assert_frame_equal(
        table.drop(columns="imputed").assign(y=table["y"].mask(table["imputed"])), data
    )
    assert_array_equal(table["y"].loc[DATA.index], impute()[2]["y"])
    assert table["y"].notna().all()


@pytest.mark.filterwarnings("ignore::longee.SmallSampleWarning")
def test_absent_rows_are_added_with_what_follows_from_the_subject_or_the_visit():
    data = DATA.assign(
        label="visit " + DATA["time"].astype(str), sex=DATA["id"] % 3, other=DATA["y"]
    )
    formula = "y ~ arm * time + ns(base, 2)"
    absent, blank = impute(data[SEEN], formula), impute(data, formula)
    assert_frame_equal(absent[1], blank[1])
    assert absent.fit(longee.gee)._unit == blank.fit(longee.gee)._unit


def test_a_draw_depends_only_on_the_seed_and_its_number():
    few, more = impute(), impute(draws=5)
    assert (len(more), len(more[1:]), len(list(few))) == (5, 4, 3)
    assert_frame_equal(few[2], more[2])
    assert not few[2].equals(few[1])
    assert not few[2].equals(impute(seed=1)[2])


def test_a_column_gives_each_subject_a_strategy():
    jumps = DATA["id"] % 4 == 0
    data = DATA.assign(
        plan=pd.Series("jump to reference", DATA.index).where(jumps & (DATA.time == 1))
    )
    mixed, jump, usual = (
        impute(data, strategy=one, control=CONTROL)[0]["y"] for one in ("plan", *STRATEGIES[1::-1])
    )
    assert_allclose(mixed, jump.where(jumps, usual))
    assert not np.allclose(mixed, usual)


@pytest.mark.parametrize(
    ("delta", "added"),
    [(2, 2), ({"arm": {"drug": 2}}, 2 * ON_DRUG), ("time", DATA["time"]), ("once", 2 * ON_DRUG)],
)
def test_delta_is_added_only_after_leaving(delta, added):
    data = DATA.assign(once=np.where(ON_DRUG & (DATA["time"] == 1), 2, np.nan))[SEEN]
    assert (~SEEN & ~GONE).any()
    assert_allclose(impute(data, delta=delta)[0]["y"] - impute()[0]["y"], GONE * added, atol=1e-12)


def test_nothing_is_imputed_after_a_planned_end():
    end = np.where(DATA["id"] % 4 == 0, 3, 4)
    due = DATA["time"] <= end
    data = DATA.assign(end=end, y=DATA["y"].where(due))
    table = impute(data, planned_end="end", delta=1)[0]
    assert table.index.equals(DATA.index[due])
    assert_array_equal(table["imputed"], ~SEEN[due])


def test_blank_visits_and_subjects_who_cannot_be_imputed_are_left_out_and_counted():
    baseline = DATA[DATA["time"] == 1].assign(time=0, y=np.nan)
    nobody = DATA[DATA["id"] == 1].assign(y=np.nan)
    unusable = nobody.assign(id=998, arm="screened only"), nobody.assign(id=999, base=np.nan)
    tables = impute(pd.concat([DATA, baseline, *unusable], ignore_index=True))
    assert_allclose(tables[0]["y"], impute()[0]["y"])
    assert tables.fit(longee.gee).dropped.to_dict() == {"rows": 88, "subjects": 2}
    assert "2 subjects are in no imputed table" in repr(tables)


def test_samples_that_cannot_be_fitted_are_counted():
    only_one_pair = DATA["y"].mask(
        (DATA["time"] == np.where(DATA["id"] % 2, 1, 2)) & (DATA["id"] > 5)
    )
    with pytest.warns(longee.ConvergenceWarning, match="samples could not be fitted"):
        tables = impute(DATA.assign(y=only_one_pair), draws=30)
    assert len(tables) == 30
    assert f"{tables.failed} of {30 + tables.failed} bootstrap" in tables.fit(longee.gee).summary()


def test_the_fit_pools_the_tables_and_shows_its_monte_carlo_error():
    tables, calls = impute(draws=4), []
    token = on_progress.set(lambda *counts: calls.append(counts))
    result = pickle.loads(pickle.dumps(tables.fit(longee.gee, "I(y < 0) ~ arm", family="binomial")))
    impute(draws=2)
    on_progress.reset(token)
    fits = [longee.gee("I(y < 0) ~ arm", one, id="id", family="binomial") for one in tables]
    assert_frame_equal(result.tidy(), longee.pool(fits).tidy())
    assert_allclose(result.monte_carlo_error, np.std([one.params for one in fits], 0, ddof=1) / 2)
    assert f"{result.monte_carlo_error.iloc[1]:.4f}" in result.summary()
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4), (1, 2), (2, 2)]


def test_pooled_mixed_models_start_from_satterthwaites_degrees_of_freedom():
    options = {"formula": "y ~ arm * C(time)", "id": "id", "time": "time"}
    whole = trial(30, retention=1, selection=0, gaps=0)
    result, alone = impute(whole).fit(longee.mmrm, **options), longee.mmrm(data=whole, **options)
    assert result.contrast(*LAST)["df"] == pytest.approx(28 * 29 / 31)
    test, own = (one.wald_test("arm:C(time)") for one in (result, alone))
    assert test.statistic == pytest.approx(own.statistic)
    assert "from Satterthwaite's" in result.summary()
    assert "nothing that they use was imputed" in result.summary()


def test_a_table_of_deltas_reuses_the_draws():
    result = impute(delta={"arm": {"placebo": -1}}).fit(longee.gee)
    table = result.sensitivity([0, 2], among=DRUG, target=LAST)
    again = impute(delta={"arm": {"placebo": -1, "drug": 2}}).fit(longee.gee)
    columns = ["estimate", "std_error", "lower", "upper"]
    assert_allclose(table[columns], [one.contrast(*LAST)[columns] for one in (result, again)])
    assert_allclose(result.sensitivity([-1])["estimate"], result.params)
    assert result.plot_sensitivity(LAST, table).axes[0].get_xlabel().startswith("Assumed delta")


def test_the_interval_meets_zero_at_the_tipping_point():
    result = impute().fit(longee.gee)
    delta = result.tipping_point(LAST, among=DRUG)
    there = impute(delta={"arm": {"drug": delta}}).fit(longee.gee).contrast(*LAST)
    assert delta > 0
    assert there["upper"] == pytest.approx(0, abs=1e-3)


def test_a_delta_that_the_analysis_cannot_take_is_a_blank_row():
    table = impute().fit(longee.gee, "log(y + 20) ~ arm").sensitivity([0, -30], target="arm")
    assert table["estimate"].isna().tolist() == [False, True]
    assert table["note"][1].startswith("In imputation 1")


def test_dates_and_flags_keep_their_types_and_can_be_named():
    when = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(DATA["time"], unit="D")
    data = DATA.assign(when=when, treated=ON_DRUG)
    options = {"formula": "y ~ treated * C(time)", "control": {"treated": "False"}}
    plain, moved = (
        impute(data, delta=one, **options)[0] for one in (0, {"when": {"2020-01-05": 1}})
    )
    assert_allclose(moved["y"] - plain["y"], GONE & (DATA["time"] == 4), atol=1e-12)
    assert_frame_equal(plain[["when", "treated"]], data[["when", "treated"]])


def test_an_analysis_that_the_imputation_does_not_support_warns():
    tables = impute(DATA.assign(good=(DATA["y"] < 0).where(SEEN) * 1.0, sex=DATA["id"] % 3))
    with pytest.warns(longee.AssumptionWarning, match="where 'good' is missing"):
        tables.fit(longee.gee, "good ~ arm")
    with pytest.warns(longee.AssumptionWarning, match="imputation model lacks 'sex'"):
        tables.fit(longee.gee, "y ~ arm + sex")


def test_the_fits_warning_is_given_once():
    with pytest.warns(longee.SmallSampleWarning, match="only 24 subjects") as caught:
        impute(trial(24), corr="ar1").fit(longee.gee)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "jump-to-reference"}, "needs the control arm"),
        ({"strategy": "copy-refrence"}, "Did you mean 'copy-reference'"),
        ({"strategy": "arm"}, "arm='placebo' is not known"),
        ({"control": {"arm": "plasebo"}}, "Did you mean 'placebo'"),
        ({"control": CONTROL, "formula": "y ~ time"}, "not in the imputation model"),
        ({"formula": "exp(y) ~ arm"}, "must be a column"),
        ({"data": DATA.assign(y=np.sign(DATA["y"]))}, "continuous response"),
        ({"data": DATA.assign(y=np.sign(DATA["y"]))[SEEN]}, "continuous response"),
        ({"data": DATA.assign(imputed=0)}, "Rename"),
        ({"data": DATA.assign(base=DATA["y"] ** 2)}, "needs 'base' for id"),
        ({"data": DATA[SEEN].assign(more=DATA["y"]), "delta": "more"}, "needs a row for id"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(longee.InputError, match=message):
        impute(**options)


def test_odd_arguments_give_an_answer_or_a_longee_error():
    usual = {"formula": FORMULA, "data": DATA, "id": "id", "time": "time", "draws": 2}
    usual |= {"strategy": "copy-reference", "control": CONTROL}
    names = [*usual, "delta", "planned_end", "corr", "equal_variances", "seed"]
    tables = impute(draws=2)
    result = ask(tables.fit, longee.gee).value
    found = escapes(longee.impute, usual, names)
    found += escapes(tables.fit, {"estimator": longee.gee}, ["estimator", "formula"])
    found += escapes(result.sensitivity, {"deltas": [0]}, ["deltas", "among", "target", "alpha"])
    assert not found, "\n".join(found)
