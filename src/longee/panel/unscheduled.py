"""Times that so few subjects have that they are probably no planned visit."""

import numpy as np

from longee.arrays import BoolArray, IntArray
from longee.options import listed
from longee.panel.panel import Panel
from longee.privacy import private

# Real dropout seldom leaves less than this share of the subjects from one visit to the next.
_LEAST_SHARE = 0.2


def is_unscheduled(visit: IntArray, subject: IntArray, due: BoolArray | None = None) -> BoolArray:
    """Which visits have a row for under a fifth of the subjects who were in the study then.

    Those are the subjects with a row at the last planned visit before it, or at any later time.
    `visit` numbers each row's time in order. `due`, of (subjects, visits), marks the visits
    that are within each subject's planned follow-up.
    """
    counts = np.bincount(visit)
    last = np.full(subject.max() + 1, -1)
    np.maximum.at(last, subject, visit)
    unscheduled = np.zeros(len(counts), bool)
    last_planned = 0
    for number, count in enumerate(counts):
        in_study = last >= last_planned
        if due is not None:
            in_study &= due[: len(last), number]
        unscheduled[number] = count < _LEAST_SHARE * in_study.sum()
        if not unscheduled[number]:
            last_planned = number
    return unscheduled


def unscheduled_doubt(
    panel: Panel, has_row: BoolArray, consequence: str, due: BoolArray | None = None
) -> tuple[str, ...]:
    """A warning of the unscheduled times among the panel's marked rows, if there are any."""
    rows = np.flatnonzero(has_row)
    times, first, visit = np.unique(panel.time[rows], return_index=True, return_inverse=True)
    if due is not None:
        due = due[:, np.unique(panel.time).searchsorted(times)]
    unscheduled = is_unscheduled(visit, panel.layout.subject[rows], due)
    if not unscheduled.any():
        return ()
    name = str(panel.time_name)
    labels = [
        panel.shown(name, value) for value in panel.frame[name].take(rows[first[unscheduled]])
    ]
    most = np.bincount(visit)[unscheduled].max()
    return (
        f"Few subjects, {most} at most, have a row at {name} {private(listed(labels, 4))}, so it may be an "
        f"unscheduled visit. {consequence} Give such rows their planned visit, or leave them out, as "
        "with where= when reading the file. If it was planned for all, give a missed visit a row with "
        "an empty response.",
    )
