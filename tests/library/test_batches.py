"""Problems solved as a batch have the roots that they have alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import longee
from longee.estimators.gee import recipe
from longee.numerics.solver import Control, Step, solve, solve_many
from textbook import trial


def test_each_problem_takes_the_steps_that_it_would_alone():
    # Newton's method overshoots on the arctangent, so the far starts need halving. One has no root.
    targets, starts = np.array([0.5, 0.5, -1.0, 2.0]), np.array([[0.0], [9.0], [-30.0], [0.0]])

    def evaluate(values, which):
        return (
            targets[which, None] - np.arctan(values),
            1 / (1 + values[..., None] ** 2),
            np.ones(len(which)),
        )

    roots = solve_many(evaluate, starts, Control(max_iter=8))
    for k, start in enumerate(starts):
        alone = solve(
            lambda v, k=k: Step(*(a[0] for a in evaluate(v[None], [k]))), start, Control(max_iter=8)
        )
        assert (roots.converged[k], roots.iterations[k]) == (alone.converged, alone.iterations)
        assert_allclose(roots.values[k], alone.values)
    assert_allclose(roots.values[:2, 0], np.tan(0.5))


@pytest.mark.filterwarnings("ignore::longee.LongeeWarning")
@pytest.mark.parametrize("se", ["bootstrap", "jackknife"])
@pytest.mark.parametrize(
    ("family", "formula", "options"),
    [
        ("binomial", "y ~ arm + x", {"corr": "exchangeable"}),
        ("binomial", "y ~ x + I(id < 4)", {"link": "probit"}),
        (
            "poisson",
            "y ~ arm + offset(x)",
            {"corr": "exchangeable", "weights": "w", "cluster": "pair"},
        ),
        ("gaussian", "x ~ arm + I(id < 2)", {"corr": "exchangeable", "subtract_p": False}),
    ],
)
def test_resamples_together_equal_those_fitted_singly(family, formula, options, se, monkeypatch):
    data = trial(family, subjects=40).assign(w=lambda d: 1 + d.time, pair=lambda d: d.id // 2)

    def fit():
        return longee.gee(formula, data, id="id", family=family, se=se, resamples=40, **options)

    together = fit()
    monkeypatch.setattr(recipe, "batched_refit", None)
    singly = fit()
    assert_allclose(together.cov_params(), singly.cov_params(), rtol=1e-6)
    assert together.warnings == singly.warnings
