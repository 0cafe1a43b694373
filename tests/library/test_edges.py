"""Fits near an edge: of a correlation's range, of the mean's, or of what a sandwich can see."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import longee
from longee.simulate.processes import long_table

quiet = pytest.mark.filterwarnings("ignore::longee.LongeeWarning")


def panel(seed=0, subjects=100, visits=6, correlation=0.7, missed=0.0):
    rng, shape = np.random.default_rng(seed), (subjects, visits)
    y = correlation**0.5 * rng.normal(size=(subjects, 1))
    y = y + (1 - correlation) ** 0.5 * rng.normal(size=shape)
    y[rng.random(shape) < missed] = np.nan
    return long_table(shape, time=np.arange(visits), arm=np.arange(subjects)[:, None] % 2, y=y)


def fit(formula, data, **options):
    return longee.gee(formula, data, id="id", time="time", **options)


def test_a_negative_exchangeable_correlation_gives_no_litter_the_fit():
    sizes = np.array([15, *[2, 3, 4] * 100])
    litter, y = np.repeat(np.arange(301), sizes), np.random.default_rng(0).normal(size=sizes.sum())
    data = pd.DataFrame({"id": litter, "y": y - 0.4 * (np.bincount(litter, y) / sizes)[litter]})
    with pytest.warns(longee.BoundaryWarning, match="constrained"):
        alpha = longee.gee("y ~ 1", data, id="id", corr="exchangeable").nuisance["alpha"]
    assert (1 + 2 * alpha) / (1 + 14 * alpha) == pytest.approx(1.25)


@quiet
def test_unstructured_is_as_precise_as_independence():
    slopes = [
        [
            fit("y ~ time", data, corr=corr).params["time"]
            for corr in ("unstructured", "independence")
        ]
        for data in (panel(seed, correlation=0.85, missed=0.2) for seed in range(50))
    ]
    unstructured, independence = np.std(slopes, axis=0)
    assert unstructured < independence


def test_a_high_correlation_that_is_well_estimated_is_left_alone():
    result = fit("y ~ time", panel(subjects=8000, visits=4, correlation=0.9), corr="unstructured")
    assert np.linalg.eigvalsh(result.working_correlation())[0] < 0.11


@quiet
def test_the_published_weighted_fit_keeps_its_bound():
    data = panel(missed=0.02, correlation=0.8)
    result = longee.ipw_gee(
        "y ~ time", data, id="id", time="time", corr="one-dependent", method="published"
    )
    assert np.linalg.eigvalsh(result.working_correlation())[0] == pytest.approx(0.01)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("family", "link", "edge", "twin"),
    [
        ("binomial", "identity", 0, "gaussian"),
        ("binomial", "identity", 1, "gaussian"),
        ("binomial", "log", 1, "poisson"),
        ("poisson", "identity", 0, "gaussian"),
    ],
)
def test_an_arm_at_the_edge_has_the_right_standard_errors(family, link, edge, twin, seed):
    data = panel(seed, 60, 4)
    data["y"] = np.where(data["arm"], edge, data["y"] > 0.3)
    with pytest.warns(longee.BoundaryWarning, match="120 fitted means lie at the edge"):
        result = fit("y ~ arm", data, family=family, link=link)
    expected = fit("y ~ arm", data, family=twin)
    assert_allclose([result.params, result.bse], [expected.params, expected.bse], 1e-5)


@pytest.mark.parametrize("se", ["robust", "fay-graubard"])
@pytest.mark.parametrize(
    ("rare", "message"), [(1, "one subject alone"), (2, r"only 2\.\d subjects determine 'rare'")]
)
def test_a_term_of_one_or_two_subjects_gives_a_warning(rare, message, se):
    data = panel().eval(f"rare = (id <= id.min() + {rare - 1}) * 1")
    with pytest.warns(longee.SmallSampleWarning, match=message) as caught:
        fit("y ~ time + rare", data, se=se, corr="exchangeable")
    assert "'time'" not in str(caught[0].message)
    if rare == 2:
        advised = fit("y ~ time + rare", data, se="kauermann-carroll", reference="bell-mccaffrey")
        assert advised.tidy().loc["rare", "df"] < 1.5


@quiet
def test_a_singular_wald_test_is_refused():
    data = panel()
    data["site"] = (data["id"] - data["id"].min()).clip(upper=3)
    result = fit("y ~ time + C(site)", data)
    with pytest.raises(longee.EstimationError, match="singular"):
        result.wald_test("C(site)")
    assert result.wald_test_terms()["p_value"].isna().tolist() == [False, False, True]


def test_negative_binomial_criteria_differ_as_the_log_likelihoods_do():
    data = panel()
    data["y"] = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(1 + data["arm"])))
    gaps = []
    for formula in ("y ~ 1", "y ~ arm"):
        result = fit(formula, data, family="negative-binomial")
        size = 1 / result.nuisance["dispersion"]
        exact = stats.nbinom.logpmf(data["y"], size, size / (size + result.fittedvalues)).sum()
        gaps.append(result.qic()["quasi_likelihood"] - exact)
    assert gaps[0] == pytest.approx(gaps[1])
