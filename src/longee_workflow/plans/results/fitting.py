"""One analysis of the data file, into all that the report needs of it."""

import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from longee.analysis.columns import with_column_lists
from longee.analysis.definitions import OPTIONS
from longee.analysis.reading import (
    ModelInput,
    arrange_file,
    load_file,
    read_for_model,
    readable_columns,
)
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.targets import Target
from longee.errors import LongeeError
from longee.privacy import level_text
from longee.results.view import ResultView
from longee_workflow.pipeline.digest import versions_in_use
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.functions import load_function
from longee_workflow.plans.language.libraries import function_libraries
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.results.cohort import Cohort
from longee_workflow.plans.results.decisions import dunnett_p_values
from longee_workflow.plans.results.fallback import estimated_targets, first_fit
from longee_workflow.plans.results.file_labels import file_labels
from longee_workflow.plans.results.fit_tables import Exhibits
from longee_workflow.plans.results.function_target import function_target
from longee_workflow.plans.results.masking import Masker
from longee_workflow.plans.results.sides import analysed_subjects, compared_levels, sides
from longee_workflow.plans.results.stored import StoredFit, StoredTarget
from longee_workflow.plans.results.subgroups import subgroup_rows


def fit_analysis(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, *, draws: bool
) -> StoredFit:
    """Fit an analysis to the file at `path`. Whatever goes wrong becomes the `failure` of its targets.

    `folder` has the plan's functions. The plots are made only if it `draws`.
    """
    mask = Masker(repr((analysis.stated, analysis.targets)), is_on=not plan.include_data)
    try:
        if analysis.model is None:
            fit = _fit_function(plan, analysis, path, folder, mask)
        else:
            with mask.withholding():
                fit = _fit_model(plan, analysis, path, mask, draws)
    except (Exception, SystemExit) as error:
        is_expected = isinstance(error, LongeeError | np.linalg.LinAlgError)
        text = str(error).replace(str(path), path.name)
        if is_expected and analysis.model is not None:
            failure = mask(text)
        else:
            traceback.print_exc()
            failure = _foreign_message(f"It raised {type(error).__name__}", text, mask)
        targets = {
            name: StoredTarget(label=analysis.target_label(name), failure=failure)
            for name in analysis.targets
        }
        fit = StoredFit(targets=targets, can_retry=analysis.model is None or not is_expected)
    versions = versions_in_use(draws=True)
    if analysis.function is not None:
        versions |= function_libraries(analysis.function, folder)
    return replace(fit, in_full=mask.in_full, versions=versions)


def _foreign_message(kind: str, text: str, mask: Masker) -> str:
    """The message to store for an error or a warning from code that is not longee's.

    Nothing is known of its wording, so if masking is on, only its `kind` is shared.
    """
    full_message = f"{kind}: {mask.restored(text)}"
    masked_message = f"{kind}, whose text only the screen shows."
    if not mask.is_on:
        return full_message
    mask.in_full[masked_message] = "\n".join(
        filter(None, [mask.in_full.get(masked_message), full_message])
    )
    return masked_message


def _numbers(target: Target) -> dict[str, str]:
    return {name: repr(float(value)) for name, value in asdict(target).items() if name != "label"}


def _stored_targets(
    analysis: Analysis, outcome: AnalysisOutcome, cohort: Cohort, mask: Masker
) -> tuple[dict[str, StoredTarget], dict[str, float]]:
    """The stored form of each target of a fit, and the p-values of any Dunnett's test."""
    respell = cohort.reading.respell
    keys = {name: _respelt(options, respell) for name, options in analysis.targets.items()}
    targets, errors = estimated_targets(outcome, keys)
    # A table of imputations has each subject many times over.
    is_described = "imputation" not in analysis.options
    stored = {}
    for name in keys:
        if name in errors:
            failure = mask(str(errors[name]))
            stored[name] = StoredTarget(label=analysis.target_label(name), failure=failure)
            continue
        label = targets[name].label
        levels = compared_levels(cohort, outcome, label) if "term" in keys[name] else []
        # The target has given any warning about these means.
        with warnings.catch_warnings(action="ignore"):
            stored[name] = StoredTarget(
                label=mask(label),
                numbers=_numbers(targets[name]),
                sides=sides(cohort, outcome, keys[name], levels) if is_described else [],
                compares_sides=is_described and ("contrast" in keys[name] or bool(levels)),
            )
    return stored, dunnett_p_values(analysis.dunnett, targets, keys, outcome)


