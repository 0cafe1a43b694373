"""What a plan's notebook calls. Users' text goes only through templates that escape it."""

import base64
from pathlib import Path

from IPython.display import HTML, display

from longee.output.atomic import write_atomically
from longee.privacy import FEWEST_SUBJECTS
from longee_workflow.plans.report import figures, wording
from longee_workflow.plans.report.decisions import testing_in_words
from longee_workflow.plans.report.forests import Forest
from longee_workflow.plans.report.methods import methods
from longee_workflow.plans.report.protocol import changes_in_words
from longee_workflow.plans.report.rehearsal import Rehearsed
from longee_workflow.plans.report.trial import TrialReport
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import Rehearsal, RunRecord
from longee_workflow.reporting.rendering import render


class Report:
    """A plan's report, with a method that shows each section.

    `folder` is NAME-results, or the unpacked artifact.
    """

    def __init__(self, folder: str = ".") -> None:
        self.paths = PlanPaths(root=Path(folder))
        self.record = RunRecord.load(self.paths.record)
        stored = self.record.rehearsal
        self.plan = self.record.plan()
        fits = self.record.load_fits(self.paths)
        self.trial = TrialReport(self.plan, fits, self.record.subjects) if fits else None
        self.rehearsed = None if stored is None else Rehearsed(self.plan, Rehearsal(**stored))
        self._figures: dict[str, str | bytes] = {}

    def _keep_png(self, name: str, plot: dict[str, str]) -> str:
        self._figures[f"{name}.png"] = base64.b64decode(plot["png"])
        return f"figures/{name}.png"

    def _svg(self, forest: Forest) -> str:
        assert self.trial is not None
        svg = render("plan_forest.html", forest=forest, level=self.trial.level)
        self._figures[f"{forest.name}.svg"] = svg
        return svg

    def _show(self, section: str, **values: object) -> None:
        values |= {"plan": self.plan, "record": self.record, "trial": self.trial}
        values |= {"rehearsed": self.rehearsed, "keep_png": self._keep_png, "svg": self._svg}
        display(HTML(render(f"plan_{section}.html", fewest=FEWEST_SUBJECTS, **values)))

    def result(self) -> None:
        if self.trial:
            plan = self.plan
            self._show("result", testing=testing_in_words(plan, plan.hypotheses, plan.testing))

    def subjects(self) -> None:
        if self.trial:
            self._show("subjects")

    def analyses(self) -> None:
        """Show the main tables, the forest plots, the methods, and each analysis's details."""
        if self.trial:
            self._show("effects", plot=figures.observed_means(self.trial))
            self._show(
                "analyses",
                methods=methods(self.plan, self.trial.own_effects, self.record.versions["longee"]),
                assumptions=wording.assumptions,
                changes_in_words=changes_in_words,
            )

    def simulation(self) -> None:
        if self.rehearsed:
            self._show("rehearsal")

    def provenance(self) -> None:
        self._show("provenance")

    def save_files(self) -> None:
        """Write every table to tables/, and every figure that was shown to figures/."""
        for folder in (self.paths.tables(), self.paths.figures()):
            folder.mkdir(exist_ok=True)
        for name, text in self.trial.table_files() if self.trial else ():
            write_atomically(self.paths.root / name, text)
        for name, content in self._figures.items():
            write_atomically(self.paths.figures() / name, content)
