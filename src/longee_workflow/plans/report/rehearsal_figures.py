"""The figures of a simulation: power curves, and one trial."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from longee.analysis.display import drawn_plot
from longee.plots.style import GREY, panels
from longee_workflow.plans.rehearsal.summary import as_label
from longee_workflow.plans.report.findings import Line

_MARKERS = "osD^vP*X<"
_SIZE = (4.3, 3.5)
_MAX_MARKED_VISITS = 15


def _legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    columns = 2 if max(map(len, labels)) < 26 else 1
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    rows = math.ceil(len(labels) / columns)
    figure.set_figheight(_SIZE[1] + 0.2 * (rows - 1))


def power_curves(
    lines: Sequence[Line], along: str, title: str, alpha: float, target: float | None
) -> dict[str, str]:
    """Plot each analysis's power against the varied key `along`.

    `lines` differ only in their analysis and in that key.
    """
    values = list({as_label(line.settings[along]): line.settings[along] for line in lines}.values())
    is_numeric = all(type(value) in (int, float) for value in values)
    values = sorted(values) if is_numeric else values
    places = np.array(values if is_numeric else range(len(values)), float)

    def draw() -> Figure:
        figure, (axes,) = panels(size=_SIZE)
        names = list(dict.fromkeys(line.label for line in lines))
        handles = []
        for number, name in enumerate(names):
            curve = [line for line in lines if line.label == name]
            curve.sort(key=lambda line: values.index(line.settings[along]))
            x = places + 0.01 * np.ptp(places) * (number - (len(names) - 1) / 2)
            style = {"marker": _MARKERS[number % len(_MARKERS)], "color": f"C{number}"}
            power, error = (
                [line.designed[key] for line in curve] for key in ("power", "power_mcse")
            )
            bars = 1.96 * np.array(error)
            handles.append(axes.errorbar(x, power, bars, elinewidth=0.8, **style))
            rates = [
                line.no_effect["power"] if line.no_effect and line.has_null_run else np.nan
                for line in curve
            ]
            axes.plot(x, rates, linestyle="--", linewidth=1, markerfacecolor="white", **style)
        for level in filter(None, (alpha, target)):
            axes.axhline(level, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
        if len(values) <= 8 or not is_numeric:
            labels = [as_label(value)[:24] for value in values]
            turned = {"rotation": 25, "ha": "right"} if sum(map(len, labels)) > 36 else {}
            axes.set_xticks(places, labels, **turned)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel=along, ylabel="Simulated trials that are significant", ylim=(0, 1.02))
        axes.set_title(title, wrap=True)
        _legend(figure, handles, names)
        return figure

    return drawn_plot(f"Power, with {title}" if title else "Power", draw)


def trial_plot(trial: Mapping[str, Any], shown: str, stated: str, label: str) -> dict[str, str]:
    """Plot each arm's observed values, under the key `shown`, and the design's, under the key `stated`."""
    times = trial["times"]

    def draw() -> Figure:
        figure, (axes,) = panels(size=_SIZE)
        handles = []
        for number, arm in enumerate(trial["arms"]):
            colour = f"C{number}"
            for subject in arm["subjects"] if shown == "mean" else []:
                axes.plot(times, np.array(subject, float), color=colour, alpha=0.25, linewidth=0.7)
            marker = _MARKERS[number % len(_MARKERS)] if len(times) <= _MAX_MARKED_VISITS else ""
            handles += axes.plot(times, np.array(arm[shown], float), f"{marker}-", color=colour)
            if stated in arm:
                axes.plot(times, arm[stated], "_--" if len(times) == 1 else "--", color=colour)
        if shown == "seen":
            axes.set_ylim(0, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if len(times) <= 8:
            axes.set_xticks(times)
        axes.set(xlabel=trial["time"], ylabel=label)
        _legend(figure, handles, [arm["name"] for arm in trial["arms"]])
        return figure

    return drawn_plot(f"{label}, in one simulated trial", draw)
