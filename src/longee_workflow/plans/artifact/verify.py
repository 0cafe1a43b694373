"""Checking a plan's artifact. The plan's own Python is read for its digest, and never run."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from longee._version import __version__
from longee.options import listed
from longee_workflow.artifact.comparison import REFIT_TOLERANCE, as_text, differences, refit_agrees
from longee_workflow.artifact.description import DESCRIPTION
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.plans.language.analyses import MAIN_TARGET
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report.wording import decimals
from longee_workflow.plans.results.estimates import NUMBERS, estimates_csv
from longee_workflow.plans.results.fitting import fit_analysis
from longee_workflow.plans.results.paths import TABLES, PlanPaths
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
    paths = PlanPaths(root=folder)
    record = RunRecord.load(paths.record)
    plan = Plan.read(folder / "plan.yaml")
    if record.versions["longee"] != __version__:
        say(f"The artifact is from longee {record.versions['longee']}, and this is {__version__}.")
    if plan.document.text != record.text:
        yield "plan.yaml is not the plan that was run."
    about = json.loads((folder / DESCRIPTION).read_bytes())
    checksum = about["data"]["sha256"] if about["data"] else ""
    if (about["fingerprint"], checksum) != (record.fingerprint, record.data_sha256):
        yield f"{DESCRIPTION} has another fingerprint or checksum than the run."
    as_run = plan
    if record.versions["longee"].startswith("0.3."):
        as_run = Plan.of(plan.document.text, plan.document.name, keeps_spellings=False)
    if (fingerprint := as_run.fingerprint(folder / "functions")) != record.fingerprint:
        yield f"The analyses have the fingerprint {fingerprint}, but the run's is {record.fingerprint}."
        return
    say(f"Recomputed the fingerprint {fingerprint}.")
    rehearsed = plan.simulation if record.rehearsal else None
    expected = [record.fits, rehearsed, rehearsed and rehearsed.finds_size]
    for table, is_expected in zip(TABLES, expected, strict=True):
        if (folder / table).exists() and not is_expected:
            yield f"{table} has no stored results behind it."
    if rehearsed:
        from longee_workflow.plans.artifact.verify_rehearsal import rehearsal_differences

        yield from rehearsal_differences(as_run, record, paths, sample, seed, say, gaps)
    if record.fits or not rehearsed:
        pairs = zip(plan.analyses, as_run.analyses, strict=True)
        renamed = tuple(replace(analysis, name=before.name) for analysis, before in pairs)
        found = list(
            _analysis_differences(replace(plan, analyses=renamed), record, paths, data, say, gaps)
        )
        yield from found
        if found and as_run is not plan and any(analysis.spelt_labels for analysis in renamed):
            say("That release read a label such as 1.10 as 1.1. This may explain a difference.")
    elif data is not None:
        yield f"This run analysed no data, so {data.name} is not a file that it analysed."


def _analysis_differences(
    plan: Plan,
    record: RunRecord,
    paths: PlanPaths,
    data: Path | None,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    fits = record.load_fits(paths)
    if list(fits) != [one.name for one in plan.analyses]:
        yield "The stored fits are not those of the plan's analyses."
        return
    ours = as_text(estimates_csv(fits))
    yield from differences("estimates.csv", as_text(paths.estimates), ours, ["analysis"], 0.0)
    yield from _page_differences(paths.page().read_text(encoding="utf-8"), record, fits)
    say("Recomputed estimates.csv from the stored fits.")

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
        yield from _refits(plan, record, fits, data, say, gaps)


def _page_differences(page: str, record: RunRecord, fits: dict[str, StoredFit]) -> Iterator[str]:
    """Another release may round or word the page otherwise."""
    if record.versions["longee"] == __version__:
        for name, fit in fits.items():
            if (
                not fit.failure
                and f"{fit.target.number('estimate'):.{decimals(fit.target.number('std_error'))}f}"
                not in page
            ):
                yield f"index.html does not show the stored estimate of {name!r}."


def _refits(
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
        ours = fit_analysis(plan, analysis, data, Path(), draws=False)
        yield from _fit_differences(analysis.name, fits[analysis.name], ours, record)
        say(f"Refitted {analysis.name!r}{', which fails' if ours.failure else ''}.")
    theirs, again = (_arms(one) for one in (record.subjects, describe_subjects(plan, data)))
    yield from differences("The subjects", theirs, again, [], REFIT_TOLERANCE)
    say("Recomputed the description of the subjects. Plots are checked by checksum alone.")


def _arms(described: dict[str, Any] | None) -> pd.DataFrame:
    if described is None:
        return pd.DataFrame()
    rows = pd.DataFrame(described["arms"]).explode(["seen", "mean", "std_error"])
    return as_text(rows.to_csv(index=False))


def _target_differences(place: str, stored: StoredTarget, ours: StoredTarget) -> Iterator[str]:
    if stored.failure or ours.failure:
        if not (stored.failure and ours.failure):
            which = "The refit" if ours.failure else "The stored fit"
            yield f"{place}: only one of the two fits fails. {which}: {stored.failure or ours.failure}"
        return
    for column in NUMBERS:
        before = stored.number(column)
        again = ours.number(column)
        if not refit_agrees(column, before, again, ours.number("std_error")):
            yield f"{place}: {column} is stored as {before!r} and recomputed as {again!r}."


def _fit_differences(
    name: str, stored: StoredFit, ours: StoredFit, record: RunRecord
) -> Iterator[str]:
    if stored.failure or ours.failure:
        yield from _target_differences(name, stored.target, ours.target)
        return
    if stored.subjects != ours.subjects:
        yield f"{name}: subjects is stored as {stored.subjects} and recomputed as {ours.subjects}."
    for target_name, target in ours.targets.items():
        place = name if target_name == MAIN_TARGET else f"{name}, {target_name}"
        yield from _target_differences(place, stored.targets[target_name], target)
    # Another release may word things otherwise, and have other checks and tables.
    if record.versions["longee"] != __version__:
        return
    outlines = [(one.target.label, len(one.warnings), len(one.tables)) for one in (stored, ours)]
    if outlines[0] != outlines[1]:
        yield f"{name}: the stored target, warnings or tables are not the recomputed ones."
        return
    for theirs, again in zip(stored.tables, ours.tables, strict=True):
        a, b = (
            as_text(one["csv"]).drop(columns=["advice", "note"], errors="ignore")
            for one in (theirs, again)
        )
        yield from differences(f"{name}, {again['caption']}", a, b, [], REFIT_TOLERANCE)
