"""Corrections compose through the core, without knowing each other."""

import re

import numpy as np
from numpy.testing import assert_allclose

from longee.core.correlations import working_correlation
from longee.core.families import resolve_family
from longee.core.marginal import Problem
from longee.core.solver import Control
from longee.core.stacking import Correction
from longee.mean_models.glm import GlmMean
from longee.panel.layout import Layout
from project import ROOT
from textbook import sandwich_se


def test_the_manuals_correction_chains_with_another_as_a_dense_sandwich_says():
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    namespace = {}
    exec(re.search(r"```py\n(.*?)```", manual, flags=re.DOTALL)[1], namespace)
    rng, layout = np.random.default_rng(0), Layout.grid(80, np.arange(3))
    stratum, population = rng.integers(2, size=80), np.array([0.8, 0.2])
    u, x = rng.normal(size=(2, 240)) + layout.repeat(stratum)
    y = rng.normal(x + 2 * u)
    weights, strata = namespace["post_stratified"](stratum, population, layout)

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
