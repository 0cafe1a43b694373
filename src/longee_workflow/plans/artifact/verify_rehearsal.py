"""Checking the simulation in a plan's artifact, as far as that needs none of the plan's own Python."""

import html
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from longee._version import __version__
from longee.options import listed
from longee_workflow.artifact.comparison import (
    SUMMARY_TOLERANCE,
    as_text,
    differences,
    refit_agrees,
)
from longee_workflow.pipeline.manifest import Chunks
from longee_workflow.plans.language.analyses import MAIN_TARGET
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import Cell, cells_of
from longee_workflow.plans.rehearsal.replicates import Replicates
from longee_workflow.plans.rehearsal.storage import stored_groups
from longee_workflow.plans.rehearsal.summary import RehearsalSummary
from longee_workflow.plans.rehearsal.truth import truth_key, truths_of
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.results.estimates import NUMBERS
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal, RunRecord

_SCENARIOS_SAMPLED = 3


def rehearsal_differences(
    plan: Plan,
    record: RunRecord,
    paths: PlanPaths,
    sample: int,
    seed: int,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    """`sample` replicates are recomputed in each of a few scenarios of every analysis."""
    assert plan.simulation is not None
    cells = cells_of(plan, paths.root / "functions")
    rehearsal = Rehearsal(**record.rehearsal or {})
    counts = {one["replicates"] for one in rehearsal.chunks.values()}
    is_planned = {one.experiment for one in cells} == rehearsal.chunks.keys()
    if not is_planned or counts != {plan.simulation.replicates}:
        yield "The stored replicates are not those of the plan's simulation and its functions."
        return
    summary = RehearsalSummary(plan, cells, rehearsal, paths)
    tables = summary.tables()
    for name, text in tables.items():
        stored = as_text(paths.root / name)
        yield from differences(name, stored, as_text(text), ["analysis"], SUMMARY_TOLERANCE)
    # Another release may word the answer otherwise.
    if record.versions["longee"] == __version__:
        answer, _ = Rehearsed(plan, replace(rehearsal, rows=summary.plain_rows)).headline
        if answer not in html.unescape(paths.page().read_text(encoding="utf-8")):
            yield f"index.html does not have the answer that the replicates give: {answer}."
    say(f"Recomputed {' and '.join(tables)} from every stored replicate.")
    if own := dict.fromkeys(one.analysis.name for one in cells if one.functions):
        gaps.append(
            f"Not recomputed: the replicates of {listed(own, 200)}, since they would run the plan's "
            "own Python. Its source is in functions/."
        )
    if record.versions["numpy"] != np.__version__:
        say(f"NumPy {record.versions['numpy']} drew the trials. This is {np.__version__}.")
    rng = np.random.default_rng(seed)
    checked = set[str]()
    for name in plan.simulation.analyses:
        ours = [one for one in cells if one.analysis.name == name and not one.functions]
        chosen = [ours[n] for n in rng.permutation(len(ours))[: _SCENARIOS_SAMPLED * bool(sample)]]
        size = min(sample, plan.simulation.replicates)
        for cell in chosen:
            numbers = sorted(rng.choice(plan.simulation.replicates, size, replace=False).tolist())
            yield from _replicate_differences(plan, cell, rehearsal, paths, numbers)
            yield from _truth_differences(cell, rehearsal, checked)
        if chosen:
            say(
                f"Recomputed {2 * size * len(chosen)} replicates of {name!r}, and its truth, in "
                f"{len(chosen)} of {len(ours)} scenarios."
            )


def _truth_differences(cell: Cell, rehearsal: Rehearsal, checked: set[str]) -> Iterator[str]:
    for effect in cell.designs:
        if (key := truth_key(cell, effect)) not in checked:
            checked.add(key)
            for name, truth in truths_of(cell, effect).items():
                stored = rehearsal.truths[cell.experiment][effect][name]["value"]
                if not _is_same_truth(stored, truth.value):
                    yield (
                        f"{_named(cell, name)}, {effect}: the truth is stored as {stored} and "
                        f"recomputed as {truth.value}."
                    )


def _is_same_truth(stored: float | None, ours: float | None) -> bool:
    if stored is None or ours is None:
        return stored is ours
    return math.isclose(stored, ours, rel_tol=1e-4)


def _named(cell: Cell, target: str) -> str:
    return cell.analysis.name if target == MAIN_TARGET else f"{cell.analysis.name}, {target}"


def _replicate_differences(
    plan: Plan, cell: Cell, rehearsal: Rehearsal, paths: PlanPaths, numbers: Sequence[int]
) -> Iterator[str]:
    chunks = Chunks(**rehearsal.chunks[cell.experiment])
    stored = {
        (effect, target, row["replicate"]): row
        for effect, target in itertools.product(cell.designs, cell.analysis.targets)
        for group in stored_groups(paths, cell.experiment, chunks, effect, target)
        for row in group.filter(pc.field("replicate").isin(numbers)).to_pylist()
    }
    scenario = "".join(f", {key}={value}" for key, value in cell.settings.items())
    for row in Replicates(plan, cell, Path()).rows(numbers):
        stored_row = stored[row.effect, row.target, row.replicate]
        place = f"{_named(cell, row.target)}{scenario}, {row.effect}, replicate {row.replicate}"
        if row.failure or stored_row["failure"]:
            if not (row.failure and stored_row["failure"]):
                failure = row.failure or stored_row["failure"]
                yield f"{place}: only one of the two fits fails. {failure}"
            continue
        for column in NUMBERS:
            before = stored_row[column]
            again = float(getattr(row, column))
            if not refit_agrees(column, before, again, row.std_error):
                yield f"{place}: {column} is stored as {before!r} and recomputed as {again!r}."
                break
