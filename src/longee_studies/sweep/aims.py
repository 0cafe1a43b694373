"""What is counted in each design, and the three aims by which it is judged."""

from collections.abc import Mapping

DESIGNS = 150
FIRST = 400
SECOND = 2000

MOST_SILENT = 0.08
SOUND = 0.94
MOST_WARNED = 0.1
LEAST_AFTER = 0.92
AIMS = {
    "silent": f"At most {MOST_SILENT:.0%} of intervals miss with no warning",
    "needless": f"Where intervals cover {SOUND:.0%} or more, at most {MOST_WARNED:.0%} of fits warn",
    "advice": f"Where over {MOST_WARNED:.0%} of fits name an option, it covers {LEAST_AFTER:.0%} or more",
}

KINDS = {
    "few units": "In effect only|With only|one subject alone|one cluster alone",
    "weights": "heavy weights|near zero",
    "another check": "The check of (?!heavy)",
    "a boundary": "constrained",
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
    *KINDS,
)


def shares(counts: Mapping[str, float]) -> dict[str, float]:
    """Each is of the fits that gave an interval, but for `failed`."""
    fits = counts["trials"] - counts["failed"]
    found = {
        name: counts[name] / max(fits, 1) for name in ("covered", "warned", "silent", "advised")
    }
    after = counts["covered after"] / max(fits - counts["failed after"], 1)
    return {**found, "covered after": after, "failed": counts["failed"] / counts["trials"]}


def missed_aims(counts: Mapping[str, float]) -> list[str]:
    found = shares(counts)
    is_missed = {
        "silent": found["silent"] > MOST_SILENT,
        "needless": found["covered"] >= SOUND and found["warned"] > MOST_WARNED,
        "advice": found["advised"] > MOST_WARNED and found["covered after"] < LEAST_AFTER,
    }
    return [aim for aim in AIMS if is_missed[aim]]
