"""What the report says of the plan's decisions in simulated trials."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

from longee_workflow.plans.language.hypotheses import ALL, ANY
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import null_of
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, AT_MARGIN, NO_EFFECT, margin_of
from longee_workflow.plans.rehearsal.decisions import counted_hypotheses
from longee_workflow.plans.report import findings
from longee_workflow.plans.report.findings import Line, percent

_RUNS = {AS_DESIGNED: "as designed", NO_EFFECT: "under no effect", AT_MARGIN: "at the margin"}

# The rows of decisions.csv for one scenario, by effect and hypothesis.
Scenario = Mapping[tuple[str, str], Mapping[str, Any]]


class RehearsedDecisions:
    """The rows of decisions.csv, with a `Line` of an analysis to name each scenario."""

    def __init__(
        self, plan: Plan, rows: Sequence[Mapping[str, Any]], lines: Sequence[Line]
    ) -> None:
        assert plan.simulation is not None
        self.plan = plan
        self.hypotheses = plan.simulation.hypotheses
        self.goal = str(plan.simulation.power_for)
        self.counted = counted_hypotheses(plan)
        self.margin = margin_of(plan)
        self.replicates = plan.simulation.replicates
        count = len(rows) // len(lines)
        self.scenarios: list[tuple[Line, Scenario]] = [
            (
                line,
                {
                    (row["effect"], row["hypothesis"]): row
                    for row in rows[k * count : (k + 1) * count]
                },
            )
            for k, line in enumerate(lines)
        ]
        self.effects = list(dict.fromkeys(row["effect"] for row in rows))
        self.names = [hypothesis.name for hypothesis in self.hypotheses]
        if len(self.counted) > 1:
            self.names += [ANY, ALL]

    @property
    def goal_in_words(self) -> str:
        sets = {ANY: "the rejection of any hypothesis", ALL: "the rejection of all hypotheses"}
        return sets.get(self.goal, f"the hypothesis “{self.goal}”")

    @property
    def allowed_error_rate(self) -> float:
        is_one_sided = all(hypothesis.better for hypothesis in self.counted)
        return self.plan.alpha / 2 if is_one_sided else self.plan.alpha

    def rows_at(self, line: Line) -> Scenario:
        """The rows of the line's scenario."""
        return next(rows for other, rows in self.scenarios if other.settings == line.settings)

    def goal_row(self, line: Line) -> Mapping[str, Any]:
        return self.rows_at(line)[AS_DESIGNED, self.goal]

    def lines(self) -> Iterator[Line]:
        """A line for each scenario and hypothesis, for the curves of power."""
        for line, rows in self.scenarios:
            for name in dict.fromkeys([*self.names, self.goal]):
                yield Line(
                    line.settings,
                    line.scenario,
                    line.analysis,
                    null_of(line.analysis.options),
                    rows[AS_DESIGNED, name],
                    None,
                    name,
                )

    def error_rates(self, line: Line) -> str:
        """A sentence on how often a true hypothesis was rejected, in the runs that are made to show it."""
        rows = self.rows_at(line)
        rates = [
            f"{percent(rows[effect, self.goal]['error_rate'])} of trials {_RUNS[effect]}"
            for effect in self.effects[1:]
            if rows[effect, self.goal]["error_rate"] is not None
        ]
        if not rates:
            return "The rate of false rejections is not checked, since the truths are not known."
        allowed = f"{100 * self.allowed_error_rate:g}%"
        return f"A true null hypothesis is rejected in {' and '.join(rates)}, where up to {allowed} is right."

    def faults(self) -> Iterator[str]:
        """Reasons to doubt the decision's power."""
        runs = [
            (rows[effect, self.goal]["error_rate"], effect, line)
            for line, rows in self.scenarios
            for effect in self.effects
            if rows[effect, self.goal]["error_rate"] is not None
        ]
        if runs:
            rate, effect, line = max(runs, key=lambda run: run[0])
            z = -NormalDist().inv_cdf(findings.CHANCE / len(runs))
            if findings.is_excess(rate, self.allowed_error_rate, self.replicates, z):
                cause = (
                    " The plan has no `testing`."
                    if len(self.counted) > 1 and not self.plan.testing
                    else ""
                )
                yield (
                    f"A true null hypothesis is rejected too often: in {percent(rate)} of trials "
                    f"{_RUNS[effect]}{line.in_scenario}, where up to "
                    f"{100 * self.allowed_error_rate:g}% is right.{cause}"
                )
        for hypothesis in self.hypotheses:
            lines = [line for line in self.lines() if line.label == hypothesis.name]
            for sentence in findings.wrong_way(lines):
                yield f"For “{hypothesis.name}”, {sentence[0].lower()}{sentence[1:]}"
