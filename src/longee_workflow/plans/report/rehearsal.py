"""What the templates need to report a simulation."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, NO_EFFECT
from longee_workflow.plans.rehearsal.summary import as_label, column_of, sizes
from longee_workflow.plans.rehearsal.truth import null_of
from longee_workflow.plans.report import findings, protocol
from longee_workflow.plans.report.findings import Line
from longee_workflow.plans.results.stored import Rehearsal

_MOST_PANELS = 12


def _scenario(settings: Mapping[str, Any], without: str = "") -> str:
    words = [
        f"{one} subjects" if key == "subjects" else f"{key} = {as_label(one)}"
        for key, one in settings.items()
        if key != without
    ]
    return protocol.in_words(words) if words else ""


class Rehearsed:
    """The `first` analysis that was simulated, in the `main` scenario, gives the report its answer."""

    percent = staticmethod(findings.percent)

    def __init__(self, plan: Plan, stored: Rehearsal) -> None:
        assert plan.simulation is not None
        self.plan = plan
        self.simulation = plan.simulation
        self.stored = stored
        self.analyses = [one for one in plan.analyses if one.name in self.simulation.analyses]
        self.first, self.main = self.analyses[0], self.simulation.main_settings()
        is_primary = self.first is plan.analyses[0]
        self.first_name = (
            "the primary analysis" if is_primary else f"the analysis “{self.first.name}”"
        )
        self.varied = list(self.simulation.vary)
        self.has_null_run = any(row["effect"] == NO_EFFECT for row in stored.rows)
        # The varied values are taken from the plan, since JSON turns an arm's number into text.
        scenarios = [settings for settings, _ in self.simulation.scenarios()]
        each = len(stored.rows) // len(scenarios)
        self.rows = [
            row | {column_of(key): one for key, one in scenarios[number // each].items()}
            for number, row in enumerate(stored.rows)
        ]
        designed = [row for row in self.rows if row["effect"] == AS_DESIGNED]
        without = [row for row in self.rows if row["effect"] == NO_EFFECT]
        by_name = {one.name: one for one in self.analyses}
        self.lines = []
        for number, row in enumerate(designed):
            settings = {key: row[column_of(key)] for key in self.varied}
            analysis = by_name[row["analysis"]]
            other = without[number] if without else None
            self.lines.append(
                Line(settings, _scenario(settings), analysis, null_of(analysis.options), row, other)
            )

    def lines_of(self, name: str) -> list[Line]:
        return [one for one in self.lines if one.analysis.name == name]

    @cached_property
    def sizes(self) -> list[dict[str, Any]]:
        """The rows of sample_size.csv, each with the `line` of the nearest size that was simulated."""
        if not self.simulation.finds_size:
            return []
        target = self.simulation.target_power or 0
        found = []
        for size in sizes(self.rows, list(map(column_of, self.varied)), target):
            others = {key: size[column_of(key)] for key in self.varied if key != "subjects"}
            own = [x for x in self.lines_of(size["analysis"]) if x.settings | others == x.settings]
            if size["subjects"]:
                line = min(own, key=lambda x: abs(x.settings["subjects"] - size["subjects"]))
            else:
                side = 1 if max(x.designed["power"] for x in own) < target else -1
                line = max(own, key=lambda x: side * x.settings["subjects"])
            is_main = all(self.main[key] == one for key, one in others.items())
            size |= {"range": self._range(size)}
            found.append(size | {"line": line, "scenario": _scenario(others), "is_main": is_main})
        return found

    def _range(self, size: Mapping[str, Any]) -> str:
        """No limit is shown beyond the grid."""
        if size["lower"] is None:
            return ""
        least, *_, most = sorted(self.simulation.vary["subjects"])
        lower = size["lower"] if size["lower"] >= least else f"under {least}"
        return f"{lower} to {size['upper'] if size['upper'] <= most else f'over {most}'}"

    @cached_property
    def answer(self) -> dict[str, Any]:
        own = [one for one in self.sizes if one["analysis"] == self.first.name]
        size = next((one for one in own if one["is_main"]), None)
        lines = self.lines_of(self.first.name)
        line = size["line"] if size else next(one for one in lines if one.settings == self.main)
        design = next(keys for at, keys in self.simulation.scenarios() if at == line.settings)
        subjects = {"subjects": design["subjects"]} if "subjects" in design else {}
        return {
            "size": size,
            "others": [one for one in own if not one["is_main"]],
            "line": line,
            "scenario": _scenario(subjects | line.settings),
            "powers": sorted(one.designed["power"] for one in lines),
        }

    @property
    def headline(self) -> tuple[str, str]:
        """The answer, and the rest of its paragraph."""
        size = self.answer["size"]
        row = self.answer["line"].designed
        if size is None:
            setting = f"with {self.answer['scenario']}, " * bool(self.answer["scenario"])
            words = f"{setting}{self.first_name} has {row['power']:.0%} power"
            error = f" (Monte Carlo error {100 * row['power_mcse']:.1f} points)."
            return words[0].upper() + words[1:], error
        wanted = f"give {self.first_name} {100 * (self.simulation.target_power or 0):g}% power"
        rest = f"{', with ' * bool(size['scenario'])}{size['scenario']}. {size['note']}".rstrip()
        if size["subjects"] is None:
            return f"The sizes that were simulated do not show how many subjects {wanted}", rest
        limits = f" (from {size['range']})" * bool(size["range"])
        return f"{size['subjects']} subjects{limits} {wanted}", rest

    @property
    def beside_power(self) -> Iterator[str]:
        """The other measures, where the answer was found."""
        line = self.answer["line"]
        alpha = self.plan.alpha
        row = line.designed
        percent = findings.percent
        if self.answer["size"]:
            yield (
                f"The nearest size that was simulated is {line.settings['subjects']}. There its power "
                f"is {percent(row['power'])}."
            )
        if line.without:
            right = f", where {100 * alpha:g}% is right" * line.has_null_run
            yield f"Under no effect it rejects in {percent(line.without['power'])} of trials{right}."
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
        yield " ".join(self.beside_power)
        for one in self.verdicts:
            yield from (f"Caution ({one['analysis'].name}): {fault}" for fault in one["faults"])

    @cached_property
    def verdicts(self) -> list[dict[str, Any]]:
        reasons = self.stored.unknown_truths
        return [
            {
                "analysis": one,
                "about": protocol.analysed(one),
                "faults": list(findings.faults(self.lines_of(one.name), self.plan.alpha)),
                "remarks": list(
                    findings.remarks(self.lines_of(one.name), reasons.get(one.name, ""))
                ),
                "messages": self.stored.messages[one.name],
            }
            for one in self.analyses
        ]

    @cached_property
    def curves(self) -> dict[str, Any]:
        from longee_workflow.plans.report import rehearsal_figures as figures

        several = [key for key, values in self.simulation.vary.items() if len(values) > 1]
        if not several:
            return {"plots": [], "left_out": 0}
        along = "subjects" if "subjects" in several else several[0]
        groups: dict[str, list[Line]] = {}
        for line in self.lines:
            groups.setdefault(_scenario(line.settings, along), []).append(line)
        plots = [
            figures.power_curves(lines, along, title, self.plan.alpha, self.simulation.target_power)
            for title, lines in list(groups.items())[:_MOST_PANELS]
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
        return _scenario(self.main)

    def methods(self) -> Iterator[str]:
        simulation = self.simulation
        yield from protocol.described(
            next(x for at, x in simulation.scenarios() if at == self.main)
        )
        if self.varied:
            varied = (f"{key} ({protocol.in_words(x)})" for key, x in simulation.vary.items())
            combined = ", in every combination" * (len(self.varied) > 1)
            yield f"From this design we varied {protocol.in_words(varied)}{combined}."
        yield f"{self.first_name[0].upper()}{self.first_name[1:]} {protocol.analysed(self.first)}"
