"""The steps of a plan, which the rules run in NAME-results as `python -m longee_workflow.plans STEP JSON`.

Each step imports what it needs when it starts.
"""

from dataclasses import asdict
from pathlib import Path

from longee.errors import InputError
from longee.output.atomic import write_atomically
from longee_workflow.pipeline.digest import combined_versions, file_digest, versions_in_use
from longee_workflow.pipeline.worker import collect_garbage_promptly, run_step
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.paths import STUDY, TABLES, PlanPaths
from longee_workflow.plans.results.stored import Costs, RunRecord, RunRequest, StoredFit

_PATHS = PlanPaths()


def _open_run() -> tuple[RunRequest, Plan, Path, PlanPaths]:
    """The run's request, its plan, the plan's folder and the paths of the results.

    The folder and the paths are absolute, since a user's function may change the working folder.
    """
    request = RunRequest.load(_PATHS.request)
    paths = PlanPaths(root=Path.cwd(), written=tuple(request.tables))
    return request, request.plan(), Path(request.folder).absolute(), paths


def _require_unchanged(request: RunRequest, plan: Plan, folder: Path) -> None:
    """Refuse to go on if the data file or a function is no longer that of the request.

    Call this after the work, since a result is stored under the digest of what was asked for.
    """
    is_same = not request.fits or file_digest(plan.data_file(folder)) == request.data_sha256
    if not is_same or plan.fingerprint(folder) != request.fingerprint:
        raise InputError("The data file or a function changed during the run. Run the plan again.")


def fit(key: str) -> None:
    from longee_workflow.plans.results.fitting import fit_analysis

    request, plan, folder, paths = _open_run()
    analysis = next(analysis for analysis in plan.analyses if request.fits[analysis.name] == key)
    stored_fit = fit_analysis(plan, analysis, plan.data_file(folder), folder, draws=True)
    _require_unchanged(request, plan, folder)
    stored_fit.save(paths.fit(STUDY, key))


def pilot() -> None:
    """Time a few replicates. `longee run` starts this itself, since the jobs are planned from the times."""
    from longee_workflow.plans.rehearsal.pilot import time_cells

    request, plan, folder, paths = _open_run()
    time_cells(plan, request, folder, Costs.known(paths)).save(paths.costs)


def choose_sizes(key: str) -> None:
    """Run the pilot of a plan with no sizes. `longee run` starts this itself, before it plans the jobs."""
    from longee_workflow.plans.rehearsal.size_search import pilot_search

    _, plan, folder, paths = _open_run()
    pilot_search(plan, folder).save(paths.size_search(key))


def simulate(experiment: str, fingerprint: str, span: str) -> None:
    from longee_workflow.plans.rehearsal.steps import write_span

    _, plan, folder, paths = _open_run()
    collect_garbage_promptly()
    write_span(plan, folder, paths, experiment, fingerprint, span)


def summarise(digest: str) -> None:
    from longee_workflow.plans.rehearsal.steps import replicate_versions, write_tables
    from longee_workflow.plans.results.data_tables import data_tables
    from longee_workflow.plans.results.subjects import describe_subjects

    request, plan, folder, paths = _open_run()
    subjects = describe_subjects(plan, plan.data_file(folder)) if request.fits else None
    rehearsal = write_tables(plan, request, folder, paths) if request.cells else None
    _require_unchanged(request, plan, folder)
    fits = {name: StoredFit.load(paths.fit(STUDY, key)) for name, key in request.fits.items()}
    for name, text in data_tables(plan, fits, subjects).items() if fits else ():
        write_atomically(paths.root / name, text)
    # A table from an earlier plan would pass for this one's.
    for name in set(TABLES) - set(request.tables):
        (paths.root / name).unlink(missing_ok=True)
    versions = versions_in_use()
    result_versions = [fit.versions for fit in fits.values()]
    result_versions += replicate_versions(rehearsal, paths) if rehearsal else []
    record = RunRecord(
        **asdict(request) | {"folder": ".."},
        versions=versions,
        computed_with=combined_versions([versions, *result_versions]),
        subjects=subjects,
        rehearsal=None if rehearsal is None else asdict(rehearsal),
    )
    record.save(paths.record)


def run_notebook(digest: str) -> None:
    from longee_workflow.plans.running.schedule import NOTEBOOK
    from longee_workflow.reporting import execute

    execute.run_notebook(NOTEBOOK, {}, _PATHS, STUDY, "plan.html")


def pack() -> None:
    from longee_workflow.plans.artifact.pack import pack_plan

    request, plan, folder, paths = _open_run()
    _require_unchanged(request, plan, folder)
    pack_plan(plan, paths, folder)


if __name__ == "__main__":
    run_step(fit, pilot, choose_sizes, simulate, summarise, run_notebook, pack)
