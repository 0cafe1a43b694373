"""`mmrm` beside SAS, nlme's gls and the exact tests of balanced designs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import longee
from longee.equations.reml.likelihood import Likelihood
from longee.equations.reml.over_visits import CovarianceOverVisits
from longee.equations.reml.responses import Responses
from longee.equations.reml.structures import Structure

PEER = json.loads((Path(__file__).parents[1] / "peers/gls.json").read_text("utf-8"))
DATA = pd.DataFrame(PEER["data"])
STRUCTURES = ["unstructured", "toeplitz", "ar1", "exchangeable"]


def fit(data=DATA, formula="y ~ base + arm * week", **options):
    return longee.mmrm(formula, data, id="id", time="week", **options)


def balanced(subjects=12, visits=4, arms=2):
    rng = np.random.default_rng(2)
    y = rng.normal(size=(subjects, visits)).cumsum(axis=1) + rng.normal(size=(subjects, 1))
    id, week = np.indices(y.shape).reshape(2, -1)
    return y, pd.DataFrame({"id": id, "week": week, "arm": id % arms, "y": y.ravel()})


@pytest.mark.parametrize(
    ("corr", "equal", "estimate", "adjusted", "df", "sandwich"),
    [
        ("unstructured", False, 3.81972, 0.66124, 160.7, 0.63960),
        ("toeplitz", False, 3.92288, 0.72537, 180.1, 0.68088),
        ("ar1", True, 4.22574, 0.96058, 188.5, None),
        ("exchangeable", True, 4.19664, 0.79647, 177.0, None),
    ],
)
@pytest.mark.filterwarnings("ignore:The check of")
def test_sas_proc_mixed(real_data, corr, equal, estimate, adjusted, df, sandwich):
    """SAS's output, as the R package mmrm records it. SAS stops early, hence the tolerances."""
    data = pd.read_csv(real_data("fev_data.csv"))
    options = {"id": "USUBJID", "time": "AVISIT", "corr": corr, "equal_variances": equal}
    row = longee.mmrm("FEV1 ~ ARMCD", data, **options).tidy().iloc[1]
    assert_allclose(row[["estimate", "std_error"]], [estimate, adjusted], atol=1e-3)
    assert row["df"] == pytest.approx(df, abs=0.5)
    if sandwich:
        robust = longee.mmrm("FEV1 ~ ARMCD", data, se="robust", **options)
        assert robust.bse.iloc[1] == pytest.approx(sandwich, abs=1e-3)


def test_the_effect_at_the_last_visit_of_two_trials(real_data):
    data = pd.read_csv(real_data("fev_data.csv"))
    formula = "FEV1 ~ RACE + SEX + ARMCD * AVISIT"
    result = longee.mmrm(formula, data, id="USUBJID", time="AVISIT", se="model")
    row = result.contrast(*({"ARMCD": arm, "AVISIT": "VIS4"} for arm in ("TRT", "PBO")))
    assert_allclose(
        [-2 * result.llf, *row[["estimate", "std_error"]]], [3386.4499, 4.3985, 1.6805], atol=1e-3
    )
    assert row["df"] == pytest.approx(133, abs=0.5)
    data = pd.read_csv(real_data("antidepressant.csv"))
    result = longee.mmrm("CHANGE ~ (BASVAL + THERAPY) * C(VISIT)", data, id="PATIENT", time="VISIT")
    row = result.contrast(*({"THERAPY": arm, "VISIT": 7} for arm in ("DRUG", "PLACEBO")))
    assert_allclose(row[["estimate", "std_error", "df"]], [-2.80183, 1.11628, 150.1], rtol=1e-4)


@pytest.mark.parametrize(
    "peer", PEER["fits"], ids=lambda one: f"{one['corr']}-{one['equal_variances']}"
)
def test_nlme_gls(peer):
    result = fit(corr=peer["corr"], equal_variances=peer["equal_variances"], se="model")
    assert_allclose(result.params, peer["estimate"], rtol=2e-4)
    assert_allclose(result.bse, peer["std_error"], rtol=2e-4)
    assert_allclose(result.covariance(), peer["covariance"], rtol=1e-3)
    assert result.llf == pytest.approx(peer["llf"], abs=1e-6)
    assert result.aic == pytest.approx(-2 * peer["llf"] + 2 * len(result.nuisance))
    assert bool(result.notes) == (peer["corr"] in ("ar1", "toeplitz"))


