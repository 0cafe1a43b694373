"""Corrections compose through the core, without knowing each other."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from longee.equations.correlations import working_correlation
from longee.equations.families import resolve_family
from longee.equations.marginal import Problem
from longee.equations.stacking import Correction
from longee.estimators.gee import api
from longee.estimators.gee.recipe import GeeRecipe
from longee.estimators.mmrm.recipe import MmrmRecipe
from longee.mean_models.glm import GlmMean
from longee.numerics.solver import Control
from longee.panel.layout import Layout
from project import ROOT
from textbook import sandwich_se


@pytest.fixture(scope="module")
def post_stratified():
    manual, namespace = (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```py\n(.*?)```", manual, flags=re.DOTALL)[1], namespace)
    return namespace["post_stratified"]


@pytest.fixture(params=["gaussian", "ordinal"])
def surveyed(request, post_stratified, monkeypatch):
    """A table, a fit with the manual's correction added to `gee`, and its twin with prior weights."""
    rng, population = np.random.default_rng(0), np.array([0.8, 0.2])
    data = pd.DataFrame({"id": np.arange(240) // 3, "arm": np.arange(240) // 3 % 2})
    data["old"] = rng.integers(2, size=80)[data.id]
    data["x"] = data.old + rng.normal(size=240)
    data["y"] = np.digitize(data.x + 2 * data.old * data.arm + rng.normal(size=240), [0, 1.5])
    options = {"id": "id", "family": request.param}

    class Surveyed(GeeRecipe):
        def columns(self):
            return {**super().columns(), "stratum": "old"}

        def prepare(self, inputs, settings):
            model, task = super().prepare(inputs, settings)
            layout = model.panel.layout
            stratum = model.panel.frame["old"].to_numpy(int)[layout.starts]
            return model, task.corrected(post_stratified(stratum, population, layout))

    def corrected(**more):
        with monkeypatch.context() as patch:
            patch.setattr(api, "GeeRecipe", Surveyed)
            return longee.gee("y ~ arm + x", data, **options, **more)

    def by_hand(table):
        shares = table.old.value_counts(normalize=True)
        weights = population[table.old] / shares[table.old].to_numpy()
        return longee.gee("y ~ arm + x", table, weights=weights, **options)

    return data, corrected, by_hand


def test_a_correction_reaches_the_equation_the_averages_and_the_result(surveyed):
    data, corrected, by_hand = surveyed
    fit, twin = corrected(), by_hand(data)
    assert_allclose(fit.params, twin.params, rtol=1e-6)
    assert_allclose(fit.means("arm").estimate, twin.means("arm").estimate, rtol=1e-6)
    assert_allclose(fit.marginal_effects().estimate, twin.marginal_effects().estimate, rtol=1e-6)
    assert fit.qic(1)["quasi_likelihood"] == pytest.approx(twin.qic(1)["quasi_likelihood"])
    assert fit.compare_correlations()["CIC"].notna().all()
    share = data.old.mean()
    found = fit.tidy_nuisance().loc["share[1]", ["estimate", "std_error"]]
    assert_allclose(found, [share, np.sqrt(share * (1 - share) / 80)])


@pytest.mark.filterwarnings("ignore:The check of proportional odds")
def test_a_correction_is_fitted_again_in_each_resample(surveyed):
    data, corrected, by_hand = surveyed
    without = np.array([by_hand(data[data.id != one]).params for one in range(80)])
    assert_allclose(corrected(se="jackknife").bse, np.sqrt(79) * without.std(axis=0), rtol=1e-5)
    drawn = np.random.default_rng(0).integers(80, size=(5, 80))
    samples = [data.set_index("id").loc[one].assign(id=np.arange(240) // 3) for one in drawn]
    draws = np.array([by_hand(one.reset_index(drop=True)).params for one in samples])
    assert_allclose(
        corrected(se="bootstrap", resamples=5).bse, draws.std(axis=0, ddof=1), rtol=1e-5
    )


def test_the_manuals_correction_chains_with_another_as_a_dense_sandwich_says(post_stratified):
    rng, layout = np.random.default_rng(0), Layout.grid(80, np.arange(3))
    stratum, population = rng.integers(2, size=80), np.array([0.8, 0.2])
    u, x = rng.normal(size=(2, 240)) + layout.repeat(stratum)
    y = rng.normal(x + 2 * u)
    strata = post_stratified(stratum, population, layout)
    weights = strata.supplies["weight"]

    # The second correction takes a weighted mean of another column off the response.
    centre = weights @ u / weights.sum()
    by_weight = weights * (u - centre) / weights.sum()
    centring = Correction(
        names=["centre"],
        values=np.array([centre]),
        influence=layout.sum(by_weight)[:, None],
        reads={"log_weight": by_weight[None]},
        moves={"response": -np.ones((1, 240))},
    )
    design = np.array([np.ones(240), x])
    problem = Problem(
        design,
        GlmMean(y - centre, *resolve_family("gaussian")),
        working_correlation("independence", layout),
        weights=weights,
        corrections=[strata, centring],
    )
    estimates = problem.solve(np.zeros(2), Control()).estimates

    def scores(values):
        beta, share, mean = values[:2], values[2:4], values[4]
        w = layout.repeat((population / share)[stratum])
        own = layout.sum(design * w * (y - mean - beta @ design)).T
        return np.column_stack([own, np.eye(2)[stratum] - share, layout.sum(w * (u - mean))])

    assert estimates.names == ("share[0]", "share[1]", "centre")
    assert_allclose(estimates.robust_se, sandwich_se(scores, estimates.values), rtol=1e-6)


def test_an_estimator_that_fits_its_own_corrections_refuses_another(monkeypatch):
    prepare = MmrmRecipe.prepare

    def with_a_correction(*arguments):
        model, task = prepare(*arguments)
        return model, task.corrected(Correction(influence=np.zeros((40, 0))))

    monkeypatch.setattr(MmrmRecipe, "prepare", with_a_correction)
    with pytest.raises(longee.InputError, match="fits its own corrections"):
        longee.mmrm("y ~ arm", longee.simulate.missing_responses(40), id="id", time="time")
