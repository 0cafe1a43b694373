"""The closing lines of a run. They need nothing but the standard library."""

import csv
from collections import Counter

from longee_studies.pipeline.paths import Paths


def verdict_report(paths: Paths, studies: list[str]) -> str:
    lines = ["", "Verdicts" + (" (quick scale: not the reproduction)" * (paths.scale == "quick"))]
    done = [study for study in studies if paths.claims(study).exists()]
    for study in done:
        with paths.claims(study).open(encoding="utf-8", newline="") as file:
            counts = Counter(row["verdict"] for row in csv.DictReader(file))
        lines.append(
            f"  {study:12} " + ", ".join(f"{n} {name}" for name, n in counts.most_common())
        )
    if paths.page("index").exists():
        lines.append(f"Overview: {paths.page('index')}")
    else:
        lines += [f"Report: {paths.page(study)}" for study in done if paths.page(study).exists()]
    return "\n".join(lines) if done else ""
