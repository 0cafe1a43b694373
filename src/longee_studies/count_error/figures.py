"""The figures of the count report."""

from matplotlib.figure import Figure

from longee.plots import count_error
from longee.plots.style import panels
from longee_studies.count_error.tables import compared_methods
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import plots
from longee_workflow.reporting.agreement import differences_in_tolerances
from longee_workflow.reporting.ledger import Claim

_STYLES = {"naive": plots.UNCORRECTED, "published": plots.PUBLISHED, "unbiased": plots.DEFAULT}


def error_sweep(results: Results) -> Figure:
    rows = results.summary("extensions", table=0, term="b1")
    rows = rows.assign(variance=rows["error"].str.split("/").str[0].astype(float))
    figure, axes = panels(1, 2, size=(9, 3.4))
    for panel, measure in zip(axes, ("bias", "coverage"), strict=True):
        plots.measure_lines(panel, rows, "variance", measure, _STYLES)
        plots.label_measure(panel, measure)
        panel.set(xlabel="Error variance of the first covariate", xticks=rows["variance"].unique())
    plots.legend_above(figure, axes[0])
    return figure


def nested(results: Results) -> Figure:
    rows = (
        compared_methods(results).query("term == 'b1'").sort_values(["table", "K"], kind="stable")
    )
    rows = rows.assign(error=rows["error"].str[1:4], s2=rows["s2"].astype(str).str.lstrip("0"))
    rows["design"] = "φ = " + rows["phi"]
    factors = {
        "design": "Shared error",
        "K": "Subjects",
        "error": "Error variance",
        "s2": "True σ²",
    }
    return plots.nested_loop(rows, factors, ["bias", "coverage"], _STYLES)


def sensitivity(results: Results) -> Figure:
    table = results.fit("patents", "sensitivity")
    return count_error.sensitivity(
        table, [term for term in table["term"].unique() if term.startswith("log_rd")]
    )


def influence(results: Results) -> Figure:
    return count_error.influence_function(results.fit("synthetic_patents", "influence"))


def agreement(results: Results) -> Figure:
    titles = ("Means of β", "Means of σ² and ρ", "SDs and mean squared errors", "The patents")
    beta_title, nuisance_title, spread_title, patents_title = titles

    def panel_of(claim: Claim) -> str:
        measure = claim.setting.get("Measure")
        if measure == "SM":
            return beta_title if claim.measure.startswith("β") else nuisance_title
        return spread_title if measure else patents_title

    return differences_in_tolerances(results.claims, panel_of, titles)
