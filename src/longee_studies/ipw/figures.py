"""The figures of the missing-responses report."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from longee.plots.style import BLACK, SKY, panels
from longee_studies.ipw.terms import CORRELATIONS, TERMS
from longee_studies.pipeline.results import Results
from longee_studies.reporting import plots

_STYLES = {
    "complete-case": plots.UNCORRECTED,
    "published": plots.PUBLISHED,
    "residual": plots.DEFAULT,
    "doubly-robust": plots.ALTERNATIVE,
}


def masks(results: Results) -> Figure:
    estimates = results.replicates("masks", mask="fifty").set_index(["method", "term"]).sort_index()
    printed = results.printed("Table 1").query("measure == 'estimate'")
    figure, axes = panels(len(CORRELATIONS), len(TERMS), size=(9, 4.2), sharex="col", sharey=True)
    for panel, row in zip(axes, printed.itertuples(), strict=True):
        values = estimates.loc[(row.correlation, row.term), "estimate"].dropna()
        panel.hist(values, bins=25, color=SKY, label="our masks")
        panel.axvline(float(row.printed), color=BLACK, label="printed")
        panel.xaxis.set_major_locator(MaxNLocator(3))
        if row.correlation == CORRELATIONS[-1]:
            panel.set_xlabel(f"Estimate: {TERMS[row.term]}")
        if row.term == "Intercept":
            panel.set_ylabel(f"Masks, {row.correlation}")
    plots.legend_above(figure, axes[0])
    return figure


def nested(results: Results) -> Figure:
    rows = results.summary("theorems", term="time")
    factors = {"mechanism": "Missing by", "family": "Family", "n": "Subjects"}
    return plots.nested_loop(rows, factors, ["bias", "coverage"], _STYLES)


def intervals(results: Results) -> Figure:
    rows = results.replicates("theorems", mechanism="responses", family="binomial", n=1000)
    return plots.zip_plot(rows[rows["term"] == "time"], list(_STYLES), "Time slope")
