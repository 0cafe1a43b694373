"""From the stored replicates to simulation.csv and sample_size.csv."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.output.escaping import spreadsheet_csv
from longee_workflow.pipeline.manifest import Chunks
from longee_workflow.pipeline.measures import (
    as_columns,
    mean_with_error,
    measures,
    share_with_error,
)
from longee_workflow.plans.language.hypotheses import ANY
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET, null_of
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, Cell
from longee_workflow.plans.rehearsal.decisions import (
    DECISION_COLUMNS,
    decision_rows,
    needed_hypotheses,
)
from longee_workflow.plans.rehearsal.sizes import NO_EFFECT_NOTE, Size, sample_size
from longee_workflow.plans.rehearsal.storage import stored_groups
from longee_workflow.plans.results.estimates import NUMBERS
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal

_MEASURES = ("power", "bias", "coverage", "empirical_se", "mean_se", "failed_share", "warned_share")
COLUMNS = (
    *("effect", "analysis", "truth", "replicates", "failed", "warned"),
    *(name + suffix for name in _MEASURES for suffix in ("", "_mcse")),
    *("standardised_bias", "power_without_bias", "wrong_way"),
)
_MAX_KINDS = 50


def column_of(key: str) -> str:
    """The table's column for a varied key, with a prefix if a measure or label has that name.

    A design that is a function may have any key, such as `effect`.
    """
    return (
        f"design.{key}"
        if key
        in (
            *COLUMNS,
            *DECISION_COLUMNS[1:],
            "lower",
            "upper",
            "note",
            "assumed_effect",
            "to_add",
            "null_holds",
        )
        else key
    )


def as_label(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


class RehearsalSummary:
    """The performance of each analysis in each scenario, from the stored replicates.

    `rows` are those of simulation.csv, and `decisions` of decisions.csv. `messages` counts each analysis's
    failures and warnings, and `fallbacks` how often it was fitted as written and by each fallback.
    """

    def __init__(
        self, plan: Plan, cells: Sequence[Cell], rehearsal: Rehearsal, paths: PlanPaths
    ) -> None:
        assert plan.simulation is not None
        self._simulation = plan.simulation
        self.rows: list[dict[str, Any]] = []
        self.decisions: list[dict[str, Any]] = []
        self.fallbacks = {
            cell.analysis.name: [0] * (1 + len(cell.analysis.fallbacks)) for cell in cells
        }
        self._plan = plan
        self._obstacles = rehearsal.obstacles
        self._kinds: dict[str, dict[tuple[str, str], dict[str, Any]]] = {}
        count = len(plan.simulation.analyses)
        for first in range(0, len(cells), count):
            scenario = cells[first : first + count]
            settings = {column_of(key): value for key, value in scenario[0].settings.items()}
            for effect in scenario[0].effects:
                if plan.simulation.hypotheses:
                    rows = decision_rows(plan, scenario, effect, rehearsal, paths)
                    self.decisions += [row | settings for row in rows]
                for cell in scenario:
                    chunks = Chunks(**rehearsal.chunks[cell.experiment])
                    numbers, warned = self._read(paths, cell, chunks, effect)
                    truth = rehearsal.truths[cell.experiment][effect][MAIN_TARGET]["value"]
                    truth = math.nan if truth is None else truth
                    self.rows.append(
                        settings
                        | {"effect": effect, "analysis": cell.analysis.name, "truth": truth}
                        | performance(
                            numbers, warned, truth, null_of(cell.analysis.options), plan.alpha
                        )
                    )

    def _read(
        self, paths: PlanPaths, cell: Cell, chunks: Chunks, effect: str
    ) -> tuple[FloatArray, int]:
        """A cell's NUMBERS, with a column for each replicate, and how many replicates warned.

        The failures and warnings are also counted, by kind, for `messages`.
        """
        numbers = np.empty((len(NUMBERS), chunks.replicates))
        warned = 0
        kinds = self._kinds.setdefault(cell.analysis.name, {})
        for group in stored_groups(paths, cell.experiment, chunks, effect):
            numbers[:, group["replicate"].to_numpy()] = [group[name].to_numpy() for name in NUMBERS]
            for number in group["fallback"].drop_null().to_pylist():
                self.fallbacks[cell.analysis.name][number] += 1
            warned += len(group) - group["warnings"].null_count
            for kind in ("failure", "warnings"):
                for text in group[kind].drop_null().to_pylist():
                    lines = text.splitlines() if kind == "warnings" else [text]
                    # Messages that differ only in their numbers are of one kind.
                    by_shape = {re.sub(r"-?\d[\d.e+-]*", "0", line)[:60]: line for line in lines}
                    for shape, line in by_shape.items():
                        is_room = sum(stored_kind == kind for stored_kind, _ in kinds) < _MAX_KINDS
                        if (kind, shape) in kinds or is_room:
                            new = {"kind": kind, "text": line, "count": 0}
                            kinds.setdefault((kind, shape), new)["count"] += 1
        return numbers, warned

    def added_to(self, rehearsal: Rehearsal) -> Rehearsal:
        """The stored simulation, with all that is summarised here."""
        return replace(
            rehearsal,
            rows=_without_nan(self.rows),
            decisions=_without_nan(self.decisions),
            fallbacks=self.fallbacks,
            messages=self.messages,
        )

    @property
    def messages(self) -> dict[str, list[dict[str, Any]]]:
        return {
            name: sorted(
                kinds.values(),
                key=lambda message: (message["kind"], -message["count"], message["text"]),
            )
            for name, kinds in self._kinds.items()
        }

    def tables(self) -> dict[str, str]:
        varied = [column_of(key) for key in self._simulation.vary]
        tables = {"simulation.csv": _csv(self.rows, [*varied, *COLUMNS], varied)}
        labels = [name for name in varied if name != "subjects"]
        if self.decisions:
            columns = list(dict.fromkeys([*varied, *DECISION_COLUMNS]))
            tables["decisions.csv"] = _csv(self.decisions, columns, varied)
        if self._simulation.finds_size:
            rows = list(sizes(self._plan, self.rows, self.decisions, self._obstacles))
            columns = [name for name in rows[0] if name != "to_add"]
            tables["sample_size.csv"] = _csv(rows, columns, labels)
        return tables


def _without_nan(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows with None for each number that is not finite, since JSON has no NaN."""
    return [
        {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in row.items()
        }
        for row in rows
    ]


