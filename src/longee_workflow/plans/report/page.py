"""What a plan's notebook calls. Users' text goes only through templates that escape it."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from IPython.display import HTML, display

from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.report import figures, wording
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.results.masking import FEWEST_SUBJECTS
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal, RunRecord, StoredTarget
from longee_workflow.reporting.rendering import render


def _shown(target: StoredTarget) -> dict[str, str]:
    digits = wording.decimals(target.number("std_error"))
    columns = ("estimate", "std_error", "lower", "upper")
    shown = {name: f"{target.number(name):.{digits}f}" for name in columns}
    if target.ratio_name:
        shown |= {f"exp_{one}": f"{math.exp(min(target.number(one), 700)):.3g}" for one in columns}
    return shown | {"p_value": wording.p_text(target)}


class Report:
    """`folder` is NAME-results, or the unpacked artifact."""

    def __init__(self, folder: str = ".") -> None:
        paths = PlanPaths(root=Path(folder))
        self.record = RunRecord.load(paths.record)
        self.plan = Plan.of(self.record.text, self.record.name)
        fits = self.record.load_fits(paths)
        self.rows: list[dict[str, Any]] = [
            {
                "name": one.name,
                "anchor": f"analysis-{number}",
                "analysis": one,
                "where": one.options.get("where", []),
                "fit": fits[one.name],
                "target": fits[one.name].target,
                "shown": None if fits[one.name].failure else _shown(fits[one.name].target),
            }
            for number, one in enumerate(self.plan.analyses, 1)
            if fits
        ]
        stored = self.record.rehearsal
        self.rehearsed = None if stored is None else Rehearsed(self.plan, Rehearsal(**stored))

    def _show(self, section: str, **values: Any) -> None:
        level = f"{100 * (1 - self.plan.alpha):g}%"
        known = {"plan": self.plan, "record": self.record, "rows": self.rows, "level": level}
        display(HTML(render(f"plan_{section}.html", **known, sim=self.rehearsed, **values)))

    def simulation(self) -> None:
        if self.rehearsed:
            self._show("rehearsal")

    def result(self) -> None:
        if not self.rows:
            return
        primary, *others = self.rows
        alike = [one for one in others if one["target"].meaning == primary["target"].meaning]
        alike = [
            one for one in alike if not one["fit"].failure and one["where"] == primary["where"]
        ]
        self._show(
            "result",
            alike=sorted(alike, key=lambda one: one["target"].number("estimate")),
            excluding=sum(_excludes_null(one["target"]) for one in alike),
            forests=list(self._forests()),
        )

    def _forests(self) -> Iterator[dict[str, Any]]:
        """One for each target, since unlike things must not share an axis."""
        fitted = [one for one in self.rows if not one["fit"].failure]
        for meaning in dict.fromkeys(one["target"].meaning for one in fitted):
            rows = [one for one in fitted if one["target"].meaning == meaning]
            yield {
                "meaning": meaning,
                "rows": rows,
                **figures.forest([one["target"] for one in rows]),
            }

    def subjects(self) -> None:
        if not self.rows:
            return
        described = self.record.subjects
        has_means = described and described["shown"] and len(described["visits"]) > 1
        plot = figures.observed_means(described) if described and has_means else None
        errors = [
            one for arm in (described or {}).get("arms", ()) for one in arm["std_error"] if one
        ]
        digits = wording.decimals(statistics.median(errors or [0.0]))
        self._show("subjects", subjects=described, plot=plot, digits=digits, fewest=FEWEST_SUBJECTS)

    def analyses(self) -> None:
        if self.rows:
            self._show("analyses", assumptions=wording.assumptions)

    def provenance(self) -> None:
        self._show("provenance")


def _excludes_null(target: StoredTarget) -> bool:
    return not target.number("lower") <= target.number("null") <= target.number("upper")
