"""What the rules ask of any run: each job's files and arguments, and its chunks. Planning changes no file."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from longee_workflow.pipeline.manifest import Chunks, chunk_tag, span_name, span_range
from longee_workflow.pipeline.paths import Paths

_UNMEASURED = {"seconds": 0.2, "mem_mb": 500}

# On a cluster, two Snakemake processes of about 180 MB and srun share each job's memory with the step.
JOB_OVERHEAD_MB = 450


@dataclass(frozen=True)
class Job:
    """One run of a step. Its `arguments` hold a digest of its code, so an edit makes its stamp stale.

    A digest also covers the content of the `fingerprinted` inputs, so making one again redoes nothing.
    """

    arguments: Mapping[str, object]
    inputs: Sequence[Path] = ()
    fingerprinted: Sequence[Path] = ()


class JobSchedule:
    """The jobs of a run, for the rules to read.

    A subclass has a method for each step that it uses, from the rule's wildcards to a `Job`.

    The rules are in rules/steps.smk. `steps` is the module that runs them, and `study` is the only
    study's name or else the wildcard. Stored chunks are looked at only when their files are first
    asked for. Those that are then found unusable are listed in `damaged`.
    """

    steps: str
    study = "{study}"

    def __init__(
        self,
        paths: Paths,
        costs: Mapping[str, Mapping[str, float]],
        chunk_size: int | None = None,
        chunk_seconds: float = 60,
    ) -> None:
        self.paths = paths
        self.costs = costs
        self.chunk_size = chunk_size
        self.chunk_seconds = chunk_seconds
        self.damaged: list[Path] = []

    @property
    def to_retry(self) -> list[Path]:
        """The outputs to make again although their stamps are current."""
        return []

    def captions(self, study: str) -> dict[str, str]:
        """The captions of the files in `paths.exhibits`, by name, for Snakemake's own report."""
        return {}

    def cost(self, step: str) -> Mapping[str, float]:
        """A step's measured `seconds`, per replicate for an experiment, and `mem_mb`."""
        return self.costs.get(step, _UNMEASURED)

    def memory(self, step: str, attempt: int) -> int:
        """The MB to ask for: half as much again as was measured, and that much more on a retry."""
        return JOB_OVERHEAD_MB + math.ceil(1.5 * attempt * self.cost(step)["mem_mb"])

    def chunks(self, study: str, experiment: str, fingerprint: str, total: int) -> Chunks:
        """Divide `total` replicates into chunks. Sound stored chunks are used, and damaged ones noted."""
        size = self.chunk_size
        if size is None:
            seconds = total * self.cost(f"simulate/{study}/{experiment}")["seconds"]
            size = math.ceil(total / math.ceil(seconds / self.chunk_seconds))
        folder = self.paths.chunk(study, experiment, fingerprint, "any").parent
        sound, damaged = stored_chunks(folder, fingerprint)
        self.damaged += damaged
        return Chunks(fingerprint, total, plan_spans(total, size, sound))


def plan_spans(total: int, size: int, stored: list[range]) -> list[str]:
    """Cover replicates 0 to `total`, using stored chunks as they are and filling the gaps."""
    stops = {span.start: span.stop for span in sorted(stored, key=len)}
    spans = []
    first = 0
    while first < total:
        stop = stops.get(first) or min(
            first + size, total, *(start for start in stops if start > first)
        )
        spans.append(span_name(first, stop))
        first = stop
    return spans


def stored_chunks(folder: Path, fingerprint: str) -> tuple[list[range], list[Path]]:
    """The replicates of each sound chunk, and the files that are cut short or misplaced."""
    spans = []
    damaged = []
    for path in folder.glob("*.parquet"):
        if not re.fullmatch(r"\d+-\d+", path.stem):
            continue
        if chunk_tag(fingerprint, path.stem).encode() in _parquet_footer(path):
            spans.append(span_range(path.stem))
        else:
            damaged.append(path)
    return spans, damaged


def _parquet_footer(path: Path) -> bytes:
    """A Parquet file's metadata as bytes, or no bytes if the file is cut short.

    The file ends with its metadata, their length in four bytes, and a mark.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - 8, 0))
        length = int.from_bytes(file.read(4), "little")
        mark = file.read(4)
        if mark != b"PAR1" or length + 8 > size:
            return b""
        file.seek(-8 - length, os.SEEK_END)
        return file.read(length)
