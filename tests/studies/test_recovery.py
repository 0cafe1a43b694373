"""What a new run may remove of another's, and how it follows its Slurm jobs."""

import asyncio
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import pytest

from longee_workflow.pipeline import recovery, slurm

LOCK = Path(".snakemake/locks/0.output.lock")
RUN = """
import socket, sys
from longee_workflow.pipeline import recovery
if sys.argv[1:]:
    socket.gethostname = lambda: sys.argv[1]
    recovery.fcntl.flock = lambda *_: None  # No other host sees this one's locks.
recovery.register_run()
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a process that holds the folder as a run does."""
    monkeypatch.chdir(tmp_path)
    runs = []

    def start(*host):
        command = [sys.executable, "-c", RUN, *host]
        runs.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        runs[-1].stdout.readline()
        LOCK.parent.mkdir(exist_ok=True)
        LOCK.touch()
        return runs[-1]

    yield start
    for run in runs:
        with run:
            run.kill()


def make_older(path, days):
    os.utime(path, (time.time() - days * 86400,) * 2)


def test_a_lock_is_cleared_only_once_its_run_is_dead(start):
    run = start()
    recovery.clear_dead_locks()
    assert LOCK.exists()
    run.kill()
    run.wait()
    recovery.clear_dead_locks()
    assert not LOCK.exists()


def test_the_lock_of_a_run_on_another_host_is_left_to_the_user(start, capsys):
    start("login2")
    (record,) = Path(".snakemake/runs").iterdir()
    make_older(record, 30)
    recovery.clear_dead_locks()
    assert LOCK.exists()
    assert "alive on login2" in capsys.readouterr().err

    LOCK.unlink()  # As --unlock does.
    recovery.clear_dead_locks()
    assert not record.exists()


def test_no_lock_is_cleared_where_the_file_system_has_no_flock(start, monkeypatch):
    start()
    monkeypatch.setattr(recovery.fcntl, "flock", Mock(side_effect=OSError(38, "No locks")))
    recovery.clear_dead_locks()
    assert LOCK.exists()


def test_a_file_that_a_job_may_still_be_writing_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("results").mkdir()
    files = {days: Path(f"results/.chunk.{days}.partial") for days in (0, 2, 8)}
    for days, path in files.items():
        path.touch()
        make_older(path, days)
    recovery.clear_dead_locks()
    recovery.remove_abandoned_files()
    assert [days for days, path in files.items() if path.exists()] == [0, 2]


@pytest.mark.parametrize(
    ("squeue", "outcome"),
    [
        ("echo 7 RUNNING", "waits"),
        ("echo 7 COMPLETING", "waits"),
        ("exit 1", "waits"),
        ("echo 7 COMPLETED", "report_job_success"),
        ("echo 8 RUNNING", "report_job_success"),
        ("echo 7 CANCELLED", "report_job_error"),
        ("echo 7 OUT_OF_MEMORY", "report_job_error"),
    ],
)
def test_a_job_is_neither_lost_nor_awaited_for_ever(squeue, outcome, tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\n{squeue}\n", encoding="utf-8")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    executor, job = Mock(run_uuid="run"), Mock(external_jobid="7", aux={"slurm_logfile": "log"})
    slurm.follow_with_squeue(executor)

    async def check():
        return ["waits" async for _ in executor.check_active_jobs([job])]

    assert asyncio.run(check()) + [call[0] for call in executor.method_calls] == [outcome]
