"""An estimate over the assumptions that could be made about unseen responses."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longee.plots.style import BLUE, VERMILION, panels, styled, zero_line


@styled
def sensitivity(rows: pd.DataFrame, term: str, column: str, meaning: str) -> Figure:
    """Plot the estimate and its interval over the values in `column`, with a panel for each term."""
    terms = rows.sort_values(column, kind="stable").groupby("term", sort=False)
    figure, all_axes = panels(len(terms), 1, size=(6.5, 1.2 + 2.4 * len(terms)), sharex=True)
    for axes, (name, term_rows) in zip(all_axes, terms, strict=True):
        zero_line(axes)
        axes.plot(term_rows[column], term_rows["estimate"], "o-", color=BLUE, label="Estimate")
        axes.fill_between(
            term_rows[column],
            term_rows["lower"],
            term_rows["upper"],
            color=BLUE,
            alpha=0.2,
            label="Interval",
        )
        crossings = _crossings(term_rows, column)
        if crossings:
            nearest = min(crossings, key=abs)
            about = f", at about {nearest:.2g}" if len(terms) == 1 else ""
            label = f"The interval's limit meets zero{about}"
            axes.axvline(nearest, color=VERMILION, linestyle="--", label=label)
        axes.set_ylabel(textwrap.fill(str(name) if len(terms) > 1 else term, 32))
    all_axes[-1].set_xlabel(f"Assumed {column}\n({meaning})")
    legend_entries = max(
        (axes.get_legend_handles_labels() for axes in all_axes), key=lambda entries: len(entries[0])
    )
    figure.legend(*legend_entries, loc="outside upper center", ncols=3)
    return figure


def _crossings(rows: pd.DataFrame, column: str) -> list[float]:
    """The values of `column` at which a limit of the interval changes sign, by linear interpolation."""
    tilt = rows[column].to_numpy()
    crossings = []
    for limit in (rows["lower"].to_numpy(), rows["upper"].to_numpy()):
        for k in np.flatnonzero(limit[:-1] * limit[1:] < 0):
            crossings.append(
                tilt[k] + (tilt[k + 1] - tilt[k]) * limit[k] / (limit[k] - limit[k + 1])
            )
    return crossings