def _respelt(keys: Mapping[str, Any], respell: Callable[[str], str]) -> dict[str, Any]:
    """A target's options, with each column spelt as the formula spells it."""
    respelt = {
        key: OPTIONS[key].kind.respell_columns(value, respell) for key, value in keys.items()
    }
    return respelt | {"joint": respell(keys["joint"])} if "at" in keys else respelt


def _fit_model(plan: Plan, written: Analysis, path: Path, mask: Masker, draws: bool) -> StoredFit:
    readings: dict[int, ModelInput] = {}

    def read(version: Analysis) -> ModelInput:
        assert version.model is not None
        if id(version) not in readings:
            options = plan.options_on_file(version)
            readings[id(version)] = read_for_model(
                path, version.model.name, version.formula, options
            )
        reading = readings[id(version)]
        mask.learn(reading.table, reading.options)
        return reading

    def fit(version: Analysis) -> AnalysisOutcome:
        assert version.model is not None
        reading = read(version)
        arguments = version.model.name, version.formula, reading.table, reading.options
        return run_analysis(*arguments, alpha=plan.alpha, tables=False)

    outcome, analysis, reasons = first_fit(written, fit)
    assert analysis.model is not None
    cohort = Cohort(analysis, read(analysis), mask.fewest)
    result = outcome.result
    outcome.add_tables(analysis.model.name)
    targets, dunnett = _stored_targets(written, outcome, cohort, mask)
    exhibits = Exhibits(outcome, cohort, mask, draws)
    view = ResultView(result)
    is_analysed = analysed_subjects(cohort, outcome)
    arm = plan.report.arm or cohort.compared_column
    arms = cohort.arms(arm) if arm is None or _describes_subjects(cohort, arm) else {}
    subgroups = subgroup_rows(Cohort(written, read(written), mask.fewest), read, plan.alpha, mask)
    notes = [*result.notes, *outcome.notes, *cohort.reading.notes]
    return StoredFit(
        targets=targets,
        subjects=int(result.n_subjects),
        analysed={name: int(is_analysed[members].sum()) for name, members in arms.items()},
        title=view.title,
        event_level=view.event_level
        and mask(level_text(view.event_level, cohort.formula.left_columns)),
        labels=file_labels(cohort, written.subgroups),
        details={name: mask(str(text)) for name, text in view.details().items()},
        warnings=list(dict.fromkeys(map(mask, [*result.warnings, *outcome.warnings]))),
        notes=list(dict.fromkeys(map(mask, notes))),
        tables=exhibits.tables,
        plots=exhibits.plots,
        withheld=exhibits.withheld,
        fallback_reasons=list(map(mask, reasons)),
        dunnett=dunnett,
        subgroups=list(subgroups),
    )


def _describes_subjects(cohort: Cohort, name: str) -> bool:
    """Whether these rows have such a column of the subject. An analysis may read the file its own way."""
    with suppress(LongeeError):
        return cohort.by_subject(name) is not None
    return False


def _fit_function(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, mask: Masker
) -> StoredFit:
    assert plan.data is not None
    assert analysis.function is not None
    options = plan.options_on_file(analysis)
    with mask.withholding():
        file = arrange_file(load_file(path, options), options)
        given = plan.data.options.get("columns", file.names)
        lists = {"id": options.get("id", []), "cluster": given}
        id, columns = with_column_lists(lists, file.names).values()
        table, problems = readable_columns(file, columns)
        subjects = len(file.table(id).dropna().drop_duplicates()) if id else None
    notes = [
        *file.notes,
        *(f"{problem} The function did not get it." for problem in problems.values()),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        returned = load_function(analysis.function, folder)(table)
    warning_messages = (
        _foreign_message(f"It gave a {warning.category.__name__}", str(warning.message), mask)
        for warning in caught
    )
    target = function_target(analysis.function, returned, plan.alpha)
    stored = StoredTarget(label=target.label, numbers=_numbers(target))
    return StoredFit(
        targets={MAIN_TARGET: stored},
        dunnett=dunnett_p_values(analysis.dunnett, {MAIN_TARGET: target}, analysis.targets, None),
        subjects=subjects,
        title="The plan's own Python",
        details={"Function": analysis.function, "Given": f"{len(table)} rows"},
        warnings=list(dict.fromkeys(warning_messages)),
        notes=list(map(mask, notes)),
    )
