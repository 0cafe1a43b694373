"""The report's own figures: the forest plot, which the page draws, and the observed means."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from longee.analysis.display import drawn_plot
from longee.arrays import FloatArray
from longee.plots.style import panels
from longee_workflow.plans.results.stored import StoredTarget

_MARKERS = "osD^vP*X<"
_MARGIN = 0.06


def forest(targets: Sequence[StoredTarget]) -> dict[str, Any]:
    """The positions of a forest plot's marks and ticks, in percent of the axis.

    A ratio's axis is logarithmic.
    """
    is_ratio = targets[0].number("null") == 1
    values = np.array(
        [[target.number(name) for name in ("lower", "estimate", "upper")] for target in targets]
    )
    with np.errstate(all="ignore"):
        values = np.log(values) if is_ratio else values
    finite = [0.0, *values[np.isfinite(values)]]
    span = np.ptp(finite) or 1.0
    low = min(finite) - _MARGIN * span
    high = max(finite) + _MARGIN * span

    def percent_of_axis(value: FloatArray | float) -> Any:
        return np.round(
            100 * np.clip((np.nan_to_num(value) - low) / (high - low), 0, 1), 2
        ).tolist()

    locator = MaxNLocator(7, steps=[1, 2, 5, 10])
    if not is_ratio:
        tick_values = {f"{tick:.4g}": tick for tick in locator.tick_values(low, high)}
    else:
        ticks = locator.tick_values(*np.exp(np.clip([low, high], -700, 700)))
        if span > 1:
            base = 2 if span < 5 else 10 ** math.ceil(min(span, 700) / 14)
            ticks = [
                float(base) ** power for power in range(-6, 7) if abs(power) * math.log(base) < 700
            ]
        tick_values = {f"{tick:.3g}": math.log(tick) for tick in ticks if tick > 0}
    with np.errstate(over="ignore"):
        return {
            "marks": percent_of_axis(values),
            "null": percent_of_axis(0.0),
            "ticks": {
                label: percent_of_axis(tick)
                for label, tick in tick_values.items()
                if 2 < percent_of_axis(tick) < 98
            },
        }


def observed_means(subjects: dict[str, Any]) -> dict[str, str]:
    """The plot of each arm's observed means, from the stored description of the subjects."""

    def draw() -> Figure:
        figure, (axes,) = panels(size=(5.2, 3.2))
        places = np.array(subjects["places"])
        arms = subjects["arms"]
        for number, arm in enumerate(arms):
            mean, error = (np.array(arm[name], float) for name in ("mean", "std_error"))
            shift = 0.012 * np.ptp(places) * (number - (len(arms) - 1) / 2)
            axes.errorbar(places + shift, mean, error, fmt=f"{_MARKERS[number]}-")
        if not subjects["is_binned"]:
            is_crowded = sum(map(len, subjects["visits"])) > 40
            turned = {"rotation": 30, "ha": "right"} if is_crowded else {}
            axes.set_xticks(places, subjects["visits"], **turned)
        axes.set(xlabel=subjects["time"], ylabel=subjects["shown"])
        if subjects["arm"]:
            labels = [f"{subjects['arm']} {arm['name']}" for arm in arms]
            columns = 2 if max(map(len, labels)) < 30 else 1
            figure.legend(axes.containers, labels, loc="outside upper center", ncols=columns)
        return figure

    return drawn_plot("Observed means over time", draw)
