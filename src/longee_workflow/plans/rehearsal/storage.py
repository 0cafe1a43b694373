"""A cell's chunks. They are named, tagged and checked as the papers' are, with columns of their own."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from longee.output.atomic import atomic_path
from longee_workflow.pipeline.chunks import REPLICATES_FORMAT, read_groups
from longee_workflow.pipeline.manifest import Chunks, StoredResultError, chunk_tag, span_range
from longee_workflow.plans.results.stored import STUDY, PlanPaths

NUMBERS = ("estimate", "std_error", "lower", "upper", "p_value")
_SCHEMA = pa.schema(
    {"effect": pa.string(), "replicate": pa.int32()}
    | dict.fromkeys(NUMBERS, pa.float64())
    | {"warnings": pa.string(), "failure": pa.string()}
)
_GROUP_ROWS = 5000


def write_rows(rows: Iterator[tuple[Any, ...]], fingerprint: str, output: Path) -> None:
    tag = chunk_tag(fingerprint, output.stem)
    about = {"format": REPLICATES_FORMAT, "tag": tag, "study": STUDY, "numpy": np.__version__}
    schema = _SCHEMA.with_metadata({"longee": json.dumps(about)})
    with (
        atomic_path(output) as temporary,
        pq.ParquetWriter(temporary, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        while group := list(itertools.islice(rows, _GROUP_ROWS)):
            writer.write_table(pa.table(list(zip(*group, strict=True)), schema=_SCHEMA))


def stored_groups(
    paths: PlanPaths, experiment: str, chunks: Chunks, effect: str
) -> Iterator[pa.Table]:
    """Each replicate once and in order, however the chunks are cut or overlap."""
    number, done = pc.field("replicate"), 0
    for span in chunks.spans:
        stop = min(span_range(span).stop, chunks.replicates)
        wanted = (pc.field("effect") == effect) & (number >= done) & (number < stop)
        path = paths.chunk(STUDY, experiment, chunks.fingerprint, span)
        for group in read_groups(path, chunks.fingerprint, wanted):
            if not np.array_equal(group["replicate"], np.arange(done, done + len(group))):
                raise StoredResultError(f"The replicates in {path} are not in order.")
            done += len(group)
            yield group
    if done != chunks.replicates:
        raise StoredResultError(f"The replicates of {experiment} are not all there.")
