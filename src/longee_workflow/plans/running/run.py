"""`longee run`: check a plan, have Snakemake bring its results up to date, and show them."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from longee.errors import InputError, LongeeError
from longee.options import suggestion
from longee.output.screen import show
from longee_workflow.plans.language.checking import check_columns, check_without_data
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.stored import (
    STUDY,
    Costs,
    PlanPaths,
    RunRecord,
    RunRequest,
    StoredFit,
)
from longee_workflow.plans.running import screen
from longee_workflow.plans.running.flags import config_among, cores_among
from longee_workflow.plans.running.schedule import PlanSchedule, request_for, with_finished_parts

TARGETS = ("analyses", "simulation", "artifact")

_PACKAGE = Path(__file__).parents[2]
_PROFILES = _PACKAGE / "profiles"
_NEEDED = ("snakemake", "papermill", "ipykernel", "latex2mathml", "markdown_it", "mdit_py_plugins")
_DRY_RUN = re.compile(r"-n[pq]*|--dry-?run")
# With these, what Snakemake prints is what the user asked for.
_ASKS = re.compile(
    r"-n[pq]*|-S|--(dry-?run|dag|\w+graph|(detailed-)?summary|list[\w-]*|unlock|lint)"
)


def run_plan(path: Path, arguments: Sequence[str]) -> bool:
    """Whether every analysis succeeded. `arguments` may start with a target."""
    _require_installed(_NEEDED, "workflow")
    target, arguments = _target(arguments)
    plan, folder = Plan.read(path), path.parent
    paths = PlanPaths(root=folder / f"{path.stem}-results")
    check_without_data(plan)
    fits, simulates = _parts(plan, folder, target)
    if fits:
        check_columns(plan, plan.data_file(folder))
    request = request_for(plan, folder, paths.root, fits=fits, simulates=simulates)
    command, config = _command(target, arguments), config_among(arguments)

    with _alone(paths) as lock:
        asks = any(map(_ASKS.fullmatch, arguments))
        if not asks:
            _forget_fits_worth_retrying(request, paths)
        request = with_finished_parts(plan, folder, paths.root, request)
        request.save(paths.request)
        if not asks or any(map(_DRY_RUN.fullmatch, arguments)):
            _time_replicates(PlanSchedule(request, paths.root, config), paths, lock)
            waiting = PlanSchedule(request, paths.root, config).chunks_to_compute
            screen.show_forecast(waiting, cores_among(arguments))
        if asks:
            return _start(command, paths, lock, None).wait() == 0
        log = paths.log("snakemake")
        log.parent.mkdir(exist_ok=True)
        with log.open("wb") as output:
            status = _followed(_start(command, paths, lock, output), log)
        if status:
            raise LongeeError(screen.stopped(log))
        if not _is_current(request, paths):
            show(
                f"The report is not up to date, as Snakemake's arguments ask. See {log}.",
                to_stderr=True,
            )
            return True
        record = RunRecord.load(paths.record)
        fitted = record.load_fits(paths) if fits else {}
    screen.show_results(plan, fitted, record.rehearsal if simulates else None, paths)
    return not any(fit.failure for fit in fitted.values())


def _require_installed(modules: Sequence[str], extras: str) -> None:
    if not all(map(find_spec, modules)):
        raise InputError(
            f'This needs more packages. Install them with: pip install "longee[{extras}]"'
        )
    if os.name != "posix":
        raise InputError("Plans run on Linux and macOS. On Windows, use WSL.")


def _target(arguments: Sequence[str]) -> tuple[str | None, list[str]]:
    rest = list(arguments)
    if rest and not rest[0].startswith("-") and rest[0] not in TARGETS:
        raise InputError(f"There is no target {rest[0]!r}. {suggestion(rest[0], TARGETS)}")
    named = [one for one in rest if one in TARGETS]
    if len(named) > 1:
        raise InputError(f"Give one target, not {' and '.join(named)}.")
    return next(iter(named), None), [one for one in rest if one not in TARGETS]


def _parts(plan: Plan, folder: Path, target: str | None) -> tuple[bool, bool]:
    """Whether to analyse the data, and whether to simulate."""
    if target == "simulation" and plan.simulation is None:
        raise plan.document.error((), "The plan has no `simulation`.")
    if target == "analyses" and plan.data is None:
        raise plan.document.error((), "The plan has no `data` to analyse.")
    simulates = plan.simulation is not None and target != "analyses"
    if plan.data is None or target == "simulation":
        return False, simulates
    if (file := plan.data_file(folder)).is_file():
        return True, simulates
    others = [one.name for one in file.parent.glob("*") if one.is_file()]
    near = suggestion(file.name, others)
    hint = near if near.startswith("Did") else "Its path counts from the plan's folder."
    if not simulates:
        raise plan.document.error(("data", "file"), f"There is no file {file}. {hint}")
    show(
        f"The data file {file} does not exist yet, so only the simulation runs. {hint}",
        to_stderr=True,
    )
    return False, True


def _time_replicates(schedule: PlanSchedule, paths: PlanPaths, lock: int) -> None:
    """In a process of its own, whose memory is then that of a job."""
    is_timed = Costs.known(paths).cells.keys() >= set(schedule.request.cells.values())
    if is_timed or not schedule.chunks_to_compute:
        return
    show("Timing a few replicates.", to_stderr=True)
    log = paths.log("pilot")
    log.parent.mkdir(exist_ok=True)
    command = [sys.executable, "-P", "-m", schedule.steps, "pilot", "{}"]
    with log.open("wb") as output:
        if _followed(_start(command, paths, lock, output), log):
            raise LongeeError(screen.stopped(log))


def _command(target: str | None, arguments: list[str]) -> list[str]:
    words = [part for one in arguments for part in re.split(r"(?<=^--profile)=", one)]
    for place in (n + 1 for n, word in enumerate(words[:-1]) if word == "--profile"):
        if words[place] == "slurm":
            _require_installed(["snakemake_executor_plugin_slurm"], "workflow,slurm")
            words[place] = str(_PROFILES / "slurm")
        elif Path(words[place]).exists():
            words[place] = str(Path(words[place]).resolve())
    return [
        *(sys.executable, "-P", "-m", "snakemake", "artifact" if target == "artifact" else "all"),
        *("--snakefile", str(Path(__file__).with_name("plan.smk")), "--keep-going", "--nocolor"),
        *("--workflow-profile", str(_PROFILES / "default"), *words),
    ]


@contextmanager
def _alone(paths: PlanPaths) -> Iterator[int]:
    """Hold the results' lock. Snakemake inherits it, in case it outlives this process."""
    import fcntl

    paths.results().mkdir(parents=True, exist_ok=True)
    with (paths.results() / ".lock").open("wb") as lock:
        # Where a file system has no locks, Snakemake's own still stops a second run.
        with suppress(OSError):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                show(f"Waiting for another run in {paths.root} to end.", to_stderr=True)
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock.fileno()


