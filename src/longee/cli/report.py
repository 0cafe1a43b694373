"""A fit as one HTML page that needs no other file."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import jinja2
from matplotlib.figure import Figure

from longee._version import __version__
from longee.analysis.display import cells, drawn_plot, plot_guide
from longee.analysis.table_makers import ResultTable, ratios
from longee.analysis.targets import FitOrPool
from longee.cli import formats
from longee.cli.flags import as_flags
from longee.errors import InputError
from longee.results.view import ResultView


def report_page(
    result: FitOrPool,
    tables: Mapping[str, ResultTable],
    figures: Mapping[str, Callable[[], Figure]],
    file_name: str,
    notes: list[str],
) -> str:
    if result.converged and "ratios" not in tables:
        with suppress(InputError):  # Only some links have ratios.
            tables = {"ratios": ratios(result, {}, 0.05), **tables}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("longee.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("fit.html").render(
        formula=ResultView(result).formula,
        file_name=file_name,
        summary=formats.summary(result).html,
        tables=[
            {
                "caption": table.caption,
                "cells": cells(table.shown),
                "labels": table.rows.index.nlevels,
                "guide": table.guide,
                "plot": table.plot and _plot(table.caption, table.plot),
            }
            for table in tables.values()
        ],
        plots=[
            _plot(caption, draw) | {"guide": plot_guide(draw)} for caption, draw in figures.items()
        ],
        notes=notes,
        version=__version__,
    )


def _plot(caption: str, draw: Callable[[], Figure]) -> dict[str, str]:
    """A plot for the page, with flags in place of keywords in any reason that it failed."""
    plot = drawn_plot(caption, draw)
    return plot | {"reason": as_flags(plot["reason"])} if "reason" in plot else plot
