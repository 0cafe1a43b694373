"""The parts of a page that come from the ledger and from a study's declaration."""

import inspect
from collections.abc import Sequence

import pandas as pd

from longee_workflow.declare import Study, load
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.counts import Counts
from longee_workflow.reporting.ledger import THE_DATA
from longee_workflow.reporting.rendering import render
from longee_workflow.reporting.verdicts import MEANINGS, UNKNOWN


def computed_text(reference: str, results: Results) -> str:
    """The text that the function with this reference writes from the results, without its indentation."""
    return inspect.cleandoc(load(reference)(results))


def conclusion(results: Results) -> str:
    """Markdown with the three sentences of a study's conclusion, and the citation of its paper."""
    paper = results.study.paper
    if paper is None:
        return ""
    evidence = computed_text(paper.evidence, results)
    return f"{paper.claim} **{paper.verdict}** {evidence}\n\n> {paper.citation} {paper.lacks}"


def details(results: Results) -> str:
    """Markdown with what lies behind a study's conclusion, and then its other findings."""
    study = results.study
    paragraphs = [computed_text(study.paper.details, results)] if study.paper else []
    for finding in study.findings:
        paragraphs.append(f"**{finding.title}.** {computed_text(finding.text, results)}")
    return "\n\n".join(paragraphs)


def verdict_table(ledger: pd.DataFrame, studies: Sequence[Study], *, linked: bool) -> str:
    """The HTML table of each study's counts of verdicts.

    Each count links to its rows. With `linked`, each title links to the study's report.
    """
    counts = {name: Counts.of(rows.to_dict("records")) for name, rows in ledger.groupby("study")}
    rows = [
        (study.name, study.title, counts[study.name]) for study in studies if study.name in counts
    ]
    if len(rows) > 1:
        rows.append(("", "All", Counts.of(ledger.to_dict("records"))))
    return render("verdicts.html", rows=rows, meanings=MEANINGS, linked=linked) if rows else ""


def cause_table(ledger: pd.DataFrame) -> str:
    """The HTML table of causes, by the number of distinct results that each accounts for."""
    by_study = {
        name: Counts.of(rows.to_dict("records")).causes
        for name, rows in ledger.groupby("study", sort=False)
    }
    rows = [
        (cause, count, {name: causes[cause] for name, causes in by_study.items() if causes[cause]})
        for cause, count in Counts.of(ledger.to_dict("records")).causes.most_common()
    ]
    return render("causes.html", rows=rows, has_studies=len(by_study) > 1) if rows else ""


def ledger_table(ledger: pd.DataFrame) -> str:
    if ledger.empty:
        return ""
    shown = ledger.assign(
        **{
            name: [f"{float(text):z.4g}" if text else "" for text in ledger[name]]
            for name in ("reproduced", "tolerance")
        }
    )
    return render(
        "ledger.html",
        rows=shown.to_dict("records"),
        studies=list(ledger["study"].unique()),
        verdicts=MEANINGS,
        causes=sorted(set(ledger["cause"]) - {""}),
        unknown=UNKNOWN,
        the_data=THE_DATA,
    )
