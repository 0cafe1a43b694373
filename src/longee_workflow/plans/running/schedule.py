"""A plan as a study: the jobs that the engine's rules run for it, in NAME-results."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from longee.analysis.models import GEE
from longee.errors import InputError
from longee.options import number_between, whole_number
from longee_workflow.pipeline.digest import code_digest, digest, file_digest, template_digest
from longee_workflow.pipeline.manifest import span_range
from longee_workflow.pipeline.schedule import Job, JobSchedule
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.libraries import function_libraries
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import Cell, cells_of
from longee_workflow.plans.results.paths import STUDY, PlanPaths, tables_of
from longee_workflow.plans.results.stored import Costs, RunRequest, SizeSearch, StoredFit

_PLANS = "longee_workflow.plans"
NOTEBOOK = Path(__file__).parents[1] / "report" / "report.ipynb"


def _code_of(analysis: Analysis, step: str, *, draws: bool = False) -> str:
    """A digest of the code that a step runs for an analysis, whose estimator it loads by name."""
    models = (version.model for version in (analysis, *analysis.fallbacks))
    estimators = dict.fromkeys(model.estimator for model in models if model)
    return code_digest(f"{_PLANS}.{step}", *estimators, draws=draws)


def _fit_key(plan: Plan, analysis: Analysis, folder: Path) -> str:
    """A digest of all that an analysis's fit to the data depends on."""
    assert plan.data is not None
    data = plan.data_file(folder)
    return digest(
        plan.analysis_digest(analysis, folder),
        repr(
            (analysis.estimands, data.name, plan.data.options, plan.include_data, plan.report.arm)
        ),
        file_digest(data),
        _code_of(analysis, "results.fitting", draws=True),
        function_libraries(analysis.function, folder) if analysis.function else None,
    )


def _cell_fingerprint(cell: Cell, folder: Path) -> str:
    """A digest of all that a cell's replicates depend on."""
    code = _code_of(cell.analysis, "rehearsal.replicates")
    # The means at a margin come from fits to large trials.
    margin = cell.margin and (cell.margin.claim, code_digest(GEE.estimator))
    return digest(cell.experiment, cell.analysis.estimands, margin, code, cell.libraries(folder))


def request_for(
    plan: Plan, folder: Path, results: Path, *, fits: bool = True, simulates: bool = False
) -> RunRequest:
    """The request to analyse the data, to simulate, or both. `folder` is the plan's.

    No digest has an analysis's name, so renaming it computes nothing.
    """
    checksum = ""
    keys = {}
    cells = {}
    replicates = 0
    if fits:
        checksum = file_digest(plan.data_file(folder))
        keys = {analysis.name: _fit_key(plan, analysis, folder) for analysis in plan.analyses}
    if simulates:
        assert plan.simulation is not None
        cells = {
            cell.experiment: _cell_fingerprint(cell, folder) for cell in cells_of(plan, folder)
        }
        replicates = plan.simulation.replicates
    reporting = code_digest(
        f"{_PLANS}.__main__", f"{_PLANS}.report.page", GEE.estimator, draws=True
    )
    return RunRequest(
        name=plan.document.name,
        folder=os.path.relpath(folder.resolve(), results.resolve()),
        text=plan.document.text,
        fingerprint=plan.fingerprint(folder),
        data_sha256=checksum,
        code=digest(reporting, template_digest(), file_digest(NOTEBOOK)),
        fits=keys,
        cells=cells,
        replicates=replicates,
        tables=tables_of(plan, fits=fits, simulates=simulates),
    )


def search_key(plan: Plan, request: RunRequest) -> str:
    """A digest of all that the search for a size depends on. The plan and its request have no sizes yet."""
    simulation = plan.simulation
    assert simulation is not None
    code = code_digest(f"{_PLANS}.rehearsal.size_search")
    goal = simulation.target_power, simulation.power_for, simulation.replicates, simulation.analyses
    return digest(request.fingerprint, list(request.cells.values()), goal, code)


def with_search(
    plan: Plan, folder: Path, results: Path, request: RunRequest, search: SizeSearch
) -> RunRequest:
    """The request for the sizes that a search has chosen."""
    sized = request_for(
        plan.with_sizes(search.sizes), folder, results, fits=bool(request.fits), simulates=True
    )
    return replace(sized, sizes=search.sizes, obstacles=search.obstacles)


