"""The steps of a plan, which the rules run in NAME-results as `python -m longee_workflow.plans STEP JSON`.

Each step imports what it needs when it starts.
"""

import platform
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from longee._version import __version__
from longee.errors import InputError
from longee.output.atomic import write_atomically
from longee_workflow.pipeline.digest import file_digest
from longee_workflow.pipeline.worker import run_step
from longee_workflow.plans.plan import Plan
from longee_workflow.plans.stored import STUDY, Fit, PlanPaths, Record, Request

_PATHS = PlanPaths()
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "pyarrow", "snakemake")


def _opened() -> tuple[Request, Plan, Path, Path]:
    """The request, its plan, the plan's folder and its data file."""
    request = Request.load(_PATHS.request)
    plan, folder = Plan.of(request.text, request.name), Path(request.folder)
    return request, plan, folder, plan.data_file(folder)


def _require_unchanged(request: Request, plan: Plan, folder: Path, data: Path) -> None:
    """Called after the work, since a result is stored under the digest of what was asked for."""
    if file_digest(data) != request.data_sha256 or plan.fingerprint(folder) != request.fingerprint:
        raise InputError(f"{data.name} or a function changed during the run. Run the plan again.")


def fit(key: str) -> None:
    from longee_workflow.plans.fitting import fit_analysis

    request, plan, folder, data = _opened()
    analysis = next(one for one in plan.analyses if request.fits[one.name] == key)
    # A user's function may change the working folder.
    output, folder, data = (one.absolute() for one in (_PATHS.fit(STUDY, key), folder, data))
    done = fit_analysis(plan, analysis, data, folder, draws=True)
    _require_unchanged(request, plan, folder, data)
    done.save(output)


def summarise(digest: str) -> None:
    from longee_workflow.plans.estimates import estimates_csv
    from longee_workflow.plans.subjects import describe_subjects

    request, plan, folder, data = _opened()
    subjects = describe_subjects(plan, data)
    _require_unchanged(request, plan, folder, data)
    fits = {name: Fit.load(_PATHS.fit(STUDY, key)) for name, key in request.fits.items()}
    write_atomically(_PATHS.estimates, estimates_csv(fits))
    versions = {"longee": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    Record(**asdict(request) | {"folder": ".."}, versions=versions, subjects=subjects).save(
        _PATHS.record
    )


def run_notebook() -> None:
    from longee_workflow.plans.schedule import NOTEBOOK
    from longee_workflow.reporting import execute

    execute.run_notebook(NOTEBOOK, {}, _PATHS, STUDY, "plan.html")


def pack() -> None:
    from longee_workflow.plans.pack import pack_plan

    request, plan, folder, data = _opened()
    _require_unchanged(request, plan, folder, data)
    pack_plan(plan, _PATHS, folder, data)


if __name__ == "__main__":
    run_step(fit, summarise, run_notebook, pack)
