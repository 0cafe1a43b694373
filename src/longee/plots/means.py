"""The plots of adjusted means, and of their differences."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from longee.plots.style import GREY, panels, styled

_MARKERS = "osD^v"


def interval_text(table: pd.DataFrame, alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% interval, covariates {table.attrs['covariates']}"


@styled
def means(table: pd.DataFrame, time: str | None, response: str, alpha: float) -> Figure:
    """Plot the means along one covariate, with a series for each combination of the other covariates."""
    figure, (axes,) = panels(size=(6.5, 3.6))
    _draw_estimates(axes, table, time)
    axes.set_ylabel(f"Adjusted mean of {response}\n{interval_text(table, alpha)}")
    return _with_legend(figure, axes)


@styled
def differences(
    table: pd.DataFrame, time: str | None, response: str, alpha: float, *, by_category: bool
) -> Figure:
    """Plot differences or ratios of means along one covariate, with a line at no effect.

    With `by_category`, each category of the response has a panel.
    """
    tables = {"": table}
    if by_category:
        levels = table.index.get_level_values(-1)
        tables = {
            f"{response} {level}": table[levels == level].droplevel(-1) for level in levels.unique()
        }
    columns = min(len(tables), 3)
    rows = -(-len(tables) // columns)
    scale = table.attrs["scale"]
    size = (max(6.5, 2.8 * columns), 0.9 + 2.7 * rows)
    figure, all_axes = panels(rows, columns, size=size, sharey=True)
    for axes, (title, panel_table) in zip(all_axes, tables.items(), strict=False):
        axes.axhline(0 if scale == "difference" else 1, color=GREY, linewidth=0.8)
        _draw_estimates(axes, panel_table, time)
        axes.set_title(title)
    for axes in all_axes[len(tables) :]:
        axes.set_visible(False)
    quantity = "probability" if by_category else response
    kind = (
        "Difference in" if scale == "difference" else f"{scale.replace('-', ' ').capitalize()} of"
    )
    against = f"against {table.index.names[0]} {_label(table.attrs['reference'])}"
    for axes in all_axes[::columns]:
        axes.set_ylabel(f"{kind} {quantity}\n{against}\n{interval_text(table, alpha)}")
    return _with_legend(figure, all_axes[0])


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))
    return figure


def _label(value: object) -> str:
    return str(value).removesuffix(" 00:00:00").removesuffix(".0")


def _draw_estimates(axes: Axes, table: pd.DataFrame, time: str | None) -> None:
    """Draw the estimates and intervals across time, or else across the index's last level."""
    across = time if time in table.index.names else table.index.names[-1]
    series_names = [name for name in table.index.names if name != across]
    rows = table.assign(at=table.index.get_level_values(across))
    values = pd.Index(rows["at"].unique())
    has_scale = values.dtype.kind in "if" and len(values) > 2
    is_time = across == time or has_scale
    positions = values.to_numpy(float) if has_scale else np.arange(len(values), dtype=float)
    keys = [rows.index.get_level_values(name) for name in series_names]
    series = list(rows.groupby(keys, sort=False, observed=True)) if series_names else [((), rows)]
    spread = 0.025 * (np.ptp(positions) or 1.0) * min(1, 4 / len(series))
    # An interval without an end is drawn a little beyond the others, and has an arrowhead.
    finite = table[["estimate", "lower", "upper"]].to_numpy()
    finite = finite[np.isfinite(finite)] if np.isfinite(finite).any() else np.zeros(1)
    edges = finite.min() - 0.2 * np.ptp(finite), finite.max() + 0.2 * np.ptp(finite)
    for number, (labels, series_rows) in enumerate(series):
        x = positions[values.get_indexer(series_rows["at"])] + spread * (
            number - (len(series) - 1) / 2
        )
        labels = labels if isinstance(labels, tuple) else (labels,)
        label = ", ".join(
            f"{name} {value}" for name, value in zip(series_names, labels, strict=True)
        )
        style = _MARKERS[number % len(_MARKERS)] + ("-" if is_time else "")
        (line,) = axes.plot(x, series_rows["estimate"], style, label=label)
        lower, upper = series_rows[["lower", "upper"]].to_numpy().T
        axes.vlines(x, lower.clip(*edges), upper.clip(*edges), color=line.get_color())
        for limit, edge, arrow in zip((lower, upper), edges, "v^", strict=True):
            endless = x[np.isinf(limit)]
            if endless.size:
                axes.plot(endless, 0 * endless + edge, arrow, color=line.get_color())
    if len(values) <= 12 or not has_scale:
        names = list(map(_label, values))
        is_crowded = sum(map(len, names)) > 55
        axes.set_xticks(
            positions,
            names,
            rotation=30 if is_crowded else 0,
            ha="right" if is_crowded else "center",
        )
    axes.margins(x=0.06 if is_time else 0.6 / len(values))
    axes.set_xlabel(str(across))
