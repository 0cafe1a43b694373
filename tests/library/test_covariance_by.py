"""A covariance for each group, in `mmrm` and `impute`, and the checks that ask for one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import longee
from library.test_impute import without_noise
from longee.analysis.running import run_analysis
from longee.estimators.imputation.draws import STRATEGIES

FORMULA = "y ~ arm * C(t)"
ROLES = {"id": "id", "time": "t"}
LAST = {"arm": "drug", "t": 3}, {"arm": "control", "t": 3}
SHARED, STRUCTURE = "one covariance for all groups", "the covariance's structure"


def trial(sizes=(60, 60), correlations=(0.5, 0.5), sds=(1, 1), leaving=0.0, seed=0):
    """Three visits of two arms with no effect. A high response makes a subject likelier to leave."""
    rng = np.random.default_rng(seed)
    arms = zip(sizes, correlations, sds, strict=True)
    y = np.vstack(
        [
            sd * rng.multivariate_normal([0] * 3, rho + (1 - rho) * np.eye(3), n)
            for n, rho, sd in arms
        ]
    )
    for visit in (1, 2):
        y[rng.random(len(y)) < 2 * leaving * (y[:, visit - 1] > 0), visit:] = np.nan
    id, t = np.indices(y.shape).reshape(2, -1)
    arm = np.where(id < sizes[0], "control", "drug")
    return pd.DataFrame({"id": id, "t": t + 1, "arm": arm, "y": y.ravel()})


@pytest.mark.filterwarnings("ignore:The check of")
@pytest.mark.parametrize(
    ("corr", "equal", "deviance", "intercept"),
    [
        ("ar1", True, 3872.6521, [41.9576, 0.4960, 189]),
        ("exchangeable", True, 3915.4199, [41.9734, 0.4247, 183]),
        ("toeplitz", False, 3704.4992, [41.4766, 0.3563, 170]),
    ],
)
def test_sas_with_a_group(real_data, corr, equal, deviance, intercept):
    """SAS's output for GROUP=ARMCD, as the R package mmrm records it."""
    data = pd.read_csv(real_data("fev_data.csv"))
    options = {"corr": corr, "equal_variances": equal, "covariance_by": "ARMCD", "se": "model"}
    fit = longee.mmrm("FEV1 ~ 1", data, id="USUBJID", time="AVISIT", **options)
    row = fit.tidy().iloc[0]
    assert_allclose(
        [-2 * fit.llf, *row[["estimate", "std_error"]]], [deviance, *intercept[:2]], atol=1e-3
    )
    assert row["df"] == pytest.approx(intercept[2], abs=0.5)
    if corr == "ar1":
        assert_allclose(fit.nuisance, [78.6615, 0.3693, 100.79, 0.4831], rtol=1e-3)


def test_sas_unstructured_with_a_group(real_data):
    data = pd.read_csv(real_data("fev_data.csv"))
    fit = longee.mmrm("FEV1 ~ ARMCD", data, id="USUBJID", time="AVISIT", covariance_by="ARMCD")
    assert -2 * fit.llf == pytest.approx(3662.7, abs=0.05)
    variances = [np.diag(fit.covariance().loc[arm]) for arm in ("PBO", "TRT")]
    sas = [[110.73, 40.0749, 23.4985, 131.95], [106.77, 40.6660, 25.9531, 172.93]]
    assert_allclose(variances, sas, rtol=2e-3)


def test_a_complete_trial_has_welchs_test():
    data = trial((15, 40), sds=(2, 1))
    row = longee.mmrm(FORMULA, data, **ROLES, covariance_by="arm").contrast(*LAST)
    last = data[data["t"] == 3].groupby("arm")["y"]
    welch = stats.ttest_ind(last.get_group("drug"), last.get_group("control"), equal_var=False)
    assert_allclose(
        row[["statistic", "p_value", "df"]], [welch.statistic, welch.pvalue, welch.df], 1e-6
    )


