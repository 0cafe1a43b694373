"""What each step of a run cost, from the benchmark files that Snakemake wrote."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from longee_workflow.pipeline.manifest import Manifest, span_range
from longee_workflow.pipeline.paths import Paths


@dataclass(frozen=True)
class Timing:
    """`seconds` is summed over the step's jobs, and `mem_mb` is the largest of them."""

    study: str
    step: str
    jobs: int
    replicates: int
    seconds: float
    mem_mb: float


def _read(path: Path) -> tuple[float, float]:
    with path.open(encoding="utf-8", newline="") as file:
        row = next(csv.DictReader(file, delimiter="\t"))
    return float(row["s"]), float(row["max_rss"].replace("NA", "0"))


def timings(paths: Paths, manifests: Iterable[Manifest]) -> list[Timing]:
    """The steps that ran in this folder. One that was done elsewhere is left out."""
    found = []

    def add(study: str, step: str, jobs: dict[str, int]) -> None:
        files = {paths.benchmark(name): count for name, count in jobs.items()}
        if all(path.exists() for path in files):
            seconds, memory = zip(*map(_read, files), strict=True)
            found.append(
                Timing(study, step, len(files), sum(files.values()), sum(seconds), max(memory))
            )

    for manifest in manifests:
        study = manifest.study
        singles = [
            f"{kind}/{name}" for name in manifest.sources for kind in ("prepare", f"fit/{study}")
        ]
        for step in [*singles, f"summarise/{study}", f"report/{study}"]:
            add(study, step, {step: 0})
        for name, chunks in manifest.chunks.items():
            step = f"simulate/{study}/{name}"
            add(
                study,
                step,
                {f"{step}/{chunks.fingerprint}/{s}": len(span_range(s)) for s in chunks.spans},
            )
    add("overview", "report/index", {"report/index": 0})
    return found
