"""Tables, and their three forms: CSV, LaTeX and HTML.

A column called "Group: name" is shown under a heading that spans its group.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from longee.output.escaping import latex_text, spreadsheet_csv
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import Claim, decimals
from longee_workflow.reporting.prose import method_name

_MAX_ROOMY_COLUMNS = 15
# Each mark that a cell can have, and what it means.
_MARKS = {
    "reproduced": ("", "A value shaded blue matches as the paper is written."),
    "explained": ("*", "It matches under the reading, and not as written."),
    "cause": ("+", "It matches, which names a cause and changes no verdict."),
    "differs": ("†", "Outside the tolerance; the ledger gives the cause where it is known."),
    "inconclusive": ("°", "A match, in a test that says little."),
    "unreadable": ("‡", "Our copy of the text has lost the setting that this number belongs to."),
    "inferred": (
        "§",
        "We inferred this number's place in the table, partly from the printed values.",
    ),
}


@dataclass(frozen=True)
class ExhibitTable:
    """A table of a report, which can be written as CSV, LaTeX or HTML.

    Numbers are shown with three decimals, unless `formats` has their column, group or name.

    `shown` replaces the text of single cells and `verdicts` marks them, both by (row, column).
    """

    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    shown: Mapping[tuple[int, str], str] = field(default_factory=dict)
    verdicts: Mapping[tuple[int, str], str] = field(default_factory=dict)

    def _text(self, row: int, column: str, value: object) -> str:
        if (row, column) in self.shown:
            text = self.shown[row, column]
        elif pd.isna(value):
            text = ""
        elif isinstance(value, float):
            keys = (column, *column.split(": ")[::-1])
            text = format(
                value, "z" + next((self.formats[key] for key in keys if key in self.formats), ".3f")
            )
        else:
            text = str(value)
        if text[:1] == "-" and text[1:2] in "0123456789.":
            text = "−" + text[1:]
        return text + _MARKS.get(self.verdicts.get((row, column), ""), [""])[0]

    def _cells(self) -> list[list[str]]:
        return [
            [self._text(row, *pair) for pair in zip(self.frame.columns, values, strict=True)]
            for row, values in enumerate(self.frame.itertuples(index=False))
        ]

    def _headings(self) -> tuple[list[tuple[str, int]], list[str]]:
        """The groups' headings, each with the number of columns that it spans, and the columns' names."""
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
        used = set(self.verdicts.values())
        return " ".join(" ".join(mark).strip() for name, mark in _MARKS.items() if name in used)

    def csv(self, source: str) -> str:
        return spreadsheet_csv(self.frame.assign(source=source), "%.6g")

    def latex(self, caption: str) -> str:
        spans, names = self._headings()
        rows = [" & ".join(map(latex_text, row)) + r" \\" for row in [names, *self._cells()]]
        if spans:
            groups = (
                rf"\multicolumn{{{width}}}{{c}}{{{latex_text(name)}}}" for name, width in spans
            )
            rows[0] = " & ".join(groups) + " \\\\\n" + rows[0]
        alignment = "".join("l" if is_text else "r" for is_text in self._is_text())
        legend = self.legend.removeprefix(_MARKS["reproduced"][1]).strip()
        lines = [
            r"% Needs the packages booktabs and longtable.",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{latex_text(f'{caption} {legend}'.strip())}}} \\",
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
            f'<th colspan="{width}" scope="colgroup" class="{"group" if name else ""}">{escape(name)}</th>'
            for name, width in spans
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
        narrow = self._narrow_html()
        classes = []
        if len(names) > _MAX_ROOMY_COLUMNS:
            classes.append("dense")
        if narrow:
            classes.append("wide")
        table = (
            f'<table class="{" ".join(classes)}"><thead>{head}</thead><tbody>{body}</tbody></table>'
        )
        return f'<div class="scroll" tabindex="0">{table}{narrow}</div>'

    def _narrow_html(self) -> str:
        """The layout for a phone: each row's settings, then a line for each group.

        It is empty unless the table has printed values.
        """
        columns = list(self.frame.columns)
        headings = [column.rpartition(": ")[::2] for column in columns]
        printed = [group for group, name in headings if name.lower() == "printed"]
        if not printed:
            return ""
        if printed[0]:
            first = [group for group, _ in headings].index(printed[0])
        else:
            first = columns.index("Printed")
            headings = [("", column) for column in columns]
        groups, names = (
            list(dict.fromkeys(labels)) for labels in zip(*headings[first:], strict=True)
        )
        lines = []
        for row, cells in enumerate(self._cells()):
            settings = zip(columns[:first], cells, strict=False)
            title = escape("; ".join(f"{name}: {text}" for name, text in settings if text))
            values = {
                heading: f'<td class="number {self.verdicts.get((row, column), "")}">{escape(text)}</td>'
                for column, heading, text in list(zip(columns, headings, cells, strict=True))[
                    first:
                ]
                if text
            }
            lines.append(f'<tr class="setting"><th colspan="{len(names) + 1}">{title}</th></tr>')
            lines += [
                f'<tr><th scope="row">{escape(group)}</th>'
                + "".join(values.get((group, name), "<td></td>") for name in names)
                + "</tr>"
                for group in groups
                if any((group, name) in values for name in names)
            ]
        head = "<th></th>" + "".join(f'<th scope="col">{escape(name)}</th>' for name in names)
        return f'<table class="narrow"><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table>'


def side_by_side(claims: Iterable[Claim], *exhibits: str, reading: str = "reading") -> ExhibitTable:
    """A paper's table, laid out from its claims: printed, ours as written, and ours under a reading.

    `reading` heads the last of these. The mark of a match stands on the value that matches.
    """
    rows: dict[tuple[tuple[str, str], ...], dict[str, Any]] = {}
    groups: dict[str, dict[str, None]] = {"": {}}
    shown = {}
    verdicts = {}
    for claim in claims:
        if claim.exhibit not in exhibits or not claim.setting:
            continue
        key = tuple(claim.setting.items())
        row = rows.setdefault(key, dict(claim.setting))
        position = list(rows).index(key)
        source = "stand-in" if claim.verdict == "needs-real-data" else "ours"
        printed_column = f"{claim.measure}: printed"
        our_column = f"{claim.measure}: {source}"
        values = {our_column: claim.reproduced}
        reading_column = f"{claim.measure}: {reading}"
        if claim.tried:
            values[reading_column] = claim.tried.reading.value
        row |= {printed_column: claim.published} | values
        groups[""] |= dict.fromkeys(claim.setting)
        groups.setdefault(claim.measure, {}).update(dict.fromkeys([printed_column, *values]))
        if claim.verdict == "unreadable":
            marked = printed_column
        else:
            marked = reading_column if claim.reading else our_column
        verdicts[position, marked] = str(claim.verdict)
        if claim.tried and claim.cause == claim.tried.reading.name:
            verdicts[position, reading_column] = "cause"
        if claim.is_inferred:
            verdicts[position, printed_column] = "inferred"
        for column, value in values.items():
            if not pd.isna(value):
                shown[position, column] = _like_printed(value, claim.published)
    columns = [name for group in groups.values() for name in group]
    return ExhibitTable(
        pd.DataFrame(rows.values(), columns=columns), shown=shown, verdicts=verdicts
    )


def _like_printed(value: float, printed: str) -> str:
    """Our value with the printed decimals, and one more where there are so few that it matters."""
    places = decimals(printed)
    if places <= 2 and value % 1 != 0:
        places += 1
    return f"{value:z.{places}f}"


def _claims_with_readings(claims: Iterable[Claim]) -> pd.DataFrame:
    """The distinct results that were also computed under a reading."""
    return pd.DataFrame(
        {
            "Reading": claim.tried.reading.name,
            "Tried": claim.tried.reading.alternatives,
            "Role": "cause" if claim.tried.reading.is_only_a_cause else "reading",
            "Effect": claim.tried.effect,
            "Exhibit": claim.exhibit,
            "Quantity": claim.quantity,
            "Printed": claim.published,
            "Ours: as written": claim.reproduced,
            "Ours: reading": claim.tried.reading.value,
        }
        for claim in claims
        if claim.tried and not claim.repeats
    )


_CHANGING_EFFECTS = ["matches only under the reading", "matches only as written"]


def reading_counts(results: Results) -> ExhibitTable:
    rows = _claims_with_readings(results.claims)
    effects = [*_CHANGING_EFFECTS, "matches either way", "differs either way"]
    counts = rows.groupby(["Reading", "Tried", "Exhibit", "Role"], sort=False)[
        "Effect"
    ].value_counts()
    wide = counts.unstack(fill_value=0, sort=False).reindex(columns=effects, fill_value=0)
    return ExhibitTable(
        wide.assign(all=wide.sum(axis=1))
        .add_prefix("Numbers: ")
        .reset_index()
        .rename_axis(columns=None)
        .rename(columns={"Tried": "Alternatives tried"})
    )


def reading_rows(results: Results) -> ExhibitTable:
    rows = _claims_with_readings(results.claims)
    changed = rows[rows["Effect"].isin(_CHANGING_EFFECTS)].drop(columns=["Tried", "Role"])
    return ExhibitTable(changed.sort_values("Effect", kind="stable"), {"Ours": ".4f"})


_MEASURES = {
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "model_se": "Model SE",
    "mse": "MSE",
    "coverage": "Coverage",
}


def performance_table(summary: pd.DataFrame, keys: Mapping[str, str]) -> ExhibitTable:
    """Each measure with its Monte Carlo error, in rows labelled by `keys`, as {column: heading}."""
    columns = {heading: summary[name].astype(str) for name, heading in keys.items()}
    if "method" in keys:
        columns[keys["method"]] = summary["method"].map(method_name)
    for name, heading in _MEASURES.items():
        if summary[name].notna().any():
            columns[f"{heading}: value"] = summary[name]
            columns[f"{heading}: MCSE"] = summary[f"{name}_mcse"]
    columns |= {"Replicates: run": summary["replicates"], "Replicates: failed": summary["failed"]}
    return ExhibitTable(
        pd.DataFrame(columns),
        {"Coverage: MCSE": ".1%", "Coverage": ".1%", "MSE": ".4f", "MCSE": ".4f"},
    )
