"""Type III tests, joint tests of levels, averages over visits, geometric means and adjusted p-values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import longee
from longee.analysis.running import run_analysis
from longee.inference import multiplicity

PEER = json.loads((Path(__file__).parents[1] / "peers/multcomp.json").read_text("utf-8"))
ROLES = {"id": "id", "time": "time"}
MEAN = "y ~ base + arm * C(time)"
DATA = longee.simulate.trial(
    subjects=150,
    times=[2, 4, 8],
    means={"placebo": 0, "low": [0, -0.2, -0.3], "high": [-0.1, -0.4, -0.6]},
    sd=1,
    correlation=0.5,
    covariates={"base": {"mean": 5, "slope": 0.5}},
    retention=[1, 0.9, 0.8],
).assign(
    male=lambda rows: rows["id"] // 3 % 2,
    grade=lambda rows: pd.cut(rows["y"], [-9, -1, 0, 9], labels=False),
)
FIT = longee.mmrm(MEAN, DATA, **ROLES)

pytestmark = pytest.mark.filterwarnings("ignore:In effect only", "ignore:The check of")


def test_sas_type_three(real_data):
    data = pd.read_csv(real_data("fev_data.csv"))
    fit = longee.mmrm(
        "FEV1 ~ ARMCD * AVISIT + RACE + SEX", data, id="USUBJID", time="AVISIT", se="model"
    )
    table = fit.wald_test_terms(type=3).loc[["ARMCD", "AVISIT", "ARMCD:AVISIT"]]
    assert_allclose(table["statistic"], [31.67, 142.11, 0.26], atol=0.01)
    assert_allclose(table["df_denom"], [169, 148, 148], atol=1)
    with pytest.warns(longee.InputWarning, match="'ARMCD' only where AVISIT is VIS1"):
        assert fit.wald_test_terms().loc["ARMCD", "statistic"] == pytest.approx(12.35, abs=0.01)


def pooled(formula, data, **options):
    return longee.impute(MEAN, data, **ROLES, draws=3).fit(longee.gee, formula, **options)


@pytest.mark.filterwarnings("ignore:The imputation model lacks")
@pytest.mark.parametrize(
    ("estimator", "response", "options"),
    [
        (longee.mmrm, "y", ROLES),
        (longee.gee, "I(y > 0)", {**ROLES, "family": "binomial"}),
        (longee.gee, "grade", {**ROLES, "family": "ordinal"}),
        (longee.gee, "grade", {**ROLES, "family": "nominal"}),
        (pooled, "y", {}),
    ],
)
def test_type_three_is_the_test_under_sum_coding_whatever_the_reference(
    estimator, response, options
):
    codings = [
        "arm * C(time) + arm * male",
        "C(arm, Treatment('high')) * C(time, Treatment(8)) + C(arm, Treatment('high')) * I(3 - male)",
        "C(arm, Sum) * C(time, Sum) + C(arm, Sum) * C(male, Sum)",
    ]
    *fits, summed = (
        estimator(f"{response} ~ I(base + 2000) + {terms}", DATA, **options) for terms in codings
    )
    expected = summed.wald_test_terms()[1:]
    for fit in fits:
        table = fit.wald_test_terms(type=3)[1:]
        assert_allclose(table[["statistic", "df"]], expected[["statistic", "df"]], rtol=1e-5)
        assert_allclose(table["p_value"], expected["p_value"], rtol=1e-5)
        assert set(table["note"]) == {""}


def test_type_three_says_which_numbers_stay_at_zero():
    fit = longee.gee("y ~ arm * base + arm * C(time)", DATA, **ROLES)
    assert fit.wald_test_terms(type=3)["note"].to_dict()["arm"] == "at base = 0"
    with pytest.warns(longee.InputWarning, match="'arm' only where base is 0 and C.time. is 2"):
        fit.score_test_terms()
    with pytest.raises(longee.InputError, match="type can be 3"):
        fit.wald_test_terms(type=2)


def test_type_three_has_no_average_over_an_empty_cell():
    fit = longee.gee(MEAN, DATA.query("arm != 'low' or time < 8"), **ROLES)
    with pytest.warns(longee.BoundaryWarning, match="has no test"):
        table = fit.wald_test_terms(type=3)
    assert table["p_value"].notna().to_dict() == {
        "Intercept": False,
        "base": True,
        "arm": False,
        "C(time)": False,
        "arm:C(time)": True,
    }


def test_a_joint_test_of_a_complete_trial_is_that_visits_analysis_of_variance():
    data = DATA.groupby("id").filter(lambda rows: rows["y"].notna().all())
    test = longee.mmrm("y ~ arm * C(time)", data, **ROLES).joint_test("arm", at={"time": 8})
    exact = stats.f_oneway(
        *(rows["y"] for _, rows in data.query("time == 8").groupby("arm", observed=True))
    )
    assert_allclose(
        [test.statistic, test.pvalue, test.df], [exact.statistic, exact.pvalue, 2], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:The imputation model lacks")
@pytest.mark.parametrize("at", [{"time": 8}, {"time": {4, 8}}, {}])
@pytest.mark.parametrize(
    "fit",
    [
        lambda: FIT,
        lambda: longee.gee("I(y > 0) ~ arm * (base + C(time))", DATA, **ROLES, family="binomial"),
        lambda: pooled(MEAN, DATA),
    ],
)
def test_a_joint_test_of_two_levels_is_their_contrast(fit, at):
    result = fit()
    test = result.joint_test({"arm": ["placebo", "high"]}, at)
    row = result.contrast({"arm": "high", **at}, {"arm": "placebo", **at})
    assert_allclose(
        [test.statistic, test.pvalue], [row["statistic"] ** 2, row["p_value"]], rtol=1e-6
    )


@pytest.mark.parametrize(("family", "df"), [("ordinal", 2), ("nominal", 4)])
def test_a_joint_test_of_categories_at_the_reference_is_that_of_the_coefficients(family, df):
    fit = longee.gee("grade ~ arm * C(time)", DATA, **ROLES, family=family)
    test = fit.joint_test("arm", {"time": 2})
    assert (test.df, test.statistic) == (df, pytest.approx(fit.wald_test("arm").statistic))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("arm", {"arm": "low"}), "also be in at"),
        (("arm", 8), "at maps"),
        (("arm", {"time": set()}), "empty set"),
    ],
)
def test_a_bad_joint_test_is_named(arguments, message):
    with pytest.raises(longee.InputError, match=message):
        FIT.joint_test(*arguments)


def test_a_set_of_values_is_averaged_over_on_the_scale_of_the_response():
    fit = longee.gee("I(y > 0) ~ arm * C(time)", DATA, **ROLES, family="binomial")
    risks = fit.means(["arm", "time"])["estimate"].unstack()[[4, 8]]
    sides = {"arm": {"low", "high"}, "time": {4, 8}}, {"arm": "placebo", "time": {4, 8}}
    ratio = risks.loc[["low", "high"]].to_numpy().mean() / risks.loc["placebo"].mean()
    assert fit.contrast(*sides, scale="ratio")["estimate"] == pytest.approx(ratio)
    combination = "arm[T.high] + 0.5 * arm[T.high]:C(time)[T.4] + 0.5 * arm[T.high]:C(time)[T.8]"
    options = {**ROLES, "contrast": "arm=high,time={4,8}", "versus": "arm=placebo"}
    by_setting = run_analysis("mmrm", MEAN, DATA, options).target()
    by_terms = run_analysis("mmrm", MEAN, DATA, {**ROLES, "term": combination}).target()
    assert_allclose(
        *([target.estimate, target.std_error, target.df] for target in (by_setting, by_terms))
    )


@pytest.mark.parametrize(
    "response", ["log(cost)", "np.log(cost)", "log10(cost)", "log2(cost) - log2(base)"]
)
def test_the_ratio_for_a_log_response_is_that_of_geometric_means(response):
    data = DATA.assign(cost=np.exp(DATA["y"]), base=2.0).dropna()
    logs = data.groupby("arm", observed=True)["y"].mean()
    ratios = longee.gee(f"{response} ~ arm", data, **ROLES).differences("arm", scale="ratio")
    assert_allclose(ratios["estimate"], np.exp(logs[1:] - logs["placebo"]))
    assert_allclose(ratios["p_value"], longee.gee("y ~ arm", data, **ROLES).pvalues[1:])


def test_a_column_that_the_visit_determines_follows_it():
    data = DATA.assign(
        visit="Week " + DATA["time"].astype(str), treated=(DATA["arm"] == "high") * 1
    )
    fit = longee.mmrm("y ~ visit + treated:time", data, id="id", time="visit")
    expected = fit.params["treated:time"] * np.array([2, 4, 8])
    for averaging in ("observed", "equal"):
        assert_allclose(
            fit.differences("treated", "visit", averaging=averaging)["estimate"], expected
        )
    assert_allclose(fit.differences("treated", "time")["estimate"], expected)
    sides = ({"treated": treated, "visit": {"Week 4", "Week 8"}} for treated in (1, 0))
    assert fit.contrast(*sides)["estimate"] == pytest.approx(expected[1:].mean())
    with pytest.warns(longee.InputWarning, match="'visit' determines 'time', but here"):
        fit.differences("visit")


@pytest.mark.parametrize("method", multiplicity.BY_P_VALUES_ALONE)
def test_p_adjust(method):
    adjusted = multiplicity.BY_P_VALUES_ALONE[method](np.array(PEER["p_values"]))
    assert_allclose(adjusted, PEER["adjusted"][method])
    table = FIT.differences("arm", "time", adjust=method)
    assert_allclose(
        table["adjusted_p_value"],
        multiplicity.BY_P_VALUES_ALONE[method](table["p_value"].to_numpy()),
    )


def test_multcomp():
    data = pd.DataFrame(PEER["data"]).assign(id=lambda rows: rows.index, time=1)
    fit = longee.mmrm("y ~ base + arm", data, **ROLES)
    table = fit.differences("arm", adjust="dunnett")
    assert_allclose(table["adjusted_p_value"], PEER["dunnett"]["two.sided"], atol=1e-4)
    covariance = fit.cov_params().to_numpy()[2:, 2:]
    correlation = covariance / np.outer(table["std_error"], table["std_error"])
    statistics = table["statistic"].to_numpy()
    one_sided = multiplicity.dunnett(
        statistics, np.zeros(3), correlation, len(data) - 5, is_two_sided=False
    )
    assert_allclose(one_sided, np.minimum(2 * np.array(PEER["dunnett"]["greater"]), 1), atol=2e-4)


def test_dunnett_lies_between_no_adjustment_and_bonferroni_for_any_result():
    for result, options in ((FIT, {"covariates": "sampled"}), (pooled(MEAN, DATA), {})):
        table = result.differences("arm", "time", adjust="dunnett", **options)
        assert (table["adjusted_p_value"] > table["p_value"]).all()
        at_least_df = 2 * stats.t.sf(table["statistic"].abs(), table["df"].min())
        assert (table["adjusted_p_value"] <= len(table) * at_least_df).all()


def test_the_graph_of_bretz_and_others():
    transitions = np.zeros((6, 6))
    for source, targets in enumerate([[2, 4], [1, 3, 5], [2, 6], [2], [1, 3], [2]]):
        transitions[source, np.array(targets) - 1] = 1 / len(targets)
    p_values = np.array([0.1, 0.008, 0.005, 0.15, 0.04, 0.006])
    adjusted = multiplicity.graph(p_values, np.array([1, 1, 1, 0, 0, 0]) / 3, transitions)
    assert_allclose(adjusted, [0.12, 0.016, 0.015, 0.15, 0.12, 0.0225])
    everywhere = (1 - np.eye(6)) / 5
    assert_allclose(
        multiplicity.graph(p_values, np.full(6, 1 / 6), everywhere), multiplicity.holm(p_values)
    )
    sequence = multiplicity.graph(p_values[1:], np.eye(5)[0], np.eye(5, k=1))
    assert_allclose(sequence, np.maximum.accumulate(p_values[1:]))
