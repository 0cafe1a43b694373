"""The quick scale on a real Slurm cluster, which scripts/slurm_test.sh starts.

It has two nodes and no accounting, kills a job that exceeds its memory, and forgets a job ten
seconds after it ends.
"""

import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import psutil
import pytest

from longee_workflow.pipeline.schedule import JOB_OVERHEAD_MB
from project import ROOT, tables

pytestmark = pytest.mark.skipif(
    "LONGEE_TEST_CLUSTER" not in os.environ,
    reason="scripts/slurm_test.sh runs this, on its own cluster",
)

ON_SLURM = ("--profile", "profiles/slurm", "--latency-wait=10", "--seconds-between-status-checks=5")
PLAN = """\
format: 1
analyses:
  primary: {model: gee, id: id, time: time, formula: y ~ arm, term: arm, corr: exchangeable}
simulation:
  replicates: 60
  target_power: 0.8
  design: {times: [1, 2, 3], means: {0: 0, 1: 0.5}, sd: 1, correlation: 0.5, retention: [1, 0.9, 0.8]}
  vary: {subjects: [50, 140]}
"""
SUMMARY = "results/quick/ipw/summary.csv"


def reproduce(folder, *arguments):
    folder.mkdir(exist_ok=True)
    command = [ROOT / "reproduce", *arguments, "--directory", folder, "--config", "scale=quick"]
    with (folder / "output").open("ab") as output:
        return subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)


def output(folder):
    return (folder / "output").read_text(encoding="utf-8")


def jobs(state):
    command = ["squeue", "--noheader", "--format=%i", f"--states={state}"]
    return subprocess.check_output(command, encoding="utf-8").split()


def ended_jobs():
    """Slurm's own record of each job that has ended."""
    text = Path(os.environ["LONGEE_TEST_CLUSTER"], "jobs").read_text(encoding="utf-8")
    records = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in text.splitlines()]
    return {record["JobId"]: record for record in records}


def simulating(folder):
    """The arguments of each step that is computing a chunk in this folder."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            *_, step, arguments = ["", "", *process.cmdline()]
            if step == "simulate" and Path(process.cwd()).is_relative_to(folder):
                found.append(arguments)
    return found


class Watch:
    """Waits, and meanwhile keeps each job's peak in MB: in all, and without the step itself."""

    def __init__(self):
        self.whole, self.overhead = Counter(), Counter()

    def until(self, condition):
        deadline = time.monotonic() + 1200
        while not condition():
            assert time.monotonic() < deadline, "The run hangs."
            whole, overhead = Counter(), Counter()
            for process in psutil.process_iter():
                with suppress(psutil.Error, KeyError):
                    # Until it starts its own program, a new process shows its parent's memory.
                    job = process.environ()["SLURM_JOB_ID"]
                    if process.cmdline() != psutil.Process(process.ppid()).cmdline():
                        memory = process.memory_info().rss
                        whole[job] += memory / 2**20
                        if "longee_studies" not in process.cmdline():
                            overhead[job] += memory / 2**20
            self.whole |= whole
            self.overhead |= overhead
            time.sleep(0.2)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert reproduce(folder).wait() == 0, output(folder)
    return folder


