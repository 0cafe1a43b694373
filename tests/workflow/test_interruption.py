"""Kills, full disks and damaged chunks, on the smallest study."""

import os
import resource
import shutil
import signal
import subprocess
import time

import pytest

from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline.manifest import MANIFEST_FORMAT, BadChunkError, StoredResultError
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.results import Results
from project import Project

SUMMARY = "results/quick/ipw/summary.csv"


def chunks(project, experiment="*"):
    return sorted(project.root.glob(f"results/quick/ipw/replicates/{experiment}/*/*.parquet"))


def stamps(paths):
    return {path: path.stat().st_mtime_ns for path in paths}


def same_summary(project, finished):
    return (project.root / SUMMARY).read_bytes() == (finished.root / SUMMARY).read_bytes()


@pytest.mark.slow
def test_a_killed_run_finishes_with_more_replicates_and_other_chunks_to_the_same_bytes(
    finished, tmp_path
):
    project = Project.fresh(tmp_path / "longee")
    command = project.command(SUMMARY, "-j", 1, replicates=2, chunk_size=2)
    run = subprocess.Popen(
        command,
        cwd=project.root,
        env=project.environment,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    while run.poll() is None and len(chunks(project)) < 3:
        time.sleep(0.05)
    os.killpg(run.pid, signal.SIGKILL)
    assert run.wait() == -signal.SIGKILL
    assert list((project.root / ".snakemake/locks").iterdir())
    # The newest chunk may not have been recorded as done.
    done = stamps(sorted(chunks(project), key=os.path.getmtime)[:-1])

    project.run(SUMMARY, chunk_size=5)
    assert stamps(done) == done
    assert {"000000-000002", "000002-000003"} <= {path.stem for path in chunks(project)}
    assert same_summary(project, finished)


@pytest.mark.slow
def test_a_full_disk_and_damaged_chunks_cost_only_those_chunks(finished, rerunnable):
    (cut,), (misplaced,), (other,) = (
        chunks(rerunnable, name) for name in ("theorems", "shift", "robustness")
    )
    limit = cut.stat().st_size - 1
    cut.write_bytes(cut.read_bytes()[:-100])
    shutil.copy(other, misplaced)
    kept = stamps([other, *chunks(rerunnable, "masks")])

    # A limit on the size of files fails a write as a full disk does, and needs no privileges.
    full = subprocess.run(
        rerunnable.command("ipw", "--cores", 1),
        cwd=rerunnable.root,
        env=rerunnable.environment,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert full.returncode != 0
    assert full.stderr.count("It was set aside") == 2
    assert "File too large" in full.stderr
    assert not cut.exists()
    assert not list(rerunnable.root.rglob("*.partial"))

    rerunnable.run(SUMMARY, cut.relative_to(rerunnable.root))
    assert stamps(kept) == kept
    assert same_summary(rerunnable, finished)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)


def swap_for_another(path):
    shutil.copy(next(path.parents[2].glob("shift/*/*.parquet")), path)


@pytest.mark.parametrize(
    ("spoil", "message"), [(flip_a_byte, "is damaged"), (swap_for_another, "another seed")]
)
def test_a_bad_chunk_is_never_read(rerunnable, spoil, message):
    results = Results.load(STUDIES["ipw"], Paths("quick", rerunnable.root), rerunnable.root)
    spoil(chunks(rerunnable, "theorems")[0])
    with pytest.raises(BadChunkError, match=message):
        results.replicates("theorems")


def test_another_seed_uses_none_of_the_stored_chunks(finished):
    planned = finished.planned("ipw", seed=2)
    assert planned.count("simulate/ipw") == len(chunks(finished))
    assert not any(path.parent.name in planned for path in chunks(finished))


def test_a_newer_format_is_refused_by_name(rerunnable):
    manifest = Paths("quick", rerunnable.root).manifest("ipw")
    manifest.write_text(
        manifest.read_text(encoding="utf-8").replace(f'"format": {MANIFEST_FORMAT}', '"format": 99')
    )
    with pytest.raises(StoredResultError, match=r"format version 99.*Upgrade"):
        Results.load(STUDIES["ipw"], Paths("quick", rerunnable.root), rerunnable.root)
