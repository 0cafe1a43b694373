"""`mixed`, and `mmrm` with sites, beside lmerTest, nlme, exact tests and dense matrices."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import longee
from longee.analysis.running import run_analysis

PEER = json.loads((Path(__file__).parents[1] / "peers/lmer.json").read_text("utf-8"))
TRIALS = {name: pd.DataFrame(columns) for name, columns in PEER["data"].items()}
DATA = TRIALS["unbalanced"]
MEAN = "y ~ base + arm * week"
THREE_LEVELS = f"{MEAN} + (week | id) + (1 | site)"

pytestmark = pytest.mark.filterwarnings("ignore:The check of")


def fit(formula=THREE_LEVELS, data=DATA, **options):
    return longee.mixed(formula, data, **{"id": "id"} | options)


def peer_name(peer):
    return f"{peer['data']}{peer['formula'].removeprefix(MEAN)}"


@pytest.mark.parametrize("peer", PEER["lmer"], ids=peer_name)
def test_lmertest(peer, recwarn):
    result = fit(peer["formula"], TRIALS[peer["data"]], se="model")
    assert result.llf == pytest.approx(peer["llf"], abs=1e-5)
    table = result.tidy()
    assert_allclose(table["estimate"], peer["estimate"], atol=1e-5)
    assert_allclose(table["std_error"], peer["std_error"], rtol=1e-4)
    assert_allclose(table["df"], peer["df"], rtol=2e-3)
    assert_allclose(
        np.sort(result.variance_components()["estimate"]), np.sort(peer["components"]), atol=1e-4
    )
    assert_allclose(result.random_effects(), peer["highest_effects"], atol=1e-4)
    test = result.wald_test(["arm", "arm:week"])
    assert_allclose([test.statistic, test.df_denom], peer["joint"], rtol=2e-3)
    assert (
        any(warning.category is longee.BoundaryWarning for warning in recwarn)
        == peer["is_singular"]
    )
    if not peer["is_singular"]:
        # pbkrtest has the expected information where we, like SAS, have the observed one.
        assert_allclose(
            fit(peer["formula"], TRIALS[peer["data"]]).bse, peer["kenward_roger"], rtol=0.02
        )


@pytest.mark.parametrize("peer", PEER["lme"], ids=peer_name)
def test_nlme(peer):
    estimator = getattr(longee, peer["estimator"])
    result = estimator(peer["formula"], TRIALS[peer["data"]], id="id", time="visit", se="model")
    assert result.llf == pytest.approx(peer["llf"], abs=1e-4)
    assert_allclose(result.params, peer["estimate"], atol=1e-4)
    assert_allclose(result.bse, peer["std_error"], rtol=1e-3)


def dense_slopes(data, random):
    """The derivative of the whole covariance matrix by each variance and covariance, the residual's last."""
    slopes = []
    for group, columns in random:
        together = np.equal.outer(data[group].to_numpy(), data[group].to_numpy())
        pairs = [(j, j) for j in range(len(columns))] + [(0, 1)] * (len(columns) - 1)
        for j, k in pairs:
            product = np.outer(columns[j], columns[k])
            slopes.append(together * (product if j == k else product + product.T))
    return np.array([*slopes, np.eye(len(data))])


