"""Slopes, effects and tests depend neither on a covariate's origin nor on the weights' scale."""

import pytest

from laws.analyses import ANALYSES
from laws.answers import answers, ask, disagreements, fitted, usual_answers

EFFECTS = {"marginal_effects", "contrast", "t_test", "wald_test", "score_test", "checks"}
EFFECTS |= {"proportional_odds", "fittedvalues", "influence", "qic", "tipping_point"}
WEIGHTED = [name for name, one in ANALYSES.items() if "weights" in one.options]


def test_a_covariates_origin_changes_no_effect(name):
    data, origin = ANALYSES[name].data, 40 if name == "fay-graubard" else 2000
    moved = data.assign(**{one: data[one] + origin for one in ("age", "again") if one in data})
    fit = ask(ANALYSES[name].fit, moved)
    assert not fit.is_refused, fit.value
    found = answers(fit.value, only=EFFECTS)
    if name == "fay-graubard":
        # The published formula does depend on the origin.
        assert "depends on the origin" in " ".join(fit.value.warnings)
        assert not fitted(name).warned
        return
    assert fit.warned == fitted(name).warned
    assert not disagreements(usual_answers(name), found, tolerance=1e-4)


@pytest.mark.parametrize("name", WEIGHTED)
def test_the_scale_of_the_weights_changes_no_effect(name):
    data = ANALYSES[name].data
    fit = ask(ANALYSES[name].fit, data.assign(share=data["share"] / 10_000))
    assert not fit.is_refused, fit.value
    assert fit.warned == fitted(name).warned
    found = answers(fit.value, only=EFFECTS - {"qic", "influence"} | {"tidy", "means"})
    assert not disagreements(usual_answers(name), found, tolerance=1e-4)


def test_model_based_errors_for_categories_warn_that_weights_are_counts():
    analysis = ANALYSES["nominal"]
    fit = ask(analysis.fit, analysis.data.assign(share=3), se="model")
    assert "counts of equal rows" in " ".join(fit.value.warnings)
    assert not ask(analysis.fit, analysis.data.assign(share=1), se="model").warned
