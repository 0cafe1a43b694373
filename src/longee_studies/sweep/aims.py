"""What is counted in each design, and the three aims by which it is judged."""

from collections.abc import Mapping

DESIGNS = 150
# The trials in a design's first run, and in the second that it gets if it misses an aim.
FIRST_TRIALS = 400
SECOND_TRIALS = 2000

MOST_SILENT = 0.08
SOUND_COVERAGE = 0.94
MOST_WARNED = 0.1
LEAST_COVERAGE_AFTER_ADVICE = 0.92
AIMS = {
    "silent": f"At most {MOST_SILENT:.0%} of intervals miss with no warning",
    "needless": f"Where intervals cover {SOUND_COVERAGE:.0%} or more, at most {MOST_WARNED:.0%} of fits warn",
    "advice": f"Where over {MOST_WARNED:.0%} of fits name an option, it covers "
    f"{LEAST_COVERAGE_AFTER_ADVICE:.0%} or more",
}

# Each kind of warning, and the pattern that finds it in a warning's text.
WARNING_KINDS = {
    "few units": "In effect only|With only|one subject alone|one cluster alone",
    "many correlations": "too many parameters",
    "weights": "heavy weights|near zero",
    "another check": "The check of (?!heavy)",
    "a boundary": "constrained",
}
# A design is listed with its usual cause of failure if more than this share of its fits fail.
MOST_FAILED = 0.1
# Each cause of a failed fit, and the pattern that finds it in the error's text. The first match counts.
FAILURE_CAUSES = {
    "some subjects were certain to be missed": "Weights do not exist",
    "separation: a group lacks an outcome": "[Ss]eparation|category of the response is empty",
    "the covariate's error is too large for the data": "is too large for these data",
    "too few data for the terms": "collinear|rows for|too rare to model",
    "no convergence": "not converge",
    "another refusal": "",
}
COUNTS = (
    "trials",
    "failed",
    "covered",
    "warned",
    "silent",
    "advised",
    "failed after",
    "covered after",
    *WARNING_KINDS,
    *FAILURE_CAUSES,
)


def shares(counts: Mapping[str, float]) -> dict[str, float]:
    """A design's counts as shares of the fits that gave an interval, and `failed` as a share of all."""
    fits = counts["trials"] - counts["failed"]
    share_of = {
        name: counts[name] / max(fits, 1) for name in ("covered", "warned", "silent", "advised")
    }
    covered_after = counts["covered after"] / max(fits - counts["failed after"], 1)
    return {
        **share_of,
        "covered after": covered_after,
        "failed": counts["failed"] / counts["trials"],
    }


def missed_aims(counts: Mapping[str, float]) -> list[str]:
    share_of = shares(counts)
    is_missed = {
        "silent": share_of["silent"] > MOST_SILENT,
        "needless": share_of["covered"] >= SOUND_COVERAGE and share_of["warned"] > MOST_WARNED,
        "advice": share_of["advised"] > MOST_WARNED
        and share_of["covered after"] < LEAST_COVERAGE_AFTER_ADVICE,
    }
    return [aim for aim in AIMS if is_missed[aim]]
