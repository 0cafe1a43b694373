"""All that the report says of the real trial, from the stored results. It draws nothing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from io import StringIO
from typing import Any

import pandas as pd

from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.report import tables
from longee_workflow.plans.report.decisions import shown_p_values, verdict
from longee_workflow.plans.report.effects import Effect, interval_text
from longee_workflow.plans.report.forests import Forest, forests, subgroup_forest
from longee_workflow.plans.report.labels import Labels
from longee_workflow.plans.report.tables import ReportTable
from longee_workflow.plans.results.rounding import fixed, p_text
from longee_workflow.plans.results.stored import StoredFit
from longee_workflow.plans.results.trial_decisions import trial_decisions


class TrialReport:
    """The sentences, tables and forest plots of a plan's `fits`, and of the description of its `subjects`."""

    def __init__(
        self, plan: Plan, fits: Mapping[str, StoredFit], subjects: Mapping[str, Any] | None
    ) -> None:
        self.plan = plan
        self.fits = fits
        self.subjects = subjects
        self.level = f"{100 * (1 - plan.alpha):g}%"
        self.anchors = {
            analysis.name: f"analysis-{number}" for number, analysis in enumerate(plan.analyses, 1)
        }
        self.own_effects = [self.effect(analysis.name) for analysis in plan.analyses]
        self.primary = self.own_effects[0]

    def effect(self, analysis: str, target: str = MAIN_TARGET) -> Effect:
        """A target of the version of an analysis that was fitted."""
        fit = self.fits[analysis]
        written = self.plan.analysis(analysis)
        version = (written, *written.fallbacks)[fit.fallback or 0]
        labels = Labels(self.plan.report.labels, fit.labels)
        return Effect(replace(version, targets=written.targets), fit, labels, target)

    @cached_property
    def estimated(self) -> list[Effect]:
        """Every target that has an estimate, by analysis."""
        return [
            own if name == MAIN_TARGET else self.effect(own.analysis.name, name)
            for own in self.own_effects
            for name, target in own.fit.targets.items()
            if not (target.failure or math.isnan(target.number("estimate")))
        ]

    def numbers_text(self, effect: Effect) -> tuple[str, str]:
        """An effect's estimate, and the bracket that follows it in a sentence."""
        estimate, lower, upper = (
            fixed(effect.numbers[name], effect.digits) for name in ("estimate", "lower", "upper")
        )
        parts = [f"{self.level} CI {lower} to {upper}"]
        # With hypotheses, the p-values that count are theirs.
        if not self.plan.hypotheses:
            p = p_text(effect.target.number("p_value"))
            parts.append(f"p < {p[1:]}" if p[0] == "<" else f"p = {p}")
        if effect.fit.subjects:
            parts.append(f"{effect.fit.subjects} subjects")
        return estimate, f"({'; '.join(parts)})"

    @cached_property
    def agreement(self) -> str:
        """A sentence on the other analyses' estimates of the primary target in the same rows, if several."""
        primary = self.primary
        alike = [
            effect
            for effect in self.own_effects[1:]
            if not (effect.fit.failure or primary.fit.failure)
            and effect.meaning == primary.meaning
            and effect.analysis.options.get("where") == primary.analysis.options.get("where")
        ]
        if len(alike) < 2:
            return ""
        null = float(primary.is_ratio)
        estimates = sorted(effect.numbers["estimate"] for effect in alike)
        count = sum(
            not effect.numbers["lower"] <= null <= effect.numbers["upper"] for effect in alike
        )
        share = {0: "none", len(alike): "both" if count == 2 else "all"}.get(count, count)
        return (
            f"The {len(alike)} other analyses of this target give estimates from "
            f"{fixed(estimates[0], primary.digits)} to {fixed(estimates[-1], primary.digits)}, and "
            f"{share} of "
            f"their intervals {'excludes' if count < 2 else 'exclude'} {null:g}."
        )

    @cached_property
    def decisions(self) -> list[dict[str, Any]]:
        """Each hypothesis's decision and effect, with its words and numbers as text."""
        rows = []
        for decision in trial_decisions(self.plan, self.fits):
            hypothesis = decision.hypothesis
            effect = self.effect(hypothesis.analysis, hypothesis.target)
            has_estimate = not (hypothesis.is_joint or decision.target.failure)
            rows.append(
                {
                    "decision": decision,
                    "effect": effect,
                    "verdict": verdict(self.plan, decision, effect),
                    "interval": interval_text(effect.numbers, effect.digits)
                    if has_estimate
                    else "",
                    "null": "" if hypothesis.is_joint else f"{effect.null(hypothesis.null):g}",
                    **shown_p_values(decision),
                }
            )
        return rows

    @cached_property
    def subject_labels(self) -> Labels:
        assert self.subjects is not None
        return Labels(self.plan.report.labels, self.subjects["labels"])

    @cached_property
    def described_response(self) -> str:
        assert self.subjects is not None
        name = self.subjects["analysis"]
        return self.subject_labels.response(
            self.plan.analysis(name).formula, self.fits[name].event_level
        )

    @cached_property
    def subject_tables(self) -> dict[str, ReportTable | None]:
        subjects = self.subjects
        if subjects is None:
            return {}
        labels = self.subject_labels
        return {
            "subjects": tables.subjects_table(
                subjects, self.fits[subjects["analysis"]].analysed, labels
            ),
            "baseline": tables.baseline_table(subjects, labels),
            "observed": tables.observed_table(subjects, self.described_response, labels),
        }

    @cached_property
    def main_tables(self) -> list[ReportTable]:
        """One for the first analysis of each response, and for each that a hypothesis is about."""
        firsts = {effect.response: effect.analysis.name for effect in reversed(self.estimated)}
        tested = {hypothesis.analysis for hypothesis in self.plan.hypotheses}
        groups: dict[str, list[Effect]] = {}
        for effect in self.estimated:
            if effect.analysis.name in {*firsts.values(), *tested}:
                groups.setdefault(effect.analysis.name, []).append(effect)
        return [
            tables.main_table(effects, number, self.level, has_p=name not in tested)
            for number, (name, effects) in enumerate(groups.items(), 1)
        ]

    @cached_property
    def forests(self) -> list[Forest]:
        return list(forests(self.estimated))

    @cached_property
    def subgroups(self) -> list[tuple[Effect, Forest]]:
        effects = [effect for effect in self.own_effects if effect.fit.subgroups]
        return [
            (effect, subgroup_forest(effect, number)) for number, effect in enumerate(effects, 1)
        ]

    def subgroup_remarks(self, effect: Effect) -> list[str]:
        """Why a level has no estimate or a subgroup no test, and the levels' warnings, each given once."""
        places: dict[str, list[str]] = {}
        for row in effect.fit.subgroups:
            level = {"True": "yes", "False": "no"}.get(row["level"], row["level"])
            place = f"{effect.labels.within(row['subgroup'])}: {level}"
            for text in filter(None, [row.get("failure"), *row.get("warnings", "").split(" | ")]):
                places.setdefault(text, []).append(place)
        return [f"{'; '.join(names)}. {text}" for text, names in places.items()]

    def table_files(self) -> Iterator[tuple[str, str]]:
        """The path and the text of each CSV file in tables/."""
        for table in filter(None, [*self.subject_tables.values(), *self.main_tables]):
            if table.records:
                yield table.file, table.csv
        for forest in self.forests:
            yield f"tables/{forest.name}.csv", forest.csv
        for name, fit in self.fits.items():
            for number, stored in enumerate(fit.tables, 1):
                rows = pd.read_csv(StringIO(stored["csv"]), dtype=str, keep_default_na=False)
                yield f"tables/{self.anchors[name]}-{number}.csv", spreadsheet_csv(rows)
