"""The plot of predicted random effects."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longee.arrays import FloatArray
from longee.plots.style import BLUE, GREY, panels, styled

_MOST_LABELS = 30


@styled
def caterpillar(effects: pd.DataFrame, margins: FloatArray, group: str, alpha: float) -> Figure:
    """A panel for each term, with the units' effects and intervals in the order of the first term's."""
    order = np.argsort(effects.iloc[:, 0].to_numpy(), kind="stable")
    is_labelled = len(order) <= _MOST_LABELS
    columns = min(effects.shape[1], 3)
    rows = -(-effects.shape[1] // columns)
    height = max(3.0, 1 + 0.17 * len(order)) if is_labelled else 3.6
    figure, all_axes = panels(
        rows, columns, size=(max(5.0, 3.2 * columns), height * rows), sharey=True
    )
    places = np.arange(1, len(order) + 1)
    for axes, term, margin in zip(all_axes, effects, margins[order].T, strict=False):
        values = effects[term].to_numpy()[order]
        axes.axvline(0, color=GREY, linewidth=0.8)
        width = 1.2 if is_labelled else 0.4
        axes.hlines(
            places, values - margin, values + margin, color=BLUE, linewidth=width, alpha=0.6
        )
        axes.plot(values, places, "o", color=BLUE, markersize=4 if is_labelled else 1.5)
        axes.set_xlabel(f"{term}\npredicted effect, {100 * (1 - alpha):g}% interval")
    for axes in all_axes[effects.shape[1] :]:
        axes.set_visible(False)
    if is_labelled:
        labels = effects.index[order].tolist()
        names = [
            ", ".join(map(str, label)) if isinstance(label, tuple) else label for label in labels
        ]
        all_axes[0].set_yticks(places, names)
    for axes in all_axes[::columns]:
        axes.set_ylabel(group if is_labelled else f"{group}, by rank")
    return figure
