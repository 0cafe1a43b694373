"""A fit as one HTML page that needs no other file."""

import base64
import warnings
from collections.abc import Callable
from io import BytesIO

import jinja2
import numpy as np
from matplotlib.figure import Figure

from longee._version import __version__
from longee.cli.flags import as_flags
from longee.errors import LongeeError
from longee.plots.style import styled
from longee.results.result import Result


def report_page(result: Result, file_name: str, notes: list[str]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("longee.io"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return templates.get_template("fit.html").render(
        formula=result._model.formula.text,
        file_name=file_name,
        summary=result.summary().html,
        plots=[_plot(caption, draw) for caption, draw in result._figures().items()],
        notes=notes,
        version=__version__,
    )


def _plot(caption: str, draw: Callable[[], Figure]) -> dict[str, str]:
    png = BytesIO()

    # Tick labels are made when a figure is saved, so that too must happen in the style.
    @styled
    def drawn() -> Figure:
        figure = draw()
        figure.savefig(png, format="png", dpi=160)
        return figure

    try:
        # A plot's refits and missing glyphs are no news about the fit.
        with warnings.catch_warnings(action="ignore"):
            figure = drawn()
    except (LongeeError, np.linalg.LinAlgError) as error:
        return {"caption": caption, "reason": as_flags(str(error))}
    labels = (text for axes in figure.axes for text in (axes.get_ylabel(), axes.get_xlabel()))
    axes_text = "; ".join(dict.fromkeys(filter(None, labels)))
    return {
        "caption": caption,
        "alt": f"Plot: {caption}." + (f" Axes: {axes_text}." if axes_text else ""),
        "width": str(round(100 * figure.get_figwidth())),
        "png": base64.b64encode(png.getvalue()).decode(),
    }
