"""`longee run`: check a plan, have Snakemake bring its results up to date, and show them."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from longee.errors import LongeeError
from longee.options import suggestion
from longee.output.screen import show
from longee_workflow.pipeline.manifest import refuse_newer_format
from longee_workflow.pipeline.stamps import Stamps
from longee_workflow.plans.language.checking import check_columns, check_without_data
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import (
    RESULTS_FORMAT,
    Costs,
    Rehearsal,
    RunRecord,
    RunRequest,
    SizeSearch,
    StoredFit,
)
from longee_workflow.plans.results.subjects import check_subject_columns
from longee_workflow.plans.running import screen
from longee_workflow.plans.running.flags import (
    Invocation,
    invocation,
    require_installed,
    split_target,
)
from longee_workflow.plans.running.schedule import (
    PlanSchedule,
    request_for,
    search_key,
    with_finished_parts,
    with_search,
)

_NEEDED = ("snakemake", "papermill", "ipykernel", "latex2mathml", "markdown_it", "mdit_py_plugins")


class _StoppedError(LongeeError):
    """The user stopped the run."""


def run_plan(path: Path, words: Sequence[str]) -> bool:
    """Run a plan, and return whether every analysis succeeded. `words` are a target and Snakemake's flags.

    If the simulation is at fault, the data are still analysed before its error is raised.
    """
    require_installed(_NEEDED, "plans")
    target, words = split_target(words)
    try:
        return _run(Plan.read(path), path, target, words)
    except _StoppedError:
        raise
    except LongeeError as error:
        plan = Plan.read(path, with_simulation=False)
        has_data = plan.data is not None and plan.data_file(path.parent).is_file()
        if target == "simulation" or not (
            has_data and plan.document.mapping(plan.document.content, ()).get("simulation")
        ):
            raise
        is_complete = _run(plan, path, target, words)
        if target == "analyses":
            return is_complete
        raise LongeeError(
            f"The data were analysed, but the simulation was left out. {error}"
        ) from error


def _run(plan: Plan, path: Path, target: str | None, words: Sequence[str]) -> bool:
    folder = path.parent
    paths = PlanPaths(root=folder / f"{path.stem}-results")
    check_without_data(plan)
    fits, simulates = _parts_to_run(plan, folder, target)
    if fits:
        check_columns(plan, plan.data_file(folder))
        check_subject_columns(plan, plan.data_file(folder))
    request = request_for(plan, folder, paths.root, fits=fits, simulates=simulates)

    with _holding_lock(paths) as lock:
        snakemake = invocation(target, words, paths.root)
        for stored in (paths.request, paths.record):
            refuse_newer_format(stored, RESULTS_FORMAT)
        search_file = None
        search = None
        if simulates and plan.simulation and plan.simulation.needs_sizes:
            search_file = paths.size_search(search_key(plan, request))
            search = SizeSearch.if_usable(search_file)
            if search is None and not snakemake.only_inspects:
                search = _pilot_search(plan, request, search_file, paths, lock)
        while True:
            sized = (
                request
                if search is None
                else with_search(plan, folder, paths.root, request, search)
            )
            sized = with_finished_parts(plan, folder, paths.root, sized)
            schedule = _bring_up_to_date(sized, snakemake, paths, lock)
            if schedule is None:
                return True
            stamps = Stamps(paths.stamps, paths.root)
            if not _is_current(sized, paths, stamps):
                log = paths.log("snakemake")
                show(
                    f"The report is not up to date, as Snakemake's arguments ask. See {log}.",
                    to_stderr=True,
                )
                stored_fits = map(StoredFit.if_usable, schedule.fit_files if fits else ())
                return not any(fit.has_failure for fit in stored_fits if fit)
            record = RunRecord.load(paths.record)
            search = search and _further_search(plan, search, record)
            if search is None or search_file is None:
                break
            show("Those sizes miss the answer, so more are added.", to_stderr=True)
            search.save(search_file)
        fitted = record.load_fits(paths) if fits else {}
        screen.show_results(record.plan(), fitted, record.rehearsal if simulates else None)
        screen.show_files(paths, is_packed=stamps.is_intact(paths.artifact))
    return not any(fit.has_failure for fit in fitted.values())


def _bring_up_to_date(
    request: RunRequest, snakemake: Invocation, paths: PlanPaths, lock: int
) -> PlanSchedule | None:
    """Have Snakemake carry out the request. Return its schedule, or None if no results were asked for."""
    schedule = PlanSchedule(request, paths.root, snakemake.config)
    for stored in schedule.fit_files:
        refuse_newer_format(stored, RESULTS_FORMAT)
    request.save(paths.request)
    if not snakemake.only_inspects:
        _time_replicates(schedule, paths, lock)
        waiting = PlanSchedule(request, paths.root, snakemake.config).chunks_to_compute
        screen.show_forecast(waiting, snakemake.cores)
    if snakemake.only_inspects or snakemake.is_dry_run:
        if _start(snakemake.command, paths, lock, None).wait():
            raise LongeeError("Snakemake stopped, for the reason above.")
        return None
    _run_logged(snakemake.command, "snakemake", paths, lock)
    return schedule


def _pilot_search(
    plan: Plan, request: RunRequest, file: Path, paths: PlanPaths, lock: int
) -> SizeSearch:
    """Choose the first sizes in a process of its own, and show the pilot's guess."""
    request.save(paths.request)
    arguments = json.dumps({"key": file.stem})
    command = [sys.executable, "-P", "-m", PlanSchedule.steps, "choose_sizes", arguments]
    _run_logged(command, "sizes", paths, lock)
    search = SizeSearch.load(file)
    screen.show_guess(plan, search)
    return search


