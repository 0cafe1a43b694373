"""One colour-blind-safe style, applied without touching the user's matplotlib settings."""

from collections.abc import Callable
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# The palette of Okabe and Ito.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#767676"
BLACK = "#000000"

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    # Column names are users' text, in which a dollar sign is no request for mathematics.
    "text.parse_math": False,
}

P = ParamSpec("P")


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot, with its global state, was never loaded."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Decorate a function that makes a figure, so that it draws in `STYLE`."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(STYLE):
            return draw(*args, **kwargs)

    return in_style


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (7.0, 3.4), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes, as a flat array."""
    figure = NotebookFigure(figsize=size, layout="constrained", dpi=110)
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def zero_line(axes: Axes, value: float = 0.0) -> None:
    axes.axhline(value, color=GREY, linewidth=0.8, zorder=0)
