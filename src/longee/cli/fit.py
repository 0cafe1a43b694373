"""`longee fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longee.analysis.reading import read_for_model
from longee.analysis.running import run_analysis
from longee.analysis.targets import FitOrPool
from longee.cli import formats
from longee.cli.flags import as_flags
from longee.cli.terminal import check_outputs, progress, save, tell
from longee.io.formats.packing import STANDARD_INPUT, file_name
from longee.options import choose
from longee.output.screen import show
from longee.results.summary import NOT_CONVERGED
from longee.results.view import ResultView


def fit_file(
    model: str,
    path: Path,
    formula: str,
    options: Mapping[str, Any],
    format: str,
    output: Path | None,
    report: Path | None,
) -> bool:
    """Fit, write the outputs, and return whether the fit converged."""
    format = choose("--format", format, ("table", "json", "csv"))
    source = Path("/dev/stdin") if path == STANDARD_INPUT else path
    check_outputs(source, {"--output": output, "--report": report})
    with progress("Reading"):
        model_input = read_for_model(path, model, formula, options)
    for note in model_input.notes:
        tell("Note", note)
    with progress("Fitting") as advance:
        outcome = run_analysis(
            model, formula, model_input.table, model_input.options, progress=advance
        )
    for note in outcome.notes:
        tell("Note", note)
    for warning in outcome.warnings:
        tell("Warning", warning)
    result = outcome.result
    notes = [as_flags(note) for note in (*model_input.notes, *outcome.notes)]
    tables = {name: formats.advising_flags(table) for name, table in outcome.tables.items()}

    if format == "json":
        content = formats.as_json(result, tables, model, notes)
    else:
        content = (formats.as_csv if format == "csv" else formats.as_text)(result, tables)
    if output is None:
        show(content)
    else:
        save(output, content)
    if format != "table" or output is not None:
        _tell_remarks(result)
    if report is not None:
        from longee.cli.report import report_page

        with progress("Drawing"):
            save(report, report_page(result, tables, outcome.figures(), file_name(path), notes))
        tell("Note", f"Wrote {report}.")
    if not result.converged:
        tell("Error", NOT_CONVERGED.replace(" below", ""))
    return result.converged


def _tell_remarks(result: FitOrPool) -> None:
    """Show on stderr the notes and warnings that the printed table would have held."""
    for name, detail in ResultView(result).details().items():
        if name in ("Outcome", "Dropped"):
            tell("Note", f"{name}: {detail}.")
    for note in result.notes:
        tell("Note", note)
    for warning in result.warnings:
        tell("Warning", warning)
