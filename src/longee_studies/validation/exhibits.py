"""The tables and figures of the combined corrections."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from longee.plots.style import BLUE, GREY, VERMILION, panels
from longee_studies.validation.cases import CASES
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.plots import legend_above
from longee_workflow.reporting.tables import ExhibitTable, performance_table

_KINDS = {
    "corrects for less": {"color": GREY, "marker": "s"},
    "its assumptions hold": {"color": BLUE, "marker": "o"},
    "an assumption is wrong": {"color": VERMILION, "marker": "^"},
}
CORRECTS_LESS, HOLDS, WRONG = _KINDS


def measures(results: Results, experiment: str) -> pd.DataFrame:
    """An experiment's measures in the order of its cases, with the `kind` of each fit in its case."""
    cases, terms = CASES[experiment]
    rows = []
    for name, (_, fits, holds) in cases.items():
        last = list(fits)[-1]
        full_kind = HOLDS if holds else WRONG
        for method in fits:
            # A fit with known rates or with replicates is another form of the full correction.
            is_full = method == last or method.startswith(("known rates", "replicates"))
            kind = full_kind if is_full else CORRECTS_LESS
            rows += [(name, method, term, kind) for term in terms]
    order = pd.DataFrame(rows, columns=["case", "method", "term", "kind"])
    experiment_names = [
        declared.name
        for declared in results.study.experiments
        if declared.name.split("_")[0] == experiment
    ]
    return order.merge(
        pd.concat(map(results.summary, experiment_names)), on=["case", "method", "term"]
    )


def _table(experiment: str, results: Results) -> ExhibitTable:
    rows = measures(results, experiment).rename(columns={"method": "fit"})
    return performance_table(rows, {"case": "Scenario", "fit": "Fit", "term": "Term"})


def _figure(experiment: str, results: Results) -> Figure:
    _, terms = CASES[experiment]
    term = terms[0]
    rows = measures(results, experiment).query("term == @term").reset_index(drop=True)
    # Each scenario gets a line of its own for its name.
    starts_case = ~rows["case"].duplicated()
    rows["place"] = -(rows.index + 1.3 * starts_case.cumsum())
    figure, axes = panels(1, 2, size=(7.5, 1.2 - 0.21 * rows["place"].min()), sharey=True)
    for panel, measure, target in zip(axes, ("bias", "coverage"), (0, 0.95), strict=True):
        panel.axvline(target, color=GREY, linewidth=0.8, zorder=0)
        for kind, style in _KINDS.items():
            points = rows[rows["kind"] == kind]
            error = Z_95 * points[f"{measure}_mcse"]
            panel.errorbar(
                points[measure], points["place"], xerr=error, linestyle="", label=kind, **style
            )
        panel.tick_params(axis="y", length=0)
    places = np.append(rows["place"], rows["place"][starts_case] + 1)
    axes[0].set_yticks(places, [*rows["method"], *rows["case"][starts_case]])
    for label in axes[0].get_yticklabels()[len(rows) :]:
        label.set_fontweight("bold")
    axes[0].set(xlabel=f"Bias of {term}", ylim=(places.min() - 0.7, places.max() + 0.7))
    axes[1].set(xlabel="Coverage of 95% intervals", xlim=(-0.03, 1.03), xticks=[0, 0.5, 1])
    # Long names of scenarios leave the panels narrow.
    axes[0].xaxis.set_major_locator(MaxNLocator(3))
    axes[1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_above(figure, axes[0])
    return figure


misreport_table, noise_table, tilt_table, mmrm_table, mixed_table, imputation_table, gaps_table = (
    partial(_table, name) for name in CASES
)
(
    misreport_figure,
    noise_figure,
    tilt_figure,
    mmrm_figure,
    mixed_figure,
    imputation_figure,
    gaps_figure,
) = (partial(_figure, name) for name in CASES)


def summary_text(results: Results, experiment: str) -> str:
    """A sentence for each kind of fit, with the run's figures."""
    rows = measures(results, experiment)
    sentences = []
    for kind, opening in (
        (HOLDS, "Where their assumptions hold, the full corrections"),
        (CORRECTS_LESS, "The fits that correct for less"),
        (WRONG, "With an assumption wrong, the corrections"),
    ):
        kind_rows = rows[rows["kind"] == kind]
        failed, n_fits = (
            kind_rows.drop_duplicates(["case", "method"])[column].sum()
            for column in ("failed", "replicates")
        )
        sentences.append(
            f"{opening} have a bias of up to {kind_rows['bias'].abs().max():.3f} and cover "
            f"{kind_rows['coverage'].min():.1%} to {kind_rows['coverage'].max():.1%}; {failed} of "
            f"{n_fits} fits failed."
        )
    errors = 100 * np.sqrt(0.95 * 0.05 / rows["replicates"].agg(["max", "min"]))
    error = " to ".join(dict.fromkeys(f"{points:.1f}" for points in errors))
    return " ".join(sentences) + f" A coverage near 95% has a Monte Carlo error of {error} points."