@pytest.mark.parametrize("se", ["kenward-roger", "kauermann-carroll"])
def test_a_mean_for_each_arm_makes_two_separate_fits(se):
    data = trial(correlations=(0.2, 0.8), leaving=0.2)
    both = longee.mmrm(FORMULA, data, **ROLES, covariance_by="arm", se=se)
    alone = longee.mmrm("y ~ C(t)", data[data["arm"] == "drug"], **ROLES, se=se)
    assert_allclose(both.means(["arm", "t"]).loc["drug"], alone.means("t"), rtol=1e-5)
    assert_allclose(both.covariance().loc["drug"], alone.covariance(), rtol=1e-5)
    assert_allclose(both.working_correlation().loc["drug"], alone.working_correlation(), rtol=1e-5)
    assert both.plot_correlation().axes


def test_a_resample_keeps_each_subjects_group():
    data = trial((20, 20), sds=(3, 1), leaving=0.1)
    fit = longee.mmrm("y ~ t", data, **ROLES, covariance_by="arm", se="jackknife")
    others = [
        longee.mmrm("y ~ t", data[data["id"] != id], **ROLES, covariance_by="arm").params
        for id in range(40)
    ]
    assert_allclose(fit.bse, np.sqrt(39) * np.std(others, axis=0), rtol=1e-5)


def test_the_group_may_stand_in_any_row_of_the_subject():
    data = trial(leaving=0.2)
    once = data.assign(group=data["arm"].where(data["t"] == 3))
    fits = [longee.mmrm(FORMULA, once, **ROLES, covariance_by=name) for name in ("arm", "group")]
    assert_allclose(fits[0].tidy(), fits[1].tidy())


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("t", "changes for id 0"),
        ("id", "too many"),
        ("some", "missing for id 3"),
        ("ram", "Did you mean"),
    ],
)
def test_a_column_that_is_no_group_is_refused(column, message):
    data = trial()
    data["some"] = data["arm"].mask(data["id"] == 3)
    with pytest.raises(longee.InputError, match=message):
        longee.mmrm(FORMULA, data, **ROLES, covariance_by=column)


def test_a_group_that_lacks_a_visit_is_named():
    data = trial()
    data = data[(data["arm"] == "control") | (data["t"] < 3)]
    with pytest.raises(longee.EstimationError, match="for arm drug: nobody has a response at t 3"):
        longee.mmrm("y ~ arm + t", data, **ROLES, covariance_by="arm")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_imputation_has_the_covariance_of_carpenter_roger_and_kenward(monkeypatch, strategy):
    without_noise(monkeypatch)
    data = trial(correlations=(0.2, 0.8), sds=(1, 2), leaving=0.25)
    data["y"] += data["t"] * (data["arm"] == "drug")
    data.loc[data["id"].isin([100, 101]) & (data["t"] == 1), "y"] = np.nan
    data.loc[data["id"] == 119, "y"] = np.nan
    options = {**ROLES, "covariance_by": "arm"}
    table = longee.impute(
        FORMULA, data, **options, strategy=strategy, control={"arm": "control"}, draws=2
    )[0]
    fit = longee.mmrm(FORMULA, data, **options)
    c, m = fit.means(["arm", "t"])["estimate"].to_numpy().reshape(2, 3)
    control, drug = fit.covariance().to_numpy().reshape(2, 3, 3)
    grids = (rows["y"].to_numpy().reshape(-1, 3)[60:] for rows in (table, data))
    for completed, y in zip(*grids, strict=True):
        seen = np.flatnonzero(~np.isnan(y))
        n = seen.max(initial=-1) + 1
        mean, s = m, drug.copy()
        if n < 3 and strategy == "copy-reference":
            mean, s = c, control
        elif n < 3 and strategy != "at-random":
            gain = m[n - 1] - c[n - 1] if n and strategy == "copy-increments" else 0
            mean = np.append(m[:n], c[n:] + gain)
            s[n:, :n] = control[n:, :n] @ np.linalg.inv(control[:n, :n]) @ drug[:n, :n]
        expected = mean + s[:, seen] @ np.linalg.solve(s[np.ix_(seen, seen)], (y - mean)[seen])
        assert_allclose(completed[np.isnan(y)], expected[np.isnan(y)], atol=1e-5)


def test_a_subject_who_jumps_takes_the_controls_residual_variance():
    data = trial((4000, 4000), correlations=(0.6, 0.2), sds=(1, 3))
    data.loc[(data["id"] >= 6000) & (data["t"] > 1), "y"] = np.nan
    options = {
        "strategy": "jump-to-reference",
        "control": {"arm": "control"},
        "covariance_by": "arm",
    }
    y = (
        longee.impute(FORMULA, data, **ROLES, **options, draws=2)[0]["y"]
        .to_numpy()
        .reshape(-1, 3)[6000:]
    )
    assert np.var(y[:, 1] - 0.6 * y[:, 0]) == pytest.approx(1 - 0.6**2, rel=0.15)