@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.parametrize("corr", STRUCTURES)
@pytest.mark.parametrize("groups", [1, 2])
def test_derivatives_by_finite_differences(corr, equal, groups):
    rng, structure = np.random.default_rng(0), Structure(corr, equal, 4)
    y = np.where(rng.random((30, 4)) < 0.8, rng.normal(size=(30, 4)), np.nan)
    data = Responses.of(y, rng.normal(size=(30, 4, 3)), np.arange(30) % groups, groups)
    theta = rng.random(groups * structure.size) / 4
    at = Likelihood(CovarianceOverVisits(data, structure, theta))
    for r, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (
            Likelihood(CovarianceOverVisits(data, structure, theta + s)) for s in (step, -step)
        )
        assert (up.value - down.value) / 2e-5 == pytest.approx(at.score[r], abs=1e-5)
        assert_allclose((down.score - up.score) / 2e-5, at.observed_information[r], atol=1e-5)
        assert_allclose((up.c - down.c) / 2e-5, at.c @ at.moves[r] @ at.c, atol=1e-8)


def test_a_visit_of_a_complete_trial_has_students_test():
    y, data = balanced()
    row = fit(data, "y ~ arm * C(week)").contrast({"arm": 1, "week": 3}, {"arm": 0, "week": 3})
    exact = stats.ttest_ind(y[1::2, 3], y[::2, 3])
    assert_allclose(row[["statistic", "p_value", "df"]], [exact.statistic, exact.pvalue, 10], 1e-6)


@pytest.mark.parametrize("subjects", [7, 8, 12, 40])
def test_the_joint_test_of_a_complete_trial_is_hotellings(subjects):
    y, data = balanced(subjects)
    changes = y[:, 1:] - y[:, :1]
    arms = changes[::2], changes[1::2]
    within = sum((len(one) - 1) * np.cov(one.T) for one in arms) / (subjects - 2)
    gap = arms[1].mean(axis=0) - arms[0].mean(axis=0)
    t_square = gap @ np.linalg.solve(within, gap) * len(arms[0]) * len(arms[1]) / subjects
    test = fit(data, "y ~ arm * C(week)").wald_test("arm:C(week)")
    exact = t_square * (subjects - 4) / (3 * (subjects - 2))
    assert_allclose([test.statistic, test.df_denom], [exact, subjects - 4], 1e-6)
    assert test.pvalue == pytest.approx(stats.f.sf(exact, 3, subjects - 4), rel=1e-5)


@pytest.mark.parametrize("se", ["kenward-roger", "model"])
def test_compound_symmetry_gives_the_split_plot_analysis_of_variance(se):
    y, data = balanced(arms=3)
    options = {"corr": "exchangeable", "equal_variances": True, "se": se}
    tests = fit(data, "y ~ C(arm) + C(week)", **options).wald_test_terms()
    between = stats.f_oneway(*(y[arm::3].mean(axis=1) for arm in range(3))).statistic
    centred = y - y.mean(axis=1, keepdims=True)
    within = 12 * centred.mean(axis=0).var(ddof=1) / (((centred - centred.mean(0)) ** 2).sum() / 33)
    found = tests.loc[["C(arm)", "C(week)"], ["statistic", "df_denom"]]
    assert_allclose(found, [[between, 9], [within, 33]], 1e-6)


@pytest.mark.parametrize("corr", STRUCTURES)
def test_one_visit_is_least_squares(corr):
    last = DATA[DATA["week"] == 8]
    row, line = fit(last, "y ~ base", corr=corr).tidy().iloc[1], stats.linregress(last.base, last.y)
    assert_allclose(
        row[["estimate", "std_error", "df"]], [line.slope, line.stderr, len(last) - 2], 1e-6
    )