def test_kenward_roger_and_the_predictions_by_dense_matrices():
    data = DATA.assign(y=DATA["y"] + 0.3 * np.sin(DATA["site"]) * DATA["week"])
    result = fit(f"{MEAN} + (week | id) + (week | site)", data)
    line = [np.ones(len(data)), data["week"]]
    e = dense_slopes(data, [("site", line), ("id", line)])
    components = result.variance_components()["estimate"].to_numpy()
    v = np.linalg.inv(np.tensordot(components, e, 1))
    x = np.column_stack([line[0], data[["base", "arm", "week"]], data["arm"] * data["week"]])
    c = np.linalg.inv(x.T @ v @ x)
    projection = v - v @ x @ c @ x.T @ v
    u = projection @ data["y"]
    assert_allclose(e @ u @ u, np.trace(projection @ e, axis1=1, axis2=2), rtol=1e-6)
    information = (e @ u) @ projection @ (e @ u).T - np.einsum(
        "rij,sji->rs", *[projection @ e] * 2
    ) / 2
    moved = e @ v @ x
    middle = np.einsum("rs,rip,siq->pq", np.linalg.inv(information), moved, projection @ moved)
    assert_allclose(result.cov_params(), c + 2 * c @ middle @ c, rtol=1e-6, atol=1e-10)
    z = np.array(line).T * (data["id"] == 7).to_numpy()[:, None]
    g = components[[[3, 5], [5, 4]]]
    assert_allclose(result.random_effects("id").loc[7], g @ z.T @ u, atol=1e-8)
    margin = 1.959964 * np.sqrt((g - g @ z.T @ v @ z @ g)[0, 0])
    segments = result.plot_random_effects("id").axes[0].collections[0].get_segments()
    rank = int(result.random_effects("id")["Intercept"].rank()[7]) - 1
    assert np.ptp(segments[rank][:, 0]) == pytest.approx(2 * margin)
    by_site = (
        pd.DataFrame(c @ x.T @ v * (data["y"] - x @ result.params).to_numpy())
        .T.groupby(data["site"])
        .sum()
    )
    with pytest.warns(longee.SmallSampleWarning):
        robust = fit(f"{MEAN} + (week | id) + (week | site)", data, se="robust")
    assert_allclose(robust.cov_params(), by_site.T @ by_site, rtol=1e-6)


@pytest.mark.parametrize("se", ["kenward-roger", "model"])
def test_a_balanced_trial_has_the_exact_tests_of_each_stratum(se):
    data = TRIALS["balanced"].assign(late=lambda rows: rows["id"] % 5 > 2)
    result = fit("y ~ arm + late + C(visit) + (1 | site/id)", data, se=se)
    tests = result.wald_test_terms().loc[["arm", "late", "C(visit)"]]
    y = data["y"].to_numpy().reshape(8, 5, 5)
    between = stats.f_oneway(y[::2].mean(axis=(1, 2)), y[1::2].mean(axis=(1, 2)))
    centred = (y - y.mean(axis=2, keepdims=True)).reshape(40, 5)
    within = (
        40 * centred.mean(axis=0).var(ddof=1) / (((centred - centred.mean(0)) ** 2).sum() / 156)
    )
    assert_allclose(tests["statistic"].iloc[[0, 2]], [between.statistic, within], rtol=1e-6)
    assert_allclose(tests["df_denom"], [6, 31, 156], rtol=1e-6)


@pytest.mark.parametrize("se", ["kenward-roger", "kauermann-carroll", "jackknife"])
def test_mmrm_with_compound_symmetry_is_the_random_intercept_model(se):
    options = {"time": "visit", "corr": "exchangeable", "equal_variances": True}
    marginal = longee.mmrm(f"{MEAN} + (1 | site)", DATA, id="id", se=se, **options)
    result = fit(f"{MEAN} + (1 | site) + (1 | id)", se=se)
    assert_allclose(marginal.tidy(), result.tidy(), rtol=1e-5)
    assert_allclose(marginal.icc(), result.icc(), rtol=1e-5)
    assert_allclose(marginal.random_effects("site"), result.random_effects("site"), rtol=1e-5)
    assert marginal.llf == pytest.approx(result.llf)


def test_a_site_with_a_covariance_for_each_arm_is_at_the_dense_maximum():
    options = {"time": "visit", "corr": "ar1", "equal_variances": True, "covariance_by": "arm"}
    result = longee.mmrm(f"{MEAN} + (1 | site)", DATA, id="id", **options)
    columns = {name: DATA[name].to_numpy() for name in DATA}
    x = np.column_stack(
        [np.ones(len(DATA)), DATA[["base", "arm", "week"]], DATA["arm"] * DATA["week"]]
    )

    def deviance(values):
        variance, rho = values[:4].reshape(2, 2)[columns["arm"]].T
        lag = np.abs(np.subtract.outer(columns["visit"], columns["visit"]))
        s = np.equal.outer(columns["id"], columns["id"]) * variance * rho**lag
        v = np.linalg.inv(s + values[4] * np.equal.outer(columns["site"], columns["site"]))
        r = columns["y"] - x @ np.linalg.solve(x.T @ v @ x, x.T @ v @ columns["y"])
        return r @ v @ r + np.linalg.slogdet(x.T @ v @ x)[1] - np.linalg.slogdet(v)[1]

    values = result.nuisance.to_numpy()
    assert deviance(values) + (len(x) - 5) * np.log(2 * np.pi) == pytest.approx(-2 * result.llf)
    for step in 1e-5 * np.eye(5):
        assert deviance(values + step) - deviance(values - step) == pytest.approx(0, abs=1e-8)


