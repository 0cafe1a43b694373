"""The plot of each arm's observed means."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from longee.analysis.display import drawn_plot
from longee.plots.style import panels
from longee_workflow.plans.report.tables import arm_names
from longee_workflow.plans.report.trial import TrialReport

_MARKERS = "osD^vP*X<"
_MOST_TICKS = 12


def observed_means(trial: TrialReport) -> dict[str, str] | None:
    """The plot, or None unless there are means at several visits."""
    subjects = trial.subjects
    if subjects is None or not any(
        np.isfinite(np.array(arm["mean"], float)).sum() > 1 for arm in subjects["arms"]
    ):
        return None
    labels = trial.subject_labels
    arms = subjects["arms"]
    time = subjects["time"]

    def draw() -> Figure:
        figure, (axes,) = panels(size=(5.2, 3.2))
        places = np.array(subjects["places"])
        for number, arm in enumerate(arms):
            mean, error = (np.array(arm[name], float) for name in ("mean", "std_error"))
            shift = 0.012 * np.ptp(places) * (number - (len(arms) - 1) / 2)
            axes.errorbar(places + shift, mean, error, fmt=f"{_MARKERS[number % len(_MARKERS)]}-")
        visits = [labels.level(time, visit) for visit in subjects["visits"]]
        if not subjects["is_binned"]:
            step = -(-len(visits) // _MOST_TICKS)
            turned = {"rotation": 30, "ha": "right"} if sum(map(len, visits[::step])) > 40 else {}
            axes.set_xticks(places[::step], visits[::step], **turned)
        is_share = any("events" in summary for summary in arms[0]["observed"])
        response = f"{'Share with' if is_share else 'Mean'} {trial.described_response}"
        axes.set(xlabel=labels.column(time), ylabel=textwrap.fill(response, 36))
        if subjects["arm"]:
            names = arm_names(subjects, labels)
            columns = 2 if max(map(len, names)) < 30 else 1
            figure.legend(axes.containers, names, loc="outside upper center", ncols=columns)
        return figure

    return drawn_plot("Observed means over time", draw)
