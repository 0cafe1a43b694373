"""The subjects of each arm, and what was seen of them at each visit, in the primary analysis's rows."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longee.analysis.reading import arrange_file, load_file, read_for_model
from longee.arrays import BoolArray, IntArray
from longee.errors import InputError, LongeeError
from longee.panel.sources import number_subjects
from longee.panel.subjects import values_by_subject
from longee.panel.unscheduled import is_unscheduled
from longee.privacy import FEWEST_SUBJECTS
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.baseline import baseline_rows
from longee_workflow.plans.results.cohort import MOST_ARMS, Cohort, finite_or_none
from longee_workflow.plans.results.file_labels import file_labels
from longee_workflow.plans.results.masking import plain_label
from longee_workflow.plans.results.subgroups import subgroup_values

_MOST_VISITS = 30
_PERIODS = 12


def cohort_of(plan: Plan, analysis: Analysis, path: Path) -> Cohort:
    assert analysis.model is not None
    options = plan.options_on_file(analysis)
    reading = read_for_model(path, analysis.model.name, analysis.formula, options)
    return Cohort(analysis, reading, 1 if plan.include_data else FEWEST_SUBJECTS)


def _first_cohort(plan: Plan, path: Path) -> Cohort | None:
    """That of the first analysis of a model that can read its responses. The others fail, and say why."""
    for analysis in plan.analyses:
        if analysis.model is not None and "imputation" not in analysis.options:
            with suppress(LongeeError):
                cohort = cohort_of(plan, analysis, path)
                if len(cohort.responses):
                    return cohort
    return None


def check_subject_columns(plan: Plan, path: Path) -> None:
    """Refuse a column under `report` or `subgroups` that does not describe the subject."""
    keys = plan.report
    if (keys.arm or keys.baseline) and (cohort := _first_cohort(plan, path)):
        with plan.document.blaming(("report", "arm")):
            if keys.arm and cohort.required_by_subject(keys.arm).nunique() > MOST_ARMS:
                raise InputError(f"{keys.arm!r} has over {MOST_ARMS} values, too many for arms.")
        with plan.document.blaming(("report", "baseline")):
            for name in keys.baseline or ():
                cohort.required_by_subject(name)
    for analysis in (analysis for analysis in plan.analyses if analysis.subgroups):
        try:
            cohort = cohort_of(plan, analysis, path)
            cohort.arms(None)
        except LongeeError:
            continue
        with plan.document.blaming(analysis.place("subgroups")):
            for subgroup in analysis.subgroups:
                subgroup_values(cohort, subgroup)


def describe_subjects(plan: Plan, path: Path) -> dict[str, Any] | None:
    """The subjects' numbers, responses and characteristics by arm, or None if no model reads them."""
    cohort = _first_cohort(plan, path)
    if cohort is None:
        return None
    column = plan.report.arm or cohort.compared_column
    arms = cohort.arms(column)
    visits = _visits(cohort)
    in_file = _in_file(plan, cohort, path, column)
    baseline = list(baseline_rows(cohort, arms, column, plan.report.baseline))
    return {
        "analysis": cohort.analysis.name,
        "arm": column,
        "time": cohort.panel.time_name,
        "visits": visits.labels,
        "places": visits.places,
        "is_binned": visits.is_binned,
        "in_file": in_file.get(None),
        "arms": [
            {"name": name, "in_file": in_file.get(name), **_arm(cohort, members, visits)}
            for name, members in arms.items()
        ],
        "baseline": baseline,
        "labels": file_labels(cohort, [column, *(row["variable"] for row in baseline)]),
    }


def _in_file(plan: Plan, cohort: Cohort, path: Path, arm: str | None) -> dict[str | None, int]:
    """The number of subjects before any `where`: by arm, and under None in all. Empty if it is unknown."""
    options = plan.options_on_file(cohort.analysis)
    if "where" not in options:
        counts = {name: int(members.sum()) for name, members in cohort.arms(arm).items()}
        return {None: sum(counts.values()), **counts}  # type: ignore[dict-item]
    options = {key: value for key, value in options.items() if key not in ("where", "levels")}
    id = cohort.reading.options["id"]
    try:
        file = arrange_file(load_file(path, options), options)
        table = file.table(dict.fromkeys(filter(None, [*id, arm])))
    except InputError:
        return {}
    ids = number_subjects(table, id)[1]
    if arm is None:
        return {None: len(ids), "All": len(ids)}
    values, changing = values_by_subject(table, arm, "The plan", ids)
    by_arm = {} if len(changing) else values.dropna().map(plain_label).value_counts().to_dict()
    return {None: len(ids), **by_arm}


