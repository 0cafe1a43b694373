"""One analysis of the data file, into all that the report needs of it."""

import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from longee.analysis import kinds
from longee.analysis.columns import formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS
from longee.analysis.display import cells, drawn_plot, plot_guide
from longee.analysis.reading import (
    ModelInput,
    arrange_file,
    load_file,
    read_for_model,
    readable_columns,
)
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.table_makers import ResultTable, checks
from longee.analysis.targets import Target
from longee.errors import LongeeError
from longee.formula.parsing import parse_sides, without_random_terms
from longee.results.pooled import Pooled
from longee.results.view import ResultView
from longee_workflow.pipeline.digest import versions_in_use
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.language.functions import load_function
from longee_workflow.plans.language.libraries import function_libraries
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.results.decisions import dunnett_p_values
from longee_workflow.plans.results.fallback import estimated_targets, first_fit
from longee_workflow.plans.results.function_target import function_target
from longee_workflow.plans.results.masking import FEWEST_SUBJECTS, Masker
from longee_workflow.plans.results.meaning import meaning, ratio_name, target_label
from longee_workflow.plans.results.stored import StoredFit, StoredTarget

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The plots of a fit that show only averages. Any other may show a subject.
_PLOTS_OF_AVERAGES = ("plot_correlation", "plot_chances", "plot_look_back")
# The first repeats a table, and the second costs refits that `sensitivity` asks for.
_NEVER_DRAWN = ("plot_coefficients", "plot_sensitivity")


def fit_analysis(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, *, draws: bool
) -> StoredFit:
    """Fit an analysis to the file at `path`. Whatever goes wrong becomes the `failure` of its targets.

    `folder` has the plan's functions. The plots are made only if it `draws`.
    """
    mask = Masker(plan.document.text, is_on=not plan.include_data)
    try:
        if analysis.model is None:
            fit = _fit_function(plan, analysis, path, folder, mask)
        else:
            fit = _fit_model(plan, analysis, path, mask, draws)
    except (Exception, SystemExit) as error:
        is_expected = isinstance(error, LongeeError | np.linalg.LinAlgError)
        text = str(error).replace(str(path), path.name)
        if is_expected and analysis.model is not None:
            failure = mask(text, quotes_data=True)
        else:
            traceback.print_exc()
            failure = _foreign_message(f"It raised {type(error).__name__}", text, mask)
        targets = {
            name: StoredTarget(label=target_label(analysis, name), failure=failure)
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
    full_message = f"{kind}: {text}"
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
    analysis: Analysis, outcome: AnalysisOutcome, respell: Callable[[str], str], mask: Masker
) -> tuple[dict[str, StoredTarget], dict[str, float]]:
    """The stored form of each target of a fit, and the p-values of any Dunnett's test."""
    view = ResultView(outcome.result)
    keys = {name: _respelt(options, respell) for name, options in analysis.targets.items()}
    targets, errors = estimated_targets(outcome, keys)
    stored = {}
    for name in keys:
        if name in errors:
            failure = mask(str(errors[name]), quotes_data=True)
            stored[name] = StoredTarget(label=target_label(analysis, name), failure=failure)
            continue
        label = targets[name].label
        stored[name] = StoredTarget(
            label=label,
            numbers=_numbers(targets[name]),
            meaning=meaning(view, keys[name], label),
            ratio_name=ratio_name(view, keys[name], label),
        )
    return stored, dunnett_p_values(analysis.dunnett, targets, keys, outcome)


def _respelt(keys: Mapping[str, Any], respell: Callable[[str], str]) -> dict[str, Any]:
    """A target's options, with each column spelt as the formula spells it."""
    respelt = {
        key: OPTIONS[key].kind.respell_columns(value, respell) for key, value in keys.items()
    }
    return respelt | {"joint": respell(keys["joint"])} if "at" in keys else respelt


