"""The plan's whole decision, run on each simulated trial, for decisions.csv."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from longee.arrays import BoolArray
from longee_workflow.pipeline.manifest import Chunks
from longee_workflow.pipeline.measures import as_columns, share_with_error
from longee_workflow.plans.language.hypotheses import ALL, ANY, Hypothesis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import Cell
from longee_workflow.plans.rehearsal.storage import stored_groups
from longee_workflow.plans.rehearsal.truth import Truth, null_holds
from longee_workflow.plans.results.decisions import Evidence, decide
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal

DECISION_COLUMNS = (
    *("subjects", "effect", "hypothesis", "power", "power_mcse", "error_rate", "error_rate_mcse"),
    *("wrong_way", "truth"),
)


def counted_hypotheses(plan: Plan) -> list[Hypothesis]:
    """The rehearsed hypotheses that `any`, `all` and the error rate are about."""
    assert plan.simulation is not None
    tested = {name for step in plan.simulation.testing for name in step.names}
    return [
        member for member in plan.simulation.hypotheses if member.name in tested or not plan.testing
    ]


def needed_hypotheses(plan: Plan) -> list[Hypothesis]:
    """Those that the goal in `power_for` needs rejected, with the earlier steps. `any` needs just one."""
    simulation = plan.simulation
    assert simulation is not None
    goal = simulation.power_for
    steps = [step.names for step in simulation.testing]
    if goal == ALL or (goal == ANY and not steps):
        return counted_hypotheses(plan)
    names = set(steps[0]) if goal == ANY else {goal}
    if any(goal in step for step in steps):
        names |= {name for step in takewhile(lambda step: goal not in step, steps) for name in step}
    return [member for member in simulation.hypotheses if member.name in names]


def _evidence(
    hypothesis: Hypothesis, cell: Cell, effect: str, rehearsal: Rehearsal, paths: PlanPaths
) -> Evidence:
    chunks = Chunks(**rehearsal.chunks[cell.experiment])
    groups = stored_groups(paths, cell.experiment, chunks, effect, hypothesis.target)
    table = pa.concat_tables(group.select(Evidence._fields) for group in groups)
    names = cell.analysis.dunnett_names(hypothesis.target)
    dunnett = np.full(len(table), np.nan)
    if hypothesis.name in names:
        dunnett = pc.list_element(table["dunnett"], names.index(hypothesis.name)).to_numpy()
    return Evidence._make([*(table[name].to_numpy() for name in Evidence._fields[:-1]), dunnett])


def _share(name: str, happens: BoolArray) -> dict[str, Any]:
    return as_columns({name: share_with_error(happens.sum(), len(happens))})


def decision_rows(
    plan: Plan, cells: Sequence[Cell], effect: str, rehearsal: Rehearsal, paths: PlanPaths
) -> Iterator[dict[str, Any]]:
    """A row for each rehearsed hypothesis, and for any and all, in one run of a scenario's `cells`.

    `wrong_way` is the share of trials that reject a two-sided hypothesis on the side opposite its truth.
    """
    assert plan.simulation is not None
    hypotheses = plan.simulation.hypotheses
    cell_of = {cell.analysis.name: cell for cell in cells}
    evidence = {}
    truths: dict[str, Truth] = {}
    for member in hypotheses:
        cell = cell_of[member.analysis]
        evidence[member.name] = _evidence(member, cell, effect, rehearsal, paths)
        truths[member.name] = Truth(**rehearsal.truths[cell.experiment][effect][member.target])
    decisions = decide(hypotheses, plan.simulation.testing, evidence)
    rejected = {name: decision.rejected(plan.alpha) for name, decision in decisions.items()}
    holds = {member.name: null_holds(member, truths[member.name], effect) for member in hypotheses}
    counted = [member.name for member in counted_hypotheses(plan)]
    errors: Mapping[str, Any] = dict.fromkeys(("error_rate", "error_rate_mcse"), math.nan)
    if counted:
        family = np.array([rejected[name] for name in counted])
        rejected |= {ANY: family.sum(axis=0) > 0, ALL: family.sum(axis=0) == len(family)}
        if all(holds[name] is not None for name in counted):
            n_false = family[[bool(holds[name]) for name in counted]].sum(axis=0)
            errors = _share("error_rate", n_false > 0)
    wrong_way = {}
    for member in hypotheses:
        truth = truths[member.name].value
        if not (member.better or member.is_joint or holds[member.name] or truth is None):
            is_opposite = (evidence[member.name].estimate - member.null) * (truth - member.null) < 0
            wrong_way[member.name] = float((rejected[member.name] & is_opposite).mean())
    known = {member.name: truths[member.name].value for member in hypotheses if not member.is_joint}
    for name, rejections in rejected.items():
        yield {
            "subjects": cells[0].design.get("subjects"),
            "effect": effect,
            "hypothesis": name,
            **_share("power", rejections),
            **errors,
            "wrong_way": wrong_way.get(name, math.nan),
            "truth": known.get(name),
            "null_holds": holds.get(name),
        }
