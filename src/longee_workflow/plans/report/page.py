"""What a plan's notebook calls. Users' text goes only through templates that escape it."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from IPython.display import HTML, display

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report import figures, wording
from longee_workflow.plans.report.decisions import shown_numbers, testing_in_words, verdict
from longee_workflow.plans.report.protocol import changes_in_words
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.results.masking import FEWEST_SUBJECTS
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal, RunRecord, StoredTarget
from longee_workflow.plans.results.trial_decisions import trial_decisions
from longee_workflow.reporting.rendering import render


def _shown(target: StoredTarget) -> dict[str, str]:
    """A target's numbers as the page shows them, with their exponentials if those are ratios."""
    digits = wording.decimals(target.number("std_error"))
    columns = ("estimate", "std_error", "lower", "upper")
    shown = {name: f"{target.number(name):.{digits}f}" for name in columns}
    if target.ratio_name:
        shown |= {
            f"exp_{name}": f"{math.exp(min(target.number(name), 700)):.3g}" for name in columns
        }
    return shown | {"p_value": wording.p_text(target)}


class Report:
    """A plan's report, with a method that shows each section.

    `folder` is NAME-results, or the unpacked artifact.
    """

    def __init__(self, folder: str = ".") -> None:
        paths = PlanPaths(root=Path(folder))
        self.record = RunRecord.load(paths.record)
        self.plan = Plan.of(self.record.text, self.record.name)
        fits = self.record.load_fits(paths)
        self.rows: list[dict[str, Any]] = [
            {
                "name": analysis.name,
                "anchor": f"analysis-{number}",
                "analysis": (analysis, *analysis.fallbacks)[fits[analysis.name].fallback or 0],
                "fallbacks": list(map(changes_in_words, analysis.stated.get("fallback", ()))),
                "where": analysis.options.get("where", []),
                "fit": fits[analysis.name],
                "target": fits[analysis.name].target,
                "shown": None
                if fits[analysis.name].failure
                else _shown(fits[analysis.name].target),
            }
            for number, analysis in enumerate(self.plan.analyses, 1)
            if fits
        ]
        anchors = {row["name"]: row["anchor"] for row in self.rows}
        self.decisions = [
            {
                "decision": decision,
                "verdict": verdict(self.plan, decision),
                "anchor": anchors[decision.hypothesis.analysis],
                "fit": fits[decision.hypothesis.analysis],
                **shown_numbers(decision),
            }
            for decision in (trial_decisions(self.plan, fits) if fits else ())
        ]
        stored = self.record.rehearsal
        self.rehearsed = None if stored is None else Rehearsed(self.plan, Rehearsal(**stored))

    def _show(self, section: str, **values: object) -> None:
        level = f"{100 * (1 - self.plan.alpha):g}%"
        common = {"plan": self.plan, "record": self.record, "rows": self.rows, "level": level}
        display(HTML(render(f"plan_{section}.html", **common, rehearsed=self.rehearsed, **values)))

    def simulation(self) -> None:
        if self.rehearsed:
            self._show("rehearsal")

    def result(self) -> None:
        if not self.rows:
            return
        primary, *secondary = self.rows
        alike = [row for row in secondary if row["target"].meaning == primary["target"].meaning]
        alike = [
            row for row in alike if not row["fit"].failure and row["where"] == primary["where"]
        ]
        self._show(
            "result",
            alike=sorted(alike, key=lambda row: row["target"].number("estimate")),
            excluding=sum(_excludes_null(row["target"]) for row in alike),
            forests=list(self._forests()),
            decisions=self.decisions,
            testing=testing_in_words(self.plan, self.plan.hypotheses, self.plan.testing),
        )

    def _forests(self) -> Iterator[dict[str, Any]]:
        """A forest plot for each distinct target, since unlike things must not share an axis."""
        fitted = [row for row in self.rows if not row["fit"].failure]
        for meaning in dict.fromkeys(row["target"].meaning for row in fitted):
            rows = [row for row in fitted if row["target"].meaning == meaning]
            yield {
                "meaning": meaning,
                "rows": rows,
                **figures.forest([row["target"] for row in rows]),
            }

    def subjects(self) -> None:
        if not self.rows:
            return
        subjects = self.record.subjects
        has_means = subjects and subjects["shown"] and len(subjects["visits"]) > 1
        plot = figures.observed_means(subjects) if subjects and has_means else None
        errors = [
            error for arm in (subjects or {}).get("arms", ()) for error in arm["std_error"] if error
        ]
        digits = wording.decimals(statistics.median(errors or [0.0]))
        self._show("subjects", subjects=subjects, plot=plot, digits=digits, fewest=FEWEST_SUBJECTS)

    def analyses(self) -> None:
        if self.rows:
            self._show("analyses", assumptions=wording.assumptions)

    def provenance(self) -> None:
        self._show("provenance")


def _excludes_null(target: StoredTarget) -> bool:
    return not target.number("lower") <= target.number("null") <= target.number("upper")
