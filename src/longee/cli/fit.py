"""`longee fit`."""

import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import longee
from longee.cli.flags import as_flags
from longee.cli.models import ModelCommand
from longee.cli.reading import read_for_model
from longee.cli.terminal import check_outputs, progress, save, show, tell
from longee.core.resampling import on_progress
from longee.errors import LongeeWarning
from longee.io.escaping import spreadsheet_csv
from longee.options import choose
from longee.results.result import Result
from longee.results.summary import NOT_CONVERGED

JSON_FORMAT = 1


def fit_file(
    model: ModelCommand,
    path: Path,
    formula: str,
    given: Mapping[str, Any],
    format: str,
    output: Path | None,
    report: Path | None,
) -> bool:
    """Fit, write the outputs, and return whether the fit converged."""
    format = choose("--format", format, ("table", "json", "csv"))
    check_outputs(path, {"--output": output, "--report": report})
    with progress("Reading"):
        table, keywords, notes = read_for_model(path, formula, given)
    notes = [as_flags(note) for note in notes]
    for note in notes:
        tell("Note", note)
    result = _fit(model, formula, table, keywords)

    if format == "json":
        content = json.dumps(_record(model, result, notes), indent=2, allow_nan=False) + "\n"
    elif format == "csv":
        content = spreadsheet_csv(result.tidy().reset_index().assign(converged=result.converged))
    else:
        content = f"{result.summary()}\n"
    if output is None:
        show(content)
    else:
        save(output, content)
    if format != "table" or output is not None:
        _tell_what_the_table_would(result)
    if report is not None:
        from longee.cli.report import report_page

        with progress("Drawing"):
            save(report, report_page(result, path.name, notes))
        tell("Note", f"Wrote {report}.")
    if not result.converged:
        tell("Error", NOT_CONVERGED.replace(" below", ""))
    return result.converged


def _fit(
    model: ModelCommand, formula: str, table: pd.DataFrame, keywords: dict[str, Any]
) -> Result:
    with progress("Fitting") as advance, warnings.catch_warnings():
        # The result keeps its warnings, and each format shows them in its own way.
        warnings.simplefilter("ignore", LongeeWarning)
        token = on_progress.set(advance)
        try:
            return getattr(longee, model.function)(formula, table, **keywords)
        finally:
            on_progress.reset(token)


def _tell_what_the_table_would(result: Result) -> None:
    for name, detail in result._details().items():
        if name in ("Outcome", "Dropped"):
            tell("Note", f"{name}: {detail}.")
    for warning in result.warnings:
        tell("Warning", warning)


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {str(name): float(x) if math.isfinite(x) else None for name, x in values.items()}


def _record(model: ModelCommand, result: Result, notes: list[str]) -> dict[str, Any]:
    table = result.tidy()
    return {
        "format": JSON_FORMAT,
        "longee": longee.__version__,
        "model": model.name,
        "formula": result._model.formula.text,
        "converged": result.converged,
        "event_level": result._model.event_level,
        "nobs": result.nobs,
        "n_subjects": result.n_subjects,
        "dropped": {name: int(count) for name, count in result.dropped.items()},
        "params": _by_name(table["estimate"]),
        "bse": _by_name(table["std_error"]),
        "pvalues": _by_name(table["p_value"]),
        "conf_int": {term: _by_name(row) for term, row in table[["lower", "upper"]].iterrows()},
        "cov_params": {term: _by_name(row) for term, row in result.cov_params().iterrows()},
        "nuisance": _by_name(result.nuisance),
        "nuisance_bse": _by_name(result.tidy_nuisance()["std_error"]),
        "details": result._details(),
        "warnings": [as_flags(warning) for warning in result.warnings],
        "notes": notes,
    }
