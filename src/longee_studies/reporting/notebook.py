"""What the notebooks call. They hold prose and these calls, and no statistics."""

import inspect
import re

import pandas as pd
from IPython.display import HTML, Markdown, display

from longee_studies.declare import load
from longee_studies.pipeline.results import Results
from longee_studies.reporting import exhibits
from longee_studies.reporting.ledger import VERDICTS, read_ledger
from longee_studies.reporting.opening import open_studies, open_study
from longee_studies.reporting.rendering import render


def say(text: str) -> None:
    """Show Markdown that has the run's numbers in it."""
    display(Markdown(re.sub(r"(?<=[\s(])-(?=\d)", "−", inspect.cleandoc(text))))


def _show(html: str) -> None:
    display(HTML(html))


def _verdict_counts(ledger: pd.DataFrame, runs: list[Results], *, linked: bool) -> None:
    counts = pd.crosstab(ledger["study"], ledger["verdict"]).reindex(columns=VERDICTS, fill_value=0)
    studies = [results.study for results in runs]
    _show(render("verdicts.html", studies=studies, counts=counts, linked=linked))


def _ledger_table(ledger: pd.DataFrame) -> None:
    for name in ("reproduced", "tolerance"):
        ledger[name] = [f"{float(text):z.4g}" if text else "" for text in ledger[name]]
    studies = list(ledger["study"].unique())
    _show(render("ledger.html", rows=ledger.to_dict("records"), studies=studies, verdicts=VERDICTS))


class Report:
    """One study's report. An exhibit whose data this run lacks is left out."""

    def __init__(self, study: str, scale: str, published: str) -> None:
        self.results = open_study(study, scale, published)
        self._ledger = read_ledger(self.results.paths.claims(study))

    def verdicts(self) -> None:
        _verdict_counts(self._ledger, [self.results], linked=False)

    def count(self, verdict: str, *in_exhibits: str) -> str:
        """How many claims have this verdict, as in "24 of 24"."""
        rows = (
            self._ledger[self._ledger["exhibit"].isin(in_exhibits)] if in_exhibits else self._ledger
        )
        return f"{(rows['verdict'] == verdict).sum()} of {len(rows)}"

    def findings(self) -> None:
        for finding in self.results.study.findings:
            say(f"**{finding.title}.** " + inspect.cleandoc(load(finding.text)(self.results)))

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
        _ledger_table(self._ledger.copy())


class Overview:
    def __init__(self, studies: list[str], scale: str, published: str) -> None:
        self.runs = open_studies(studies, scale, published)
        parts = [read_ledger(run.paths.claims(run.study.name)) for run in self.runs]
        self._ledger = pd.concat(parts, ignore_index=True)

    def verdicts(self) -> None:
        _verdict_counts(self._ledger, self.runs, linked=True)

    def findings(self) -> None:
        for results in self.runs:
            study = results.study
            for finding in study.findings:
                text = inspect.cleandoc(load(finding.text)(results))
                say(f"### {finding.title}\n\n{text} [Report: {study.title}]({study.name}.html).")
                _show(
                    exhibits.figure_html(results, study.exhibit(finding.figure), f"{study.title}, ")
                )

    def ledger(self) -> None:
        _ledger_table(self._ledger.copy())
