"""`longee fit`."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import longee
from longee.cli import formats
from longee.cli.flags import as_flags, spelling
from longee.cli.imputations import imputed_sets, pooled_fit
from longee.cli.models import ModelCommand
from longee.cli.reading import read_for_model
from longee.cli.tables import asked_for, table_flags
from longee.cli.terminal import check_outputs, progress, save, show, tell
from longee.errors import InputError, LongeeWarning
from longee.inference.resampling import on_progress
from longee.io.formats.packing import STANDARD_INPUT, file_name
from longee.options import choose
from longee.results.result import Result
from longee.results.summary import NOT_CONVERGED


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
    source = Path("/dev/stdin") if path == STANDARD_INPUT else path
    check_outputs(source, {"--output": output, "--report": report})
    with progress("Reading"):
        read = read_for_model(path, formula, given, model.flags)
    asked = asked_for(model.name, read.values)
    notes = [as_flags(note) for note in read.notes]
    keywords = {key: one for key, one in read.values.items() if key not in table_flags(model.name)}
    sets = None
    if (column := keywords.pop("imputation", None)) is not None:
        for kind in (kind for kind, _ in asked if not kind.can_pool):
            raise InputError(f"{spelling(kind.name)} cannot be pooled over --imputation.")
        sets, more = imputed_sets(read.table, column)
        notes += more
    for note in notes:
        tell("Note", note)
    fit = partial(_fit, model, formula, keywords=keywords)
    with warnings.catch_warnings():
        # The result keeps its warnings, and each format shows them in its own way.
        warnings.simplefilter("ignore", LongeeWarning)
        result: Any = fit(read.table) if sets is None else pooled_fit(sets, fit)
    tables = {}
    if result.converged:
        with _warnings_told():
            tables = {kind.name: kind.make(result, **values) for kind, values in asked}
    elif asked:
        tell("Note", "The further tables are left out, since the fit did not converge.")

    if format == "json":
        content = formats.as_json(result, tables, model.name, notes)
    else:
        content = (formats.as_csv if format == "csv" else formats.as_text)(result, tables)
    if output is None:
        show(content)
    else:
        save(output, content)
    if format != "table" or output is not None:
        _tell_what_the_table_would(result)
    if report is not None:
        from longee.cli.report import report_page

        with progress("Drawing"):
            save(report, report_page(result, tables, file_name(path), notes))
        tell("Note", f"Wrote {report}.")
    if not result.converged:
        tell("Error", NOT_CONVERGED.replace(" below", ""))
    return result.converged


def _fit(
    model: ModelCommand, formula: str, table: pd.DataFrame, keywords: dict[str, Any]
) -> Result:
    with progress("Fitting") as advance:
        token = on_progress.set(advance)
        try:
            return getattr(longee, model.function)(formula, table, **keywords)
        finally:
            on_progress.reset(token)


def _tell_what_the_table_would(result: Result) -> None:
    for name, detail in result._details().items():
        if name in ("Outcome", "Dropped"):
            tell("Note", f"{name}: {detail}.")
    for note in result.notes:
        tell("Note", note)
    for warning in result.warnings:
        tell("Warning", warning)


@contextmanager
def _warnings_told() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LongeeWarning)
        yield
    for message in dict.fromkeys(str(one.message) for one in caught):
        tell("Warning", message)
