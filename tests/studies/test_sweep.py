"""The sweep's designs can be analysed, and its aims judge as they say."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from longee_studies.sweep.aims import COUNTS, missed_aims
from longee_studies.sweep.designs import SweepDesign, draw_design
from longee_studies.sweep.exhibits import failures, summary_text
from longee_studies.sweep.runs import advised_options, count_outcomes

SOUND = {"trials": 400, "failed": 0, "covered": 380, "warned": 0, "silent": 20, "advised": 0}
SOUND |= {"failed after": 0, "covered after": 380}


@pytest.mark.parametrize(
    ("counts", "missed"),
    [
        ({}, []),
        ({"covered": 360, "silent": 40}, ["silent"]),
        ({"covered": 360, "silent": 0, "warned": 400}, []),
        ({"warned": 60}, ["needless"]),
        ({"covered": 340, "warned": 400, "advised": 400, "covered after": 360}, ["advice"]),
        # Fits that failed give no interval, so they cannot dilute the misses.
        ({"failed": 200, "covered": 180, "covered after": 180}, ["silent"]),
    ],
)
def test_a_design_misses_the_aims_that_its_counts_break(counts, missed):
    assert missed_aims(SOUND | counts) == missed


def test_the_first_advice_for_each_option_is_taken():
    warnings = ["Use se='kauermann-carroll' with reference='t'.", "Or se='jackknife'."]
    assert advised_options(warnings) == {"se": "kauermann-carroll", "reference": "t"}


def test_advice_on_a_covariance_is_taken_for_the_fit_and_for_the_imputation():
    warnings = [
        "Use impute_corr='unstructured' with impute_equal_variances=False.",
        "Use covariance_by='arm'.",
    ]
    assert advised_options(warnings) == {
        "impute_corr": "unstructured",
        "impute_equal_variances": False,
        "covariance_by": "arm",
    }


def test_some_designs_have_unequal_or_misfitted_covariances():
    rng = np.random.default_rng(0)
    designs = [draw_design(rng) for _ in range(600)]
    descriptions = " ".join(str(design) for design in designs if design.model == "mmrm")
    for phrase in ("SDs 1:", "correlations", "fitted by arm", "truly", "one variance"):
        assert phrase in descriptions


@pytest.mark.parametrize("is_failing", [True, False])
def test_a_design_whose_fits_often_fail_is_listed_with_its_usual_cause(is_failing):
    mean = 0.02 if is_failing else 0.5
    keys = {"subjects": 40, "times": [0, 1], "family": "binomial", "correlation": 0.1}
    options = {"id": "id", "family": "binomial", "term": "arm"}
    design = SweepDesign("gee", keys | {"means": {0: mean, 1: 0.5}}, "gee", "y ~ arm", options, 0)
    counts = count_outcomes(design, 8, np.random.default_rng(0))
    stored = pd.DataFrame(
        [("drawn", 0, "first", name, counts[name]) for name in COUNTS]
        + [("drawn", 0, "second", name, 0) for name in COUNTS],
        columns=["scenario", "replicate", "method", "term", "estimate"],
    )
    results = SimpleNamespace(replicates=lambda _: stored, manifest=SimpleNamespace(seed=1))
    causes = ["separation: a group lacks an outcome"] if is_failing else []
    assert list(failures(results).frame["Usual cause"]) == causes
    assert "Usual cause" in failures(results).html()
    assert f"fail in {len(causes)} of the designs" in summary_text(results)


def test_the_designs_are_analysed_and_their_truths_are_covered():
    rng = np.random.default_rng(0)
    counts = [count_outcomes(draw_design(rng), 1, rng) for _ in range(30)]
    fits = sum(count["trials"] - count["failed"] for count in counts)
    assert fits >= 25
    assert sum(count["covered"] for count in counts) >= 0.75 * fits
