"""What the notebooks call. They hold prose and these calls, and no statistics."""

import inspect

import pandas as pd
from IPython.display import HTML, Markdown, display

from longee_workflow.declare import Study
from longee_workflow.reporting import exhibits, sections
from longee_workflow.reporting.ledger import read_ledger
from longee_workflow.reporting.opening import open_studies, open_study
from longee_workflow.reporting.prose import with_minus_signs


def say(text: str) -> None:
    """Show Markdown that has the run's numbers in it."""
    display(Markdown(with_minus_signs(inspect.cleandoc(text))))


def _show(html: str) -> None:
    display(HTML(html))


class StudyReport:
    """One study's report. An exhibit whose data this run lacks is left out."""

    def __init__(self, study: Study, scale: str, published: str) -> None:
        self.results = open_study(study, scale, published)
        self._ledger = read_ledger(self.results.paths.claims(study.name))

    def conclusion(self) -> None:
        say(sections.conclusion(self.results))

    def verdicts(self) -> None:
        _show(sections.verdict_table(self._ledger, [self.results.study], linked=False))

    def count(self, verdict: str, *in_exhibits: str) -> str:
        """How many distinct results have this verdict, as in "24 of 24"."""
        rows = self._ledger[self._ledger["repeats"] == ""]
        if in_exhibits:
            rows = rows[rows["exhibit"].isin(in_exhibits)]
        return f"{(rows['verdict'] == verdict).sum()} of {len(rows)}"

    def details(self) -> None:
        say(sections.details(self.results))

    def table(self, name: str, *, folded: bool = False) -> None:
        exhibit = self.results.study.exhibit(name)
        if self.results.has(*exhibit.data):
            _show(exhibits.save_table(self.results, exhibit, folded=folded))

    def figure(self, name: str) -> None:
        exhibit = self.results.study.exhibit(name)
        if self.results.has(*exhibit.data):
            from matplotlib import style  # The overview has no need of matplotlib.

            # A matplotlibrc in the working folder, or under Jupyter the user's, must change nothing.
            with style.context("default"):
                _show(exhibits.save_figure(self.results, exhibit))

    def ledger(self) -> None:
        _show(sections.cause_table(self._ledger))
        _show(sections.ledger_table(self._ledger))


class Overview:
    def __init__(self, studies: list[Study], scale: str, published: str) -> None:
        self.runs = open_studies(studies, scale, published)
        ledgers = [read_ledger(run.paths.claims(run.study.name)) for run in self.runs]
        self._ledger = pd.concat(ledgers, ignore_index=True)

    def in_short(self) -> None:
        studies = [results.study for results in self.runs]
        lines = [
            f"- **[{study.title}]({study.name}.html).** {study.paper.claim} {study.paper.verdict}"
            for study in studies
            if study.paper
        ]
        say("\n".join(lines))

    def causes(self) -> None:
        _show(sections.cause_table(self._ledger))

    def conclusions(self) -> None:
        for results in self.runs:
            study = results.study
            say(f"### [{study.title}]({study.name}.html)\n\n{sections.conclusion(results)}")

    def verdicts(self) -> None:
        studies = [results.study for results in self.runs]
        _show(sections.verdict_table(self._ledger, studies, linked=True))

    def findings(self) -> None:
        for results in self.runs:
            study = results.study
            for finding in study.findings:
                text = sections.computed_text(finding.text, results)
                say(f"### {finding.title}\n\n{text} [Report: {study.title}]({study.name}.html).")
                _show(
                    exhibits.figure_html(results, study.exhibit(finding.figure), f"{study.title}, ")
                )

    def ledger(self) -> None:
        _show(sections.ledger_table(self._ledger))
