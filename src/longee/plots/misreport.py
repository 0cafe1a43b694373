"""The sensitivity plot of `misreport_gee`."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from longee.plots.style import BLUE, GREY, panels, styled, zero_line


@styled
def sensitivity(rows: pd.DataFrame, term: str, bounds: Sequence[float]) -> Figure:
    """One term's estimate and interval over assumed rates, and over windows if there are any."""
    by_rate, by_window = (rows[rows["assumed"] == name] for name in ("rates", "window"))
    figure, axes = panels(1, 1 + (len(by_window) > 0), size=(8, 3.4), sharey=True)
    for false_positive, line in by_rate.groupby("false_positive"):
        x = line["false_negative"]
        axes[0].plot(x, line["estimate"], "o-", label=f"false-positive rate {false_positive:.3g}")
        axes[0].fill_between(x, line["lower"], line["upper"], alpha=0.2)
    for number, bound in enumerate(bounds):
        axes[0].axvline(
            bound, color=GREY, linestyle="--", label=None if number else "the paper's bounds"
        )
    axes[0].set(xlabel="Assumed false-negative rate", ylabel=f"{term}\nwith its interval")
    for panel in axes[1:]:
        panel.vlines(by_window["window"], by_window["lower"], by_window["upper"], color=BLUE)
        panel.plot(by_window["window"], by_window["estimate"], "o", color=BLUE)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set_xlabel("Assumed window in days, with the rates estimated")
    for panel in axes:
        zero_line(panel)
    figure.legend(loc="outside upper center", ncols=3)
    return figure
