"""The sweep's designs can be analysed, and its aims judge as they say."""

import numpy as np
import pytest

from longee_studies.sweep.aims import missed_aims
from longee_studies.sweep.designs import draw_design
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


def test_the_designs_are_analysed_and_their_truths_are_covered():
    rng = np.random.default_rng(0)
    counts = [count_outcomes(draw_design(rng), 1, rng) for _ in range(30)]
    fits = sum(one["trials"] - one["failed"] for one in counts)
    assert fits >= 25
    assert sum(one["covered"] for one in counts) >= 0.75 * fits
