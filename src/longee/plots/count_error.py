"""The influence function and the sensitivity curve of `count_error_gql`."""

import textwrap
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from longee.plots.style import BLUE, GREY, panels, styled, zero_line


def _panel_per_term(
    terms: Sequence[str], x_label: str, y_label: str
) -> tuple[Figure, dict[str, Axes]]:
    columns = 2 if len(terms) == 4 else min(len(terms), 3)
    rows = -(-len(terms) // columns)
    figure, axes = panels(rows, columns, size=(max(3 * columns, 7), 0.8 + 2.3 * rows))
    for number, panel in enumerate(axes):
        if number >= len(terms):
            panel.remove()
            continue
        zero_line(panel)
        panel.set(
            title=textwrap.fill(terms[number], 70 // columns),
            xlabel=x_label if number >= len(terms) - columns else "",
            ylabel="" if number % columns else y_label,
        )
    return figure, dict(zip(terms, axes, strict=False))


@styled
def influence_function(table: pd.DataFrame) -> Figure:
    """Plot each subject's influence, with a panel for each of the table's columns."""
    figure, axes = _panel_per_term(list(table), "Subject, in order of id", "Influence")
    for term, panel in axes.items():
        panel.plot(range(1, len(table) + 1), table[term], ".", color=BLUE)
    return figure


@styled
def sensitivity(table: pd.DataFrame, terms: Sequence[str]) -> Figure:
    """Plot each term's estimate and interval over multiples of the assumed error variance."""
    figure, axes = _panel_per_term(terms, "Multiple of the assumed error variance", "Estimate")
    for term, panel in axes.items():
        rows = table[table["term"] == term]
        panel.plot(rows["multiple"], rows["estimate"], "o-", color=BLUE, label="Estimate")
        panel.fill_between(
            rows["multiple"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, label="Interval"
        )
        failed = rows.loc[rows["estimate"].isna(), "multiple"]
        if len(failed):
            # A line from top to bottom, since a point would read as an estimate.
            upright = panel.get_xaxis_transform()
            panel.vlines(failed, 0, 1, GREY, ":", label="No fit", transform=upright)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
