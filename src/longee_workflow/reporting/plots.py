"""Plots of simulation results that the studies share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from longee.plots.style import BLACK, BLUE, GREEN, GREY, VERMILION, panels, zero_line
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.reporting.prose import role

# A role looks the same in every report, and differs by marker and dash as well as by colour.
UNCORRECTED = {"color": GREY, "marker": "s", "linestyle": ":"}
PUBLISHED = {"color": VERMILION, "marker": "^", "linestyle": "--"}
DEFAULT = {"color": BLUE, "marker": "o", "linestyle": "-"}
ALTERNATIVE = {"color": GREEN, "marker": "D", "linestyle": "-."}
TRUTH = {"color": BLACK, "marker": "", "linestyle": "-", "linewidth": 1.0}

Styles = Mapping[str, Mapping[str, Any]]

_LABELS = {
    "bias": "Bias",
    "coverage": "Coverage of 95% intervals",
    "empirical_se": "Empirical standard error",
}


def legend_above(figure: Figure, axes: Axes, columns: int | None = None) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns or len(labels))


def mark_target(axes: Axes, measure: str) -> None:
    """Draw a line at a measure's ideal value, if it has one: 95% for coverage, and zero for bias."""
    if measure == "coverage":
        zero_line(axes, 0.95)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    elif measure == "bias":
        zero_line(axes)


def measure_lines(axes: Axes, summary: pd.DataFrame, x: str, measure: str, styles: Styles) -> None:
    """Plot a measure against `x`, with a line per method and bars of 1.96 Monte Carlo errors."""
    mark_target(axes, measure)
    for method, style in styles.items():
        rows = summary[summary["method"] == method].sort_values(x)
        error = Z_95 * rows[f"{measure}_mcse"]
        axes.errorbar(rows[x], rows[measure], error, label=role(method), elinewidth=0.8, **style)


def label_measure(axes: Axes, measure: str) -> None:
    axes.set_ylabel(_LABELS[measure])


def nested_loop(
    summary: pd.DataFrame, factors: Mapping[str, str], measures: Sequence[str], styles: Styles
) -> Figure:
    """Plot every scenario along one axis, ordered by the factors, whose levels are listed beneath."""
    scenarios = summary.drop_duplicates("scenario").reset_index(drop=True)
    ranks = scenarios[list(factors)].apply(lambda column: pd.factorize(column)[0])
    scenarios = scenarios.loc[ranks.sort_values(list(factors)).index].reset_index(drop=True)
    edges = np.arange(len(scenarios) + 1)
    heights = [2.0] * len(measures) + [0.26 * len(factors)]
    figure, axes = panels(
        len(heights), 1, size=(9, sum(heights) + 0.8), sharex=True, height_ratios=heights
    )
    for panel, measure in zip(axes, measures, strict=False):
        mark_target(panel, measure)
        label_measure(panel, measure)
        panel.tick_params(bottom=False)
        for method, style in styles.items():
            rows = summary[summary["method"] == method].set_index("scenario")
            values = rows[measure].reindex(scenarios["scenario"])
            line = {"color": style["color"], "linestyle": style["linestyle"], "linewidth": 1.5}
            panel.stairs(values, edges, baseline=None, label=role(method), **line)
    _factor_strips(axes[-1], scenarios, factors)
    legend_above(figure, axes[0])
    return figure


def _factor_strips(axes: Axes, scenarios: pd.DataFrame, factors: Mapping[str, str]) -> None:
    changes = np.zeros(len(scenarios), dtype=bool)
    for row, name in enumerate(factors):
        levels = scenarios[name].astype(str)
        changes |= (levels != levels.shift()).to_numpy()
        starts = np.flatnonzero(changes)
        for number, (start, width) in enumerate(
            zip(starts, np.diff([*starts, len(levels)]), strict=True)
        ):
            axes.barh(row, width, 0.9, start, color="#E4E4E4" if number % 2 else "#F4F4F4")
            axes.text(start + width / 2, row, levels[start], ha="center", va="center", size=7)
    axes.set_yticks(range(len(factors)), factors.values())
    axes.set(
        xlim=(0, len(scenarios)), ylim=(len(factors) - 0.5, -0.5), xticks=[], xlabel="Scenario"
    )
    axes.tick_params(left=False)
    axes.spines[:].set_visible(False)


def zip_plot(replicates: pd.DataFrame, methods: Sequence[str], label: str) -> Figure:
    """Plot each replicate's 95% interval for one term, ranked by how far it lies from the truth."""
    figure, axes = panels(1, len(methods), size=(9, 3.3), sharex=True, sharey=True)
    truth = replicates["truth"].iloc[0]
    for panel, method in zip(axes, methods, strict=True):
        rows = replicates[(replicates["method"] == method) & replicates["failure"].isna()]
        rows = rows.assign(z=(rows["estimate"] - truth).abs() / rows["se"]).sort_values("z")
        covered = (rows["z"] <= Z_95).mean()
        rows = rows.iloc[:: 1 + len(rows) // 2000]
        centile = 100 * (np.arange(len(rows)) + 0.5) / len(rows)
        for misses, colour, name in (
            (False, BLUE, "covers the truth"),
            (True, VERMILION, "misses"),
        ):
            shown = ((rows["z"] > Z_95) == misses).to_numpy()
            estimate = rows["estimate"][shown]
            margin = Z_95 * rows["se"][shown]
            panel.hlines(
                centile[shown],
                estimate - margin,
                estimate + margin,
                colour,
                linewidth=0.5,
                label=name,
            )
        panel.axvline(truth, color=BLACK, linewidth=0.8)
        panel.axhline(95, color=BLACK, linewidth=0.8, linestyle="--")
        panel.set(title=f"{role(method)}: {covered:.1%}", xlabel=label, ylim=(0, 100))
    axes[0].set_ylabel("Centile of |z| among replicates")
    legend_above(figure, axes[0])
    for handle in figure.legends[0].legend_handles:
        handle.set_linewidth(2)  # type: ignore[union-attr]
    return figure
