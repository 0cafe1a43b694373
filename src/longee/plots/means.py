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
    """The means along one covariate, with a series for each combination of the others."""
    figure, (axes,) = panels(size=(6.5, 3.6))
    _draw(axes, table, time)
    axes.set_ylabel(f"Adjusted mean of {response}\n{interval_text(table, alpha)}")
    return _with_legend(figure, axes)


@styled
def differences(
    table: pd.DataFrame, time: str | None, response: str, alpha: float, *, by_category: bool
) -> Figure:
    """As `means`, with a line at no effect, and a panel for each category of the response."""
    parts = {"": table}
    if by_category:
        levels = table.index.get_level_values(-1)
        parts = {f"{response} {k}": table[levels == k].droplevel(-1) for k in levels.unique()}
    columns = min(len(parts), 3)
    rows = -(-len(parts) // columns)
    scale = table.attrs["scale"]
    size = (max(6.5, 2.8 * columns), 0.9 + 2.7 * rows)
    figure, all_axes = panels(rows, columns, size=size, sharey=True)
    for axes, (title, part) in zip(all_axes, parts.items(), strict=False):
        axes.axhline(scale != "difference", color=GREY, linewidth=0.8)
        _draw(axes, part, time)
        axes.set_title(title)
    for axes in all_axes[len(parts) :]:
        axes.set_visible(False)
    what = "probability" if by_category else response
    kind = (
        "Difference in" if scale == "difference" else f"{scale.replace('-', ' ').capitalize()} of"
    )
    against = f"against {table.index.names[0]} {_shown(table.attrs['reference'])}"
    for axes in all_axes[::columns]:
        axes.set_ylabel(f"{kind} {what}\n{against}\n{interval_text(table, alpha)}")
    return _with_legend(figure, all_axes[0])


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))
    return figure


def _shown(value: object) -> str:
    return str(value).removesuffix(" 00:00:00").removesuffix(".0")


def _draw(axes: Axes, table: pd.DataFrame, time: str | None) -> None:
    across = time if time in table.index.names else table.index.names[-1]
    others = [name for name in table.index.names if name != across]
    rows = table.assign(at=table.index.get_level_values(across))
    values = pd.Index(rows["at"].unique())
    has_scale = values.dtype.kind in "if" and len(values) > 2
    is_time = across == time or has_scale
    place = values.to_numpy(float) if has_scale else np.arange(len(values), dtype=float)
    keys = [rows.index.get_level_values(name) for name in others]
    series = list(rows.groupby(keys, sort=False, observed=True)) if others else [((), rows)]
    spread = 0.025 * (np.ptp(place) or 1.0) * min(1, 4 / len(series))
    # An interval without an end is drawn a little beyond the others, and has an arrowhead.
    shown = table[["estimate", "lower", "upper"]].to_numpy()
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    edges = shown.min() - 0.2 * np.ptp(shown), shown.max() + 0.2 * np.ptp(shown)
    for number, (labels, own) in enumerate(series):
        x = place[values.get_indexer(own["at"])] + spread * (number - (len(series) - 1) / 2)
        labels = labels if isinstance(labels, tuple) else (labels,)
        label = ", ".join(f"{name} {one}" for name, one in zip(others, labels, strict=True))
        style = _MARKERS[number % len(_MARKERS)] + "-" * is_time
        (line,) = axes.plot(x, own["estimate"], style, label=label)
        lower, upper = own[["lower", "upper"]].to_numpy().T
        axes.vlines(x, lower.clip(*edges), upper.clip(*edges), color=line.get_color())
        for limit, edge, arrow in zip((lower, upper), edges, "v^", strict=True):
            if (endless := x[np.isinf(limit)]).size:
                axes.plot(endless, 0 * endless + edge, arrow, color=line.get_color())
    if len(values) <= 12 or not has_scale:
        names = list(map(_shown, values))
        is_crowded = sum(map(len, names)) > 55
        axes.set_xticks(
            place, names, rotation=30 * is_crowded, ha="right" if is_crowded else "center"
        )
    axes.margins(x=0.06 if is_time else 0.6 / len(values))
    axes.set_xlabel(str(across))
