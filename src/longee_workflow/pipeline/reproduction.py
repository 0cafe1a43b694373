"""From a configuration to the jobs that reproduce a project's papers."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from longee._version import __version__
from longee_workflow.artifact.sources import source_files
from longee_workflow.declare import PAPER_REPLICATES, READER, Dataset, Experiment, Study
from longee_workflow.pipeline.digest import code_digest, digest, file_digest, template_digest
from longee_workflow.pipeline.imports import module_file, notebook_imports
from longee_workflow.pipeline.manifest import (
    Chunks,
    DataSource,
    Manifest,
)
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.schedule import Job, JobSchedule

QUICK_REPLICATES = 20

_STEPS = "longee_workflow.pipeline"


class Reproduction(JobSchedule):
    """The jobs that reproduce the papers under one configuration.

    `known` are all the studies, `studies` those of the default run, and `papers` those with claims.

    `source` is the project's folder, with its notebooks, printed numbers and measured costs.
    """

    def __init__(
        self, steps: str, known: Mapping[str, Study], config: Mapping[str, Any], source: Path
    ) -> None:
        costs = json.loads((source / "workflow" / "costs.json").read_bytes())["steps"]
        super().__init__(
            Paths(config["scale"]), costs, config["chunk_size"], config["chunk_seconds"]
        )
        self.steps = steps
        self.known = known
        self.config = config
        self.project = source
        self.published = source / "data" / "published"
        self.seed: int = config["seed"]
        self.scale: str = config["scale"]
        default = PAPER_REPLICATES if self.scale == "paper" else QUICK_REPLICATES
        self.replicates: int = config["replicates"] or default
        self.data_dir = Path(config["data_dir"]).expanduser() if config["data_dir"] else None
        self.studies = _chosen_studies(known, config["studies"])
        self.papers = [name for name in self.studies if not self.known[name].optional]
        self.datasets = declared_datasets(self.known.values())
        self._manifests: dict[str, Manifest] = {}
        self._check_data_dir()

    def _check_data_dir(self) -> None:
        names = [dataset.filename for dataset in self.datasets.values() if dataset.filename]
        if self.data_dir is not None and not any(
            (self.data_dir / name).is_file() for name in names
        ):
            problem = "holds none of" if self.data_dir.is_dir() else "is no folder. It should hold"
            raise ValueError(f"data_dir {str(self.data_dir)!r} {problem}: {', '.join(names)}.")

    def real_file(self, dataset: str) -> list[Path]:
        """A list of the file in `data_dir` that replaces a data set, or an empty list."""
        filename = self.datasets[dataset].filename
        if self.data_dir is None or filename is None or not (self.data_dir / filename).is_file():
            return []
        return [self.data_dir / filename]

    def source(self, dataset: str) -> DataSource | None:
        for path in self.real_file(dataset):
            return DataSource("real", file_digest(path))
        declared = self.datasets[dataset]
        if declared.make is None:
            return None
        return DataSource(declared.default_kind, digest(code_digest(declared.make), self.seed))

    def data_digest(self, dataset: str) -> str:
        source = self.source(dataset)
        assert source is not None
        readers = [READER] if source.kind == "real" else []
        preparing = code_digest(f"{_STEPS}.datasets", *readers)
        return digest(source.digest, preparing, repr(self.datasets[dataset].columns))

    def fit_digest(self, dataset: str) -> str:
        code = code_digest(self.datasets[dataset].fit, f"{_STEPS}.fits")
        return digest(code, self.data_digest(dataset), self.seed)

    def summary_digest(self, study: str) -> str:
        claims = (group.build for group in self.known[study].claims)
        return code_digest(f"{_STEPS}.summarise", self.known[study].module, *claims)

    def report_digest(self, notebook: Path, *studies: str) -> str:
        references = ["longee_workflow.reporting.execute", *notebook_imports(notebook)]
        for name in studies:
            study = self.known[name]
            references += [exhibit.build for exhibit in study.exhibits] + [
                finding.text for finding in study.findings
            ]
            if study.paper:
                references += [study.paper.evidence, study.paper.details]
        return digest(code_digest(*references, draws=True), template_digest(), self._steps_digest)

    def fingerprint(self, study: Study, experiment: Experiment) -> str:
        """A digest of everything that an experiment's replicates depend on, except their numbers."""
        code = code_digest(experiment.setup, f"{_STEPS}.replicates")
        data = None if experiment.data is None else self.data_digest(experiment.data)
        return digest(study.name, experiment.setup, experiment.scenarios, self.seed, code, data)

    def manifest(self, name: str) -> Manifest:
        if name not in self._manifests:
            study = self.known[name]
            sources = {dataset.name: self.source(dataset.name) for dataset in study.datasets}
            self._manifests[name] = Manifest(
                name,
                __version__,
                self.seed,
                self.scale,
                self.replicates,
                {dataset: source for dataset, source in sources.items() if source is not None},
                {
                    experiment.name: self._chunks(study, experiment)
                    for experiment in study.experiments
                },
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

    def _chunks(self, study: Study, experiment: Experiment) -> Chunks:
        total = experiment.replicates(self.replicates)
        return self.chunks(study.name, experiment.name, self.fingerprint(study, experiment), total)

    def study_outputs(self, study: str) -> list[Path]:
        """A study's files, with the intermediate ones, so that any that has gone missing is made again."""
        paths = self.paths
        stored = [*self.chunk_files(study), *self.fit_files(study), paths.summary(study)]
        return [paths.page(study), paths.tables(study), paths.figures(study), *stored]

    @property
    def outputs(self) -> list[Path]:
        study_files = [path for study in self.studies for path in self.study_outputs(study)]
        return [self.paths.page("index"), self.paths.ledger, *study_files]

    def captions(self, study: str) -> dict[str, str]:
        return {
            exhibit.name: f"{exhibit.label}. {exhibit.caption}"
            for exhibit in self.known[study].exhibits
        }

    def prepare(self, dataset: str) -> Job:
        study = next(
            name
            for name, declared in self.known.items()
            if self.datasets[dataset] in declared.datasets
        )
        real = self.real_file(dataset)
        code = self.data_digest(dataset)
        return Job(
            self._with_seed(study=study, dataset=dataset, real=real, digest=code),
            fingerprinted=real,
        )

    def fit(self, study: str, fit: str) -> Job:
        arguments = self._with_seed(study=study, dataset=fit, digest=self.fit_digest(fit))
        return Job(arguments, [self.paths.prepared(fit)])

    def simulate(self, study: str, experiment: str, **chunk: str) -> Job:
        data = self.known[study].experiment(experiment).data
        arguments = self._with_seed(study=study, experiment=experiment, **chunk)
        return Job(arguments, fingerprinted=[] if data is None else [self.paths.prepared(data)])

    def summarise(self, study: str) -> Job:
        printed = [] if self.known[study].optional else [self.published / f"{study}.csv"]
        manifest = self.manifest(study).to_json()
        code = self.summary_digest(study)
        return Job(
            {"manifest": manifest, "published": self.published, "digest": code},
            [*self.chunk_files(study), *self.fit_files(study), *printed],
        )

    def report(self, study: str) -> Job:
        return self._notebook_job(study, [study], self.paths.summaries(study))

    def ledger(self) -> Job:
        claims = [self.paths.claims(study) for study in self.papers]
        return Job(
            {"scale": self.scale, "studies": self.papers, "digest": self._steps_digest}, claims
        )

    def overview(self) -> Job:
        pages = [self.paths.page(study) for study in self.papers]
        return self._notebook_job("overview", self.papers, [self.paths.ledger, *pages])

    def pack(self) -> Job:
        arguments = {"source": self.project, "studies": self.studies, "config": self.config}
        return Job(arguments, [*self.outputs, *source_files(self.project)])

    @property
    def _steps_digest(self) -> str:
        """A digest of the module that starts the steps, in which the smallest of them are written."""
        return file_digest(module_file(f"{self.steps}.__main__"))

    def _with_seed(self, **arguments: object) -> dict[str, object]:
        return {"scale": self.scale, "seed": self.seed, **arguments}

    def _notebook_job(self, name: str, studies: list[str], inputs: list[Path]) -> Job:
        notebook = self.project / "notebooks" / f"{name}.ipynb"
        arguments = {"scale": self.scale, "studies": studies, "source": notebook}
        arguments |= {"published": self.published, "digest": self.report_digest(notebook, *studies)}
        return Job(arguments, [notebook, *inputs])


def declared_datasets(studies: Iterable[Study]) -> dict[str, Dataset]:
    """The studies' data sets by name. A name is also a file's, so it can stand for only one data set."""
    first_declared: dict[str, tuple[str, Dataset]] = {}
    for study in studies:
        for dataset in study.datasets:
            owner, first = first_declared.setdefault(dataset.name, (study.name, dataset))
            if first != dataset:
                raise ValueError(
                    f"The studies {owner} and {study.name} declare different data sets called "
                    f"{dataset.name!r}. Rename one."
                )
    return {name: dataset for name, (_, dataset) in first_declared.items()}


def _chosen_studies(known: Mapping[str, Study], requested: str | list[str] | None) -> list[str]:
    papers = [name for name in known if not known[name].optional]
    names = re.findall(r"[^,\s]+", requested) if isinstance(requested, str) else requested or papers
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
