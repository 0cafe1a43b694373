"""The plot of adjusted means."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longee.plots.style import panels, styled

_MARKERS = "osD^v"


@styled
def means(table: pd.DataFrame, time: str | None, response: str, alpha: float) -> Figure:
    """The means along one covariate, with a series for each combination of the others."""
    across = time if time in table.index.names else table.index.names[-1]
    others = [name for name in table.index.names if name != across]
    rows = table.assign(at=table.index.get_level_values(across))
    values = pd.Index(rows["at"].unique())
    has_scale = values.dtype.kind in "if" and len(values) > 2
    is_time = across == time or has_scale
    place = values.to_numpy(float) if has_scale else np.arange(len(values), dtype=float)
    series = list(rows.groupby(level=others, sort=False)) if others else [((), rows)]
    spread = 0.025 * (np.ptp(place) or 1.0) * min(1, 4 / len(series))
    # An interval without an end is drawn a little beyond the others, and has an arrowhead.
    shown = table[["estimate", "lower", "upper"]].to_numpy()
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    edges = shown.min() - 0.2 * np.ptp(shown), shown.max() + 0.2 * np.ptp(shown)
    figure, (axes,) = panels(size=(6.5, 3.6))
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
        names = [str(one).removesuffix(" 00:00:00").removesuffix(".0") for one in values]
        is_crowded = sum(map(len, names)) > 55
        axes.set_xticks(
            place, names, rotation=30 * is_crowded, ha="right" if is_crowded else "center"
        )
    axes.margins(x=0.06 if is_time else 0.6 / len(values))
    axes.set(
        xlabel=across, ylabel=f"Adjusted mean of {response}\nwith {100 * (1 - alpha):g}% interval"
    )
    if others:
        figure.legend(loc="outside upper center", ncols=min(len(series), 4))
    return figure