def _csv(rows: list[dict[str, Any]], columns: list[str], varied: list[str]) -> str:
    table = pd.DataFrame(rows, columns=columns)
    for name in varied:
        values = [row[name] for row in rows]
        is_plain = all(type(value) in (int, float) for value in values)
        table[name] = values if is_plain else list(map(as_label, values))
    if "note" in columns:
        table = table.astype(dict.fromkeys(["subjects", "lower", "upper"], "Int64"))
    return spreadsheet_csv(table)


def performance(
    numbers: FloatArray, warned: int, truth: float, null: float, alpha: float
) -> dict[str, Any]:
    """The measures of one cell under one effect, from its NUMBERS with a column for each replicate.

    A failed fit counts as not significant, and is left out of the other measures.
    """
    total = numbers.shape[1]
    estimate, se, lower, upper, p_value = numbers[:, ~np.isnan(numbers[0])]
    fitted = len(estimate)
    row: dict[str, Any] = dict.fromkeys(COLUMNS[3:], math.nan)
    row |= {"replicates": total, "failed": total - fitted, "warned": warned}
    counts = {
        "power": (p_value < alpha).sum(),
        "failed_share": total - fitted,
        "warned_share": warned,
    }
    row |= as_columns({name: share_with_error(count, total) for name, count in counts.items()})
    if fitted < 2:
        return row
    usual = measures(estimate, se, truth, np.array([lower, upper]))
    row |= {name: value for name, value in usual.items() if name in COLUMNS}
    row |= as_columns({"mean_se": mean_with_error(se)})
    if math.isnan(truth):
        return row
    if truth != null:
        row["wrong_way"] = float(
            ((p_value < alpha) & ((estimate - null) * (truth - null) < 0)).sum() / total
        )
    with np.errstate(all="ignore"):
        if null:
            # A ratio is tested on the log scale, and its mean is too high even if its log's is right.
            estimate, lower, upper, truth = map(np.log, (estimate, lower, upper, truth))
        bias = estimate.mean() - truth
        if np.isfinite(standardised := bias / estimate.std(ddof=1)):
            row["standardised_bias"] = float(standardised)
            row["power_without_bias"] = float(((lower > bias) | (upper < bias)).sum() / total)
    return row