@given(st.integers(-6, 6), st.sampled_from([0, 2020, 1e6]), st.integers(-6, 6))
def test_the_units_and_origins_change_no_test(time_power, origin, power):
    moved = DATA.assign(
        week=(DATA["week"] + origin) * 10.0**time_power, y=(DATA["y"] + origin) * 10.0**power
    )
    tests = [
        fit(data=data).tidy().loc[["base", "arm:week"], ["statistic", "df"]]
        for data in (DATA, moved)
    ]
    assert_allclose(*tests, rtol=1e-4)


def test_a_variance_of_zero_is_a_converged_fit_without_that_level():
    data = TRIALS["balanced"]
    data = data.assign(y=data["y"] - data.groupby("site")["y"].transform("mean"))
    with pytest.warns(
        longee.BoundaryWarning, match="between levels of 'site' is estimated at zero"
    ):
        result = fit("y ~ arm * week + (1 | site) + (week | id)", data)
    assert result.converged
    assert result.icc()["site"] == 0
    assert_allclose(
        result.tidy(), fit("y ~ arm * week + (week | id)", data).tidy(), rtol=1e-5, atol=1e-9
    )


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
def test_every_small_trial_without_random_slopes_converges_to_its_maximum():
    rng = np.random.default_rng(0)
    ranks = set()
    for _ in range(25):
        data = DATA.assign(y=rng.normal(size=len(DATA)))
        result = fit(f"{MEAN} + (week | id) + (week | site)", data)
        assert result.llf >= fit(f"{MEAN} + (week || id) + (1 | site)", data).llf - 1e-7
        assert result.tidy()["df"].between(2, len(DATA)).all()
        ranks.update(text[:14] for text in result.warnings)
    assert {"The variance o", "The covariance"} <= ranks


def test_a_slope_that_varies_is_named():
    with pytest.warns(longee.AssumptionWarning, match=r"as in \(1 \+ week \| id\)"):
        fit(f"{MEAN} + (1 | id)")
    assert fit(f"{MEAN} + (week | id)").checks()["result"].tolist() == ["passed"]


def test_a_slope_that_varies_between_sites_is_named():
    data = longee.simulate.trial(
        subjects=400,
        times=[0, 1, 2],
        means={0: 0, 1: 0},
        sd=1,
        correlation=0.5,
        sites={"number": 20, "correlation": 0.1},
    )
    data["y"] += 0.3 * np.sin(data["site"]) * data["time"]
    for estimator, terms in ((longee.mixed, "(1 | site/id)"), (longee.mmrm, "(1 | site)")):
        with pytest.warns(longee.AssumptionWarning, match=r"as in \(1 \+ time \| site\)"):
            estimator(f"y ~ time + {terms}", data, id="id", time="time")