def _further_search(plan: Plan, search: SizeSearch, record: RunRecord) -> SizeSearch | None:
    from longee_workflow.plans.rehearsal.size_search import extended
    from longee_workflow.plans.report.rehearsal import Rehearsed

    return extended(
        search, plan, Rehearsed(record.plan(), Rehearsal(**record.rehearsal or {})).sizes
    )


def _parts_to_run(plan: Plan, folder: Path, target: str | None) -> tuple[bool, bool]:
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
    neighbours = [path.name for path in file.parent.glob("*") if path.is_file()]
    near = suggestion(file.name, neighbours)
    hint = near if near.startswith("Did") else "Its path counts from the plan's folder."
    if not simulates:
        raise plan.document.error(("data", "file"), f"There is no file {file}. {hint}")
    show(
        f"The data file {file} does not exist yet, so only the simulation runs. {hint}",
        to_stderr=True,
    )
    return False, True


def _time_replicates(schedule: PlanSchedule, paths: PlanPaths, lock: int) -> None:
    """Time the cells that need it, in a process of its own, whose memory is then that of a job."""
    is_timed = Costs.known(paths).cells.keys() >= set(schedule.request.cells.values())
    if is_timed or not schedule.chunks_to_compute:
        return
    show("Timing a few replicates.", to_stderr=True)
    _run_logged([sys.executable, "-P", "-m", schedule.steps, "pilot", "{}"], "pilot", paths, lock)


def _run_logged(command: list[str], name: str, paths: PlanPaths, lock: int) -> None:
    """Run a command with its output in a log, and raise its reason if it fails."""
    log = paths.log(name)
    log.parent.mkdir(exist_ok=True)
    with log.open("wb") as output:
        if _follow_to_end(_start(command, paths, lock, output), log):
            raise LongeeError(screen.stopped(log))


@contextmanager
def _holding_lock(paths: PlanPaths) -> Iterator[int]:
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


def _follow_to_end(process: subprocess.Popen[bytes], log: Path) -> int:
    """Show a process's progress until it ends, and return its exit status. An interruption stops it."""
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        screen.follow(process, log)
    except KeyboardInterrupt:
        process.send_signal(signal.SIGINT)
        process.wait()
        raise _StoppedError(
            "The run was stopped. What had finished is kept for the next."
        ) from None
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return process.returncode


def _is_current(request: RunRequest, paths: PlanPaths, stamps: Stamps) -> bool:
    """Whether the tables and the report are those of this request, and of the stored results as they are."""
    record = RunRecord.if_usable(paths.record)
    return (
        record is not None
        and record.digest == request.digest
        and stamps.is_intact(paths.root / request.tables[0])
        and stamps.is_intact(paths.page())
    )
