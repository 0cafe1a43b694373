"""The figures of the misreporting report."""

import itertools

from matplotlib.figure import Figure

from longee.plots import misreport
from longee.plots.style import panels, zero_line
from longee_studies.misreport.claims import printed_tables
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import plots
from longee_workflow.reporting.agreement import printed_against_ours
from longee_workflow.reporting.ledger import Claim

_STYLES = {"GEE": plots.UNCORRECTED, "published": plots.PUBLISHED, "pooled": plots.DEFAULT}


def figure1(results: Results) -> Figure:
    printed = printed_tables(results).query("term == 'treatment'")
    figure, axes = panels(2, 2, size=(9, 5.6), sharex=True, sharey=True)
    for panel, (window, subjects) in zip(axes, itertools.product((1, 4), (100, 200)), strict=True):
        zero_line(panel)
        panel_rows = printed[
            (printed["window"] == str(window)) & (printed["subjects"] == str(subjects))
        ]
        # A gap between the two lengths of follow-up breaks the lines there.
        x = [0, 1, 2, 3, 4.6, 5.6, 6.6, 7.6]
        for method, method_style in (("GEE", plots.UNCORRECTED), ("MCGEE", plots.PUBLISHED)):
            for experiment, name, dash in (
                ("as_described", "as written", "-"),
                ("overwriting", "reading", ":"),
            ):
                rows = results.summary(
                    experiment, window=window, subjects=subjects, term="treatment", method=method
                )
                bias = (rows["median"] - rows["truth"]).to_numpy()
                style: dict[str, object] = {**method_style, "marker": ".", "linestyle": dash}
                panel.plot(x[:4], bias[:4], label=f"{method}, {name}", **style)
                panel.plot(x[4:], bias[4:], **style)
            values = panel_rows.loc[panel_rows["measure"] == method.lower(), "printed"].astype(
                float
            )
            style = {**method_style, "linestyle": "", "fillstyle": "none", "markersize": 8}
            panel.plot(x, values - rows["truth"].iloc[0], label=f"{method}, printed", **style)
        panel.set_xticks(x, [f"{row.p0}\n{row.p1}\n{row.days}" for row in rows.itertuples()])
        panel.set_title(f"{window}-day window, N = {subjects}")
    for panel in axes[::2]:
        panel.set_ylabel("Bias of the treatment effect")
    for panel in axes[2:]:
        panel.set_xlabel("p0, p1 and T, from top to bottom")
    plots.legend_above(figure, axes[0], 2)
    return figure


def dependence(results: Results) -> Figure:
    rows = results.summary("assumptions", varies="use", p0=0.05, term="intercept")
    figure, axes = panels(2, 4, size=(9, 4.6), sharex=True, sharey="row")
    for panel, (measure, window) in zip(
        axes, itertools.product(("bias", "coverage"), range(1, 5)), strict=True
    ):
        plots.measure_lines(panel, rows[rows["window"] == window], "level", measure, _STYLES)
        if measure == "bias":
            panel.set_title(f"{window}-day window")
        else:
            panel.set(
                xlabel="Dependence",
                xticks=[0, 0.25, 0.5, 0.8],
                xticklabels=["0", "0.25", "0.5", "0.8"],
            )
        if window == 1:
            plots.label_measure(panel, measure)
    plots.legend_above(figure, axes[0])
    return figure


def described_grid(results: Results) -> Figure:
    factors = {"window": "Window", "subjects": "N", "days": "T", "p0": "p0", "p1": "p1"}
    rows = results.summary("as_described", term="treatment")
    return plots.nested_loop(rows, factors, ["bias", "coverage"], _STYLES)


def sensitivity(results: Results) -> Figure:
    table = results.fit("ctn0027", "sensitivity")
    facts = results.fit("ctn0027", "facts").iloc[0]
    term = table["term"].iloc[1]
    return misreport.sensitivity(
        table[table["term"] == term], term, [facts["lower"], facts["upper"]]
    )


def agreement(results: Results) -> Figure:
    titles = ("Tables 1 and 2: rates", "Coefficients", "Standard errors")
    rates_title, coefficients_title, errors_title = titles

    def panel_of(claim: Claim) -> str | None:
        if claim.exhibit not in ("Table 1", "Table 2"):
            return None
        if claim.measure.startswith("Estimated"):
            return rates_title
        return errors_title if claim.measure.endswith("SE") else coefficients_title

    return printed_against_ours(results.claims, panel_of, dict.fromkeys(titles, "linear"))
