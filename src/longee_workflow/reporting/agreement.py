"""The plots of a paper's printed numbers against ours."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from longee.plots.style import BLUE, GREEN, GREY, ORANGE, VERMILION, panels
from longee_workflow.reporting.ledger import Claim

_STYLES: dict[str, dict[str, Any]] = {
    "reproduced": {"color": BLUE, "marker": "o"},
    "explained": {"color": GREEN, "marker": "D", "markersize": 4},
    "differs": {"color": VERMILION, "marker": "x", "markersize": 5.5},
    "inconclusive": {"color": ORANGE, "marker": "s"},
    "needs-real-data": {"color": GREY, "marker": "o", "fillstyle": "none"},
}
_NAMES = {"needs-real-data": "synthetic stand-in: no verdict, and not expected on the line"}


def printed_against_ours(
    claims: Iterable[Claim],
    panel_of: Callable[[Claim], str | None],
    scales: Mapping[str, str],
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Plot the printed numbers against ours, with the line of equality.

    Each title in `scales` that has any distinct numbers gets a panel, on the scale named there.

    `labels` names single points, by their measure.
    """
    groups = _numbers_by_panel(claims, panel_of, scales)
    columns = min(len(groups), 3)
    rows = math.ceil(len(groups) / columns)
    figure, axes = panels(rows, columns, size=(9, rows * min(9 / columns, 3.6) + 0.6))
    for panel, (title, panel_claims) in zip(axes, groups.items(), strict=False):
        _draw_agreement(panel, panel_claims, scales[title], labels or {})
        panel.set(title=title, xlabel="Printed", ylabel="Ours, as the paper is written")
    for panel in axes[len(groups) :]:
        panel.remove()
    _legend(figure, groups)
    return figure


def differences_in_tolerances(
    claims: Iterable[Claim], panel_of: Callable[[Claim], str | None], titles: Sequence[str]
) -> Figure:
    """Plot printed minus ours, in tolerances, by exhibit.

    Unlike a plot against the line of equality, this shows small and large numbers alike.
    """
    groups = _numbers_by_panel(claims, panel_of, titles)
    rows = math.ceil(len(groups) / 2)
    figure, axes = panels(rows, 2, size=(9, 2.5 * rows + 0.6))
    for panel, (title, panel_claims) in zip(axes, groups.items(), strict=False):
        _draw_differences(panel, panel_claims)
        panel.set_title(title)
    for panel in axes[::2]:
        panel.set_ylabel("Printed − ours, in tolerances")
    for panel in axes[len(groups) :]:
        panel.remove()
    _legend(figure, groups)
    return figure


def _draw_differences(panel: Axes, claims: list[Claim]) -> None:
    exhibits = list(dict.fromkeys(claim.exhibit for claim in claims))
    for place, exhibit in enumerate(exhibits):
        exhibit_claims = [claim for claim in claims if claim.exhibit == exhibit]
        xs = place + 0.7 * ((np.arange(len(exhibit_claims)) + 0.5) / len(exhibit_claims) - 0.5)
        gaps = np.array(
            [
                (float(claim.published) - claim.reproduced) / claim.tolerance
                for claim in exhibit_claims
            ]
        )
        for verdict, style in _STYLES.items():
            has_verdict = np.array([claim.verdict == verdict for claim in exhibit_claims])
            panel.plot(xs[has_verdict], gaps[has_verdict], linestyle="", alpha=0.75, **style)
        for x, gap, claim in zip(xs, gaps, exhibit_claims, strict=True):
            if claim.verdict == "explained" and claim.tried:
                reading = claim.tried.reading
                reading_gap = (float(claim.published) - reading.value) / reading.tolerance(
                    claim.published
                )
                panel.plot([x, x], [gap, reading_gap], color=GREEN, linewidth=0.6, alpha=0.6)
    panel.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0, zorder=0)
    panel.set_yscale("symlog", linthresh=1, linscale=0.6)
    reach = 1.8 * max(map(abs, panel.dataLim.intervaly))
    sizes = [size for size in ((1, 3, 10) if reach < 30 else (1, 10, 100, 1000)) if size < reach]
    ticks = sorted([*sizes, *(-size for size in sizes)])
    panel.set_yticks(ticks, [f"{tick}".replace("-", "−") for tick in ticks])
    panel.set_xticks(range(len(exhibits)), exhibits)
    panel.set(xlim=(-0.5, len(exhibits) - 0.5), ylim=(-reach, reach))
    panel.minorticks_off()


def _numbers_by_panel(
    claims: Iterable[Claim], panel_of: Callable[[Claim], str | None], titles: Iterable[str]
) -> dict[str, list[Claim]]:
    groups: dict[str, list[Claim]] = {title: [] for title in titles}
    for claim in claims:
        is_number = not (claim.is_statement or claim.repeats) and math.isfinite(claim.reproduced)
        if is_number and (title := panel_of(claim)):
            groups[title].append(claim)
    return {title: group for title, group in groups.items() if group}


def _legend(figure: Figure, groups: Mapping[str, list[Claim]]) -> None:
    shown = {claim.verdict for group in groups.values() for claim in group}
    handles = [
        Line2D([], [], linestyle="", label=_NAMES.get(verdict, verdict), **style)
        for verdict, style in _STYLES.items()
        if verdict in shown
    ]
    if "explained" in shown:
        handles.append(
            Line2D([], [], color=GREEN, linewidth=0.6, label="to our value under the reading")
        )
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 5))


def _draw_agreement(
    panel: Axes, claims: list[Claim], scale: str, labels: Mapping[str, str]
) -> None:
    options = {"linthresh": 0.1} if scale == "symlog" else {}
    panel.set_xscale(scale, **options)
    panel.set_yscale(scale, **options)
    for verdict, style in _STYLES.items():
        verdict_claims = [claim for claim in claims if claim.verdict == verdict]
        printed = [float(claim.published) for claim in verdict_claims]
        reproduced = [claim.reproduced for claim in verdict_claims]
        panel.plot(printed, reproduced, linestyle="", alpha=0.75, **style)
        if verdict == "explained" and verdict_claims:
            under_reading = [claim.tried.reading.value for claim in verdict_claims if claim.tried]
            panel.vlines(printed, reproduced, under_reading, GREEN, linewidth=0.6, alpha=0.6)
    for claim in claims:
        if claim.measure in labels:
            panel.margins(0.25)
            point = float(claim.published), claim.reproduced
            is_far_above = point[1] > abs(point[0]) * 2
            side = -6 if is_far_above else 6
            align = "right" if is_far_above else "left"
            panel.annotate(
                labels[claim.measure],
                point,
                (side, -3),
                textcoords="offset points",
                size=7.5,
                ha=align,
            )
    ends = (*panel.get_xlim(), *panel.get_ylim())
    limits = min(ends), max(ends)
    panel.plot(limits, limits, color=GREY, linewidth=0.8, zorder=0)
    panel.set(xlim=limits, ylim=limits)
    if scale != "linear":
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
            axis.set_minor_formatter(NullFormatter())
            if scale == "symlog":
                axis.set_ticks(
                    [tick for tick in (-10, 0, 0.1, 1, 10) if limits[0] <= tick <= limits[1]]
                )
