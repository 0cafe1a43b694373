"""An analysis's tables and plots as a page or a terminal shows them, for the shell and for plans."""

import base64
import math
import warnings
from collections.abc import Callable
from io import BytesIO
from typing import TYPE_CHECKING

import numpy as np

from longee.analysis.table_makers import LOOK_BACK_GUIDE, ResultTable
from longee.errors import LongeeError
from longee.results.summary import format_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How to read each plot, by the name of the method that draws it.
_PLOT_GUIDES = {
    "plot_coefficients": "An interval that excludes 0 is significant at the 5% level. Each term is in "
    "its own covariate's units, so the lengths cannot be compared.",
    "plot_residuals": "The averages should stay near 0. A curve suggests a missing term or the wrong "
    "link, and a changing spread suggests the wrong variance.",
    "plot_influence": "A subject far above the rest moves the estimates most, and one far to the right "
    "has unusual covariates or many visits. Check their data, and refit without them to compare.",
    "plot_missingness": "A staircase means dropout, and scattered gaps mean missed visits. If either "
    "depends on earlier responses, an unweighted fit can be biased.",
    "plot_random_effects": "Each is shrunk towards 0, the more so the fewer its data. One far from the "
    "rest may be an error in the data.",
    "plot_correlation": "The closer the two, the more precise the estimates. Robust standard errors "
    "remain valid where they differ.",
    "plot_curves": "These are the mean, the weight of an earlier response by its distance in time, and "
    "the variance that earlier responses leave unexplained. A shape that is implausible at the ends "
    "calls for a lower degree.",
    "plot_chances": "The lines should pass near the points. A category that is missed in the same way "
    "at several times suggests a missing term, or odds that are not proportional.",
    "plot_look_back": LOOK_BACK_GUIDE,
    "plot_sensitivity": "Each point is a refit under another assumption. A conclusion that holds over "
    "the whole plausible range does not rest on that assumption.",
    "plot_influence_function": "Each point is one subject's influence on an estimate. A few that stand far "
    "from the rest mean that the estimate rests on those subjects.",
}


def cells(table: ResultTable) -> list[list[str]]:
    """The table's heading and rows as text. The first cells of each row are its labels."""
    flat = table.flat
    labels = table.rows.index.nlevels

    def shown(place: int, value: object) -> str:
        if place < labels and isinstance(value, float):
            return "-" if math.isnan(value) else f"{value:g}"
        return format_number(value, flat.columns[place])

    lines = [list(map(str, flat.columns))]
    for row in flat.itertuples(index=False, name=None):
        lines.append([shown(place, value) for place, value in enumerate(row)])
    return lines


def plot_guide(draw: Callable[[], "Figure"]) -> str:
    """How to read the plot that one of a result's methods draws."""
    return _PLOT_GUIDES.get(getattr(draw, "__name__", ""), "")


def drawn_plot(caption: str, draw: Callable[[], "Figure"]) -> dict[str, str]:
    """What a page needs to show a plot: its PNG, width and text, or else the reason that it failed."""
    from longee.plots.style import styled

    png = BytesIO()

    # Tick labels are made when a figure is saved, so that too must happen in the style.
    @styled
    def drawn() -> "Figure":
        figure = draw()
        figure.savefig(png, format="png", dpi=160)
        return figure

    try:
        # A plot's refits and missing glyphs are no news about the fit.
        with warnings.catch_warnings(action="ignore"):
            figure = drawn()
    except (LongeeError, np.linalg.LinAlgError) as error:
        return {"caption": caption, "reason": str(error)}
    labels = (text for axes in figure.axes for text in (axes.get_ylabel(), axes.get_xlabel()))
    axes_text = "; ".join(dict.fromkeys(filter(None, labels)))
    return {
        "caption": caption,
        "alt": f"Plot: {caption}." + (f" Axes: {axes_text}." if axes_text else ""),
        "width": str(round(100 * figure.get_figwidth())),
        "png": base64.b64encode(png.getvalue()).decode(),
    }
