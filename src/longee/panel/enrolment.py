"""Who is in the trial: everybody whose covariates are known, whichever visits they attended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.design.matrix import Design
from longee.errors import InputError
from longee.panel.panel import Panel
from longee.panel.schedule import MIN_FILLED_SHARE
from longee.panel.subjects import never_varies
from longee.panel.unscheduled import is_unscheduled


class Population(NamedTuple):
    """The rows over which effects are averaged, with their covariates and their shares, which sum to 1.

    `rows` has each one's place in the caller's table, or -1. `unit` numbers its independent unit, with
    those of the fit first, and `subject` its subject.
    """

    frame: pd.DataFrame
    shares: FloatArray
    rows: IntArray
    subject: IntArray
    unit: IntArray
    time: FloatArray | None


def can_be_predicted(design: Design, frame: pd.DataFrame, subject: IntArray) -> BoolArray:
    """Which rows belong to a subject for all of whose rows the design has a value.

    It has none for a missing covariate, or for a level or a combination that the fit never saw.
    """
    columns = frame[list(design.terms.columns)]
    try:
        with np.errstate(all="ignore"):
            if columns.notna().all(axis=None) and not design.unsupported(columns):
                x, offset = design.rows(columns)
                if np.isfinite(x.sum(axis=0) + offset).all():
                    return np.ones(len(frame), bool)
    except InputError:
        pass
    predictable = np.zeros(len(frame), bool)
    subjects = np.unique(subject)
    if len(subjects) > 1:
        is_early = subject < subjects[len(subjects) // 2]
        for half in (is_early, ~is_early):
            predictable[half] = can_be_predicted(design, frame[half], subject[half])
    return predictable


def panel_rows(panel: Panel, covariates: Sequence[str], weights: FloatArray) -> Population:
    """The panel's rows whose covariates are known, with shares in proportion to `weights`."""
    known = panel.present(covariates)
    subject = panel.layout.subject[known]
    time = panel.layout.time
    return Population(
        frame=panel.frame.loc[known, list(covariates)],
        shares=weights[known] / weights[known].sum(),
        rows=panel.rows[known],
        subject=subject,
        unit=subject if panel.clusters is None else panel.clusters.of_subject[subject],
        time=None if time is None else time[known],
    )


def each_subject_once(population: Population) -> Population:
    """The population with each subject's share divided by their number of rows."""
    shares = population.shares / np.bincount(population.subject)[population.subject]
    return population._replace(shares=shares / shares.sum())


def everybody(enrolled: Panel, fitted: Panel, design: Design, weights: FloatArray) -> Population:
    """All the `enrolled` subjects, each counted once, at every planned visit where that is possible.

    A covariate is known at a missed visit if it follows from the subject or from the time, or if the
    visit has a row that gives it. `weights` are those of the `fitted` rows. If they differ, a subject
    weighs their average, and one who is not in the fit weighs nothing.
    """
    covariates = list(design.terms.columns)
    in_fit = fitted.ids.get_indexer(enrolled.ids)
    candidates = _on_schedule(enrolled, fitted, covariates)
    if candidates is None:
        candidates = _at_fitted_times(enrolled, fitted, covariates)
    frame, rows, subject, time = candidates
    is_fitted = in_fit[subject] >= 0
    if not _is_defined(design, frame[is_fitted]):
        return each_subject_once(panel_rows(fitted, covariates, weights))
    counts = is_fitted.copy()
    if not (np.ptp(weights) or is_fitted.all()):
        counts[~is_fitted] = can_be_predicted(design, frame[~is_fitted], subject[~is_fitted])
    subject = subject[counts]
    by_subject = fitted.layout.sum(weights) / fitted.layout.counts
    population = Population(
        frame=frame[counts].reset_index(drop=True),
        shares=by_subject[in_fit[subject]],
        rows=rows[counts],
        subject=subject,
        unit=_unit_numbers(enrolled, fitted, subject),
        time=None if time is None else time[counts],
    )
    return each_subject_once(population)


class _Candidates(NamedTuple):
    """Rows of covariates, each with its place in the caller's table, its subject and its time."""

    frame: pd.DataFrame
    rows: IntArray
    subject: IntArray
    time: FloatArray | None


def _on_schedule(enrolled: Panel, fitted: Panel, covariates: list[str]) -> _Candidates | None:
    """Every subject at every planned time, or None unless each covariate follows from one of those."""
    layout = enrolled.layout
    frame = enrolled.frame
    by_time = [name for name in covariates if not never_varies(frame[name], layout.subject)]
    times = np.zeros(1)
    if by_time:
        if layout.time is None or not all(
            never_varies(frame[name], layout.time) for name in by_time
        ):
            return None
        times, visit = np.unique(fitted.time, return_inverse=True)
        if len(visit) < MIN_FILLED_SHARE * fitted.layout.n_subjects * len(times):
            return None
        times = times[~is_unscheduled(visit, fitted.layout.subject)]
    subject = np.arange(layout.n_subjects).repeat(len(times))
    time = np.tile(times, layout.n_subjects)
    columns = {}
    for name in covariates:
        groups, wanted = (enrolled.time, time) if name in by_time else (layout.subject, subject)
        columns[name] = frame[name].groupby(groups).first().reindex(wanted).array
    grid = pd.DataFrame(columns, pd.RangeIndex(len(subject)))
    return _Candidates(grid, np.full(len(subject), -1), subject, time)


def _at_fitted_times(enrolled: Panel, fitted: Panel, covariates: list[str]) -> _Candidates:
    """The rows whose covariates are known, but for those at a time that is no visit, such as baseline."""
    layout = enrolled.layout
    known = enrolled.present(covariates)
    if layout.time is not None:
        known &= (layout.time >= fitted.time.min()) & (layout.time <= fitted.time.max())
    time = None if layout.time is None else layout.time[known]
    frame = enrolled.frame.loc[known, covariates]
    return _Candidates(frame, enrolled.rows[known], layout.subject[known], time)


def _is_defined(design: Design, frame: pd.DataFrame) -> bool:
    """Whether the design has a finite value in each of these rows."""
    try:
        with np.errstate(all="ignore"):
            x, offset = design.rows(frame)
    except InputError:
        return False
    return bool(np.isfinite(x.sum(axis=0) + offset).all())


def _unit_numbers(enrolled: Panel, fitted: Panel, subject: IntArray) -> IntArray:
    """The number of each enrolled subject's independent unit. Those not in the fit follow the fit's."""
    unit = subject if enrolled.clusters is None else enrolled.clusters.of_subject[subject]
    numbers = fitted.units.get_indexer(enrolled.units)[unit]
    is_new = numbers < 0
    numbers[is_new] = len(fitted.units) + np.unique(unit[is_new], return_inverse=True)[1]
    return numbers