@given(st.sampled_from(STRUCTURES), st.integers(-8, 8), st.integers(-4, 4))
def test_the_responses_units_change_no_test(corr, power, shift):
    moved = DATA.assign(y=(DATA["y"] + 1000 * shift) * 10.0**power)
    one, other = (fit(data, corr=corr).tidy()[["statistic", "df"]][1:] for data in (DATA, moved))
    assert_allclose(other, one, rtol=1e-5)


def test_a_visit_that_is_blank_for_everybody_is_no_visit():
    blank = DATA.drop_duplicates("id").assign(week=3, y=np.nan)
    assert_allclose(fit(pd.concat([DATA, blank]), corr="ar1").tidy(), fit(corr="ar1").tidy())


@pytest.mark.filterwarnings("ignore:In effect only")
def test_every_table_has_degrees_of_freedom():
    for options in ({}, {"se": "robust"}, {"se": "bootstrap", "resamples": 5}):
        result = fit(**options)
        tables = result.means("arm"), result.marginal_effects(), result.t_test("arm = week")
        assert all(one["df"].between(5, len(DATA)).all() for one in tables)
    assert "kenward-roger; Satterthwaite t" in fit().summary()


def test_clusters_get_the_corrected_sandwich():
    data = DATA.assign(site=DATA["id"] // 4)
    assert "kauermann-carroll; Bell-McCaffrey t" in fit(data, cluster="site").summary()
    with pytest.raises(longee.InputError, match="would ignore cluster"):
        fit(data, cluster="site", se="kenward-roger")


@pytest.mark.parametrize("se", ["robust", "kauermann-carroll", "jackknife"])
def test_a_copy_of_each_subject_in_their_cluster_adds_no_information(se):
    """With complete data and a mean for each cell, the estimates do not depend on the covariance."""
    data = balanced(32, 3)[1].assign(pair=lambda rows: rows["id"])
    doubled = pd.concat([data, data.assign(id=data["id"] + 100)])
    single = fit(data, "y ~ arm * C(week)", se=se)
    assert_allclose(
        fit(doubled, "y ~ arm * C(week)", se=se, cluster="pair").tidy(), single.tidy(), 1e-6
    )


@pytest.mark.parametrize("option", [{"se": "kenward-roger"}, {"reference": "satterthwaite"}])
def test_other_estimators_have_no_likelihood(option):
    with pytest.raises(longee.InputError, match="is for mmrm"):
        longee.gee("y ~ arm", DATA, id="id", **option)


def test_a_pair_of_visits_that_nobody_shares_is_named():
    data = DATA[DATA["week"] != np.where(DATA["id"] % 3, 2, 4)]
    with pytest.raises(longee.EstimationError, match=r"both week 2 and week 4.*corr='toeplitz'"):
        fit(data)
    assert fit(data, corr="toeplitz").converged


def test_a_fit_that_fails_names_the_next_structure():
    few = balanced(subjects=5, visits=6)[1]
    with pytest.raises(longee.EstimationError, match="next simpler structure is corr='toeplitz'"):
        fit(few, "y ~ arm * C(week)")
    with pytest.warns(longee.ConvergenceWarning):
        stopped = fit(corr="toeplitz", max_iter=1, tol=1e-14)
    assert "corr='ar1'" in " ".join(stopped.warnings)
    assert np.isnan(stopped.aic)


@pytest.mark.parametrize(
    ("baseline", "formula"),
    [(0, "y ~ arm + week"), ("base", "y ~ base * C(week)"), ("base", "y ~ base + C(week)")],
)
def test_a_baseline_among_the_responses_is_named(baseline, formula):
    first = DATA.drop_duplicates("id").assign(week=0)
    data = pd.concat([DATA, first.assign(y=first.get(baseline, 0))])
    with pytest.raises(longee.EstimationError, match="at week 0"):
        fit(data, formula)


def test_times_that_are_no_schedule_are_refused():
    with pytest.raises(longee.InputError, match="planned visit as time="):
        fit(DATA.assign(week=DATA["week"] + DATA["id"] / 100))
