"""What the templates need to report a simulation."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from longee.analysis.targets import contrast_scale
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET, null_of
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, NO_EFFECT
from longee_workflow.plans.rehearsal.summary import as_label, column_of, sizes
from longee_workflow.plans.report import findings, protocol
from longee_workflow.plans.report.decisions import testing_in_words
from longee_workflow.plans.report.findings import Line
from longee_workflow.plans.report.rehearsed_decisions import RehearsedDecisions
from longee_workflow.plans.report.wording import in_words
from longee_workflow.plans.results.stored import Rehearsal

_MAX_PANELS = 12


def _scenario(settings: Mapping[str, Any], without: str = "") -> str:
    """A scenario's settings in words, leaving out the key `without`."""
    words = [
        f"{value} subjects" if key == "subjects" else f"{key} = {as_label(value)}"
        for key, value in settings.items()
        if key != without
    ]
    return in_words(words) if words else ""


def _with_settings(
    rows: Sequence[dict[str, Any]], scenarios: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """The rows, which come by scenario, with each one's varied values."""
    count = len(rows) // len(scenarios)
    return [
        row | {column_of(key): value for key, value in scenarios[number // count].items()}
        for number, row in enumerate(rows)
    ]


class Rehearsed:
    """A finished simulation, as the report shows it.

    The report's answer is for the scenario with `main_settings`. It is the power of the hypothesis in
    `power_for`, whose analysis is `first_analysis`. With no hypothesis, it is that of the first analysis
    that was simulated.
    """

    percent = staticmethod(findings.percent)

    def __init__(self, plan: Plan, stored: Rehearsal) -> None:
        assert plan.simulation is not None
        self.plan = plan
        self.simulation = plan.simulation
        self.stored = stored
        self.analyses = [
            analysis for analysis in plan.analyses if analysis.name in self.simulation.analyses
        ]
        goal = self.simulation.power_for
        tested = (member.analysis for member in self.simulation.hypotheses if member.name == goal)
        self.first_analysis = plan.analysis(next(tested, self.analyses[0].name))
        self.main_settings = self.simulation.main_settings()
        is_primary = self.first_analysis is plan.analyses[0]
        self.first_name = (
            "the primary analysis" if is_primary else f"the analysis “{self.first_analysis.name}”"
        )
        self.varied = list(self.simulation.vary)
        self.has_null_run = any(row["effect"] == NO_EFFECT for row in stored.rows)
        # The varied values are taken from the plan, since JSON turns an arm's number into text.
        scenarios = [settings for settings, _ in self.simulation.scenarios()]
        self.rows = _with_settings(stored.rows, scenarios)
        self.decision_rows = _with_settings(stored.decisions, scenarios)
        designed = [row for row in self.rows if row["effect"] == AS_DESIGNED]
        no_effect = [row for row in self.rows if row["effect"] == NO_EFFECT]
        by_name = {analysis.name: analysis for analysis in self.analyses}
        self.lines = []
        for number, row in enumerate(designed):
            settings = {key: row[column_of(key)] for key in self.varied}
            analysis = by_name[row["analysis"]]
            no_effect_row = no_effect[number] if no_effect else None
            self.lines.append(
                Line(
                    settings,
                    _scenario(settings),
                    analysis,
                    null_of(analysis.options),
                    row,
                    no_effect_row,
                )
            )

        self.decisions = None
        self.goal_name = self.first_name
        if stored.decisions:
            first_lines = self.lines_of(self.first_analysis.name)
            self.decisions = RehearsedDecisions(plan, self.decision_rows, first_lines)
            self.goal_name = self.decisions.goal_in_words

    def goal_row(self, line: Line) -> Mapping[str, Any]:
        """The row with the power that is the answer, in the line's scenario."""
        return line.designed if self.decisions is None else self.decisions.goal_row(line)

    def lines_of(self, name: str) -> list[Line]:
        return [line for line in self.lines if line.analysis.name == name]

    @cached_property
    def sizes(self) -> list[dict[str, Any]]:
        """The rows of sample_size.csv, each with the `line` of the nearest size that was simulated."""
        if not self.simulation.finds_size:
            return []
        target = self.simulation.target_power or 0
        size_rows = []
        for size in sizes(self.plan, self.rows, self.decision_rows, self.stored.obstacles):
            settings = {key: size[column_of(key)] for key in self.varied if key != "subjects"}
            curve = [
                line
                for line in self.lines_of(size["analysis"] or self.first_analysis.name)
                if line.settings | settings == line.settings
            ]
            if size["subjects"]:
                line = min(
                    curve, key=lambda line: abs(line.settings["subjects"] - size["subjects"])
                )
            else:
                side = 1 if max(self.goal_row(line)["power"] for line in curve) < target else -1
                line = max(curve, key=lambda line: side * line.settings["subjects"])
            is_main = all(self.main_settings[key] == value for key, value in settings.items())
            size |= {"range": self._range(size, [line.settings["subjects"] for line in curve])}
            size_rows.append(
                size | {"line": line, "scenario": _scenario(settings), "is_main": is_main}
            )
        return size_rows

    def _range(self, size: Mapping[str, Any], simulated: list[int]) -> str:
        """A size's interval in words, in which no limit is shown beyond the grid."""
        if size["lower"] is None:
            return ""
        least, *_, most = sorted(simulated)
        lower = size["lower"] if size["lower"] >= least else f"under {least}"
        return f"{lower} to {size['upper'] if size['upper'] <= most else f'over {most}'}"

    @cached_property
    def answer(self) -> dict[str, Any]:
        """The first analysis's size and line in the main scenario, and its results in the other scenarios."""
        first_sizes = [
            size for size in self.sizes if size["analysis"] in (self.first_analysis.name, "")
        ]
        size = next((size for size in first_sizes if size["is_main"]), None)
        lines = self.lines_of(self.first_analysis.name)
        line = (
            size["line"]
            if size
            else next(line for line in lines if line.settings == self.main_settings)
        )
        design = next(
            keys for settings, keys in self.simulation.scenarios() if settings == line.settings
        )
        subjects = {"subjects": design["subjects"]} if "subjects" in design else {}
        return {
            "size": size,
            "other_sizes": [size for size in first_sizes if not size["is_main"]],
            "line": line,
            "scenario": _scenario(subjects | line.settings),
            "powers": sorted(self.goal_row(line)["power"] for line in lines),
        }

    def assuming(self, line: Line) -> str:
        """The effect that the answer assumes in a line's scenario, as the end of a sentence."""
        row = self.goal_row(line)
        if row.get("truth") is None:
            design = next(
                keys for settings, keys in self.simulation.scenarios() if settings == line.settings
            )
            if "means" not in design or "function" in design:
                return ", if the effects are those of the design"
            last = (
                f"{np.ravel(means)[-1]:g} in arm {arm}" for arm, means in design["means"].items()
            )
            return f", if the means at the last visit are {in_words(last)}"
        goal = self.simulation.power_for
        keys = next(
            (member.keys for member in self.simulation.hypotheses if member.name == goal),
            line.analysis.targets[MAIN_TARGET],
        )
        kind = contrast_scale(keys).replace("-", " ") if "contrast" in keys else "coefficient"
        return f", if the true {kind if keys else 'effect'} is {row['truth']:.3g}"

    @property
    def headline(self) -> tuple[str, str]:
        """The answer, and the rest of its paragraph."""
        size = self.answer["size"]
        row = self.goal_row(self.answer["line"])
        assuming = self.assuming(self.answer["line"])
        if size is None:
            setting = f"with {self.answer['scenario']}, " if self.answer["scenario"] else ""
            words = f"{setting}{self.goal_name} has {row['power']:.0%} power{assuming}"
            error = f" (Monte Carlo error {100 * row['power_mcse']:.1f} points)."
            return words[0].upper() + words[1:], error
        goal = (
            f"give {self.goal_name} {100 * (self.simulation.target_power or 0):g}% power{assuming}"
        )
        setting = f", with {size['scenario']}" if size["scenario"] else ""
        rest = f"{setting}. {size['note']}".rstrip()
        if size["subjects"] is None and not size["to_add"]:
            return f"No sample size was found to {goal}", rest
        if size["subjects"] is None:
            return f"The sizes that were simulated do not show how many subjects {goal}", rest
        limits = f" (from {size['range']})" if size["range"] else ""
        return f"{size['subjects']} subjects{limits} {goal}", rest

    @property
    def other_measures(self) -> Iterator[str]:
        """Sentences on the measures besides power, in the scenario that gives the answer."""
        line = self.answer["line"]
        alpha = self.plan.alpha
        row = line.designed
        percent = findings.percent
        if self.answer["size"]:
            yield (
                f"The nearest size that was simulated is {line.settings['subjects']}. There its power "
                f"is {percent(self.goal_row(line)['power'])}."
            )
        if self.decisions is not None:
            yield self.decisions.error_rates(line)
            yield f"The next figures are for the target of {self.first_name}."
        elif line.no_effect and line.has_null_run:
            rate = percent(line.no_effect["power"])
            yield f"Under no effect it rejects in {rate} of trials, where {100 * alpha:g}% is right."
        elif line.no_effect:
            yield "Its target is not null when the arms are alike, so its error rate is not checked."
        else:
            yield "The design is a function, so the test's error rate under no effect is not checked."
        if row["bias"] is not None:
            yield (
                f"Its bias is {line.number('bias')}, for a truth of {line.number('truth')}, and "
                f"{percent(row['coverage'])} of its {100 * (1 - alpha):g}% intervals cover the truth."
            )
        yield (
            f"It fails in {percent(row['failed_share'])} of trials and warns in "
            f"{percent(row['warned_share'])}."
        )

    def in_short(self) -> Iterator[str]:
        yield f"In simulated trials: {''.join(self.headline)}"
        yield " ".join(self.other_measures)
        yield from (f"Caution: {fault}" for fault in self.decision_faults)
        for verdict in self.verdicts:
            yield from (
                f"Caution ({verdict['analysis'].name}): {fault}" for fault in verdict["faults"]
            )

    @cached_property
    def decision_faults(self) -> list[str]:
        return list(self.decisions.faults()) if self.decisions else []

    @property
    def answer_faults(self) -> list[str]:
        """The reasons to doubt the answer."""
        verdict = next(
            verdict for verdict in self.verdicts if verdict["analysis"] is self.first_analysis
        )
        return self.decision_faults + verdict["faults"]

    def _fallback_remarks(self, analysis: Analysis) -> Iterator[str]:
        counts = self.stored.fallbacks.get(analysis.name, [])
        trials = sum(row["replicates"] for row in self.rows if row["analysis"] == analysis.name)
        uses = [
            f"{f'by fallback {number}' if number else 'as written'} in {findings.percent(count / trials)}"
            for number, count in enumerate(counts)
        ]
        if analysis.fallbacks:
            yield f"Of all {trials} trials, it was fitted {in_words(uses)}."

    @cached_property
    def verdicts(self) -> list[dict[str, Any]]:
        reasons = self.stored.unknown_truths
        tested = {hypothesis.analysis for hypothesis in self.simulation.hypotheses}
        return [
            {
                "analysis": analysis,
                "description": protocol.describe_analysis(analysis),
                "faults": list(
                    findings.faults(
                        self.lines_of(analysis.name),
                        self.plan.alpha,
                        is_tested=analysis.name in tested,
                    )
                ),
                "remarks": [
                    *findings.remarks(self.lines_of(analysis.name), reasons.get(analysis.name, "")),
                    *self._fallback_remarks(analysis),
                ],
                "messages": self.stored.messages[analysis.name],
            }
            for analysis in self.analyses
        ]

    @cached_property
    def curves(self) -> dict[str, Any]:
        from longee_workflow.plans.report import rehearsal_figures as figures

        several = [key for key, values in self.simulation.vary.items() if len(values) > 1]
        if not several:
            return {"plots": [], "left_out": 0}
        along = "subjects" if "subjects" in several else several[0]
        groups: dict[str, list[Line]] = {}
        for line in self.lines if self.decisions is None else self.decisions.lines():
            groups.setdefault(_scenario(line.settings, along), []).append(line)
        plots = [
            figures.power_curves(lines, along, title, self.plan.alpha, self.simulation.target_power)
            for title, lines in list(groups.items())[:_MAX_PANELS]
        ]
        return {"plots": plots, "left_out": len(groups) - len(plots)}

    def trial_plots(self) -> list[dict[str, str]]:
        from longee_workflow.plans.report import rehearsal_figures as figures

        trial = self.stored.trial or {}
        return [
            figures.trial_plot(trial, "mean", "stated", f"Mean {trial['response']}"),
            figures.trial_plot(trial, "seen", "retention", "Subjects with a response"),
        ]

    @property
    def main_scenario(self) -> str:
        return _scenario(self.main_settings)

    def methods(self) -> Iterator[str]:
        """The sentences for a protocol: the main design, what was varied, and the first analysis."""
        simulation = self.simulation
        yield from protocol.describe_design(
            next(
                design
                for settings, design in simulation.scenarios()
                if settings == self.main_settings
            )
        )
        if self.varied:
            varied = (f"{key} ({in_words(values)})" for key, values in simulation.vary.items())
            combined = ", in every combination" if len(self.varied) > 1 else ""
            if simulation.chosen_sizes:
                combined = ", with each scenario's sizes chosen from a pilot simulation"
            yield f"From this design we varied {in_words(varied)}{combined}."
        name = self.first_name
        yield f"{name[0].upper()}{name[1:]} {protocol.describe_analysis(self.first_analysis)}"
        if not simulation.hypotheses:
            yield f"Tests were two-sided at {100 * self.plan.alpha:g}%."
            return
        for hypothesis in simulation.hypotheses:
            yield protocol.describe_hypothesis(hypothesis, self.plan.analysis(hypothesis.analysis))
        yield from testing_in_words(self.plan, simulation.hypotheses, simulation.testing)
