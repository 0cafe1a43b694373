"""Checking the simulation in a plan's artifact, as far as that needs none of the plan's own Python."""

import html
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from longee._version import __version__
from longee.options import listed
from longee_workflow.artifact.comparison import (
    SUMMARY_TOLERANCE,
    as_text,
    differences,
)
from longee_workflow.pipeline.manifest import Chunks
from longee_workflow.plans.artifact.releases import as_released, is_first_release, number_agrees
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.rehearsal.cells import Cell, cells_of
from longee_workflow.plans.rehearsal.replicates import Replicates
from longee_workflow.plans.rehearsal.storage import stored_groups
from longee_workflow.plans.rehearsal.summary import RehearsalSummary
from longee_workflow.plans.rehearsal.truth import truth_key, truths_of
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.report.wording import in_words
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
    """Yield each difference between the stored simulation and what can be recomputed of it.

    `sample` replicates are recomputed in each of a few scenarios of every analysis.
    """
    assert plan.simulation is not None
    cells = cells_of(plan, paths.root / "functions")
    rehearsal = Rehearsal(**record.rehearsal or {})
    counts = {chunks["replicates"] for chunks in rehearsal.chunks.values()}
    is_planned = {cell.experiment for cell in cells} == rehearsal.chunks.keys()
    if not is_planned or counts != {plan.simulation.replicates}:
        yield "The stored replicates are not those of the plan's simulation and its functions."
        return
    summary = RehearsalSummary(plan, cells, rehearsal, paths)
    tables = summary.tables()
    for name, text in tables.items():
        stored = as_text(paths.root / name)
        recomputed = as_released(as_text(text), record)
        labels = ["hypothesis" if name == "decisions.csv" else "analysis"]
        yield from differences(name, stored, recomputed, labels, SUMMARY_TOLERANCE)
    # Another release may word the answer otherwise.
    if record.versions["longee"] == __version__:
        answer, _ = Rehearsed(plan, summary.added_to(rehearsal)).headline
        if answer not in html.unescape(paths.page().read_text(encoding="utf-8")):
            yield f"index.html does not have the answer that the replicates give: {answer}."
    say(f"Recomputed {in_words(tables)} from every stored replicate.")
    not_recomputed = dict.fromkeys(cell.analysis.name for cell in cells if cell.functions)
    if not_recomputed:
        gaps.append(
            f"Not recomputed: the replicates of {listed(not_recomputed, 200)}, since they would run "
            "the plan's own Python. Its source is in functions/."
        )
    if record.versions["numpy"] != np.__version__:
        say(f"NumPy {record.versions['numpy']} drew the trials. This is {np.__version__}.")
    rng = np.random.default_rng(seed)
    checked = set[str]()
    for name in plan.simulation.analyses:
        candidates = [cell for cell in cells if cell.analysis.name == name and not cell.functions]
        n_scenarios = _SCENARIOS_SAMPLED if sample else 0
        chosen = [candidates[index] for index in rng.permutation(len(candidates))[:n_scenarios]]
        size = min(sample, plan.simulation.replicates)
        for cell in chosen:
            numbers = sorted(rng.choice(plan.simulation.replicates, size, replace=False).tolist())
            yield from _replicate_differences(plan, cell, rehearsal, paths, numbers)
            yield from _truth_differences(cell, rehearsal, checked, record)
        if chosen:
            say(
                f"Recomputed {len(chosen[0].effects) * size * len(chosen)} replicates of {name!r}, "
                f"and its truth, in {len(chosen)} of {len(candidates)} scenarios."
            )


def _truth_differences(
    cell: Cell, rehearsal: Rehearsal, checked: set[str], record: RunRecord
) -> Iterator[str]:
    # The first release found the truths of binary and count responses to about three digits.
    is_coarse = is_first_release(record.versions["longee"]) and "sd" not in cell.design
    for effect in cell.effects:
        if (key := truth_key(cell, effect)) not in checked:
            checked.add(key)
            for name, truth in truths_of(cell, effect).items():
                stored = rehearsal.truths[cell.experiment][effect][name]["value"]
                if not _is_same_truth(stored, truth.value, is_coarse):
                    yield (
                        f"{_target_name(cell, name)}, {effect}: the truth is stored as {stored} and "
                        f"recomputed as {truth.value}."
                    )


def _is_same_truth(stored: float | None, recomputed: float | None, is_coarse: bool) -> bool:
    if stored is None or recomputed is None:
        return stored is recomputed
    if is_coarse:
        return math.isclose(stored, recomputed, rel_tol=1e-2, abs_tol=1e-3)
    return math.isclose(stored, recomputed, rel_tol=1e-4)


def _target_name(cell: Cell, target: str) -> str:
    return cell.analysis.name if target == MAIN_TARGET else f"{cell.analysis.name}, {target}"


def _replicate_differences(
    plan: Plan, cell: Cell, rehearsal: Rehearsal, paths: PlanPaths, numbers: Sequence[int]
) -> Iterator[str]:
    chunks = Chunks(**rehearsal.chunks[cell.experiment])
    stored = {
        (effect, target, row["replicate"]): row
        for effect, target in itertools.product(cell.effects, cell.analysis.targets)
        for group in stored_groups(paths, cell.experiment, chunks, effect, target)
        for row in group.filter(pc.field("replicate").isin(numbers)).to_pylist()
    }
    scenario = "".join(f", {key}={value}" for key, value in cell.settings.items())
    for row in Replicates(plan, cell, Path()).rows(numbers):
        stored_row = stored[row.effect, row.target, row.replicate]
        place = (
            f"{_target_name(cell, row.target)}{scenario}, {row.effect}, replicate {row.replicate}"
        )
        if row.failure or stored_row["failure"]:
            if not (row.failure and stored_row["failure"]):
                failure = row.failure or stored_row["failure"]
                yield f"{place}: only one of the two fits fails. {failure}"
            continue
        pairs = [
            (name, stored_row[name], getattr(row, name))
            for name in (*NUMBERS, "df")
            if name in stored_row
        ]
        dunnett = itertools.zip_longest(
            stored_row.get("dunnett") or (), row.dunnett or (), fillvalue=math.nan
        )
        for column, stored_value, new_value in [*pairs, *(("dunnett", *pair) for pair in dunnett)]:
            if not number_agrees(column, stored_value, float(new_value), row.std_error):
                yield f"{place}: {column} is stored as {stored_value!r} and recomputed as {new_value!r}."
                break
