"""The quick scale on a real Slurm cluster, which scripts/slurm_test.sh starts."""

import os
import subprocess
import time

import pytest

from project import ROOT, tables

pytestmark = pytest.mark.skipif(
    "LONGEE_TEST_CLUSTER" not in os.environ,
    reason="scripts/slurm_test.sh runs this, on its own cluster",
)


def reproduce(folder, *arguments):
    folder.mkdir()
    command = [ROOT / "reproduce", "--directory", folder, *arguments, "--config", "scale=quick"]
    with (folder / "output").open("w") as output:
        return subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)


def jobs(state):
    command = ["squeue", "--noheader", "--format=%i", f"--states={state}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_a_run_recovers_from_a_cancelled_job_with_the_same_tables_as_a_local_one(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    assert reproduce(local).wait() == 0, (local / "output").read_text()

    run = reproduce(cluster, "--profile", "profiles/slurm")
    while run.poll() is None and not jobs("RUNNING"):
        time.sleep(0.5)
    cancelled = jobs("RUNNING")[:1]
    assert cancelled, (cluster / "output").read_text()
    subprocess.run(["scancel", *cancelled], check=True)
    assert run.wait() == 0, (cluster / "output").read_text()

    assert jobs("CANCELLED") == cancelled
    assert len(jobs("COMPLETED")) == len(list(cluster.rglob("*.parquet")))
    assert tables(cluster) == tables(local)
