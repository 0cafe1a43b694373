"""A fit whose intervals would miss says so, and one whose intervals cover does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import longee
from longee.results.leverage import expected_coverage
from longee.simulate import trial

pytestmark = pytest.mark.filterwarnings("ignore::longee.LongeeWarning")

PLAIN = {"times": range(4), "means": {0: 0, 1: 0.3}, "sd": 1, "correlation": 0.4}
FEW_SITES = {"se": "kauermann-carroll", "reference": "bell-mccaffrey"}


def test_the_expected_coverage_of_a_mean_is_students():
    fit = longee.gee("y ~ 1", trial(subjects=12, **PLAIN), id="id")
    found = expected_coverage(fit._estimates, fit._inference, np.eye(1), np.array([12.0]))
    assert found[0] == pytest.approx(1 - 2 * stats.t.sf(1.959964 * np.sqrt(11 / 12), 11))


@pytest.mark.parametrize(
    ("number", "size_cv", "warns"), [(30, 0.8, True), (60, 0.9, True), (80, 0, False)]
)
def test_sites_warn_by_their_effective_number(number, size_cv, warns):
    sites = {"number": number, "size_cv": size_cv, "correlation": 0.1, "randomised": "site"}
    given = {"data": trial(subjects=1200, sites=sites, **PLAIN), "id": "id", "cluster": "site"}
    assert any("In effect only" in one for one in longee.gee("y ~ arm", **given).warnings) == warns
    assert not longee.gee("y ~ arm", **given, **FEW_SITES).warnings


def test_a_small_arm_warns_however_large_the_other():
    table = trial(subjects=200, allocation=[19, 1], **PLAIN)
    (warning,) = longee.gee("y ~ arm", table, id="id").warnings
    assert "determine 'arm', so" in warning
    assert not longee.gee("y ~ arm", trial(subjects=40, **PLAIN), id="id").warnings


def test_a_working_correlation_that_needs_no_warning_gets_a_note():
    table = trial(subjects=2000, **PLAIN | {"sd": [1, 1.2, 1.4, 1.6], "correlation": 0.8})
    fit = longee.gee("y ~ time", table, id="id", time="time", corr="unstructured")
    assert not fit.warnings
    assert "pairwise Pearson" in fit.notes[0]
    table = trial(subjects=120, sites={"number": 8}, **PLAIN)
    table["y"] -= table.groupby("site").y.transform("mean")
    fit = longee.gee("y ~ arm", table, id="id", cluster="site", corr="nested", **FEW_SITES)
    assert not fit.warnings
    assert "held at 0" in fit.notes[0]


def measured(rng, subjects=600):
    x = rng.normal(size=subjects)
    first, again = x + rng.normal(0, 0.7, (2, subjects))
    y = rng.poisson(np.exp(0.4 * x[:, None] + rng.normal(0, 0.4, (subjects, 1))), (subjects, 3))
    table = pd.DataFrame({"id": range(subjects), "x": first, "again": again})
    return table.loc[table.index.repeat(3)].assign(y=y.ravel(), time=[0, 1, 2] * subjects)


@pytest.mark.parametrize("estimator", [longee.gee, longee.count_error_gql])
@pytest.mark.parametrize(
    ("kept", "failed"),
    [("id < 200", []), ("id < 30", ["enough replicates"]), ("x > 0.8", ["replicates' level"])],
)
def test_replicates_must_be_many_and_chosen_at_random(estimator, kept, failed):
    table = measured(np.random.default_rng(0)).reset_index(drop=True)
    table["again"] = table.again.where(table.eval(kept))
    checks = estimator("y ~ x", table, id="id", time="time", replicates={"x": "again"}).checks()
    assert list(checks.query("result == 'failed'").index) == failed


def test_a_noisy_logistic_fit_is_near_the_truth_or_refused():
    rng, distances = np.random.default_rng(0), []
    for _ in range(60):
        x = rng.normal(size=400)
        table = pd.DataFrame({"id": range(400), "x": x + rng.normal(size=400)})
        table["y"] = rng.random(400) < expit(2 * x - 0.3)
        try:
            fit = longee.gee("y ~ x", table, id="id", family="binomial", error_variance={"x": 1})
        except longee.EstimationError as error:
            distances.append(np.nan if "no root" in str(error) else np.inf)
        else:
            distances.append((fit.params["x"] - 2) / fit.bse["x"])
    assert np.isfinite(distances).sum() > 25
    assert np.nanmax(distances) < 3
