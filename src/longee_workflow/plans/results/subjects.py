"""The subjects, their missed visits and their observed means by arm, as the primary analysis reads them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.columns import formula_columns
from longee.analysis.reading import read_for_model
from longee.arrays import FloatArray
from longee.columns import binary, is_text
from longee.errors import LongeeError
from longee.panel.panel import Panel
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.masking import FEWEST_SUBJECTS

_MAX_VISITS = 15
_MAX_ARMS = 8
_ALL = "All"


def describe_subjects(plan: Plan, path: Path) -> dict[str, Any] | None:
    """The subjects as the first analysis of a model that can read the file has them, or else None."""
    for analysis in plan.analyses:
        if analysis.model is not None and "imputation" not in analysis.options:
            try:
                return _described(plan, analysis, path)
            except LongeeError:
                continue  # That analysis fails too, and says why.
    return None


def _described(plan: Plan, analysis: Analysis, path: Path) -> dict[str, Any]:
    assert analysis.model is not None
    reading = read_for_model(
        path, analysis.model.name, analysis.formula, plan.options_on_file(analysis)
    )
    id = reading.options["id"]
    time = reading.options.get("time")
    response, *covariates = formula_columns(analysis.formula, {})
    panel = Panel.build(reading.table, id=id if len(id) > 1 else id[0], time=time)
    table = reading.table.iloc[panel.rows].reset_index(drop=True)
    subject = panel.layout.subject
    arm = _arm_column(table, subject, reading.options, covariates)
    fewest = 1 if plan.include_data else FEWEST_SUBJECTS
    visit, visits, is_binned = _visits(panel, table, fewest)
    values, mean_label = _values(table[response], response, reading.options.get("family"))

    by_row = pd.DataFrame({"subject": subject, "visit": visit, "y": values})
    by_row = by_row[table[response].notna()].groupby(["subject", "visit"])["y"].mean()
    cell = tuple(by_row.index.get_level_values(level) for level in (0, 1))
    means = np.full((panel.layout.n_subjects, len(visits)), np.nan)
    seen = np.zeros(means.shape, bool)
    means[cell] = by_row
    seen[cell] = True

    groups = {_ALL: np.ones(len(seen), bool)}
    if arm is not None:
        subject_arm = table[arm].groupby(subject, observed=True).first()
        groups = {
            _label(level): (subject_arm == level).to_numpy(bool, na_value=False)
            for level in subject_arm.dropna().sort_values().unique()
        }
        groups |= {"(empty)": subject_arm.isna().to_numpy()} if subject_arm.hasnans else {}
    return {
        "analysis": analysis.name,
        "arm": arm,
        "time": time,
        "shown": mean_label,
        "visits": list(visits),
        "places": list(visits.values()),
        "is_binned": is_binned,
        "arms": [_arm(name, seen[rows], means[rows], fewest) for name, rows in groups.items()],
    }


def _arm_column(
    table: pd.DataFrame, subject: np.ndarray, options: Mapping[str, Any], covariates: list[str]
) -> str | None:
    """The column that the target compares, if each subject has one of its few values."""
    if "term" in options:
        named = [name for name in covariates if name.casefold() in options["term"].casefold()]
    else:
        named = list(options["versus"][0])
    for name in sorted(named, key=len, reverse=True):
        is_constant = table[name].groupby(subject, observed=True).nunique().max() == 1
        if is_constant and table[name].nunique() <= _MAX_ARMS and name not in options["id"]:
            return name
    return None


def _label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _visits(
    panel: Panel, table: pd.DataFrame, fewest: int
) -> tuple[np.ndarray, dict[str, float], bool]:
    """Each row's visit, and each visit's name and time. Many or personal times become periods."""
    name = panel.time_name
    if name is None:
        return np.zeros(len(table), int), {"Any visit": 0.0}, False
    times, first, visit = np.unique(panel.time, return_index=True, return_inverse=True)
    is_few = len(times) <= _MAX_VISITS
    if (
        is_few
        and name not in panel.origins
        and (len(times) < 3 or np.median(np.bincount(visit)) >= fewest)
    ):
        labels = [_label(time) for time in table[name].iloc[first]]
        return visit, dict(zip(labels, times.tolist(), strict=True)), False
    if is_few and np.bincount(visit).min() >= fewest:
        return visit, {str(panel.shown(name, time)): time for time in times.tolist()}, False
    width = _round_width(np.ptp(times) / (_MAX_VISITS - 3))
    starts, visit = np.unique(np.floor(panel.time / width) * width, return_inverse=True)
    unit = " days" if name in panel.origins else ""
    periods = {
        f"{start:.10g} to <{start + width:.10g}{unit}": start + width / 2
        for start in starts.tolist()
    }
    return visit, periods, True


def _round_width(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    if least <= 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def _values(column: pd.Series, name: str, family: str | None) -> tuple[FloatArray, str | None]:
    """The response as numbers, and what their mean is. Named categories have none."""
    if str(family).casefold() != "nominal":
        if column.dtype.kind in "biuf":
            return column.to_numpy(float, na_value=np.nan), f"Mean of {name}"
        if is_text(column) and column.nunique() == 2:
            values, event = binary(column, name)
            return values, f"Share with {name} = {event}"
    return np.zeros(len(column)), None


def _arm(name: str, seen: np.ndarray, means: FloatArray, fewest: int) -> dict[str, Any]:
    """One arm's counts and means. `seen` and `means` have a row per subject and a column per visit."""
    complete = seen.all(axis=1)
    never = ~seen.any(axis=1)
    returns = (seen[:, 1:] > seen[:, :-1]).any(axis=1)
    by_visit = pd.DataFrame(means).replace([np.inf, -np.inf], np.nan)
    is_shown = by_visit.count() >= fewest

    def shown(values: pd.Series) -> list[float | None]:
        return [value if math.isfinite(value) else None for value in values.where(is_shown)]

    return {
        "name": name,
        "subjects": len(seen),
        "complete": int(complete.sum()),
        "left": int((~complete & ~returns & ~never).sum()),
        "gaps": int(returns.sum()),
        "never": int(never.sum()),
        "seen": seen.sum(axis=0).tolist(),
        "mean": shown(by_visit.mean()),
        "std_error": shown(by_visit.sem()),
    }
