"""An analysis's target within each level of its subgroups, the tests of interaction, and subgroups.csv."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from longee.analysis import kinds
from longee.analysis.definitions import OPTIONS
from longee.analysis.reading import ModelInput
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.targets import Target
from longee.arrays import BoolArray
from longee.errors import InputError, LongeeError
from longee.formula.conditions import rows_where
from longee.formula.constants import without_constant_terms
from longee.output.escaping import spreadsheet_csv
from longee.panel.sources import number_subjects
from longee.privacy import MASK
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.checking import is_condition, subgroup_columns
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.results.cohort import Cohort
from longee_workflow.plans.results.fallback import estimated_targets, first_fit
from longee_workflow.plans.results.masking import Masker
from longee_workflow.plans.results.sides import analysed_subjects
from longee_workflow.plans.results.stored import StoredFit

NUMBERS = ("estimate", "std_error", "lower", "upper")
COLUMNS = (
    "analysis",
    "subgroup",
    "level",
    *NUMBERS,
    "subjects",
    "p_interaction",
    "failure",
    "warnings",
)
_MOST_LEVELS = 30


def subgroup_values(cohort: Cohort, subgroup: str) -> pd.Series:
    """Each subject's level, which for a condition is True or False. It is missing if a column is."""
    file = cohort.reading.file
    names = subgroup_columns(subgroup, file.names)
    compared = cohort.compared_column
    if compared is not None and file.find(compared) in map(file.find, names):
        raise InputError(f"The target compares {compared!r}, which therefore makes no subgroups.")
    table = pd.DataFrame({name: cohort.required_by_subject(name) for name in names})
    if is_condition(subgroup, file.names):
        truth = np.where(rows_where(subgroup, table, "subgroups"), "True", "False")
        values = pd.Series(pd.Categorical(truth, ["True", "False"])).where(
            table.notna().all(axis=1)
        )
    else:
        values = table[subgroup]
    if values.nunique() > _MOST_LEVELS:
        raise InputError(
            f"{subgroup!r} has over {_MOST_LEVELS} values. Give a condition, such as `{subgroup} >= 20`."
        )
    return values


def subgroup_rows(
    cohort: Cohort, read: Callable[[Analysis], ModelInput], alpha: float, mask: Masker
) -> Iterator[dict[str, Any]]:
    """A row for each level of each subgroup. `read` gives the table for the analysis, or for a fallback."""
    for subgroup in cohort.analysis.subgroups:
        levels = cohort.levels_of(subgroup_values(cohort, subgroup))
        fitted = [
            _level_fit(cohort, read, members, alpha, mask)
            if level != MASK
            else (None, {"failure": f"These levels have under {cohort.fewest} subjects each."})
            for level, members in levels.items()
        ]
        targets = [target for target, _ in fitted if target is not None]
        test: dict[str, Any] = {}
        if len(levels) < 2:
            test = {
                "failure": "There is no test of interaction, since all subjects are at one level."
            }
        elif len(targets) == len(levels) and _share_sites(cohort, list(levels.values())):
            test = {"failure": "There is no test of interaction, since the levels share sites."}
        elif len(targets) == len(levels):
            test = {"p_interaction": interaction_p_value(targets)}
        for level, (_, row) in zip(levels, fitted, strict=True):
            yield {"subgroup": subgroup, "level": level, **test, **row}


def interaction_p_value(targets: list[Target]) -> float:
    """The chi-square test that independent estimates are equal, for ratios on the log scale."""
    estimates, errors = np.array([(target.estimate, target.std_error) for target in targets]).T
    if targets[0].null == 1:
        errors = errors / estimates
        estimates = np.log(estimates)
    weights = errors**-2
    statistic = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    return float(chdtrc(len(targets) - 1, statistic))


def _share_sites(cohort: Cohort, levels: list[BoolArray]) -> bool:
    """Whether a cluster, or a level of a random term, has subjects of more than one of the levels."""
    table = cohort.reading.table
    options = cohort.reading.options
    groupings = [list(term.group) for term in cohort.formula.terms.random]
    # Of several columns of ids, this is the subject's number within a site.
    number = max(options["id"], key=lambda name: table[name].nunique())
    groupings = [group for group in groupings if number not in group]
    groupings += [options["cluster"]] if "cluster" in options else []
    level = np.select(levels, list(range(len(levels))), -1)[cohort.panel.layout.subject]
    for columns in groupings:
        site = number_subjects(table, columns)[0][cohort.panel.rows]
        is_known = (level >= 0) & (site >= 0)
        if pd.Series(level[is_known]).groupby(site[is_known]).nunique().max() > 1:
            return True
    return False


def _level_fit(
    cohort: Cohort,
    read: Callable[[Analysis], ModelInput],
    members: BoolArray,
    alpha: float,
    mask: Masker,
) -> tuple[Target | None, dict[str, Any]]:
    """The target among these subjects, or None if it fails, and what may be shown of it."""
    ids = cohort.panel.ids[members]

    def fit(version: Analysis) -> AnalysisOutcome:
        assert version.model is not None
        reading = read(version)
        subject, all_ids = number_subjects(reading.table, reading.options["id"])
        table = reading.table[np.append(all_ids.isin(ids), False)[subject]]
        options = {
            key: without_constant_terms(value, table)
            if OPTIONS[key].kind is kinds.FORMULA
            else value
            for key, value in reading.options.items()
        }
        formula = without_constant_terms(version.formula, table)
        return run_analysis(version.model.name, formula, table, options, alpha=alpha, tables=False)

    try:
        outcome, _, reasons = first_fit(cohort.analysis, fit)
        keys = {key: outcome.options[key] for key in cohort.analysis.targets[MAIN_TARGET]}
        target = estimated_targets(outcome, {MAIN_TARGET: keys})[0][MAIN_TARGET]
        if not target.std_error > 0:
            raise InputError("The target has no standard error.")
    except (LongeeError, np.linalg.LinAlgError) as error:
        return None, {"failure": mask(str(error))}
    messages = [*outcome.result.warnings, *outcome.warnings]
    messages += [f"Its fallback {len(reasons)} was used."] if reasons else []
    row = {
        "subjects": int(outcome.result.n_subjects),
        "warnings": " | ".join(dict.fromkeys(map(mask, messages))),
    }
    if _fewest_compared(cohort, analysed_subjects(cohort, outcome), keys) < cohort.fewest:
        reason = f"It is left out, since an arm has under {cohort.fewest} subjects with a response there."
        return target, row | {"failure": reason}
    return target, row | {name: float(getattr(target, name)) for name in NUMBERS}


def _fewest_compared(cohort: Cohort, members: BoolArray, keys: Mapping[str, Any]) -> float:
    """The fewest of these subjects that an arm has with a response, at the target's visit if shared."""
    setting = keys.get("contrast", [{}])[0]
    at_visit = {name: text for name, text in setting.items() if cohort.by_subject(name) is None}
    is_at = cohort.rows_at(at_visit)[cohort.responses.index]
    seen = np.zeros(len(members), bool)
    seen[
        cohort.responses["subject"][is_at] if is_at.mean() > 0.02 else cohort.responses["subject"]
    ] = True
    counts = [(arm & members & seen).sum() for arm in cohort.arms(cohort.compared_column).values()]
    return min(filter(None, counts), default=math.inf)


def subgroups_csv(fits: Mapping[str, StoredFit]) -> str:
    rows = [{"analysis": name, **row} for name, fit in fits.items() for row in fit.subgroups]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    return spreadsheet_csv(table.astype({"subjects": "Int64"}))