def test_a_jump_needs_the_covariance_to_follow_the_arm():
    data = trial(leaving=0.2).assign(sex=lambda rows: rows["id"] % 2)
    options = {**ROLES, "impute": "jump-to-reference", "control": {"arm": "control"}, "draws": 2}
    with pytest.raises(
        longee.InputError, match="impute_covariance_by= must be the column of control="
    ):
        run_analysis("mmrm", FORMULA, data, options | {"covariance_by": "sex"})
    followed = run_analysis(
        "mmrm", FORMULA, data, options | {"covariance_by": "arm", "checks": True}
    )
    assert followed.result.summary().count("for each arm") == 2
    assert list(followed.tables["checks"].rows["result"]) == ["passed"]


@pytest.mark.parametrize("differs", [{"correlations": (0.3, 0.8)}, {"sds": (1.6, 1)}])
def test_arms_that_differ_in_covariance_are_warned_of(differs):
    data = trial((100, 200), leaving=0.15, **differs)
    with pytest.warns(longee.AssumptionWarning, match="Use covariance_by='arm'"):
        longee.mmrm(FORMULA, data, **ROLES)
    with pytest.warns(
        longee.AssumptionWarning, match="imputation model failed.*Use covariance_by='arm'"
    ):
        longee.impute(FORMULA, data, **ROLES, draws=2)
    pooled = run_analysis("gee", FORMULA, data, {**ROLES, "impute": "at-random", "draws": 2}).result
    assert "Use impute_covariance_by='arm'" in pooled.warnings[0]
    assert longee.mmrm(FORMULA, data, **ROLES, covariance_by="arm").checks().empty


def test_the_check_is_the_score_test_of_the_larger_model():
    """With three visits its directions span all but one parameter, so it is near the likelihood ratio."""
    data = trial((3000, 3000), correlations=(0.5, 0.56), leaving=0.1)
    with pytest.warns(longee.AssumptionWarning):
        shared = longee.mmrm(FORMULA, data, **ROLES)
    ratio = 2 * (longee.mmrm(FORMULA, data, **ROLES, covariance_by="arm").llf - shared.llf)
    assert shared.checks().loc[SHARED, "statistic"] == pytest.approx(ratio, rel=0.25)


def test_a_structure_that_misfits_is_warned_of_unless_nothing_rests_on_it():
    data = trial((100, 100))
    data["y"] *= data["t"]
    options = {**ROLES, "corr": "exchangeable", "equal_variances": True}
    with pytest.warns(
        longee.AssumptionWarning, match="corr='unstructured' with equal_variances=False"
    ):
        longee.mmrm(FORMULA, data, **options)
    sandwich = longee.mmrm(FORMULA, data, **options, se="kauermann-carroll")
    assert set(sandwich.checks()["result"]) == {"not tested"}
    right = longee.mmrm(FORMULA, data, **ROLES, corr="exchangeable")
    assert right.checks()["result"].to_dict() == {SHARED: "passed", STRUCTURE: "passed"}


@pytest.mark.filterwarnings("ignore:The check of")
def test_the_checks_seldom_fail_where_the_covariance_is_right():
    p_values = []
    for seed in range(60):
        data = trial((50, 100), leaving=0.2 * (seed % 2), seed=seed)
        skewed = data if seed % 2 else data.assign(y=np.exp(0.7 * data["y"]))
        p_values.append(
            longee.mmrm(FORMULA, skewed, **ROLES, corr="exchangeable").checks()["p_value"]
        )
    assert np.isfinite(p_values).all()
    assert np.mean(np.array(p_values) < 0.05) < 0.1


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("AR(1)", "corr='ar1' with equal_variances=True"),
        ("TOEPH", "corr='toeplitz' with equal_variances=False"),
        ("cs", "corr='exchangeable' with equal_variances=True"),
    ],
)
def test_sas_names_are_refused_with_their_meaning(name, advice):
    with pytest.raises(longee.InputError, match=advice):
        longee.mmrm(FORMULA, trial(), **ROLES, corr=name)
