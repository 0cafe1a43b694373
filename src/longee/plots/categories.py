"""Plots of the chances of a response's categories."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, panels, styled

_PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_MARKERS = "osD^vP"
_MOST_PANELS = 12


def _groups(table: pd.DataFrame, names: Sequence[Hashable]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each combination of the named index levels, as a title and its rows of the table."""
    if not names:
        yield "", table
        return
    keys = [table.index.get_level_values(name) for name in names]
    for labels, group in table.groupby(keys, sort=False, observed=True):
        yield ", ".join(f"{name} {label}" for name, label in zip(names, labels, strict=True)), group


@styled
def chances(
    table: pd.DataFrame, across: str, response: str, label: str, is_ordinal: bool
) -> Figure:
    """Plot a line for each category, which is the index's last level, and a panel for each group.

    The table has the `estimate`, and either its limits or the `observed` shares.
    """
    groups = list(_groups(table, [name for name in table.index.names[:-1] if name != across]))
    if len(groups) > _MOST_PANELS:
        raise InputError(f"This would need {len(groups)} panels, and the limit is {_MOST_PANELS}.")
    levels = table.index.unique(-1)
    values = table.index.unique(across)
    has_scale = values.dtype.kind in "if" and len(values) > 2
    positions = values.to_numpy(float) if has_scale else np.arange(len(values), dtype=float)
    colours: Sequence[str] | FloatArray = _PALETTE
    if is_ordinal or len(levels) > len(_PALETTE):
        colours = colormaps["viridis"](np.linspace(0, 0.88, len(levels)))
    columns = min(len(groups), 3)
    rows = -(-len(groups) // columns)
    size = (max(6.5, 2.8 * columns), 0.9 + 2.7 * rows)
    figure, all_axes = panels(rows, columns, size=size, sharey=True)
    for axes, (title, group) in zip(all_axes, groups, strict=False):
        for number, level in enumerate(levels):
            category_rows = group[group.index.get_level_values(-1) == level]
            colour = colours[number]
            x = positions[values.get_indexer(category_rows.index.get_level_values(across))]
            marker = _MARKERS[number % len(_MARKERS)]
            if "observed" in category_rows:
                axes.plot(x, category_rows["observed"], marker, color=colour)
                axes.plot(x, category_rows["estimate"], color=colour)
            else:
                x = x + (np.ptp(positions) or 1) * 0.08 * ((number + 0.5) / len(levels) - 0.5)
                axes.plot(x, category_rows["estimate"], marker + "-", color=colour)
                axes.vlines(
                    x, category_rows["lower"], category_rows["upper"], color=colour, linewidth=1
                )
        if len(values) <= 8 or not has_scale:
            axes.set_xticks(
                positions,
                [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values],
            )
        axes.set(title=title, xlabel=across)
    for axes in all_axes[len(groups) :]:
        axes.set_visible(False)
    for axes in all_axes[::columns]:
        axes.set_ylabel(label)
    all_axes[0].set_ylim(bottom=0)
    handles = [
        Line2D([], [], color=colours[k], marker=_MARKERS[k % len(_MARKERS)], label=str(level))
        for k, level in enumerate(levels)
    ]
    legend = figure.legend(
        handles=handles, title=response, loc="outside upper center", ncols=min(len(levels), 6)
    )
    legend.get_title().set_color(GREY)
    return figure
