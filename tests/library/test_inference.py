"""Corrections, criteria, tests, effects and diagnostics, against dense textbook versions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import fractional_matrix_power
from scipy.special import expit

import longee
from textbook import design, gee_pieces, trial

DATA = trial("binomial", subjects=45, seed=2)


def fit(formula="y ~ arm + x", data=DATA, **options):
    options = {"family": "binomial", "corr": "ar1"} | options
    return longee.gee(formula, data, id="id", time="time", **options)


def dense(result, beta=None):
    beta = result.params.to_numpy() if beta is None else beta
    pieces = list(gee_pieces(DATA, beta, "binomial", result.working_correlation()))
    pieces = [(d, np.linalg.inv(v), e) for d, v, e in pieces]
    return pieces, np.linalg.inv(sum(d.T @ precision @ d for d, precision, _ in pieces))


@pytest.mark.parametrize("se", ["mancl-derouen", "kauermann-carroll", "fay-graubard"])
def test_a_correction_equals_its_definition_with_cluster_sized_matrices(se):
    result = fit(se=se)
    pieces, bread = dense(result)
    scores = []
    for d, precision, e in pieces:
        if se == "fay-graubard":
            leverage = np.diag(d.T @ precision @ d @ bread)
            scores.append(d.T @ precision @ e / np.sqrt(1 - np.minimum(leverage, 0.75)))
            continue
        remainder = np.eye(len(e)) - d @ bread @ d.T @ precision
        power = fractional_matrix_power(remainder, -1 if se == "mancl-derouen" else -0.5).real
        scores.append(d.T @ precision @ power @ e)
    assert_allclose(result.cov_params(), bread @ np.transpose(scores) @ scores @ bread, rtol=1e-7)


def test_the_jackknife_is_a_refit_without_each_subject():
    refits = np.array([fit(data=DATA[DATA.id != left]).params for left in DATA.id.unique()])
    expected = np.cov(refits.T, ddof=0) * (len(refits) - 1)
    assert_allclose(fit(se="jackknife").cov_params(), expected, rtol=1e-5)


def test_the_bootstrap_is_seeded_and_near_the_sandwich():
    data = trial(subjects=300)
    first, again, other = (
        fit(data=data, family="gaussian", se="bootstrap", resamples=200, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.bse.equals(again.bse)
    assert not first.bse.equals(other.bse)
    assert_allclose(first.bse, fit(data=data, family="gaussian").bse, rtol=0.15)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_failed_resamples_are_counted_and_shown():
    data = trial().assign(rare=lambda rows: rows.id < 2)
    with pytest.warns(longee.ConvergenceWarning, match=r"\d+ of 60 bootstrap samples"):
        result = fit("y ~ rare", data, family="gaussian", se="bootstrap", resamples=60)
    assert "60 samples, 0 failed" not in result.summary()


def test_one_choice_drives_every_interval_test_and_prediction():
    result, df = fit(se="mancl-derouen", reference="t"), 45 - 3
    beta, covariance, critical = (
        result.params.to_numpy(),
        result.cov_params().to_numpy(),
        stats.t.ppf(0.95, df),
    )
    assert (result.bse > fit().bse).all()
    assert_allclose(result.conf_int(0.1)[1], beta + critical * result.bse)
    assert_allclose(result.pvalues, 2 * stats.t.sf(abs(beta / result.bse), df))
    assert_allclose(result.ratios(0.1).upper, np.exp(result.conf_int(0.1)[1]))
    test = result.wald_test("arm = 0, x = 0")
    statistic = beta[1:] @ np.linalg.solve(covariance[1:, 1:], beta[1:]) / 2
    assert (test.statistic, test.pvalue) == pytest.approx((statistic, stats.f.sf(statistic, 2, df)))
    x = design(DATA)
    se = np.sqrt(np.einsum("ij,jk,ik->i", x, covariance, x))
    assert_allclose(result.predict_interval(alpha=0.1).lower, expit(x @ beta - critical * se))
    effects = result.marginal_effects(alpha=0.1)
    assert_allclose(effects.upper - effects.estimate, critical * effects.std_error)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_every_way_to_write_a_hypothesis_agrees():
    result = fit("y ~ site * x", se="robust")
    by_name = result.wald_test("site")
    rows = np.eye(6)[1:3]
    for same in ("site[T.b] = 0, site[T.c] = 0", ["site[T.b]", "site[T.c]"], rows, (rows, [0, 0])):
        assert result.wald_test(same).statistic == pytest.approx(by_name.statistic)
    contrast = result.t_test("2 * site[T.b]:x - x = 1").iloc[0]
    assert contrast.estimate == pytest.approx(
        2 * result.params["site[T.b]:x"] - result.params["x"] - 1
    )
    with pytest.raises(longee.InputError, match=r"'site\[T.d\]'.*Did you mean"):
        result.wald_test("site[T.d] = 0")


def test_the_score_test_is_that_of_boos():
    full, reduced = fit(corr="exchangeable"), fit("y ~ arm", corr="exchangeable")
    pieces, bread = dense(reduced, np.append(reduced.params, 0))
    effects = np.array([bread @ d.T @ precision @ e for d, precision, e in pieces])[:, 2]
    # The full model's moment estimates subtract one more coefficient, hence the tolerance.
    assert full.score_test("x").statistic == pytest.approx(
        effects.sum() ** 2 / (effects @ effects), rel=2e-3
    )
    assert full.score_test(f"x = {full.params['x']}").statistic == pytest.approx(0, abs=1e-5)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_the_score_test_equals_statsmodels():
    options = {"family": sm.families.Binomial()}
    reduced = sm.GEE.from_formula("y ~ x", "id", DATA, **options).fit(ctol=1e-10)
    peer = sm.GEE.from_formula("y ~ x + site", "id", DATA, **options).compare_score_test(reduced)
    ours = fit("y ~ x + site", corr="independence").score_test_terms().loc["site"]
    assert (ours.statistic, ours.df) == pytest.approx((peer["statistic"], peer["df"]))


def test_the_criteria_are_pans():
    result = fit()
    mu, x = result.predict().to_numpy(), design(DATA)
    quasi = stats.bernoulli.logpmf(DATA.y, mu).sum()
    cic = np.trace((x.T * mu * (1 - mu)) @ x @ result.cov_params())
    assert_allclose(result.qic(), [2 * (cic - quasi), 2 * (3 - quasi), cic, quasi])


def test_the_comparison_finds_the_true_correlation():
    data = trial(subjects=500, keep=1)
    table = fit(data=data, family="gaussian").compare_correlations(
        ["independence", "ar1", "exchangeable"]
    )
    assert list(table.index) == ["exchangeable", "ar1", "independence"]
    result = fit(data=data, family="gaussian", corr="exchangeable")
    assert result.compare_correlations().loc["exchangeable", "QIC"] == pytest.approx(
        result.qic()["QIC"]
    )


def test_marginal_effects_equal_statsmodels():
    peer = smf.logit("y ~ arm + x", DATA).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": DATA.id, "use_correction": False}
    )
    peer = peer.get_margeff(dummy=True)
    ours = fit(corr="independence").marginal_effects()
    assert_allclose(ours.estimate, peer.margeff, rtol=1e-6)
    assert_allclose(ours.std_error, peer.margeff_se, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_effects_and_contrasts_follow_transforms_and_interactions():
    result = fit("y ~ site * x + I(x ** 2)", trial(), family="gaussian")
    b, x = result.params, trial().x
    site = trial().site.map({"a": 0, "b": b["site[T.b]:x"], "c": b["site[T.c]:x"]})
    effects = result.marginal_effects().estimate
    assert effects["x"] == pytest.approx((b["x"] + site + 2 * b["I(x ** 2)"] * x).mean())
    assert effects["site: c - a"] == pytest.approx(b["site[T.c]"] + b["site[T.c]:x"] * x.mean())
    at_two = result.contrast({"site": "c", "x": 2}, {"site": "a", "x": 2})
    assert_allclose(at_two, result.t_test("site[T.c] + 2 * site[T.c]:x").iloc[0])


@pytest.mark.parametrize(("family", "scale"), [("binomial", "odds-ratio"), ("poisson", "ratio")])
def test_a_ratio_contrast_of_the_only_covariate_is_its_ratio(family, scale):
    result = fit("y ~ arm", trial(family), family=family)
    assert_allclose(
        result.contrast({"arm": 1}, {"arm": 0}, scale=scale), result.ratios().loc["arm"]
    )


def test_deletion_diagnostics_are_exact_for_a_linear_model_with_a_fixed_correlation():
    data, options = trial(subjects=40), {"family": "gaussian", "corr": 0.3 + 0.7 * np.eye(5)}
    result = fit(data=data, **options)
    change = result.params - fit(data=data[data.id != 7], **options).params
    assert_allclose(result.dfbeta().loc[7], change, atol=1e-9)
    model = fit(data=data, se="model", **options).cov_params()
    influence = result.influence()
    assert influence.cooks_distance[7] == pytest.approx(change @ np.linalg.solve(model, change) / 3)
    assert influence.leverage.sum() == pytest.approx(3)


def test_leverage_is_the_trace_of_the_hat_matrix():
    result = fit()
    pieces, bread = dense(result)
    assert_allclose(
        result.influence().leverage, [np.trace(d @ bread @ d.T @ p) for d, p, _ in pieces]
    )


@pytest.mark.filterwarnings("ignore:In effect only")
def test_predictions_use_the_fitted_basis_and_name_a_new_level():
    result = fit("y ~ site + bs(x, df=4) + center(time)")
    assert_allclose(result.predict(DATA.iloc[5:9]), result.predict().iloc[5:9])
    new = pd.DataFrame({"site": ["b", "b"], "x": [0.0, None], "time": 1}, index=["p", "q"])
    assert result.predict(new).isna().to_dict() == {"p": False, "q": True}
    with pytest.raises(longee.InputError, match="'site' has 'z'"):
        result.predict(new.assign(site="z"))


def test_the_plots_show_the_fit():
    result = fit()
    assert_allclose(result.plot_coefficients().axes[0].lines[-1].get_xdata(), result.params[1:])
    assert_allclose(
        result.plot_residuals().axes[0].lines[1].get_ydata(), result.residuals("pearson")
    )
    assert_allclose(
        result.plot_correlation().axes[1].images[0].get_array(), result.working_correlation()
    )
    assert result.plot_missingness().axes[0].images[0].get_array().sum() == len(DATA)
    assert result.plot_influence()._repr_png_().startswith(b"\x89PNG")


def test_the_library_loads_neither_matplotlib_nor_the_workflow():
    script = "import sys; from longee import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "formulaic" in loaded
    assert not {"matplotlib", "snakemake", "papermill", "IPython", "longee_studies", "typer"} & set(
        loaded
    )
