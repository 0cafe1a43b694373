"""The three curves of `mean_covariance_gee`."""

import pandas as pd
from matplotlib.figure import Figure

from longee.plots.style import BLUE, GREY, panels, styled


@styled
def curves(
    mean: pd.DataFrame,
    lag: pd.DataFrame,
    variance: pd.DataFrame,
    points: pd.DataFrame | None,
    time: str,
) -> Figure:
    """Plot the fitted mean, autoregressive parameter and log innovation variance, with their bands.

    `points` adds the regressogram to the last two.
    """
    figure, axes = panels(1, 3, size=(9, 3.2))
    labels = [
        (time, "Mean"),
        (f"Lag in {time}", "Autoregressive parameter"),
        (time, "Log innovation variance"),
    ]
    for panel, curve, (x_label, y_label) in zip(axes, (mean, lag, variance), labels, strict=True):
        panel.plot(curve.index, curve["estimate"], color=BLUE, label="Fitted")
        panel.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            color=BLUE,
            alpha=0.2,
            label="Pointwise band",
        )
        panel.set(xlabel=x_label, ylabel=y_label)
    for panel, kind, x in ((axes[1], "lag", "lag"), (axes[2], "log_variance", "time")):
        if points is not None:
            regressogram = points[points["kind"] == kind]
            panel.plot(
                regressogram[x], regressogram["value"], ".", color=GREY, label="Regressogram"
            )
    figure.legend(*axes[2].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
