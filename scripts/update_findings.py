"""Put a run's results into the manual: .venv/bin/python scripts/update_findings.py

Run it in the project's folder after `./reproduce all validation sweep` with the default configuration.
It rewrites what stands between `<!-- run: NAME -->` and `<!-- end -->` in README.md and the manual,
and copies the findings' figure. If `validation` or `sweep` has not been run, its parts stay as they are.
"""

import math
import re
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Any

from longee_studies.catalogue import STUDIES
from longee_studies.sweep.exhibits import failing_designs, judged_designs, summary_text
from longee_studies.validation.cases import CASES
from longee_studies.validation.exhibits import HOLDS, measures
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.counts import Counts, ledger_rows
from longee_workflow.reporting.ledger import VERDICTS
from longee_workflow.reporting.prose import with_minus_signs
from longee_workflow.reporting.sections import conclusion, details
from longee_workflow.reporting.tables import reading_counts
from longee_workflow.reporting.verdicts import UNKNOWN

ROOT, PATHS = Path(__file__).parents[1], Paths("paper")


def wrapped(text: str) -> str:
    paragraphs = (" ".join(part.split()) for part in with_minus_signs(text).split("\n\n"))
    return "\n\n".join(
        textwrap.fill(
            one, 120, subsequent_indent="> " * one.startswith(">"), break_on_hyphens=False
        )
        for one in paragraphs
    )


def table(heading: list[str], rows: list[list[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def blocks(runs: list[Results]) -> dict[str, str]:
    ledgers = ledger_rows(PATHS, [run.study.name for run in runs])
    everything = [row for rows in ledgers.values() for row in rows]
    counts = {run.study.title: Counts.of(ledgers[run.study.name]) for run in runs}
    titles = list(counts)
    total = counts["All"] = Counts.of(everything)
    found = total.verdicts
    unknown = total.causes[UNKNOWN]
    readings = [
        [run.study.title, row.Exhibit, row.Reading, row.Role, row[2], row[5], row[6], row[-1]]
        for run in runs
        if any(claim.tried for claim in run.claims)
        for row in reading_counts(run).frame.itertuples()
    ]
    made = {
        "headline": wrapped(f"""
            The papers have {total.distinct} distinct printed results and testable statements. Of those,
            {found["reproduced"]} reproduce as written, {found["explained"]} match only under a stated
            departure from the text, and {found["differs"]} differ, {unknown} of them for no known cause.
            For {found["inconclusive"]} the test is
            inconclusive, {found["needs-real-data"]} need real data that cannot be shipped, and
            {found["unreadable"]} cannot be read in our copy of the text."""),
        "verdicts": table(
            ["paper", "distinct results", *VERDICTS, "counted apart"],
            [
                [title, one.distinct, *(one.verdicts[name] for name in VERDICTS), one.apart]
                for title, one in counts.items()
            ],
        ),
        "causes": table(
            ["differences", "cause", "paper"],
            [
                [count, cause, "; ".join(title for title in titles if counts[title].causes[cause])]
                for cause, count in total.causes.most_common()
            ],
        ),
        "readings": table(
            [
                "paper",
                "exhibit",
                "reading",
                "role",
                "alternatives tried",
                "match only under it",
                "match only as written",
                "of",
            ],
            readings,
        ),
    }
    for run in runs:
        made[run.study.name] = wrapped(f"{conclusion(run)}\n\n{details(run)}")
    return made


def validation_blocks(run: Results) -> dict[str, str]:
    made = {}
    for name, (_, terms) in CASES.items():
        rows = []
        for (case, fit), own in measures(run, name).groupby(["case", "method"], sort=False):
            fit = f"**{fit}**" if own["kind"].iloc[0] == HOLDS else fit
            figures = [
                with_minus_signs(f" {one.bias:z.3f}").strip() + f" | {one.coverage:.1%}"
                for one in own.itertuples()
            ]
            rows.append(
                [case, fit, *figures, f"{own['failed'].iloc[0]} of {own['replicates'].iloc[0]}"]
            )
        heading = [f"{term}: {measure}" for term in terms for measure in ("bias", "coverage")]
        made[f"validation_{name}"] = table(["scenario", "fit", *heading, "failed"], rows)
    return made


def design_label(design: Any) -> str:
    """A row of the sweep's designs, in words."""
    return f"{design.analysis}, {design.subjects} subjects, {design.visits} visits: {design.design}"


def sweep_block(run: Results) -> str:
    rows = judged_designs(run).query("is_miss").sort_values("silent", ascending=False)
    listing = [
        [design_label(design)]
        + [f"{share:.1%}" for share in (design.covered, design.silent, design.warned)]
        + ["" if math.isnan(after) else f"{after:.1%}"]
        for design, after in zip(rows.itertuples(), rows["covered after"], strict=True)
    ]
    heading = ["designs that miss an aim", "cover", "miss unwarned", "warn", "cover after advice"]
    parts = [summary_text(run), table(heading, listing)]
    failing = failing_designs(run)
    if len(failing):
        failures: list[list[object]] = [
            [design_label(design), f"{design.failed:.1%}", cause]
            for design, cause in zip(failing.itertuples(), failing["usual failure"], strict=True)
        ]
        parts.append(table(["designs whose fits often fail", "fail", "usual cause"], failures))
    return "\n\n".join(parts)


def main() -> None:
    runs = {
        name: Results.load(study, PATHS, ROOT / "data" / "published")
        for name, study in STUDIES.items()
        if study.paper or PATHS.manifest(name).exists()
    }
    for manifest in (run.manifest for run in runs.values()):
        has_real_file = any(source.kind == "real" for source in manifest.sources.values())
        if (manifest.seed, manifest.replicates, has_real_file) != (1, PAPER_REPLICATES, False):
            sys.exit(f"The results of {manifest.study} are not from the default configuration.")
    made = blocks([run for run in runs.values() if run.study.paper])
    if "validation" in runs:
        made |= validation_blocks(runs["validation"])
    if "sweep" in runs:
        made["sweep"] = sweep_block(runs["sweep"])
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        text = re.sub(
            r"(?s)(<!-- run: (\w+) -->).*?(<!-- end -->)",
            lambda found: (
                f"{found[1]}\n\n{made[found[2]]}\n\n{found[3]}" if found[2] in made else found[0]
            ),
            page.read_text(encoding="utf-8"),
        )
        page.write_text(text, encoding="utf-8")
    shutil.copy(PATHS.figures("misreport") / "dependence.png", ROOT / "docs")


if __name__ == "__main__":
    main()
