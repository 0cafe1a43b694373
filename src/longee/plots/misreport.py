"""The plots of `misreport_gee`."""

import textwrap
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from longee.plots.style import BLUE, GREY, panels, styled, zero_line


@styled
def sensitivity(rows: pd.DataFrame, term: str, bounds: Sequence[float]) -> Figure:
    """Plot one term's estimate and interval over assumed rates, and over any windows and tests."""
    by_rate, by_window, by_test = (
        rows[rows["assumed"] == name] for name in ("rates", "window", "test")
    )
    count = 1 + sum(not table.empty for table in (by_window, by_test))
    figure, axes = panels(1, count, size=(max(8, 3.6 * count), 3.4), sharey=True)
    for false_positive, line in by_rate.groupby("false_positive"):
        x = line["false_negative"]
        axes[0].plot(x, line["estimate"], "o-", label=f"false-positive rate {false_positive:.3g}")
        axes[0].fill_between(x, line["lower"], line["upper"], alpha=0.2)
    for number, bound in enumerate(bounds):
        axes[0].axvline(
            bound, color=GREY, linestyle="--", label=None if number else "the paper's bounds"
        )
    axes[0].set(
        xlabel="Assumed false-negative rate", ylabel=f"{textwrap.fill(term, 34)}\nwith its interval"
    )
    if len(by_window):
        panel = axes[1]
        panel.vlines(by_window["window"], by_window["lower"], by_window["upper"], color=BLUE)
        panel.plot(by_window["window"], by_window["estimate"], "o", color=BLUE)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set_xlabel("Assumed window in days,\nwith the rates estimated")
    if len(by_test):
        positions = range(len(by_test))
        pairs = zip(by_test["test_sensitivity"], by_test["test_specificity"], strict=True)
        axes[-1].vlines(positions, by_test["lower"], by_test["upper"], color=BLUE)
        axes[-1].plot(positions, by_test["estimate"], "o", color=BLUE)
        axes[-1].set_xticks(
            positions,
            [
                f"{test_sensitivity:g}\n{test_specificity:g}"
                for test_sensitivity, test_specificity in pairs
            ],
        )
        axes[-1].set_xlabel("Test's assumed sensitivity (above)\nand specificity (below)")
    for panel in axes:
        zero_line(panel)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@styled
def look_back(table: pd.DataFrame, window: int, false_positive: float) -> Figure:
    """Plot the share of reports on each day before a negative test, with its interval."""
    figure, (panel,) = panels(1, 1, size=(6.5, 3.4))
    panel.axvspan(-0.5, window - 0.5, color=GREY, alpha=0.15, lw=0, label="the assumed window")
    panel.axhline(false_positive, color=GREY, linestyle="--", label="the false-positive rate")
    panel.vlines(table.index, table["lower"], table["upper"], color=BLUE)
    panel.plot(table.index, table["share"], "o", color=BLUE)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="Days before a negative test", ylabel="Share with a report of use")
    panel.set(xlim=(-0.5, len(table) - 0.5), ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=2)
    return figure
