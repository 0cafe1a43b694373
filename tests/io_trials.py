"""Synthetic trials with awkward labels, and the ways in which people save them."""

import csv
import gzip
import io
import json
import zlib
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import rdata
from hypothesis import strategies as st

PLAIN_LABELS = [["Drug", "Placebo"], ["low dose", "high dose", "usual care"]]
AWKWARD_LABELS = [
    ["Partial knee", "Total knee"],
    ["Partial", "Subtotal", "Total"],
    ["NY1", "NY2", "LA1", "LA2", "SD"],
    ["0", "5", "Max"],
    ["0", "5", "top"],
    ["Low", "Average", "High"],
    ["10 mg", "20 mg", "30 mg", "40 mg", "Maximum", "Placebo"],
    [*(f"Item {n}" for n in range(1, 13)), "Total score"],
    [*(f"Q{n}" for n in range(1, 13)), "Sum"],
    ["Y", "N"],
    ["Yes", "No", "NA"],
    ["current", "never", "NA"],
    ["EU", "NA", "APAC"],
    ["None", "Mild", "null"],
    ["011", "012", "140"],
    ["1", "2", "10"],
    ["1", "01", "2"],
    ["1.1", "1.10", "1.2"],
    ["1E1", "1E2", "2E1"],
    ["#1", "#2"],
    ["Note: none", "a, b; c", 'the "new" one'],
    ["arm", "id"],
    ["INTERVENÇÃO", "CONTROLE"],
    ["Größe", "männlich"],
]
IDS = {
    "numbers": lambda n: n + 1,
    "padded": "{:03}".format,
    "codes": "01-701-{}".format,
    "names": lambda n: ["Max", "SD", "Ann Lee", "N", "Min"][n % 5] + "x" * (n // 5),
}


@st.composite
def trials(draw, labels=PLAIN_LABELS + AWKWARD_LABELS):
    """Its columns are id, arm, week, y and grade, in any order."""
    arms, style = draw(st.sampled_from(labels)), draw(st.sampled_from(list(IDS)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    size = len(arms) * draw(st.integers(2, 4))
    weeks = draw(st.sampled_from([[0, 4], [0, 4, 8], [1]]))
    rows = [(n, n * len(arms) // size, week) for n in range(size) for week in weeks]
    subject, arm, week = np.array(rows).T
    table = pd.DataFrame(
        {
            "id": [IDS[style](n) for n in subject.tolist()],
            "arm": np.array(arms, object)[arm],
            "week": week,
            "y": rng.integers(-400, 4000, len(rows)) / 100 + 0.25,
            "grade": rng.choice(["mild", "severe"], len(rows)).astype(object),
        }
    ).round(2)
    is_gap = {
        "none": arm < 0,
        "scattered": (rng.random(len(rows)) < 0.2) & (subject > 0),
        "last arm": arm == arm.max(),
    }[draw(st.sampled_from(["none", "scattered", "last arm"]))]
    table["y"] = table["y"].mask(is_gap)
    order = draw(st.sampled_from(["subject", "week", "backwards", "shuffled"]))
    keys = {"subject": subject, "week": week, "backwards": -subject}
    table = table.take(np.argsort(keys.get(order, rng.random(len(rows))), kind="stable"))
    first = draw(st.sampled_from(["arm", "arm", "id", "grade", "y"]))
    rest = draw(st.permutations([name for name in table if name != first]))
    return table[[first, *rest]].reset_index(drop=True)


@dataclass(frozen=True)
class Layout:
    """What stands around the table in a text file or a sheet."""

    above: tuple = ()
    below: str | None = None
    gap: str = ""
    empty_columns: int = 0
    header_again: bool = False

    def rows(self, table):
        header = list(table)
        body = table.astype(object).where(table.notna(), self.gap).to_numpy().tolist()
        if self.header_again:
            body.insert(len(body) // 2, header)
        if self.below in ("Total", "Mean"):
            figure = table["y"].sum() if self.below == "Total" else table["y"].mean()
            summary = [round(float(figure), 2) if name == "y" else "" for name in header]
            summary[header[0] == "y"] = self.below
            body.append(summary)
        elif self.below:
            body += [[], [self.below]]
        rows = [row + [""] * self.empty_columns * (len(row) > 1) for row in (header, *body)]
        return [*map(list, self.above), *rows]


LAYOUTS = st.builds(
    Layout,
    above=st.sampled_from([(), (), [["Trial 7, final data"], []], [["# exported", "by site"]]]),
    below=st.sampled_from([None, None, "Total", "Mean", "Source: the registry"]),
    gap=st.sampled_from(["", "NA", "."]),
    empty_columns=st.sampled_from([0, 0, 2]),
    header_again=st.booleans(),
)


def _text(delimiter, encoding="utf-8", decimal=".", pack=bytes, **options):
    def write(table, layout, path):
        content = io.StringIO()
        csv.writer(content, delimiter=delimiter, **options).writerows(
            [str(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
            for row in layout.rows(table)
        )
        path.write_bytes(pack(content.getvalue().encode(encoding)))

    return write


def _workbook(table, layout, path):
    book = openpyxl.Workbook()
    for row in layout.rows(table):
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(path)


def dataset_json(table, form):
    kinds = {"i": "integer", "f": "float"}
    columns = [{"name": n, "dataType": kinds.get(table[n].dtype.kind, "string")} for n in table]
    about = {"datasetJSONVersion": "1.1.0", "records": len(table), "columns": columns}
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    if form == "json":
        return json.dumps({"rows": rows} | about, indent=1).encode()
    lines = "\n".join(json.dumps(one, ensure_ascii=False) for one in (about, *rows)).encode()
    return zlib.compress(lines) if form == "dsjc" else lines


def _typed(write):
    def with_plain_text(table, layout, path):
        texts = [name for name in table if table[name].dtype.kind == "O"]
        write(table.astype(dict.fromkeys(texts, object)), path)

    return with_plain_text


TEXT_WRITERS = {
    "commas": _text(","),
    "quotes": _text(",", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"),
    "semicolons": _text(";", "cp1252", ","),
    "tabs": _text("\t", "utf-16"),
    "bars": _text("|", "utf-8-sig", pack=gzip.compress),
}
WRITERS = TEXT_WRITERS | {
    "xlsx": _workbook,
    "parquet": _typed(pd.DataFrame.to_parquet),
    "dta": _typed(lambda table, path: pyreadstat.write_dta(table, str(path))),
    "sav": _typed(lambda table, path: pyreadstat.write_sav(table, str(path))),
    "xpt": _typed(lambda table, path: pyreadstat.write_xport(table, str(path))),
    "rds": _typed(lambda table, path: rdata.write_rds(path, table)),
    "RData": _typed(lambda table, path: rdata.write_rda(path, {"trial": table})),
    **{
        form: _typed(lambda table, path, form=form: path.write_bytes(dataset_json(table, form)))
        for form in ("json", "ndjson", "dsjc")
    },
}
