"""The plots of a paper's printed numbers against ours."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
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
    """A panel for each title in `scales` that has any distinct numbers, on the scale named there.

    `labels` names single points, by their measure.
    """
    groups = _numbers_by_panel(claims, panel_of, scales)
    columns = min(len(groups), 3)
    rows = math.ceil(len(groups) / columns)
    figure, axes = panels(rows, columns, size=(9, rows * min(9 / columns, 3.6) + 0.6))
    for panel, (title, own) in zip(axes, groups.items(), strict=False):
        _draw(panel, own, scales[title], labels or {})
        panel.set(title=title, xlabel="Printed", ylabel="Ours, as the paper is written")
    for panel in axes[len(groups) :]:
        panel.remove()
    _legend(figure, groups)
    return figure


def differences_in_tolerances(
    claims: Iterable[Claim], panel_of: Callable[[Claim], str | None], titles: Sequence[str]
) -> Figure:
    """Printed minus ours, by exhibit. Unlike equality plots, it shows small and large numbers alike."""
    groups = _numbers_by_panel(claims, panel_of, titles)
    rows = math.ceil(len(groups) / 2)
    figure, axes = panels(rows, 2, size=(9, 2.5 * rows + 0.6))
    for panel, (title, own) in zip(axes, groups.items(), strict=False):
        _draw_differences(panel, own)
        panel.set_title(title)
    for panel in axes[::2]:
        panel.set_ylabel("Printed − ours, in tolerances")
    for panel in axes[len(groups) :]:
        panel.remove()
    _legend(figure, groups)
    return figure


def _draw_differences(panel: Any, claims: list[Claim]) -> None:
    exhibits = list(dict.fromkeys(claim.exhibit for claim in claims))
    for place, exhibit in enumerate(exhibits):
        own = [claim for claim in claims if claim.exhibit == exhibit]
        xs = place + 0.7 * ((np.arange(len(own)) + 0.5) / len(own) - 0.5)
        gaps = np.array([(float(c.published) - c.reproduced) / c.tolerance for c in own])
        for verdict, style in _STYLES.items():
            has_it = np.array([claim.verdict == verdict for claim in own])
            panel.plot(xs[has_it], gaps[has_it], linestyle="", alpha=0.75, **style)
        for x, gap, claim in zip(xs, gaps, own, strict=True):
            if claim.verdict == "explained" and claim.tried:
                reading = claim.tried.reading
                under = (float(claim.published) - reading.value) / reading.tolerance(
                    claim.published
                )
                panel.plot([x, x], [gap, under], color=GREEN, linewidth=0.6, alpha=0.6)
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
    return {title: own for title, own in groups.items() if own}


def _legend(figure: Figure, groups: Mapping[str, list[Claim]]) -> None:
    shown = {claim.verdict for own in groups.values() for claim in own}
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


def _draw(panel: Any, claims: list[Claim], scale: str, labels: Mapping[str, str]) -> None:
    options = {"linthresh": 0.1} if scale == "symlog" else {}
    panel.set_xscale(scale, **options)
    panel.set_yscale(scale, **options)
    for verdict, style in _STYLES.items():
        own = [claim for claim in claims if claim.verdict == verdict]
        printed = [float(c.published) for c in own]
        ours = [c.reproduced for c in own]
        panel.plot(printed, ours, linestyle="", alpha=0.75, **style)
        if verdict == "explained" and own:
            under = [claim.tried.reading.value for claim in own if claim.tried]
            panel.vlines(printed, ours, under, GREEN, linewidth=0.6, alpha=0.6)
    for claim in claims:
        if claim.measure in labels:
            panel.margins(0.25)
            place = float(claim.published), claim.reproduced
            side, align = (-6, "right") if place[1] > abs(place[0]) * 2 else (6, "left")
            panel.annotate(
                labels[claim.measure],
                place,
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
