"""One analysis of the data file, into all that the report needs of it."""

import math
import traceback
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longee.analysis import kinds
from longee.analysis.columns import formula_columns, with_column_lists
from longee.analysis.definitions import OPTIONS
from longee.analysis.display import cells, drawn_plot, plot_guide
from longee.analysis.reading import arrange_file, load_file, read_for_model, readable_columns
from longee.analysis.running import AnalysisOutcome, run_analysis
from longee.analysis.tables import ResultTable, checks
from longee.analysis.targets import Target
from longee.errors import EstimationError, InputError, LongeeError
from longee.options import number_between
from longee.results.pooled import Pooled
from longee.results.tables import estimate_table
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.language.functions import load_function
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.masking import Masker
from longee_workflow.plans.results.meaning import meaning, ratio_name, target_label
from longee_workflow.plans.results.stored import StoredFit

# The plots of a fit that show only averages. Any other may show a subject.
_AVERAGED = ("plot_correlation", "plot_chances", "plot_look_back")
# The first repeats a table, and the second costs refits that `sensitivity` asks for.
_NEVER_DRAWN = ("plot_coefficients", "plot_sensitivity")


def fit_analysis(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, *, draws: bool
) -> StoredFit:
    """Whatever goes wrong becomes the fit's `failure`. `folder` has the plan's functions."""
    mask = Masker(plan.document.text, is_on=not plan.include_data)
    try:
        if analysis.model is None:
            fit = _own_function(plan, analysis, path, folder, mask)
        else:
            fit = _model(plan, analysis, path, mask, draws)
    except (Exception, SystemExit) as error:
        is_ours = isinstance(error, LongeeError | np.linalg.LinAlgError)
        text = str(error).replace(str(path), path.name)
        if is_ours and analysis.model is not None:
            failure = mask(text, quotes_data=True)
        else:
            traceback.print_exc()
            failure = _foreign(f"It raised {type(error).__name__}", text, mask)
        may_pass = analysis.model is None or not is_ours
        fit = StoredFit(target=target_label(analysis), failure=failure, may_pass=may_pass)
    return replace(fit, in_full=mask.in_full)


def _foreign(kind: str, text: str, mask: Masker) -> str:
    """Nothing is known of the wording of others' code, so none of it can be shared."""
    whole, bare = f"{kind}: {text}", f"{kind}, whose text only the screen shows."
    if not mask.is_on:
        return whole
    mask.in_full[bare] = "\n".join(filter(None, [mask.in_full.get(bare), whole]))
    return bare


def _numbers(target: Target) -> dict[str, str]:
    if not (math.isfinite(target.estimate) and math.isfinite(target.std_error)):
        raise EstimationError("The target's estimate or its standard error is not finite.")
    return {name: repr(float(one)) for name, one in asdict(target).items() if name != "label"}


def _model(plan: Plan, analysis: Analysis, path: Path, mask: Masker, draws: bool) -> StoredFit:
    assert analysis.model is not None
    read = read_for_model(path, analysis.model, analysis.formula, plan.options_on_file(analysis))
    mask.learn(read.table, [*read.options["id"], *read.options.get("cluster", ())])
    outcome = run_analysis(
        analysis.model, analysis.formula, read.table, read.options, alpha=plan.alpha
    )
    result = outcome.result
    if not result.converged:
        raise EstimationError(" ".join(["The fit did not converge.", *result.warnings[:1]]))
    target = outcome.target()
    tables, withheld, plots = list(_tables(outcome)), [], []
    if mask.is_on and _has_rows_by_subject(analysis, read.options):
        tables, withheld = [], [table.caption for table in tables]
    for caption, draw in outcome.figures().items():
        name = getattr(draw, "__name__", "")
        is_independent = analysis.model != "mmrm" and "corr" not in read.options
        if name in _NEVER_DRAWN or (name == "plot_correlation" and is_independent):
            continue
        if mask.is_on and name not in _AVERAGED:
            withheld.append(caption)
        elif draws:
            plots.append(_drawn(caption, draw, mask))
            if name == "plot_correlation" and analysis.model == "mmrm":
                plots[-1]["guide"] = (
                    "The two should be close, since the model rests on its covariance."
                )
    notes = [mask(note, quotes_data=True) for note in read.notes]
    return StoredFit(
        target=target.label,
        numbers=_numbers(target),
        meaning=meaning(outcome, target),
        ratio_name=ratio_name(outcome, target),
        subjects=int(result.n_subjects),
        title=result._model.title,
        details={name: mask(str(text)) for name, text in result._details().items()},
        warnings=[mask(one) for one in dict.fromkeys([*result.warnings, *outcome.warnings])],
        notes=list(dict.fromkeys([*map(mask, [*result.notes, *outcome.notes]), *notes])),
        tables=[_stored_table(table, mask, draws) for table in tables],
        plots=plots,
        withheld=withheld,
    )


