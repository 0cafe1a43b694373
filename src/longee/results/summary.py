"""A result's summary, as text for a terminal and as HTML for a notebook."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

NOT_CONVERGED = "THE FIT DID NOT CONVERGE. The values below are its last iterate, not estimates."

_WIDTH = 88
_MOST_ROWS = 60


class Summary(str):
    """Text that shows itself unquoted at a prompt, and as tables in a notebook."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def format_number(value: object, column: object = None) -> str:
    """A cell's text, with the precision that suits its column."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return "-"
    if column in ("p_value", "adjusted_p_value"):
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    if column in ("statistic", "df"):
        return f"{value:.2f}"
    return f"{value:.4f}" if value == 0 or 5e-4 <= abs(value) < 1e7 else f"{value:.3e}"


def _cells(table: pd.DataFrame, max_rows: int) -> list[list[str]]:
    """The table as rows of text, starting with its heading."""
    rows = [[str(table.index.name or ""), *map(str, table.columns)]]
    for label, *values in table.head(max_rows).itertuples(name=None):
        rows.append([str(label), *map(format_number, values, table.columns)])
    if len(table) > max_rows:
        rows.append([f"and {len(table) - max_rows} more", *[""] * table.shape[1]])
    return rows


def _text_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )


def _html_table(caption: str, rows: list[list[str]]) -> str:
    heading = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in rows[0])
    body = "".join(
        f'<tr><th scope="row">{escape(first)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in rest)
        + "</tr>"
        for first, *rest in rows[1:]
    )
    return (
        f"<table><caption>{escape(caption)}</caption>"
        f"<thead><tr>{heading}</tr></thead><tbody>{body}</tbody></table>"
    )


def _html_remark(kind: str, remark: str) -> str:
    style = "alert" if kind == "Warning" else "note"
    return f'<p class="{style}"><b>{kind}:</b> {escape(remark)}</p>'


def build_summary(
    title: str,
    details: Mapping[str, str],
    tables: Mapping[str, pd.DataFrame],
    remarks: Sequence[tuple[str, str]],
    converged: bool,
) -> Summary:
    """Lay out a summary. The first table is shown whole, and the others are cut if very long.

    `remarks` are the notes and warnings, each after the word that says which it is.
    """
    cells = {
        caption: _cells(table, _MOST_ROWS if number else len(table))
        for number, (caption, table) in enumerate(tables.items())
        if len(table)
    }
    width = max(map(len, details)) + 2
    text = [
        title,
        *([] if converged else [NOT_CONVERGED]),
        "\n".join(f"{name + ':':{width}}{value}" for name, value in details.items()),
        *(f"{caption}\n{_text_table(rows)}" for caption, rows in cells.items()),
        *(textwrap.fill(f"{kind}: {remark}", _WIDTH) for kind, remark in remarks),
    ]
    facts = "".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in details.items()
    )
    html = [
        f"<h3>{escape(title)}</h3>",
        "" if converged else f'<p class="alert" style="color:#b00"><b>{NOT_CONVERGED}</b></p>',
        f'<table class="facts">{facts}</table>',
        *(_html_table(caption, rows) for caption, rows in cells.items()),
        *(_html_remark(kind, remark) for kind, remark in remarks),
    ]
    summary = Summary("\n\n".join(text))
    summary.html = f'<div class="longee-summary">{"".join(html)}</div>'
    return summary
