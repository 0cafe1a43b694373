"""Checking a plan's artifact. The plan's own Python is read for its digest, and never run."""

import html
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from longee._version import __version__
from longee.options import listed
from longee_workflow.artifact.comparison import (
    REFIT_TOLERANCE,
    SUMMARY_TOLERANCE,
    as_text,
    differences,
)
from longee_workflow.artifact.description import DESCRIPTION
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.plans.artifact.releases import as_released, corrections_since, number_agrees
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.report.decisions import verdict
from longee_workflow.plans.report.wording import decimals
from longee_workflow.plans.results.estimates import NUMBERS, estimates_csv
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.paths import TABLES, PlanPaths, tables_of
from longee_workflow.plans.results.stored import RunRecord, StoredFit, StoredTarget
from longee_workflow.plans.results.subjects import describe_subjects
from longee_workflow.plans.results.trial_decisions import hypotheses_csv, trial_decisions


def plan_differences(
    folder: Path,
    data: Path | None,
    sample: int,
    seed: int,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    """Yield each difference in a plan's unpacked artifact. What was not recomputed goes in `gaps`."""
    paths = PlanPaths(root=folder)
    record = RunRecord.load(paths.record)
    plan = Plan.read(folder / "plan.yaml")
    if record.versions["longee"] != __version__:
        say(f"The artifact is from longee {record.versions['longee']}, and this is {__version__}.")
    if plan.document.text != record.text:
        yield "plan.yaml is not the plan that was run."
    description = json.loads((folder / DESCRIPTION).read_bytes())
    checksum = description["data"]["sha256"] if description["data"] else ""
    if (description["fingerprint"], checksum) != (record.fingerprint, record.data_sha256):
        yield f"{DESCRIPTION} has another fingerprint or checksum than the run."
    as_run = plan
    if record.versions["longee"].startswith("0.3."):
        as_run = Plan.of(plan.document.text, plan.document.name, keeps_spellings=False)
    if (fingerprint := as_run.fingerprint(folder / "functions")) != record.fingerprint:
        yield f"The analyses have the fingerprint {fingerprint}, but the run's is {record.fingerprint}."
        return
    say(f"Recomputed the fingerprint {fingerprint}.")
    rehearsed = plan.simulation if record.rehearsal else None
    expected = tables_of(plan, fits=bool(record.fits), simulates=bool(rehearsed))
    for table in TABLES:
        if (folder / table).exists() and table not in expected:
            yield f"{table} has no stored results behind it."
    if rehearsed:
        from longee_workflow.plans.artifact.verify_rehearsal import rehearsal_differences

        mismatches = list(rehearsal_differences(as_run, record, paths, sample, seed, say, gaps))
        yield from mismatches
        _name_corrections(as_run, record, mismatches, say)
    if record.fits or not rehearsed:
        pairs = zip(plan.analyses, as_run.analyses, strict=True)
        renamed = tuple(
            replace(analysis, name=analysis_as_run.name) for analysis, analysis_as_run in pairs
        )
        mismatches = list(
            _analysis_differences(replace(plan, analyses=renamed), record, paths, data, say, gaps)
        )
        yield from mismatches
        _name_corrections(replace(plan, analyses=renamed), record, mismatches, say)
    elif data is not None:
        yield f"This run analysed no data, so {data.name} is not a file that it analysed."


def _name_corrections(
    plan: Plan, record: RunRecord, mismatches: list[str], say: Callable[[str], None]
) -> None:
    """Name each correction since the artifact's release that bears on an analysis which differs."""
    for analysis in plan.analyses:
        if any(message.startswith(analysis.name) for message in mismatches):
            for correction in corrections_since(record.versions["longee"], analysis):
                say(f"This may explain a difference in {analysis.name!r}: {correction}")


def _analysis_differences(
    plan: Plan,
    record: RunRecord,
    paths: PlanPaths,
    data: Path | None,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    fits = record.load_fits(paths)
    if list(fits) != [analysis.name for analysis in plan.analyses]:
        yield "The stored fits are not those of the plan's analyses."
        return
    stored = as_text(paths.estimates)
    recomputed = as_released(as_text(estimates_csv(fits)), record)
    yield from differences("estimates.csv", stored, recomputed, ["analysis"], 0.0)
    page = paths.page().read_text(encoding="utf-8")
    yield from _page_differences(page, record, fits)
    say("Recomputed estimates.csv from the stored fits.")
    if plan.hypotheses:
        yield from _decision_differences(plan, record, fits, paths, html.unescape(page))
        say("Recomputed the decisions in hypotheses.csv from the stored fits.")

    assert plan.data is not None
    name = PurePosixPath(plan.data.file).name
    if data is None and plan.include_data:
        data = paths.root / "data" / name
    if data is None:
        gaps.append(
            f"Not recomputed, since the artifact leaves out the data: the analyses {listed(fits, 200)}, "
            f"and the description of the subjects. To refit them, give --data {name}."
        )
    elif (checksum := file_digest(data)) != record.data_sha256:
        yield (
            f"{data.name} is not the file that was analysed, so nothing was refitted: its checksum is "
            f"{checksum}, and the run's is {record.data_sha256}."
        )
    else:
        say(f"Checked the checksum of {data.name}.")
        yield from _refit_differences(plan, record, fits, data, say, gaps)


def _decision_differences(
    plan: Plan, record: RunRecord, fits: dict[str, StoredFit], paths: PlanPaths, page: str
) -> Iterator[str]:
    stored = as_text(paths.hypotheses)
    recomputed = as_text(hypotheses_csv(plan, fits))
    yield from differences("hypotheses.csv", stored, recomputed, ["hypothesis"], SUMMARY_TOLERANCE)
    # Another release may word the decisions otherwise.
    for decision in trial_decisions(plan, fits) if record.versions["longee"] == __version__ else ():
        name = decision.hypothesis.name
        if f"<b>{name}</b>: {verdict(plan, decision)}." not in page:
            yield f"index.html does not show the decision on {name!r} that the stored fits give."


def _page_differences(page: str, record: RunRecord, fits: dict[str, StoredFit]) -> Iterator[str]:
    """A message for each stored estimate that the report's page does not show."""
    # Another release may round or word the page otherwise.
    if record.versions["longee"] != __version__:
        return
    for name, fit in fits.items():
        if fit.failure:
            continue
        estimate = fit.target.number("estimate")
        digits = decimals(fit.target.number("std_error"))
        if f"{estimate:.{digits}f}" not in page:
            yield f"index.html does not show the stored estimate of {name!r}."


def _refit_differences(
    plan: Plan,
    record: RunRecord,
    fits: dict[str, StoredFit],
    data: Path,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    for analysis in plan.analyses:
        if analysis.function is not None:
            gaps.append(
                f"Not recomputed: {analysis.name!r}, since it would run the plan's own Python, "
                f"{analysis.function}. Its source is in functions/."
            )
            continue
        refit = fit_analysis(plan, analysis, data, Path(), draws=False)
        yield from _fit_differences(analysis.name, fits[analysis.name], refit, record)
        say(f"Refitted {analysis.name!r}{', which fails' if refit.failure else ''}.")
    subjects = describe_subjects(plan, data)
    stored_arms = _arms_table(record.subjects)
    yield from differences("The subjects", stored_arms, _arms_table(subjects), [], REFIT_TOLERANCE)
    say("Recomputed the description of the subjects. Plots are checked by checksum alone.")


def _arms_table(subjects: dict[str, Any] | None) -> pd.DataFrame:
    """A description of the subjects as a table of text, with a row for each arm and visit."""
    if subjects is None:
        return pd.DataFrame()
    rows = pd.DataFrame(subjects["arms"]).explode(["seen", "mean", "std_error"])
    return as_text(rows.to_csv(index=False))


def _target_differences(place: str, stored: StoredTarget, refitted: StoredTarget) -> Iterator[str]:
    if stored.failure or refitted.failure:
        if not (stored.failure and refitted.failure):
            failed_fit = "The refit" if refitted.failure else "The stored fit"
            failure = stored.failure or refitted.failure
            yield f"{place}: only one of the two fits fails. {failed_fit}: {failure}"
        return
    # A decision rests on the degrees of freedom too.
    for column in (*NUMBERS, "df"):
        stored_value = stored.number(column)
        new_value = refitted.number(column)
        if not number_agrees(column, stored_value, new_value, refitted.number("std_error")):
            yield f"{place}: {column} is stored as {stored_value!r} and recomputed as {new_value!r}."


def _fit_differences(
    name: str, stored: StoredFit, refitted: StoredFit, record: RunRecord
) -> Iterator[str]:
    if stored.failure or refitted.failure:
        yield from _target_differences(name, stored.target, refitted.target)
        return
    if stored.subjects != refitted.subjects:
        yield f"{name}: subjects is stored as {stored.subjects} and recomputed as {refitted.subjects}."
    if stored.fallback != refitted.fallback:
        yield f"{name}: fallback is stored as {stored.fallback} and recomputed as {refitted.fallback}."
    for hypothesis, p_value in refitted.dunnett.items():
        stored_p_value = stored.dunnett.get(hypothesis, 1.0)
        if not number_agrees("dunnett", stored_p_value, p_value, 1.0):
            yield f"{name}, {hypothesis}: Dunnett's p is {p_value}, and was stored as {stored_p_value}."
    for target_name, target in refitted.targets.items():
        place = name if target_name == MAIN_TARGET else f"{name}, {target_name}"
        yield from _target_differences(place, stored.targets[target_name], target)
    # Another release may word things otherwise, and have other checks and tables.
    if record.versions["longee"] != __version__:
        return
    outlines = [
        (fit.target.label, len(fit.warnings), len(fit.tables)) for fit in (stored, refitted)
    ]
    if outlines[0] != outlines[1]:
        yield f"{name}: the stored target, warnings or tables are not the recomputed ones."
        return
    for stored_table, refitted_table in zip(stored.tables, refitted.tables, strict=True):
        stored_cells, refitted_cells = (
            as_text(table["csv"]).drop(columns=["advice", "note"], errors="ignore")
            for table in (stored_table, refitted_table)
        )
        place = f"{name}, {refitted_table['caption']}"
        yield from differences(place, stored_cells, refitted_cells, [], REFIT_TOLERANCE)
