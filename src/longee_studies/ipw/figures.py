"""The figures of the missing-responses report."""

import itertools

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from longee.plots.style import BLACK, SKY, panels
from longee_studies.ipw.tables import by_selection
from longee_studies.ipw.terms import CORRELATIONS, TERMS
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import plots
from longee_workflow.reporting.agreement import printed_against_ours
from longee_workflow.reporting.ledger import Claim

_STYLES = {
    "complete-case": plots.UNCORRECTED,
    "published": plots.PUBLISHED,
    "residual": plots.DEFAULT,
    "doubly-robust": plots.ALTERNATIVE,
}


def masks(results: Results) -> Figure:
    """Histograms of Table 1's estimates over the deletion patterns."""
    estimates = results.replicates("masks", mask="fifty").set_index(["method", "term"]).sort_index()
    printed = results.printed("Table 1").query("measure == 'estimate'")
    figure, axes = panels(len(CORRELATIONS), len(TERMS), size=(9, 4.2), sharex="col", sharey=True)
    for panel, row in zip(axes, printed.itertuples(), strict=True):
        values = estimates.loc[(row.correlation, row.term), "estimate"].dropna()
        panel.hist(values, bins=25, color=SKY, label="our deletion patterns")
        # A stand-in is another sample, so the printed values say nothing about its estimates.
        if results.is_synthetic("indonesian"):
            panel.axvline(values.mean(), color=BLACK, label="their mean, on the stand-in")
        else:
            panel.axvline(float(row.printed), color=BLACK, label="printed")
        panel.xaxis.set_major_locator(MaxNLocator(3))
        if row.correlation == CORRELATIONS[-1]:
            panel.set_xlabel(f"Estimate: {TERMS[row.term]}")
        if row.term == "Intercept":
            panel.set_ylabel(f"Patterns,\n{row.correlation}")
    plots.legend_above(figure, axes[0])
    return figure


def nested(results: Results) -> Figure:
    """A nested-loop plot of the time slope's bias and coverage in every scenario."""
    rows = results.summary("theorems", term="time")
    factors = {"mechanism": "Missing by", "family": "Family", "n": "Subjects"}
    return plots.nested_loop(rows, factors, ["bias", "coverage"], _STYLES)


def intervals(results: Results) -> Figure:
    rows = results.replicates("theorems", mechanism="responses", family="binomial", n=1000)
    return plots.zip_plot(rows[rows["term"] == "time"], list(_STYLES), "Time slope")


def selection(results: Results) -> Figure:
    # The doubly robust fit would hide the default, and is in the table.
    rows = by_selection(results)
    styles = dict(list(_STYLES.items())[:-1])
    figure, axes = panels(2, 2, size=(9, 5), sharex=True, sharey="row")
    measures_and_corrs = itertools.product(("bias", "coverage"), ("exchangeable", "independence"))
    for panel, (measure, corr) in zip(axes, measures_and_corrs, strict=True):
        plots.measure_lines(panel, rows[rows["corr"] == corr], "selection", measure, styles)
        panel.set(xticks=rows["selection"].unique(), xlim=(0.45, 1.35))
        if measure == "bias":
            panel.set_title(f"Working correlation: {corr}")
        else:
            panel.set_xlabel("Log odds ratio of leaving, per SD of the last response")
        if corr == "exchangeable":
            plots.label_measure(panel, measure)
    plots.legend_above(figure, axes[0])
    return figure


def agreement(results: Results) -> Figure:
    def panel_of(claim: Claim) -> str:
        if claim.exhibit == "Section 5":
            return "Section 5"
        return f"Table 1: {claim.measure.lower()}s"

    titles = ("Section 5", "Table 1: estimates", "Table 1: standard errors")
    return printed_against_ours(results.claims, panel_of, dict.fromkeys(titles, "linear"))