def _forget_fits_worth_retrying(request: RunRequest, paths: PlanPaths) -> None:
    for file in (paths.fit(STUDY, key) for key in request.fits.values()):
        with suppress(FileNotFoundError):
            try:
                is_kept = not StoredFit.load(file).may_pass
            except (ValueError, TypeError, AttributeError):
                is_kept = False
            if not is_kept:
                file.unlink()


def _start(
    command: list[str], paths: PlanPaths, lock: int, output: IO[bytes] | None
) -> subprocess.Popen[bytes]:
    # Snakemake and matplotlib would keep their caches in the user's home.
    cache = paths.root.resolve() / ".snakemake" / "cache"
    caches = {"XDG_CACHE_HOME": str(cache), "MPLCONFIGDIR": str(cache / "matplotlib")}
    return subprocess.Popen(
        command,
        cwd=paths.root,
        env=os.environ | caches,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        pass_fds=[lock],
    )


def _followed(process: subprocess.Popen[bytes], log: Path) -> int:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        screen.follow(process, log)
    except KeyboardInterrupt:
        process.send_signal(signal.SIGINT)
        process.wait()
        raise LongeeError("The run was stopped. What had finished is kept for the next.") from None
    finally:
        signal.signal(signal.SIGTERM, before)
    return process.returncode


def _is_current(request: RunRequest, paths: PlanPaths) -> bool:
    return (
        paths.page().exists()
        and paths.record.exists()
        and RunRecord.load(paths.record).digest == request.digest
        and paths.page().stat().st_mtime >= paths.record.stat().st_mtime
    )
