"""The counts of verdicts, and the closing lines of a run. They need only the standard library."""

import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from longee_workflow.pipeline.paths import Paths
from longee_workflow.reporting.verdicts import MEANINGS, UNKNOWN


@dataclass(frozen=True)
class Counts:
    """Verdicts and causes of the distinct results. `apart` counts repeats and descriptions of data."""

    verdicts: Counter[str]
    causes: Counter[str]
    apart: int

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, str]]) -> "Counts":
        rows = list(rows)
        distinct = [row for row in rows if not row.get("repeats")]
        causes = Counter(row["cause"] for row in distinct if row.get("cause"))
        return cls(Counter(row["verdict"] for row in distinct), causes, len(rows) - len(distinct))

    @property
    def distinct(self) -> int:
        return self.verdicts.total()

    def __str__(self) -> str:
        by_verdict = ", ".join(
            f"{self.verdicts[name]} {name}" for name in MEANINGS if self.verdicts[name]
        )
        return f"{self.distinct} results: {by_verdict}"


def ledger_rows(paths: Paths, studies: Iterable[str]) -> dict[str, list[dict[str, str]]]:
    """The ledger's rows by study, for each of these studies that has been summarised and has any."""
    ledgers = {}
    for study in studies:
        if paths.claims(study).exists():
            with paths.claims(study).open(encoding="utf-8", newline="") as file:
                ledgers[study] = list(csv.DictReader(file))
    return {study: rows for study, rows in ledgers.items() if rows}


def verdict_report(paths: Paths, studies: list[str]) -> str:
    """The closing lines of a run: the counts of verdicts, and where the reports are."""
    ledgers = ledger_rows(paths, studies)
    lines = []
    if ledgers:
        quick = " (quick scale: not the reproduction)" if paths.scale == "quick" else ""
        lines = ["", f"Verdicts on distinct results{quick}"]
        lines += [f"  {study:12} {Counts.of(rows)}" for study, rows in ledgers.items()]
        total = Counts.of(row for rows in ledgers.values() for row in rows)
        if len(ledgers) > 1:
            lines.append(f"  {'all':12} {total}")
        if total.causes:
            lines.append(f"The cause of {total.causes[UNKNOWN]} of the differences is unknown.")
        lines.append(f"Another {total.apart} rows repeat one of these or describe the data.")
    if ledgers and paths.page("index").exists():
        lines.append(f"Overview: {paths.page('index')}")
    else:
        lines += [f"Report: {paths.page(study)}" for study in studies if paths.page(study).exists()]
    return "\n".join(lines)
