"""A fit and its further tables as text, CSV or JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from longee._version import __version__
from longee.analysis.display import cells
from longee.analysis.table_makers import ResultTable, checks
from longee.analysis.targets import FitOrPool
from longee.cli.flags import as_flags
from longee.output.escaping import spreadsheet_csv
from longee.results.summary import Summary, build_summary
from longee.results.view import ResultView

JSON_FORMAT = 1


def summary(result: FitOrPool) -> Summary:
    """The result's summary, with flags in place of keywords in its notes and warnings."""
    remarks = [("Note", as_flags(note)) for note in result.notes]
    remarks += [("Warning", as_flags(warning)) for warning in result.warnings]
    view = ResultView(result)
    return build_summary(view.title, view.details(), view.tables(0.05), remarks, result.converged)


def advising_flags(table: ResultTable) -> ResultTable:
    """The table with flags in place of keywords in any column of advice."""
    if "advice" not in table.rows:
        return table
    advice = [as_flags(text) for text in table.rows["advice"]]
    return replace(table, rows=table.rows.assign(advice=advice))


def as_text(result: FitOrPool, tables: Mapping[str, ResultTable]) -> str:
    parts = [str(summary(result))]
    for table in tables.values():
        rows = cells(table.shown)
        labels = table.rows.index.nlevels
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        is_text = [n < labels or name in ("advice", "note") for n, name in enumerate(rows[0])]
        formats = [f"{'<' if is_text[n] else '>'}{width}" for n, width in enumerate(widths)]
        lines = ("  ".join(map(format, row, formats)).rstrip() for row in rows)
        parts.append("\n".join([table.caption, *lines]))
    return "\n\n".join(parts) + "\n"


def as_csv(result: FitOrPool, tables: Mapping[str, ResultTable]) -> str:
    """The coefficients as CSV. Further tables go below them, told apart by a first column `table`."""
    rows = result.tidy().reset_index()
    if tables:
        parts = [rows.assign(table="coefficients")]
        leading = ["table", "term"]
        for name, table in tables.items():
            # A covariate may be called `table`, and a whole-number label must not gain ".0".
            flat = table.flat.rename(columns={"table": "table_", "converged": "converged_"})
            labels = list(flat.columns[: table.rows.index.nlevels])
            leading += labels
            parts.append(flat.astype(dict.fromkeys(labels, object)).assign(table=name))
        stacked = pd.concat(parts, ignore_index=True)
        first = list(dict.fromkeys(leading))
        rows = stacked[first + [name for name in stacked if name not in first]]
    return spreadsheet_csv(rows.assign(converged=result.converged))


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {
        str(name): float(value) if math.isfinite(value) else None for name, value in values.items()
    }


def _records(table: ResultTable) -> list[dict[str, Any]]:
    def plain(value: object) -> float | str | None:
        if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
            return None
        return value if isinstance(value, bool | int | float) else str(value)

    records = table.flat.to_dict("records")
    return [{str(name): plain(value) for name, value in row.items()} for row in records]


def as_json(
    result: FitOrPool, tables: Mapping[str, ResultTable], model: str, notes: list[str]
) -> str:
    table = result.tidy()
    view = ResultView(result)
    error = getattr(result, "monte_carlo_error", None)
    record = {
        "format": JSON_FORMAT,
        "longee": __version__,
        "model": model,
        "formula": view.formula,
        "converged": result.converged,
        "event_level": view.event_level,
        "nobs": result.nobs,
        "n_subjects": result.n_subjects,
        "n_clusters": result.n_clusters,
        "dropped": {name: int(count) for name, count in result.dropped.items()},
        "params": _by_name(table["estimate"]),
        "bse": _by_name(table["std_error"]),
        "pvalues": _by_name(table["p_value"]),
        **{name: _by_name(table[name]) for name in ("df", "fmi") if name in table},
        **({"monte_carlo_error": _by_name(error)} if error is not None else {}),
        "conf_int": {term: _by_name(row) for term, row in table[["lower", "upper"]].iterrows()},
        "cov_params": {term: _by_name(row) for term, row in result.cov_params().iterrows()},
        "nuisance": _by_name(result.nuisance),
        "nuisance_bse": _by_name(result.tidy_nuisance()["std_error"]),
        "details": view.details(),
        "checks": _records(advising_flags(checks(result))),
        "warnings": [as_flags(warning) for warning in result.warnings],
        "notes": [*notes, *map(as_flags, result.notes)],
        "captions": {name: further.caption for name, further in tables.items()},
        "tables": {name: _records(further) for name, further in tables.items()},
    }
    return json.dumps(record, indent=2, allow_nan=False) + "\n"