class _Visits(NamedTuple):
    """Each of the panel's rows' visit, which is -1 outside them, and each visit's label and time."""

    of_row: IntArray
    labels: list[str]
    places: list[float]
    is_binned: bool = False


def _visits(cohort: Cohort) -> _Visits:
    """The times that the subjects share and have responses at. Many or personal times become periods."""
    panel = cohort.panel
    name = panel.time_name
    if name is None:
        return _Visits(np.zeros(len(panel.rows), int), ["Any visit"], [0.0])
    times, first, visit = np.unique(panel.time, return_index=True, return_inverse=True)
    subject = panel.layout.subject
    seen = visit[cohort.responses.index]
    is_planned = np.bincount(seen, minlength=len(times)) > 0
    is_planned &= pd.Series(subject).groupby(visit).nunique().to_numpy() >= cohort.fewest
    if len(times) < len(visit) / 2:
        is_planned &= ~is_unscheduled(visit, subject)
    if is_planned.sum() <= _MOST_VISITS and is_planned[seen].mean() >= 0.8:
        labels = cohort.reading.table[name].iloc[panel.rows[first[is_planned]]]
        numbers = np.where(is_planned, is_planned.cumsum() - 1, -1)
        return _Visits(numbers[visit], list(map(plain_label, labels)), times[is_planned].tolist())
    width = _round_width(np.ptp(times[seen]) / _PERIODS)
    start = np.floor(panel.time / width) * width
    starts = np.unique(start[cohort.responses.index])
    unit = " days" if name in panel.origins else ""
    periods = [f"{low:.10g} to <{low + width:.10g}{unit}" for low in starts]
    of_row = pd.Index(starts).get_indexer(pd.Index(start))
    return _Visits(of_row, periods, (starts + width / 2).tolist(), is_binned=True)


def _round_width(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    if least <= 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def _arm(cohort: Cohort, members: BoolArray, visits: _Visits) -> dict[str, Any]:
    """One arm's patterns of attendance, and its responses at each visit."""
    rows = cohort.responses[members[cohort.responses["subject"]]]
    visit = visits.of_row[rows.index]
    seen = np.zeros((len(members), len(visits.labels) + 1), bool)
    seen[rows["subject"], visit] = True
    elsewhere = seen[members, -1]
    seen = seen[members, :-1]
    complete = seen.all(axis=1)
    never = ~seen.any(axis=1)
    returns = (seen[:, 1:] > seen[:, :-1]).any(axis=1)
    by_visit = [rows[visit == number] for number in range(len(visits.labels))]
    means, errors = zip(
        *(_mean_over_subjects(cohort, at_visit) for at_visit in by_visit), strict=True
    )
    return {
        "subjects": len(seen),
        "complete": int(complete.sum()),
        "left": int((~complete & ~returns & ~never).sum()),
        "gaps": int(returns.sum()),
        "never": int(never.sum()),
        "elsewhere": int(elsewhere.sum()),
        "seen": seen.sum(axis=0).tolist(),
        "observed": list(map(cohort.summary, by_visit)),
        "mean": list(means),
        "std_error": list(errors),
    }


def _mean_over_subjects(cohort: Cohort, rows: pd.DataFrame) -> tuple[float | None, float | None]:
    """The mean of the subjects' own means, and its standard error. Categories have none."""
    if isinstance(rows["y"].dtype, pd.CategoricalDtype):
        return None, None
    values = rows["y"] / rows["trials"] if "trials" in rows else rows["y"]
    means = values.groupby(rows["subject"]).mean().dropna()
    if len(means) < cohort.fewest:
        return None, None
    return finite_or_none(means.mean()), finite_or_none(means.sem())