def _has_rows_by_subject(analysis: Analysis, options: Mapping[str, Any]) -> bool:
    """Whether the subject's id is a term, or labels the rows of a table."""
    named = formula_columns(analysis.formula, options)
    for key, value in options.items():
        if key != "id" and key != "cluster" and OPTIONS[key].kind in (kinds.COLUMN, kinds.COLUMNS):
            named += value if isinstance(value, list) else [value]
    return set(options["id"]) <= set(named)


def _tables(outcome: AnalysisOutcome) -> Iterator[ResultTable]:
    result = outcome.result
    # The contrast is the target, and is shown as that.
    yield from (table.shown for name, table in outcome.tables.items() if name != "contrast")
    if "checks" not in outcome.tables and not isinstance(result, Pooled):
        yield from (table for table in [checks(result)] if len(table.rows))
    for caption, rows in result._tables(outcome.alpha).items():
        if len(rows) and not caption.startswith("Checks"):
            labelled = rows.rename_axis([name or "term" for name in rows.index.names])
            yield ResultTable(caption=caption, rows=labelled, guide="")


def _stored_table(table: ResultTable, mask: Masker, draws: bool) -> dict[str, Any]:
    """`cells` is for people, and `csv` has the numbers whole."""
    words = {
        name: [mask(one) if isinstance(one, str) else one for one in table.rows[name]]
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
        "plot": _drawn(table.caption, table.plot, mask) if table.plot and draws else None,
    }


def _drawn(caption: str, draw: Any, mask: Masker) -> dict[str, str]:

    plot = drawn_plot(caption, draw) | {"guide": plot_guide(draw)}
    return plot | ({"reason": mask(plot["reason"], quotes_data=True)} if "reason" in plot else {})


def function_target(label: str, returned: Any, alpha: float) -> Target:
    """The test and the interval, from what a user's function returned."""
    given = dict(returned) if isinstance(returned, Mapping | pd.Series) else {}
    if not {"estimate", "std_error"} <= given.keys():
        raise InputError("The function must return a mapping with `estimate` and `std_error`.")
    estimate = number_between("estimate", given["estimate"], -math.inf)
    error = number_between("std_error", given["std_error"], 0, ends=False)
    df = given.get("df")
    df = None if df in (None, math.inf) else number_between("df", df, 0, ends=False)
    row = estimate_table(np.array([estimate]), np.array([error**2]), [label], alpha, df).iloc[0]
    return Target(
        label, estimate, error, row["lower"], row["upper"], row["p_value"], df or math.inf
    )


def _own_function(
    plan: Plan, analysis: Analysis, path: Path, folder: Path, mask: Masker
) -> StoredFit:
    assert plan.data is not None
    assert analysis.function is not None
    options = plan.options_on_file(analysis)
    file = arrange_file(load_file(path, options), options)
    lists = {"id": options.get("id", []), "cluster": plan.data.options.get("columns", file.names)}
    id, wanted = with_column_lists(lists, file.names).values()
    table, problems = readable_columns(file, wanted)
    subjects = len(file.table(id).dropna().drop_duplicates()) if id else None
    notes = [*file.notes, *(f"{one} The function did not get it." for one in problems.values())]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        returned = load_function(analysis.function, folder)(table)
    said = (
        _foreign(f"It gave a {one.category.__name__}", str(one.message), mask) for one in caught
    )
    target = function_target(analysis.function, returned, plan.alpha)
    return StoredFit(
        target=target.label,
        numbers=_numbers(target),
        meaning=f"estimate of {analysis.function}",
        subjects=subjects,
        title="The plan's own Python",
        details={"Function": analysis.function, "Given": f"{len(table)} rows"},
        warnings=list(dict.fromkeys(said)),
        notes=[mask(note, quotes_data=True) for note in notes],
    )