def with_finished_parts(plan: Plan, folder: Path, results: Path, request: RunRequest) -> RunRequest:
    """The request, with the part that was not asked for too, if that part needs no computing."""
    has_data = plan.data is not None and plan.data_file(folder).is_file()
    simulates = plan.simulation is not None
    if (has_data, simulates) == (bool(request.fits), bool(request.cells)):
        return request
    with suppress(InputError, OSError):
        full_request = request_for(plan, folder, results, fits=has_data, simulates=simulates)
        if plan.simulation is not None and plan.simulation.needs_sizes:
            search = SizeSearch.if_usable(
                PlanPaths(root=results).size_search(search_key(plan, full_request))
            )
            if search is None:
                return request
            full_request = with_search(plan, folder, results, full_request, search)
        schedule = PlanSchedule(full_request, results, {})
        is_fitted = request.fits or not schedule.unusable_fits
        if is_fitted and (request.cells or not schedule.chunks_to_compute):
            return full_request
    return request


class PlanSchedule(JobSchedule):
    steps = "longee_workflow.plans"
    study = STUDY

    def __init__(self, request: RunRequest, root: Path, config: Mapping[str, Any]) -> None:
        """The schedule for a request, with its results in `root`. `config` is what --config gives."""
        for key in config.keys() - {"chunk_size", "chunk_seconds"}:
            raise InputError(
                f"--config takes chunk_size and chunk_seconds, not {key}. A plan's settings are in its file."
            )
        paths = PlanPaths(root=root, written=tuple(request.tables))
        size = config.get("chunk_size")
        timed = Costs.known(paths).cells
        costs = {
            f"simulate/{STUDY}/{experiment}": timed[fingerprint]
            for experiment, fingerprint in request.cells.items()
            if fingerprint in timed
        }
        super().__init__(
            paths,
            costs,
            None if size is None else whole_number("chunk_size", size, 1),
            number_between("chunk_seconds", config.get("chunk_seconds", 60), 0, ends=False),
        )
        self.request = request

    @cached_property
    def chunk_files(self) -> dict[Path, float]:
        """The path of each chunk, with the seconds that its replicates should take."""
        files = {}
        for name, fingerprint in self.request.cells.items():
            seconds = self.cost(f"simulate/{STUDY}/{name}")["seconds"]
            for span in self.chunks(STUDY, name, fingerprint, self.request.replicates).spans:
                path = self.paths.chunk(STUDY, name, fingerprint, span)
                files[path] = seconds * len(span_range(span))
        return files

    @property
    def chunks_to_compute(self) -> list[float]:
        """The expected seconds of each chunk that is missing or damaged."""
        files = self.chunk_files.items()
        return [seconds for path, seconds in files if path in self.damaged or not path.exists()]

    @property
    def fit_files(self) -> list[Path]:
        return [self.paths.fit(STUDY, key) for key in dict.fromkeys(self.request.fits.values())]

    @cached_property
    def unusable_fits(self) -> list[Path]:
        """The fits that are missing or damaged, or that failed for a reason that may have passed."""
        fits = {path: StoredFit.if_usable(path) for path in self.fit_files}
        return [path for path, fit in fits.items() if fit is None or fit.can_retry]

    @property
    def to_retry(self) -> list[Path]:
        return self.unusable_fits

    @property
    def outputs(self) -> list[Path]:
        """All the run's files, with the stored ones, so that any that has gone missing is made again."""
        report_files = [self.paths.page(STUDY), self.paths.notebook(STUDY)]
        report_files += [folder for folder, _, _ in self.paths.exhibits(STUDY)]
        return [*report_files, *self.paths.summaries(STUDY), *self.fit_files, *self.chunk_files]

    def captions(self, study: str) -> dict[str, str]:
        folders = (folder for folder, _, _ in self.paths.exhibits(STUDY))
        return {path.stem: "See the report." for folder in folders for path in folder.glob("*")}

    def fit(self, study: str, fit: str) -> Job:
        return Job({"key": fit})

    def simulate(self, study: str, experiment: str, fingerprint: str, span: str) -> Job:
        return Job({"experiment": experiment, "fingerprint": fingerprint, "span": span})

    def summarise(self, study: str) -> Job:
        return Job({"digest": self.request.digest}, [*self.fit_files, *self.chunk_files])

    def report(self, study: str) -> Job:
        return Job({"digest": self.request.code}, self.paths.summaries(study))

    def pack(self, study: str) -> Job:
        return Job({}, self.outputs)
