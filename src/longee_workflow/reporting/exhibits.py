"""Building a study's tables and figures, and saving them."""

import base64
import textwrap
from html import escape
from io import BytesIO
from typing import TYPE_CHECKING

from longee.output.atomic import write_atomically
from longee_workflow.declare import Exhibit, load
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.tables import ExhibitTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def source_line(results: Results, exhibit: Exhibit) -> str:
    """The sentence that says which data an exhibit shows. It goes into every saved form."""
    simulated = ["simulated (synthetic)"] if exhibit.also_simulated or not exhibit.data else []
    sources = "; ".join([*simulated, *map(results.describe, exhibit.data)])
    quick = " Quick run: not the reproduction." if results.manifest.scale == "quick" else ""
    return f"Data: {sources}.{quick}"


def table_files(results: Results, exhibit: Exhibit) -> tuple[ExhibitTable, dict[str, str]]:
    """An exhibit's table, and the text of its CSV and LaTeX files by name."""
    table: ExhibitTable = load(exhibit.build)(results)
    source = source_line(results, exhibit)
    return table, {
        f"{exhibit.name}.csv": table.csv(source),
        f"{exhibit.name}.tex": table.latex(f"{exhibit.label}. {exhibit.caption} {source}"),
    }


def _caption(results: Results, exhibit: Exhibit, prefix: str = "") -> str:
    return (
        f"<figcaption><b>{escape(prefix + exhibit.label)}.</b> {escape(exhibit.caption)} "
        f'<span class="source">{escape(source_line(results, exhibit))}</span></figcaption>'
    )


def save_table(results: Results, exhibit: Exhibit, *, folded: bool) -> str:
    """Save the table as CSV and LaTeX, and return it as HTML."""
    table, files = table_files(results, exhibit)
    for name, text in files.items():
        write_atomically(results.paths.tables(results.study.name) / name, text)
    body = table.html() + (f'<p class="legend">{escape(table.legend)}</p>' if table.legend else "")
    if folded:
        body = f"<details><summary>Show its {len(table.frame)} rows</summary>{body}</details>"
    return f'<figure id="{exhibit.name}">{_caption(results, exhibit)}{body}</figure>'


def save_figure(results: Results, exhibit: Exhibit) -> str:
    """Save the figure as PNG and PDF, and return it as HTML."""
    from longee.plots.style import GREY, styled  # Verifying tables has no need of matplotlib.

    folder = results.paths.figures(results.study.name)

    @styled
    def draw_and_save() -> "Figure":
        figure = load(exhibit.build)(results)
        source = textwrap.fill(source_line(results, exhibit), int(17 * figure.get_figwidth()))
        figure.supxlabel(source, x=0.005, ha="left", size=7.5, color=GREY)
        # Settle the layout once, or each format would draw the figure a second time for it.
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            buffer = BytesIO()
            figure.savefig(buffer, format=suffix, dpi=150, metadata=metadata)
            write_atomically(folder / f"{exhibit.name}.{suffix}", buffer.getvalue())
        return figure

    draw_and_save()
    return figure_html(results, exhibit)


def figure_html(results: Results, exhibit: Exhibit, prefix: str = "") -> str:
    """The HTML of a saved figure, embedded so that the page needs no other file."""
    png = (results.paths.figures(results.study.name) / f"{exhibit.name}.png").read_bytes()
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{escape(exhibit.alt or "")}" src="{source}">'
    caption = _caption(results, exhibit, prefix)
    body = f'<div class="scroll">{image}</div>{caption}'
    return f'<figure id="{results.study.name}-{exhibit.name}">{body}</figure>'
