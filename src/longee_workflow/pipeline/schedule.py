"""From a configuration to the files that a run needs. Planning changes no file."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from longee._version import __version__
from longee_workflow.declare import PAPER_REPLICATES, Dataset, Experiment, Study
from longee_workflow.pipeline.digest import code_digest, digest, file_digest, template_digest
from longee_workflow.pipeline.manifest import (
    Chunks,
    Manifest,
    Source,
    chunk_tag,
    span_name,
    span_range,
)
from longee_workflow.pipeline.paths import Paths

QUICK_REPLICATES = 20

_STEPS = "longee_workflow.pipeline"
_UNMEASURED = {"seconds": 0.2, "mem_mb": 500}

# On a cluster, two Snakemake processes of about 180 MB and srun share each job's memory with the step.
JOB_OVERHEAD_MB = 450


class Schedule:
    """`known` are all the studies, `studies` those of the default run,
    and `papers` are those of them that have claims.

    A study's stored chunks are looked at only when its files are first asked for. Those that are
    then found unusable are listed in `damaged`.
    """

    def __init__(self, known: Mapping[str, Study], config: Mapping[str, Any], costs: Path) -> None:
        self.known = known
        self.seed: int = config["seed"]
        self.scale: str = config["scale"]
        default = PAPER_REPLICATES if self.scale == "paper" else QUICK_REPLICATES
        self.replicates: int = config["replicates"] or default
        self.chunk_size: int | None = config["chunk_size"]
        self.chunk_seconds: float = config["chunk_seconds"]
        self.data_dir = Path(config["data_dir"]).expanduser() if config["data_dir"] else None
        self.paths = Paths(self.scale)
        self.costs = json.loads(costs.read_text(encoding="utf-8"))
        self.studies = _chosen_studies(known, config["studies"])
        self.papers = [name for name in self.studies if not self.known[name].optional]
        self.datasets = declared_datasets(self.known.values())
        self.damaged: list[Path] = []
        self._manifests: dict[str, Manifest] = {}
        self._check_data_dir()

    def _check_data_dir(self) -> None:
        names = [one.filename for one in self.datasets.values() if one.filename]
        if self.data_dir is not None and not any((self.data_dir / n).is_file() for n in names):
            problem = "holds none of" if self.data_dir.is_dir() else "is no folder. It should hold"
            raise ValueError(f"data_dir {str(self.data_dir)!r} {problem}: {', '.join(names)}.")

    def real_file(self, dataset: str) -> list[Path]:
        """The file in `data_dir` that replaces a data set, if there is one."""
        filename = self.datasets[dataset].filename
        if self.data_dir is None or filename is None or not (self.data_dir / filename).is_file():
            return []
        return [self.data_dir / filename]

    def source(self, dataset: str) -> Source | None:
        for path in self.real_file(dataset):
            return Source("real", file_digest(path))
        declared = self.datasets[dataset]
        if declared.make is None:
            return None
        return Source(declared.made_kind, digest(code_digest(declared.make), self.seed))

    def data_digest(self, dataset: str) -> str:
        source = self.source(dataset)
        assert source is not None
        reading = code_digest(f"{_STEPS}.datasets") if source.kind == "real" else None
        return digest(source.digest, reading, repr(self.datasets[dataset].columns))

    def fit_digest(self, dataset: str) -> str:
        code = code_digest(self.datasets[dataset].fit, f"{_STEPS}.fits")
        return digest(code, self.data_digest(dataset), self.seed)

    def summary_digest(self, study: str) -> str:
        claims = (group.build for group in self.known[study].claims)
        return code_digest(f"{_STEPS}.summarise", self.known[study].module, *claims)

    def report_digest(self, *studies: str) -> str:
        references = ["longee_workflow.reporting.notebook", "longee_workflow.reporting.execute"]
        for name in studies:
            study = self.known[name]
            references += [one.build for one in study.exhibits] + [f.text for f in study.findings]
        return digest(code_digest(*references), template_digest())

    def fingerprint(self, study: Study, experiment: Experiment) -> str:
        """Covers everything that an experiment's replicates depend on, except their numbers."""
        code = code_digest(experiment.setup, f"{_STEPS}.replicates", f"{_STEPS}.chunks")
        data = None if experiment.data is None else self.data_digest(experiment.data)
        return digest(study.name, experiment.setup, experiment.scenarios, self.seed, code, data)

    def manifest(self, name: str) -> Manifest:
        if name not in self._manifests:
            study = self.known[name]
            sources = {one.name: self.source(one.name) for one in study.datasets}
            self._manifests[name] = Manifest(
                name,
                __version__,
                self.seed,
                self.scale,
                self.replicates,
                {dataset: source for dataset, source in sources.items() if source is not None},
                {one.name: self._chunks(study, one) for one in study.experiments},
            )
        return self._manifests[name]

    def chunk_files(self, study: str) -> list[Path]:
        return [
            self.paths.chunk(study, experiment, chunks.fingerprint, span)
            for experiment, chunks in self.manifest(study).chunks.items()
            for span in chunks.spans
        ]

    def fit_files(self, study: str) -> list[Path]:
        return [self.paths.fit(study, dataset) for dataset in self.manifest(study).sources]

    def cost(self, step: str) -> dict[str, float]:
        """A step's measured `seconds`, per replicate for an experiment, and `mem_mb`."""
        return self.costs["steps"].get(step, _UNMEASURED)

    def memory(self, step: str, attempt: int) -> int:
        """The MB to ask for: half as much again as was measured, and that much more on a retry."""
        return JOB_OVERHEAD_MB + math.ceil(1.5 * attempt * self.cost(step)["mem_mb"])

    def _chunks(self, study: Study, experiment: Experiment) -> Chunks:
        fingerprint, total = (
            self.fingerprint(study, experiment),
            experiment.replicates(self.replicates),
        )
        size = self.chunk_size
        if size is None:
            seconds = total * self.cost(f"simulate/{study.name}/{experiment.name}")["seconds"]
            size = math.ceil(total / math.ceil(seconds / self.chunk_seconds))
        folder = self.paths.chunk(study.name, experiment.name, fingerprint, "any").parent
        sound, damaged = _stored_chunks(folder, fingerprint)
        self.damaged += damaged
        return Chunks(fingerprint, total, plan_spans(total, size, sound))