def test_ids_that_start_again_in_each_site_are_never_merged():
    data = DATA.assign(id=DATA["id"] - DATA.groupby("site")["id"].transform("min"))
    right = fit(f"{MEAN} + (1 | site/id)")
    nested = fit(f"{MEAN} + (1 | site/id)", data)
    assert "A subject is known by site and id" in nested.notes[0]
    for result in (nested, fit(f"{MEAN} + (1 | site) + (1 | site:id)", data, id=["site", "id"])):
        assert_allclose(result.tidy(), right.tidy(), rtol=1e-6)
    with pytest.raises(longee.InputError, match=r"crossed.*id=\['site', 'id'\]"):
        fit(f"{MEAN} + (1 | site) + (1 | id)", data)
    with pytest.raises(longee.InputError, match="subject's term is for site:id"):
        fit(f"{MEAN} + (1 | site) + (1 | id)", data, id=["site", "id"])
    with pytest.warns(longee.AssumptionWarning, match=r"Add \(1 \| site:id\)"):
        fit(f"{MEAN} + (1 | id)", data, id=["site", "id"])


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ("", longee.InputError, "needs a random term"),
        ("+ (1 | id) + (1 | visit)", longee.InputError, r"\(1 \| visit\) is crossed"),
        ("+ (1 | id/visit)", longee.InputError, "within subjects"),
        ("+ (1 | arm/site/id)", longee.InputError, "four levels"),
        ("+ (1 | site) + (1 | doctor)", longee.InputError, "are crossed"),
        ("+ (1 | id) + (week | id)", longee.InputError, "given twice"),
        ("+ (C(visit) || id)", longee.InputError, "only for numbers"),
        ("+ (1 | ID)", longee.InputError, "Did you mean 'id'"),
        ("+ (1 | id + site)", longee.InputError, "after the bar"),
        ("+ 1 | id", longee.InputError, "brackets of its own"),
        ("* (1 | id)", longee.InputError, "brackets of its own"),
        ("+ C(visit) + (C(visit) | id)", longee.EstimationError, "cannot tell"),
        ("+ (1 | arm) + (1 | id)", longee.EstimationError, "cannot tell"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(terms, error, message):
    with pytest.raises(error, match=message):
        fit(f"{MEAN} {terms}", DATA.assign(doctor=DATA["id"] % 3))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [(longee.gee, "use mixed"), (longee.mmrm, "or use mixed"), (longee.impute, "with mixed")],
)
def test_another_estimator_names_what_to_use(estimator, message):
    with pytest.raises(longee.InputError, match=message):
        estimator(f"{MEAN} + (1 | id)", DATA, id="id", time="visit")


@pytest.mark.parametrize(
    "formula",
    ["y ~ (1|id) + 0 + week", "y ~ week + (1 | factor(id)) - 1", "y ~ 0 + week + (1 | `id`)"],
)
def test_a_random_term_may_stand_anywhere(formula):
    assert_allclose(fit(formula).tidy(), fit("y ~ 0 + week + (1 | id)").tidy())


def test_one_response_a_subject_needs_only_the_sites_term():
    last = TRIALS["balanced"].query("visit == 5")
    means = last.groupby(["arm", "site"])["y"].mean()
    row = fit("y ~ arm + (1 | site)", last).tidy().loc["arm"]
    assert row["p_value"] == pytest.approx(stats.ttest_ind(means[0], means[1]).pvalue)
    with pytest.raises(longee.EstimationError, match="cannot tell"):
        fit("y ~ arm + (1 | id)", last)


def test_the_result_shows_its_components():
    result = pickle.loads(pickle.dumps(fit(time="visit")))
    table = result.variance_components()
    assert table[["group", "term", "other"]].to_numpy().tolist() == [
        ["site", "Intercept", ""],
        ["id", "Intercept", ""],
        ["id", "week", ""],
        ["id", "Intercept", "week"],
        ["Residual", "", ""],
    ]
    plain = fit(f"{MEAN} + (1 | site/id)", time="visit")
    site, subject, residual = plain.variance_components()["estimate"]
    assert_allclose(plain.icc(), np.array([site, site + subject]) / (site + subject + residual))
    assert plain.working_correlation().iloc[0, 1] == pytest.approx(plain.icc()["id"])
    assert "Intraclass correlation" in result.summary()


def test_an_analysis_imputes_with_the_fixed_terms():
    options = {"id": "id", "time": "visit", "impute": "at-random", "draws": 3}
    pooled = run_analysis("mixed", "y ~ arm * visit + (visit | id)", DATA, options).result
    assert pooled.warnings == ()
    assert pooled.params.to_numpy() == pytest.approx(
        fit("y ~ arm * visit + (visit | id)").params, abs=0.15
    )
    sites = run_analysis("mixed", "y ~ arm * visit + (1 | site/id)", DATA, options).result
    assert "takes the subjects of a site to be independent" in " ".join(sites.warnings)