def curves(
    rows: Sequence[Mapping[str, Any]], varied: Sequence[str], along: str, effect: str = AS_DESIGNED
) -> list[list[Mapping[str, Any]]]:
    """The rows of each analysis that differ only in one varied key."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in (row for row in rows if row["effect"] == effect):
        key = repr([row[name] for name in (*varied, "analysis") if name != along])
        groups.setdefault(key, []).append(row)
    return list(groups.values())


def sizes(
    plan: Plan,
    rows: Sequence[Mapping[str, Any]],
    decisions: Sequence[Mapping[str, Any]],
    obstacles: Sequence[Mapping[str, str]],
) -> Iterator[dict[str, Any]]:
    """The rows of sample_size.csv: for the hypothesis in `power_for`, or without one for each analysis.

    `rows` are those of simulation.csv, and `decisions` those of decisions.csv. `obstacles` are a pilot's.
    """
    simulation = plan.simulation
    assert simulation is not None
    varied = list(map(column_of, simulation.vary))
    names = [name for name in (*varied, "analysis") if name != "subjects"]
    goal = simulation.power_for
    if goal is not None:
        analyses = (member.analysis for member in simulation.hypotheses if member.name == goal)
        analysis = {"analysis": next(analyses, "")}
        rows = [{**row, **analysis} for row in decisions if row["hypothesis"] == goal]
        names.append("hypothesis")
    by_scenario = 1 if goal is not None else len(simulation.analyses)
    for number, curve in enumerate(curves(rows, varied, "subjects")):
        subjects, power = np.array(sorted((row["subjects"], row["power"]) for row in curve)).T
        size = sample_size(subjects, power, simulation.replicates, simulation.target_power or 0)
        if size.subjects is None:
            found = (
                obstacles[number // by_scenario].get(goal or curve[0]["analysis"])
                if obstacles
                else None
            )
            if obstacle := found or _obstacle(plan, curve[0], decisions):
                size = Size(note=obstacle)
        truth = curve[0].get("truth")
        effect = {"assumed_effect": None if truth is None or math.isnan(truth) else truth}
        yield {name: curve[0][name] for name in names} | asdict(size) | effect


def _obstacle(plan: Plan, row: Mapping[str, Any], decisions: Sequence[Mapping[str, Any]]) -> str:
    """Why no size can give power to the goal of this row, if its truths show that."""
    assert plan.simulation is not None
    goal = plan.simulation.power_for
    if goal is None:
        is_null = row["truth"] == null_of(plan.analysis(row["analysis"]).options)
        return NO_EFFECT_NOTE if is_null else ""
    keys = ["effect", *map(column_of, plan.simulation.vary)]
    names = [member.name for member in needed_hypotheses(plan)]
    holds = [
        other["null_holds"]
        for other in decisions
        if other["hypothesis"] in names and all(other[key] == row[key] for key in keys)
    ]
    return NO_EFFECT_NOTE if (all if goal == ANY else any)(holds) else ""