def declared_datasets(studies: Iterable[Study]) -> dict[str, Dataset]:
    """The data sets by name. A name is also a file's, so it can stand for only one of them."""
    found: dict[str, tuple[str, Dataset]] = {}
    for study in studies:
        for dataset in study.datasets:
            owner, first = found.setdefault(dataset.name, (study.name, dataset))
            if first != dataset:
                raise ValueError(
                    f"The studies {owner} and {study.name} declare different data sets called "
                    f"{dataset.name!r}. Rename one."
                )
    return {name: dataset for name, (_, dataset) in found.items()}


def plan_spans(total: int, size: int, stored: list[range]) -> list[str]:
    """Cover replicates 0 to `total`, using stored chunks as they are and filling the gaps."""
    stops = {span.start: span.stop for span in sorted(stored, key=len)}
    spans, first = [], 0
    while first < total:
        stop = stops.get(first) or min(first + size, total, *(s for s in stops if s > first))
        spans.append(span_name(first, stop))
        first = stop
    return spans


def _stored_chunks(folder: Path, fingerprint: str) -> tuple[list[range], list[Path]]:
    """The replicates of each sound chunk, and the files that are cut short or misplaced."""
    spans, damaged = [], []
    for path in folder.glob("*.parquet"):
        if not re.fullmatch(r"\d+-\d+", path.stem):
            continue
        if chunk_tag(fingerprint, path.stem).encode() in _parquet_footer(path):
            spans.append(span_range(path.stem))
        else:
            damaged.append(path)
    return spans, damaged


def _parquet_footer(path: Path) -> bytes:
    """A Parquet file ends with its metadata, their length in four bytes, and a mark."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - 8, 0))
        length, mark = int.from_bytes(file.read(4), "little"), file.read(4)
        if mark != b"PAR1" or length + 8 > size:
            return b""
        file.seek(-8 - length, os.SEEK_END)
        return file.read(length)


def _chosen_studies(known: Mapping[str, Study], given: str | list[str] | None) -> list[str]:
    papers = [name for name in known if not known[name].optional]
    names = re.findall(r"[^,\s]+", given) if isinstance(given, str) else given or papers
    for name in names:
        if name not in known:
            raise ValueError(f"studies names {name!r}, which is not one of: {', '.join(known)}.")
    if not set(names) & set(papers):
        raise ValueError(
            f"studies must name at least one of: {', '.join(papers)}."
            + "".join(
                f" To run {name} alone, make it the target: ./reproduce {name}"
                for name in names[:1]
            )
        )
    return [name for name in known if name in names]
