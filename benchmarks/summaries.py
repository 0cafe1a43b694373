"""Time the summaries at a run's size and at ten times it: .venv/bin/python benchmarks/summaries.py

Run it in the project's folder after ./reproduce. It copies the count study's largest experiment into
more chunks, and prints the CPU time and peak memory of summarising them, each in a fresh process.
"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from longee_workflow.pipeline.chunks import read_groups, write_chunk
from longee_workflow.pipeline.manifest import Chunks, Manifest, span_name, span_range
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.stored_replicates import StoredReplicates

STUDY, EXPERIMENT = "count_error", "tables"


def stored_in(root: Path, copies: int) -> StoredReplicates:
    manifest = Manifest.from_json(Paths("paper").manifest(STUDY).read_text(encoding="utf-8"))
    one = manifest.chunks[EXPERIMENT]
    spans = [
        span_name(copy * one.replicates + span.start, copy * one.replicates + span.stop)
        for copy in range(copies)
        for span in map(span_range, one.spans)
    ]
    chunks = {EXPERIMENT: Chunks(one.fingerprint, copies * one.replicates, spans)}
    return StoredReplicates(replace(manifest, chunks=chunks), Paths("paper", root), EXPERIMENT)


def write_copies(root: Path, copies: int) -> None:
    original, larger = stored_in(Path(), 1), stored_in(root, copies)
    for number, path in enumerate(larger.files):
        copy, source = divmod(number, len(original.files))
        rows = (
            (scenario, replicate + copy * original.count, *rest)
            for group in read_groups(original.files[source], original.fingerprint, pc.scalar(True))
            for scenario, replicate, *rest in zip(*group.to_pydict().values(), strict=True)
        )
        write_chunk(rows, {}, original.fingerprint, path)


def measure(root: Path, copies: int) -> None:
    started = time.process_time()
    rows = stored_in(root, copies).summary()["replicates"].sum()
    seconds, peak = (
        time.process_time() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(f"| {copies} | {rows} | {seconds:.1f} | {peak / 1024:.0f} |")


if len(sys.argv) > 1:
    {"write": write_copies, "measure": measure}[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]))
else:
    print("| size | rows | CPU, s | peak memory, MB |\n|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for step, size in (("write", "10"), ("measure", "1"), ("measure", "10")):
            subprocess.run([sys.executable, __file__, step, folder, size], check=True)
