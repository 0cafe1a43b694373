"""What each step of a run cost, from the benchmark files that Snakemake wrote."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from longee_workflow.pipeline.manifest import Manifest, span_range
from longee_workflow.pipeline.paths import Paths


@dataclass(frozen=True)
class Timing:
    """The measured cost of one step.

    `seconds` is summed over the step's jobs, and `mem_mb` is the largest of them.
    """

    study: str
    step: str
    jobs: int
    replicates: int
    seconds: float
    mem_mb: float


def _read_benchmark(path: Path) -> tuple[float, float]:
    """The seconds and the peak memory, in MB, in a benchmark file."""
    with path.open(encoding="utf-8", newline="") as file:
        row = next(csv.DictReader(file, delimiter="\t"))
    return float(row["s"]), float(row["max_rss"].replace("NA", "0"))


def timings(paths: Paths, manifests: Iterable[Manifest]) -> list[Timing]:
    """The cost of each step that ran in this folder. A step that ran elsewhere is left out."""
    measured = []

    def add(study: str, step: str, jobs: dict[str, int]) -> None:
        files = {paths.benchmark(name): count for name, count in jobs.items()}
        if all(path.exists() for path in files):
            seconds, memory = zip(*map(_read_benchmark, files), strict=True)
            measured.append(
                Timing(study, step, len(files), sum(files.values()), sum(seconds), max(memory))
            )

    for manifest in manifests:
        study = manifest.study
        data_steps = [
            f"{kind}/{name}" for name in manifest.sources for kind in ("prepare", f"fit/{study}")
        ]
        for step in [*data_steps, f"summarise/{study}", f"report/{study}"]:
            add(study, step, {step: 0})
        for name, chunks in manifest.chunks.items():
            step = f"simulate/{study}/{name}"
            add(
                study,
                step,
                {
                    f"{step}/{chunks.fingerprint}/{span}": len(span_range(span))
                    for span in chunks.spans
                },
            )
    add("overview", "report/index", {"report/index": 0})
    return measured
