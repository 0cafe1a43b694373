"""The groups that a target compares: their subjects, their observed responses and their adjusted means."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis.running import AnalysisOutcome
from longee.analysis.targets import covariates, typed_setting
from longee.arrays import BoolArray
from longee.errors import LongeeError
from longee.privacy import MASK
from longee.results.view import ResultView
from longee_workflow.plans.language.targets import Keys, sides_of
from longee_workflow.plans.results.cohort import MOST_ARMS, NO_ARM, Cohort, finite_or_none, matching

_MOST_VISITS = 30


def analysed_subjects(cohort: Cohort, outcome: AnalysisOutcome) -> BoolArray:
    return cohort.panel.ids.isin(ResultView(outcome.result).subject_ids)


def compared_levels(cohort: Cohort, outcome: AnalysisOutcome, label: str) -> list[str]:
    """The reference arm and another, if the coefficient with this label is just their difference."""
    column = cohort.compared_column
    terms = [
        term
        for term in cohort.formula.terms.terms
        if any(column in factor.columns for factor in term.factors)
    ]
    if column is None or len(terms) != 1 or len(terms[0].factors) != 1:
        return []
    arms = [arm for arm in cohort.arms(column) if arm != NO_ARM]
    if label == column:
        return arms if arms == ["0", "1"] else []
    pattern = rf"{re.escape(str(terms[0]))}\[T\.(.*?)(?:\.0)?\]"
    coded = [
        match[1] for name in outcome.result.params.index if (match := re.fullmatch(pattern, name))
    ]
    reference = [arm for arm in arms if arm not in coded]
    level = re.fullmatch(pattern, label)
    return [*reference, level[1]] if level and len(reference) == 1 else []


def sides(
    cohort: Cohort, outcome: AnalysisOutcome, keys: Keys, levels: list[str]
) -> list[dict[str, Any]]:
    """The control's side of a target, and then the other. Any other coefficient has a side for each arm.

    `levels` are the arms that a coefficient compares.
    """
    column = cohort.compared_column
    if "contrast" in keys:
        settings = list(sides_of(keys))[::-1]
    elif "term" in keys and column is not None:
        arms = levels or [arm for arm in cohort.arms(column) if arm not in (NO_ARM, MASK)]
        settings = [{column: arm} for arm in arms]
    else:
        return []
    shared = [
        name
        for name in settings[0]
        if all(side.get(name) == settings[0][name] for side in settings)
    ]
    has_means = "contrast" in keys or bool(levels)
    return [_side(cohort, outcome, setting, shared if has_means else None) for setting in settings]


def _side(
    cohort: Cohort, outcome: AnalysisOutcome, setting: Mapping[str, Any], shared: list[str] | None
) -> dict[str, Any]:
    """One side. It observes its arm at its visit, and a covariate that it sets only if a tenth have that."""
    members = analysed_subjects(cohort, outcome)
    at_visit = {}
    is_group = True
    for name, text in setting.items():
        values = cohort.by_subject(name)
        if values is None:
            at_visit[name] = text
        elif name not in (shared or ()) and values.nunique() > MOST_ARMS:
            # Two values of a number are no groups of subjects.
            is_group = False
        elif name not in (shared or ()) or matching(values, text).sum() >= 0.1 * len(values):
            members &= matching(values, text)
    is_at = cohort.rows_at(at_visit)[cohort.responses.index] & is_group
    # At each subject's own times, the few who happen to be seen just then are no group.
    is_personal = any(cohort.reading.table[name].nunique() > _MOST_VISITS for name in at_visit)
    rows = cohort.responses[is_at & (not is_personal or is_at.sum() >= 0.1 * len(members))]
    rows = rows[members[rows["subject"]]]
    if (
        is_group
        and "missed_as" in outcome.options
        and not isinstance(rows["y"].dtype, pd.CategoricalDtype)
    ):
        rows = _with_missed_visits(cohort, outcome, members, at_visit)
    observed = cohort.summary(rows)
    side = {
        "setting": {
            name: list(text) if isinstance(text, tuple) else [text]
            for name, text in setting.items()
        }
    }
    is_of_few = 0 < rows["subject"].nunique() < cohort.fewest or 0 < members.sum() < cohort.fewest
    adjusted = None
    if shared is not None and not is_of_few and "counts" not in observed:
        with suppress(LongeeError):
            result = outcome.result
            typed = typed_setting(result, setting)
            mean = ResultView(result).mean_at(
                typed, shared, covariates(outcome.options), outcome.alpha
            )
            adjusted = {
                name: finite_or_none(mean[name])
                for name in ("estimate", "std_error", "lower", "upper")
            }
    return {**side, "subjects": int(members.sum()), "observed": observed, "adjusted": adjusted}


def _with_missed_visits(
    cohort: Cohort, outcome: AnalysisOutcome, members: BoolArray, at_visit: Mapping[str, Any]
) -> pd.DataFrame:
    """The responses of these subjects as they were fitted, with each missed visit's stated value."""
    view = ResultView(outcome.result)
    rows = view.fitted_visits().dropna(subset="y")
    rows["subject"] = cohort.panel.ids.get_indexer(view.subject_ids)[rows["subject"]]
    is_kept = members[rows["subject"]]
    if at_visit:
        is_kept &= np.isin(rows["time"], cohort.times_at(at_visit))
    return rows[is_kept].assign(trials=1.0) if "trials" in cohort.responses else rows[is_kept]