def test_a_run_survives_cancelled_and_forgotten_jobs_within_its_memory(local, tmp_path):
    before, watch = ended_jobs(), Watch()
    run = reproduce(tmp_path, *ON_SLURM)

    watch.until(lambda: run.poll() is not None or len(jobs("RUNNING")) == 2)
    assert run.poll() is None, output(tmp_path)

    # The run is held while Slurm forgets a cancelled job and a completed one.
    run.send_signal(signal.SIGSTOP)
    cancelled, completed = jobs("RUNNING")
    subprocess.run(["scancel", cancelled], check=True)
    watch.until(lambda: not {cancelled, completed} & set(jobs("all")))
    run.send_signal(signal.SIGCONT)
    watch.until(lambda: run.poll() is not None)
    assert run.returncode == 0, output(tmp_path)
    assert tables(tmp_path) == tables(local)

    ended = {job: record for job, record in ended_jobs().items() if job not in before}
    assert ended.pop(cancelled)["JobState"] == "CANCELLED"
    chunks = len(list(tmp_path.rglob("*.parquet")))
    assert [record["JobState"] for record in ended.values()] == ["COMPLETED"] * chunks
    assert any(
        one["NodeList"] != other["NodeList"]
        and max(one["StartTime"], other["StartTime"]) < min(one["EndTime"], other["EndTime"])
        for one, other in combinations(ended.values(), 2)
    )
    for job, record in ended.items():
        asked = int(re.search(r"mem=(\d+)M", record["Tres"])[1])
        whole, overhead = watch.whole[job], watch.overhead[job]
        print(f"Job {job}: peak {whole:.0f} MB of {asked}; {overhead:.0f} outside the step")
        assert 0 < overhead < whole < asked
        assert overhead < JOB_OVERHEAD_MB


def test_a_run_finishes_beside_the_jobs_that_outlive_a_killed_one(local, tmp_path):
    watch = Watch()
    killed = reproduce(tmp_path, SUMMARY, *ON_SLURM)
    watch.until(lambda: killed.poll() is not None or simulating(tmp_path))
    killed.kill()
    assert killed.wait() == -signal.SIGKILL, output(tmp_path)
    survivors = jobs("PENDING,RUNNING")
    assert survivors

    run = reproduce(tmp_path, SUMMARY, *ON_SLURM)
    watch.until(lambda: run.poll() is not None)
    assert run.returncode == 0, output(tmp_path)
    assert (tmp_path / SUMMARY).read_bytes() == (local / SUMMARY).read_bytes()
    watch.until(lambda: not jobs("PENDING,RUNNING,COMPLETING"))
    assert {ended_jobs()[job]["JobState"] for job in survivors} == {"COMPLETED"}


def run_plan(folder, *arguments):
    folder.mkdir(exist_ok=True)
    (folder / "plan.yaml").write_text(PLAN, encoding="utf-8")
    command = [Path(sys.executable).with_name("longee"), "run", "plan.yaml", *arguments]
    with (folder / "output").open("ab") as log:
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)


def plan_results(folder):
    names = ("simulation.csv", "sample_size.csv", "index.html")
    return {name: (folder / "plan-results" / name).read_bytes() for name in names}


def test_a_plan_gives_the_same_bytes_on_two_nodes_as_a_killed_and_resumed_local_run(tmp_path):
    here, there, watch = tmp_path / "local", tmp_path / "cluster", Watch()
    killed = run_plan(here, "--cores=1")
    watch.until(lambda: killed.poll() is not None or any(here.rglob("*.parquet")))
    (kept,) = here.rglob("*.parquet")
    experiment = kept.parts[-3]
    watch.until(
        lambda: killed.poll() is not None or any(experiment not in job for job in simulating(here))
    )
    os.killpg(killed.pid, signal.SIGKILL)
    assert killed.wait() == -signal.SIGKILL, output(here)
    assert list(here.rglob("*.parquet")) == [kept]
    written = kept.stat().st_mtime_ns
    assert run_plan(here, "--cores=1").wait() == 0, output(here)
    assert kept.stat().st_mtime_ns == written

    before = ended_jobs()
    run = run_plan(there, "--profile", "slurm", *ON_SLURM[2:], "--config", "chunk_size=35")
    watch.until(lambda: run.poll() is not None)
    assert run.returncode == 0, output(there)
    assert plan_results(there) == plan_results(here)
    ended = {job: record for job, record in ended_jobs().items() if job not in before}
    assert [record["JobState"] for record in ended.values()] == ["COMPLETED"] * 4
    assert {record["NodeList"] for record in ended.values()} == {"node1", "node2"}
    for job, record in ended.items():
        asked = int(re.search(r"mem=(\d+)M", record["Tres"])[1])
        print(f"Job {job}: peak {watch.whole[job]:.0f} MB of {asked}")
        assert 0 < watch.whole[job] < asked
