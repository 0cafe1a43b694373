"""The plots that every result offers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.plots.style import BLUE, GREY, SKY, VERMILION, panels, styled, zero_line

_MOST_POINTS = 5000
_MISSED = "#F3E3C3"


@styled
def coefficients(table: pd.DataFrame, alpha: float, converged: bool) -> Figure:
    """A forest plot. The intercept is left out, since it is rarely on the others' scale."""
    if len(table) > 1:
        table = table.drop("Intercept", errors="ignore")
    figure, (axes,) = panels(size=(6.5, min(1.2 + 0.32 * len(table), 30)))
    position = np.arange(len(table))[::-1]
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(position, table["lower"], table["upper"], color=BLUE)
    axes.plot(table["estimate"], position, "o", color=BLUE)
    axes.set_yticks(position, table.index)
    axes.set_ylim(-0.6, len(table) - 0.4)
    axes.set_xlabel(f"Estimate and {100 * (1 - alpha):g}% interval")
    if not converged:
        axes.set_title("The fit did not converge", color=VERMILION)
    return figure


@styled
def residuals(pearson: FloatArray, against: Mapping[str, FloatArray]) -> Figure:
    """Plot the Pearson residuals and their binned averages against each of the labelled variables."""
    figure, all_axes = panels(1, len(against), sharey=True)
    seen = np.flatnonzero(np.isfinite(pearson))
    shown = seen
    if len(seen) > _MOST_POINTS:
        shown = np.random.default_rng(0).choice(seen, _MOST_POINTS, replace=False)
    for axes, (label, values) in zip(all_axes, against.items(), strict=True):
        zero_line(axes)
        axes.plot(values[shown], pearson[shown], ".", color=SKY, alpha=0.4, label="Response")
        frame = pd.DataFrame({"x": values[seen], "residual": pearson[seen]})
        bins = (
            frame["x"] if frame["x"].nunique() <= 15 else pd.qcut(frame["x"], 15, duplicates="drop")
        )
        means = frame.groupby(bins.to_numpy()).mean().sort_values("x")
        axes.plot(means["x"], means["residual"], "o-", color=VERMILION, label="Average")
        axes.set_xlabel(label)
    all_axes[0].set_ylabel("Pearson residual")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


@styled
def influence(table: pd.DataFrame) -> Figure:
    """Plot Cook's distance against leverage, and label the three most influential units."""
    figure, (axes,) = panels(size=(6.5, 3.4))
    axes.plot(table["leverage"], table["cooks_distance"], "o", color=BLUE, alpha=0.5)
    top = table.nlargest(3, "cooks_distance").drop_duplicates()
    for rank, (subject, row) in enumerate(top.iterrows()):
        # Alternate sides keep the labels of near neighbours apart.
        side = -1 if rank % 2 else 1
        axes.annotate(
            str(subject),
            (row["leverage"], row["cooks_distance"]),
            xytext=(5 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
        )
    axes.margins(x=0.12)
    if np.ptp(table["leverage"]) < 1e-6 * table["leverage"].max():  # As in a balanced design.
        axes.set_xlim(0, 2 * table["leverage"].max())
    axes.set(xlabel="Leverage", ylabel="Cook's distance")
    return figure


def _label_times(axis: Axis, times: FloatArray) -> None:
    ticks = np.arange(0, len(times), -(-len(times) // 7))
    axis.set_ticks(ticks, [f"{time:.4g}" for time in times[ticks]])


@styled
def correlation(empirical: pd.DataFrame, working: pd.DataFrame) -> Figure:
    """Plot the empirical and the working correlation matrices side by side."""
    figure, all_axes = panels(1, 2, size=(7.0, 3.3))
    titles = {"Empirical, from residuals": empirical, "Working": working}
    for axes, (title, matrix) in zip(all_axes, titles.items(), strict=True):
        image = axes.imshow(matrix, cmap="PuOr", vmin=-1, vmax=1, interpolation="nearest")
        for axis in (axes.xaxis, axes.yaxis):
            _label_times(axis, matrix.index.to_numpy())
        axes.set(title=title, xlabel=matrix.index.name, ylabel=matrix.index.name)
        if len(matrix) <= 8:
            for (row, column), value in np.ndenumerate(matrix.to_numpy()):
                colour = "white" if abs(value) > 0.6 else "black"
                text = "" if np.isnan(value) else f"{value:.2f}"
                axes.text(column, row, text, ha="center", va="center", size=7, color=colour)
    figure.colorbar(image, ax=list(all_axes), label="Correlation", shrink=0.85)
    return figure


@styled
def missingness(subject: IntArray, time: FloatArray, seen: BoolArray, time_name: str) -> Figure:
    """Plot attendance with a line per subject, sorted by pattern. Irregular times are binned."""
    times, visit = np.unique(time, return_inverse=True)
    if len(times) > 200:
        edges = np.linspace(times[0], times[-1], 21)
        times = edges[:-1]
        visit = np.digitize(time, edges[1:-1])
        time_name += " (start of bin)"
    attended = np.zeros((subject.max() + 1, len(times)), dtype=bool)
    attended[subject[seen], visit[seen]] = True
    attended = attended[np.lexsort(~attended.T)]
    figure, (axes,) = panels(size=(6.5, 3.6))
    axes.imshow(
        attended[:: -(-len(attended) // 2000)],
        cmap=ListedColormap([_MISSED, BLUE]),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, len(times) - 0.5, len(attended), 0),
    )
    _label_times(axes.xaxis, times)
    axes.set(xlabel=time_name, ylabel="Subjects, sorted by pattern")
    handles = [Patch(color=BLUE, label="Observed"), Patch(color=_MISSED, label="Missed")]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    return figure
