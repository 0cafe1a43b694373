"""Tables, and their three forms: CSV, LaTeX and HTML.

A column called "Group: name" is shown under a heading that spans its group.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from longee.io.escaping import latex_text, spreadsheet_csv
from longee_studies.reporting.ledger import Claim, decimals

_MARKS = {"differs": "†", "unreadable": "‡"}
_LEGEND = {
    "differs": "† Outside the tolerance; the ledger gives the cause where it is known.",
    "unreadable": "‡ The text does not settle which setting this number belongs to.",
}


@dataclass(frozen=True)
class Table:
    """Numbers are shown with three decimals, unless `formats` has their column, group or name.

    `shown` replaces the text of single cells and `verdicts` marks them, both by (row, column).
    """

    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    shown: Mapping[tuple[int, str], str] = field(default_factory=dict)
    verdicts: Mapping[tuple[int, str], str] = field(default_factory=dict)

    def _text(self, row: int, column: str, value: Any) -> str:
        if (row, column) in self.shown:
            text = self.shown[row, column]
        elif pd.isna(value):
            text = ""
        elif isinstance(value, float):
            keys = (column, *column.split(": ")[::-1])
            text = format(
                value, "z" + next((self.formats[k] for k in keys if k in self.formats), ".3f")
            )
        else:
            text = str(value)
        if text[:1] == "-" and text[1:2] in "0123456789.":
            text = "−" + text[1:]
        return text + _MARKS.get(self.verdicts.get((row, column), ""), "")

    def _cells(self) -> list[list[str]]:
        return [
            [self._text(row, *pair) for pair in zip(self.frame.columns, values, strict=True)]
            for row, values in enumerate(self.frame.itertuples(index=False))
        ]

    def _headings(self) -> tuple[list[tuple[str, int]], list[str]]:
        groups, _, names = zip(*(name.rpartition(": ") for name in self.frame.columns), strict=True)
        spans = [(group, len(list(run))) for group, run in itertools.groupby(groups)]
        return (spans if any(groups) else []), list(names)

    def _is_text(self) -> list[bool]:
        return [
            column.dtype.kind == "O" and pd.to_numeric(column, errors="coerce").isna().all()
            for _, column in self.frame.items()
        ]

    @property
    def legend(self) -> str:
        return " ".join(text for name, text in _LEGEND.items() if name in self.verdicts.values())

    def csv(self, source: str) -> str:
        return spreadsheet_csv(self.frame.assign(source=source), "%.6g")

    def latex(self, caption: str) -> str:
        spans, names = self._headings()
        rows = [" & ".join(map(latex_text, row)) + r" \\" for row in [names, *self._cells()]]
        if spans:
            groups = (rf"\multicolumn{{{n}}}{{c}}{{{latex_text(name)}}}" for name, n in spans)
            rows[0] = " & ".join(groups) + " \\\\\n" + rows[0]
        alignment = "".join("l" if is_text else "r" for is_text in self._is_text())
        lines = [
            r"% Needs the packages booktabs and longtable.",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{latex_text(f'{caption} {self.legend}'.strip())}}} \\",
            r"\toprule",
            rows[0],
            r"\midrule \endhead",
            *rows[1:],
            r"\bottomrule",
            r"\end{longtable}",
        ]
        return "\n".join(lines) + "\n"

    def html(self) -> str:
        spans, names = self._headings()
        kinds = ["text" if is_text else "number" for is_text in self._is_text()]
        groups = "".join(
            f'<th colspan="{n}" scope="colgroup" class="{"group" if name else ""}">{escape(name)}</th>'
            for name, n in spans
        )
        heading = "".join(
            f'<th scope="col" class="{kind}">{escape(name)}</th>'
            for name, kind in zip(names, kinds, strict=True)
        )
        body = "".join(
            "<tr>"
            + "".join(
                f'<td class="{kind} {self.verdicts.get((row, column), "")}">{escape(text)}</td>'
                for column, kind, text in zip(self.frame.columns, kinds, cells, strict=True)
            )
            + "</tr>"
            for row, cells in enumerate(self._cells())
        )
        head = (f"<tr>{groups}</tr>" if groups else "") + f"<tr>{heading}</tr>"
        return (
            f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
        )


def side_by_side(claims: Iterable[Claim], *exhibits: str) -> Table:
    """A paper's table, laid out from its claims: each printed number beside the reproduced one."""
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    shown, verdicts = {}, {}
    for claim in claims:
        if claim.exhibit not in exhibits or not claim.setting:
            continue
        key = tuple(claim.setting.items())
        row = rows.setdefault(key, dict(claim.setting))
        printed, ours = f"{claim.measure}: printed", f"{claim.measure}: ours"
        row[printed], row[ours] = claim.published, claim.reproduced
        position = list(rows).index(key)
        verdicts[position, printed if claim.verdict == "unreadable" else ours] = claim.verdict
        if not pd.isna(claim.reproduced):
            shown[position, ours] = _like_printed(claim)
    return Table(pd.DataFrame(rows.values()), shown=shown, verdicts=verdicts)


def _like_printed(claim: Claim) -> str:
    """Our value with the printed decimals, and one more where there are so few that it matters."""
    places = decimals(claim.published)
    return f"{claim.reproduced:z.{places + (places <= 2 and claim.reproduced % 1 != 0)}f}"


_MEASURES = {
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "mse": "MSE",
    "coverage": "Coverage",
}


def performance_table(summary: pd.DataFrame, keys: Mapping[str, str]) -> Table:
    """Each measure with its Monte Carlo error, in rows labelled by `keys`, as {column: heading}."""
    columns = {heading: summary[name].astype(str) for name, heading in keys.items()}
    for name, heading in _MEASURES.items():
        if summary[name].notna().any():
            columns[f"{heading}: value"] = summary[name]
            columns[f"{heading}: MCSE"] = summary[f"{name}_mcse"]
    columns |= {"Replicates: run": summary["replicates"], "Replicates: failed": summary["failed"]}
    return Table(
        pd.DataFrame(columns),
        {"Coverage: MCSE": ".1%", "Coverage": ".1%", "MSE": ".4f", "MCSE": ".4f"},
    )
