"""What a run shows: its progress, and then the estimates."""

import math
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from longee.output.screen import show
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.rounding import decimals, p_text
from longee_workflow.plans.results.stored import Rehearsal, SizeSearch, StoredFit

_STEPS = re.compile(rb"^(\d+) of (\d+) steps", re.MULTILINE)
_LAST_LINES = 15
# What starting a job takes, and the truths and the report.
_JOB_SECONDS = 2
_REPORT_SECONDS = 15


def follow(process: subprocess.Popen[bytes], log: Path) -> None:
    """Wait for Snakemake, counting the steps in its log. Off a terminal, each tenth gets a line."""
    is_terminal = sys.stderr.isatty()
    tenths = 0
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not is_terminal)
    with bar, log.open("rb") as file:
        task = bar.add_task("Running the plan", total=None)
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
            if reports := _STEPS.findall(file.read()):
                finished, total = map(int, reports[-1])
                bar.update(task, completed=finished, total=total)
                if not is_terminal and 10 * finished // total > tenths:
                    tenths = 10 * finished // total
                    show(f"Step {finished} of {total} is done.", to_stderr=True)


def stopped(log: Path) -> str:
    """The message for a run that stopped, with the errors in its log or else the log's last lines."""
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    reasons = [line.removeprefix("Error: ") for line in lines if line.startswith("Error: ")]
    explanation = "\n".join(dict.fromkeys(reasons) or lines[-_LAST_LINES:])
    return f"{explanation}\nThe run stopped. What had finished is kept. The whole log is {log}."


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{5 * math.ceil(seconds / 5)} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


def show_forecast(chunks: Sequence[float], cores: int | None) -> None:
    """Say how long the simulation should take.

    `chunks` has the seconds of each chunk that is still to compute. On a cluster `cores` is None.
    """
    if not chunks:
        return
    total = sum(chunks) + _JOB_SECONDS * len(chunks)
    longest = max(chunks) + _JOB_SECONDS
    jobs = f"{len(chunks)} job{'s' if len(chunks) > 1 else ''}"
    if cores is None:
        forecast = f"{_duration(total)} of computing, in {jobs} of up to {_duration(longest)}"
    else:
        wall = max(total / cores, longest) + _REPORT_SECONDS
        forecast = f"{_duration(wall)}, in {jobs} on {cores} core{'s' if cores > 1 else ''}"
    show(f"The simulation should take about {forecast}.", to_stderr=True)


def show_guess(plan: Plan, search: SizeSearch) -> None:
    """Show the pilot's size for the main scenario."""
    simulation = plan.simulation
    assert simulation is not None
    number = [settings for settings, _ in simulation.scenarios()].index(simulation.main_settings())
    for name, subjects in list(search.guesses[number].items())[:1]:
        show(
            f"Provisionally, a pilot gives about {subjects} subjects for “{name}”, at the design's effect. "
            "The simulation now checks that.",
            to_stderr=True,
        )


def show_results(
    plan: Plan, fits: Mapping[str, StoredFit], rehearsal: Mapping[str, Any] | None
) -> None:
    """Show the real trial's results, or else the simulation's. Power never stands beside a real result."""
    if fits:
        if plan.hypotheses:
            _show_decisions(plan, fits)
        _show_fits(plan, fits)
        if rehearsal is not None:
            show(
                "The simulation is in the report's appendix. The target `simulation` shows it here."
            )
    elif rehearsal is not None:
        from longee_workflow.plans.report.rehearsal import Rehearsed

        for line in Rehearsed(plan, Rehearsal(**rehearsal)).in_short():
            show(line)


def show_files(paths: PlanPaths, *, is_packed: bool) -> None:
    """Name the report, and any artifact, which `is_packed` from these results or else from earlier ones."""
    show(f"Report: {paths.page()}")
    if is_packed:
        show(f"Artifact: {paths.artifact}")
    elif paths.artifact.exists():
        show(
            f"Artifact: {paths.artifact} is from an earlier run. The target `artifact` packs this one."
        )


def _show_decisions(plan: Plan, fits: Mapping[str, StoredFit]) -> None:
    from longee_workflow.plans.report.trial import TrialReport

    show(f"Decisions, with {100 * (1 - plan.alpha):g}% intervals")
    for row in TrialReport(plan, fits, None).decisions:
        decision = row["decision"]
        hypothesis = decision.hypothesis
        fit = fits[hypothesis.analysis]
        sided = "one-sided p" if hypothesis.better else "p"
        labels = {
            "interval": row["effect"].scale.capitalize(),
            "p_value": sided,
            "adjusted": "adjusted",
        }
        evidence = ", ".join(f"{label} {row[key]}" for key, label in labels.items() if row[key])
        show(f"  {hypothesis.name}: {row['verdict']}. {evidence}".rstrip())
        failure = decision.target.failure
        if failure and not fit.failure:
            show(f"Failed ({hypothesis.name}): {fit.in_full.get(failure, failure)}", to_stderr=True)
    show("")


def _show_fits(plan: Plan, fits: Mapping[str, StoredFit]) -> None:
    rows = [
        ["analysis", "estimate", "std_error", "lower", "upper", "p_value", "subjects", "target"]
    ]
    for name, fit in fits.items():
        cells = ["FAILED", *[""] * 5]
        if not fit.failure:
            digits = decimals(fit.target.number("std_error")) + 1
            cells = [f"{fit.target.number(column):.{digits}f}" for column in rows[0][1:5]]
            cells += [p_text(fit.target.number("p_value")), str(fit.subjects or "-")]
        rows.append([name, *cells, fit.target.label])
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    show(f"{plan.title}, with {100 * (1 - plan.alpha):g}% intervals")
    for name, *cells, target in rows:
        show("  ".join([name.ljust(first), *map(str.rjust, cells, widths), target]))
    for name, fit in fits.items():
        notes = [note for note in fit.notes if note in fit.in_full]
        if fit.fallback:
            reason = fit.in_full.get(fit.fallback_reasons[0], fit.fallback_reasons[0])
            notes.insert(
                0, f"Its fallback {fit.fallback} was used. As written, it failed: {reason}"
            )
        for row in fit.subgroups:
            if failure := row.get("failure"):
                notes.append(
                    f"{row['subgroup']}, {row['level']}: {fit.in_full.get(failure, failure)}"
                )
        remarks = {"Note": notes, "Warning": fit.warnings, "Failed": filter(None, [fit.failure])}
        for kind, messages in remarks.items():
            for message in messages:
                show(f"{kind} ({name}): {fit.in_full.get(message, message)}", to_stderr=True)
