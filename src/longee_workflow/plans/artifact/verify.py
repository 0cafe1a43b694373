"""Checking a plan's artifact. The plan's own Python is read for its digest, and never run."""

import html
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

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
from longee_workflow.plans.artifact.releases import (
    as_released,
    corrections_since,
    is_first_release,
    number_agrees,
)
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.report.wording import in_words
from longee_workflow.plans.results.data_tables import data_tables
from longee_workflow.plans.results.estimates import NUMBERS
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.paths import TABLES, PlanPaths, tables_of
from longee_workflow.plans.results.stored import RunRecord, StoredFit, StoredTarget
from longee_workflow.plans.results.subjects import describe_subjects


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
    plan = Plan.read(folder / "plan.yaml", with_simulation=record.rehearsal is not None)
    if record.versions["longee"] != __version__:
        say(f"The artifact is from longee {record.versions['longee']}, and this is {__version__}.")
    if plan.document.text != record.text:
        yield "plan.yaml is not the plan that was run."
    description = json.loads((folder / DESCRIPTION).read_bytes())
    checksum = description["data"]["sha256"] if description["data"] else ""
    if (description["fingerprint"], checksum) != (record.fingerprint, record.data_sha256):
        yield f"{DESCRIPTION} has another fingerprint or checksum than the run."
    as_run = plan
    if is_first_release(record.versions["longee"]):
        as_run = Plan.of(plan.document.text, plan.document.name, keeps_spellings=False)
    if (fingerprint := as_run.fingerprint(folder / "functions")) != record.fingerprint:
        yield f"The analyses have the fingerprint {fingerprint}, but the run's is {record.fingerprint}."
        return
    say(f"Recomputed the fingerprint of the analyses, {fingerprint}.")
    if description.get("data_fingerprint", plan.data_fingerprint) != plan.data_fingerprint:
        yield f"{DESCRIPTION} has another fingerprint of the data's selection than plan.yaml."
    elif plan.data is not None:
        say(f"The fingerprint of the data's selection is {plan.data_fingerprint}.")
    plan, as_run = (version.with_sizes(record.sizes) for version in (plan, as_run))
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
    tables = data_tables(plan, fits, record.subjects)
    if is_first_release(record.versions["longee"]):
        del tables["baseline.csv"]
    for name, text in tables.items():
        recomputed = as_released(as_text(text), record)
        tolerance = 0.0 if name == "estimates.csv" else SUMMARY_TOLERANCE
        labels = list(recomputed.columns[:1])
        yield from differences(name, as_text(paths.root / name), recomputed, labels, tolerance)
    say(f"Recomputed {in_words(tables)} from the stored results.")
    # Another release may round, word or lay out the report otherwise.
    if record.versions["longee"] == __version__:
        yield from _report_differences(TrialReport(plan, fits, record.subjects), paths)
        say("Recomputed tables/, and found each decision and interval in index.html.")
    else:
        gaps.append("Checked by checksum alone, since another release wrote it: the report.")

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


def _report_differences(trial: TrialReport, paths: PlanPaths) -> Iterator[str]:
    for name, text in trial.table_files():
        yield from differences(
            name, as_text(paths.root / name), as_text(text), [], SUMMARY_TOLERANCE
        )
    page = html.unescape(paths.page().read_text(encoding="utf-8"))
    for row in trial.decisions:
        name = row["decision"].hypothesis.name
        if f"<b>{name}</b>: {row['verdict']}." not in page or row["interval"] not in page:
            yield f"index.html does not show the decision on {name!r} that the stored fits give."
    for effect in (effect for effect in trial.own_effects if not effect.fit.failure):
        estimate, bracket = trial.numbers_text(effect)
        if f">{estimate}</b> {bracket}" not in page:
            yield f"index.html does not show the stored estimate of {effect.analysis.name!r}."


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
    if is_first_release(record.versions["longee"]):
        # That release described the visits otherwise.
        counts = (
            sum(arm["subjects"] for arm in described["arms"]) if described else 0
            for described in (record.subjects, subjects)
        )
        yield from _nested_differences("The subjects", *counts)
        say("Recomputed the number of subjects. Plots are checked by checksum alone.")
        return
    yield from _nested_differences("The subjects", record.subjects, subjects)
    say("Recomputed the description of the subjects. Plots are checked by checksum alone.")


def _nested_differences(place: str, stored: Any, recomputed: Any) -> Iterator[str]:
    """The differences between two values as JSON holds them, but for their messages."""
    if (
        isinstance(stored, dict)
        and isinstance(recomputed, dict)
        and stored.keys() == recomputed.keys()
    ):
        for key in (key for key in stored if key not in ("failure", "warnings")):
            yield from _nested_differences(f"{place}, {key}", stored[key], recomputed[key])
    elif (
        isinstance(stored, list) and isinstance(recomputed, list) and len(stored) == len(recomputed)
    ):
        for number, pair in enumerate(zip(stored, recomputed, strict=True), 1):
            yield from _nested_differences(f"{place} {number}", *pair)
    elif isinstance(stored, float) and isinstance(recomputed, float):
        if not math.isclose(stored, recomputed, rel_tol=10 * REFIT_TOLERANCE, abs_tol=1e-8):
            yield f"{place} is stored as {stored!r} and recomputed as {recomputed!r}."
    elif stored != recomputed:
        yield f"{place} is stored as {stored!r:.80} and recomputed as {recomputed!r:.80}."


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
    yield from _nested_differences(f"{name}, subgroups", stored.subgroups, refitted.subgroups)
    # Another release may word things otherwise, and have other checks and tables.
    if record.versions["longee"] != __version__:
        return
    yield from _nested_differences(f"{name}, analysed", stored.analysed, refitted.analysed)
    for target_name, target in refitted.targets.items():
        yield from _nested_differences(
            f"{name}, arm", stored.targets[target_name].sides, target.sides
        )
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