def _fit_model(plan: Plan, written: Analysis, path: Path, mask: Masker, draws: bool) -> StoredFit:
    readings: list[ModelInput] = []

    def fit(version: Analysis) -> AnalysisOutcome:
        assert version.model is not None
        name = version.model.name
        reading = read_for_model(path, name, version.formula, plan.options_on_file(version))
        readings.append(reading)
        random_terms = parse_sides(version.formula, "The formula")[1].random
        groups = [column for term in random_terms for column in term.group]
        options = reading.options
        mask.learn(reading.table, [*options["id"], *options.get("cluster", ()), *groups])
        return run_analysis(
            name, version.formula, reading.table, options, alpha=plan.alpha, tables=False
        )

    outcome, analysis, reasons = first_fit(written, fit)
    reading = readings[-1]
    model = analysis.model
    assert model is not None
    result = outcome.result
    outcome.add_tables(model.name)
    targets, dunnett = _stored_targets(written, outcome, reading.respell, mask)
    tables = list(_tables(outcome))
    withheld = []
    if mask.is_on and _has_rows_by_subject(analysis, reading.options):
        withheld = [table.caption for table in tables]
        tables = []
    elif mask.is_on:
        withheld = [table.caption for table in tables if _is_of_too_few(table)]
        tables = [table for table in tables if not _is_of_too_few(table)]
    plots = []
    is_independent = not model.rests_on_covariance and "corr" not in reading.options
    for caption, draw in outcome.figures().items():
        name = getattr(draw, "__name__", "")
        if name in _NEVER_DRAWN or (name == "plot_correlation" and is_independent):
            continue
        if mask.is_on and name not in _PLOTS_OF_AVERAGES:
            withheld.append(caption)
        elif draws:
            plots.append(_masked_plot(caption, draw, mask))
            if name == "plot_correlation" and model.rests_on_covariance:
                plots[-1]["guide"] = (
                    "The two should be close, since the model rests on its covariance."
                )
    view = ResultView(result)
    notes = [mask(note, quotes_data=True) for note in reading.notes]
    return StoredFit(
        targets=targets,
        subjects=int(result.n_subjects),
        title=view.title,
        details={name: mask(str(text)) for name, text in view.details().items()},
        warnings=list(map(mask, dict.fromkeys([*result.warnings, *outcome.warnings]))),
        notes=list(dict.fromkeys([*map(mask, [*result.notes, *outcome.notes]), *notes])),
        tables=[_stored_table(table, mask, draws) for table in tables],
        plots=plots,
        withheld=withheld,
        fallback_reasons=[mask(reason, quotes_data=True) for reason in reasons],
        dunnett=dunnett,
    )


def _is_of_too_few(table: ResultTable) -> bool:
    return table.fewest_subjects is not None and table.fewest_subjects < FEWEST_SUBJECTS


def _has_rows_by_subject(analysis: Analysis, options: Mapping[str, Any]) -> bool:
    """Whether the subject's id is a term, or labels the rows of a table."""
    named = formula_columns(without_random_terms(analysis.formula), options)
    for key, value in options.items():
        is_column = OPTIONS[key].kind in (kinds.COLUMN, kinds.COLUMNS)
        if is_column and key not in ("id", "cluster", "random_effects"):
            named += value if isinstance(value, list) else [value]
    return set(options["id"]) <= set(named)


def _tables(outcome: AnalysisOutcome) -> Iterator[ResultTable]:
    result = outcome.result
    # The contrast is the target, and is shown as that.
    yield from (table.shown for name, table in outcome.tables.items() if name != "contrast")
    if "checks" not in outcome.tables and not isinstance(result, Pooled):
        yield from (table for table in [checks(result)] if len(table.rows))
    for caption, rows in ResultView(result).tables(outcome.alpha).items():
        if len(rows) and not caption.startswith("Checks"):
            labelled = rows.rename_axis([name or "term" for name in rows.index.names])
            yield ResultTable(caption=caption, rows=labelled, guide="")


def _stored_table(table: ResultTable, mask: Masker, draws: bool) -> dict[str, Any]:
    """A table as a fit stores it: `cells` is for people, and `csv` has the numbers unrounded."""
    words = {
        name: [mask(cell) if isinstance(cell, str) else cell for cell in table.rows[name]]
        for name in ("advice", "note")
        if name in table.rows
    }
    table = replace(table, rows=table.rows.assign(**words))
    return {
        "caption": table.caption,
        "guide": as_keys(table.guide),
        "labels": table.rows.index.nlevels,
        "cells": cells(table),
        "csv": table.flat.to_csv(index=False, lineterminator="\n"),
        "plot": _masked_plot(table.caption, table.plot, mask) if table.plot and draws else None,
    }


def _masked_plot(caption: str, draw: Callable[[], "Figure"], mask: Masker) -> dict[str, str]:
    plot = drawn_plot(caption, draw) | {"guide": plot_guide(draw)}
    return plot | ({"reason": mask(plot["reason"], quotes_data=True)} if "reason" in plot else {})


def _fit_function(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, mask: Masker
) -> StoredFit:
    assert plan.data is not None
    assert analysis.function is not None
    options = plan.options_on_file(analysis)
    file = arrange_file(load_file(path, options), options)
    lists = {"id": options.get("id", []), "cluster": plan.data.options.get("columns", file.names)}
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
    stored = StoredTarget(
        label=target.label, numbers=_numbers(target), meaning=f"estimate of {analysis.function}"
    )
    return StoredFit(
        targets={MAIN_TARGET: stored},
        dunnett=dunnett_p_values(analysis.dunnett, {MAIN_TARGET: target}, analysis.targets, None),
        subjects=subjects,
        title="The plan's own Python",
        details={"Function": analysis.function, "Given": f"{len(table)} rows"},
        warnings=list(dict.fromkeys(warning_messages)),
        notes=[mask(note, quotes_data=True) for note in notes],
    )
