"""Timing a few replicates of each cell, which sizes its chunks and its requests to a cluster."""

import resource
import sys
import time
from contextlib import suppress
from pathlib import Path

from longee_workflow.plans.language.document import PlanError
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, Cell, cells_of
from longee_workflow.plans.rehearsal.replicates import Replicates
from longee_workflow.plans.results.stored import Costs, RunRequest

_MAX_REPLICATES = 5
_ENOUGH_SECONDS = 0.15
# A chunk also holds a group of rows, and the Parquet writer.
_WRITING_MB = 60


def time_cells(plan: Plan, request: RunRequest, folder: Path, known: Costs) -> Costs:
    """The `known` costs, with those of the request's cells, which are timed if they need to be.

    An analysis or a hypothesis that fails in every trial that is timed is refused.
    """
    cells = cells_of(plan, folder)
    costs = dict(known.cells)
    failures: dict[str, dict[str, list[str]]] = {cell.analysis.name: {} for cell in cells}
    estimated = set()
    warmed = set()
    for cell in cells:
        fingerprint = request.cells[cell.experiment]
        if costs.get(fingerprint, {}).get("has_passed"):
            continue
        replicates = Replicates(plan, cell, folder)
        if cell.analysis.name not in warmed:
            # The first fit loads modules and compiled code.
            next(replicates.rows([0]))
            _require_repeatable(plan, cell, replicates)
            warmed.add(cell.analysis.name)
        began = time.perf_counter()
        lacking = set(cell.analysis.targets)
        for count in range(1, _MAX_REPLICATES + 1):
            for row in replicates.rows([count - 1]):
                if row.failure:
                    failures[cell.analysis.name].setdefault(row.target, []).append(row.failure)
                else:
                    lacking.discard(row.target)
                    estimated.add((cell.analysis.name, row.target))
            has_passed = not lacking
            if has_passed and time.perf_counter() - began > _ENOUGH_SECONDS:
                break
        seconds = (time.perf_counter() - began) / count
        costs[fingerprint] = {"seconds": seconds, "mem_mb": _peak_mb(), "has_passed": has_passed}
    passed = {
        cell.analysis.name for cell in cells if costs[request.cells[cell.experiment]]["has_passed"]
    }
    for name in (name for name in failures if name not in passed):
        for target, reasons in failures[name].items():
            if (name, target) not in estimated:
                raise _always_fails(plan, name, target, reasons)
    return Costs(cells=costs)


def _always_fails(plan: Plan, analysis: str, target: str, reasons: list[str]) -> PlanError:
    what = f"The analysis {analysis!r}"
    place = plan.analysis(analysis).place("")
    advice = "Mend it or the design, or leave it out of `simulation.analyses`."
    for hypothesis in plan.hypotheses if target != MAIN_TARGET else ():
        if (hypothesis.analysis, hypothesis.target) == (analysis, target):
            what = f"The hypothesis {hypothesis.name!r}"
            place = hypothesis.place
            advice = "Mend it or the design."
    return plan.document.error(
        place,
        f"{what} failed in all of the first {len(reasons)} simulated trials, so the simulation was not "
        f"started. {reasons[0]}\n{advice}",
    )


def _require_repeatable(plan: Plan, cell: Cell, replicates: Replicates) -> None:
    is_repeatable = True
    # An exception is counted as a failure, where the replicate is timed.
    with suppress(Exception, SystemExit):
        first, _ = replicates.trial(AS_DESIGNED, 0)
        second, _ = replicates.trial(AS_DESIGNED, 0)
        is_repeatable = first.equals(second)
    if not is_repeatable:
        raise plan.document.error(
            ("simulation", "design", "function"),
            f"{cell.design['function']} gave two different trials from the same `rng`, so the analyses "
            "would not see the same ones. Take all its random numbers from `rng`.",
        )


def _peak_mb() -> float:
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit + _WRITING_MB
