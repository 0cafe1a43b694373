"""A fit is refused where no estimate exists, and only there."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import longee
from longee.equations.identification import never_with_event
from longee.simulate import trial

pytestmark = pytest.mark.filterwarnings("ignore::longee.LongeeWarning")

PANEL = {"id": "id", "time": "time"}


@pytest.mark.parametrize("seed", range(12))
def test_visits_without_a_leaver_are_found_beside_a_continuous_term(seed):
    rng = np.random.default_rng(seed)
    visit = np.tile(np.arange(7), 50)
    last_response = rng.normal(size=len(visit))
    design = np.vstack([np.ones(len(visit)), visit == np.arange(1, 7)[:, None], last_response])
    leaves = np.zeros(len(visit), bool)
    leaves[rng.choice(np.flatnonzero(np.abs(last_response) < 1), 3, replace=False)] = True
    assert (never_with_event(design, leaves) == ~np.isin(visit, visit[leaves])).all()


def two_visits(left_of_20, others_left):
    """400 subjects, of whom the 20 with a first response of 1 leave far more often."""
    first = np.arange(400) < 20
    second = (np.arange(400) % 5 == 0).astype(float)
    second[:left_of_20] = second[20 : 20 + others_left] = np.nan
    y = np.column_stack([first, second]).ravel()
    return pd.DataFrame({"id": np.arange(400).repeat(2), "time": [0, 1] * 400, "y": y})


@pytest.mark.parametrize(("left_of_20", "others_left"), [(9, 16), (10, 19), (12, 22), (14, 30)])
def test_a_rare_and_strong_cause_of_dropout_is_fitted(left_of_20, others_left):
    table = two_visits(left_of_20, others_left)
    fit = longee.ipw_gee("y ~ time", table, family="binomial", dropout="~ lag(y)", **PANEL)
    log_odds_ratio = logit(left_of_20 / 20) - logit(others_left / 380)
    assert fit.nuisance["dropout[lag(y)]"] == pytest.approx(log_odds_ratio)


def test_a_group_that_all_left_has_no_estimate():
    with pytest.raises(longee.EstimationError, match=r"'lag\(y\)'.*no estimate exists.*stand for"):
        longee.ipw_gee("y ~ time", two_visits(20, 30), dropout="~ lag(y)", **PANEL)


def test_a_count_fit_keeps_its_first_root_if_the_weighted_equation_has_none():
    covariates = {"x": {"slope": 0.5, "error_variance": 0.35}}
    keys = {
        "family": "negative-binomial",
        "dispersion": 1.25,
        "corr": "ar1",
        "correlation": 0.55,
        "seed": 95,
    }
    table = trial(subjects=40, times=range(8), means={0: 10}, covariates=covariates, **keys)
    errors = {"error_variance": {"x": 0.35}, **PANEL}
    fit = longee.count_error_gql("y ~ time + x", table, error_correlation={"x": 1}, **errors)
    assert any("those of independent visits" in warning for warning in fit.warnings)
    independent = longee.gee("y ~ time + x", table, family="poisson", **errors)
    assert_allclose(fit.params["x"], independent.params["x"], rtol=1e-5)
    assert_allclose(fit.bse["x"], independent.bse["x"], rtol=0.01)
