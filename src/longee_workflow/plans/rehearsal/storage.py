"""A cell's chunks. They are written, named and checked as the papers' are, with columns of their own."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from longee_workflow.pipeline.chunks import ChunkFormat, read_groups
from longee_workflow.pipeline.manifest import Chunks, StoredResultError, span_range
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.results.estimates import NUMBERS
from longee_workflow.plans.results.paths import STUDY, PlanPaths

# Version 1 ends with `failure`, since each fit had only its analysis's main target, and no fallback.
REHEARSAL_CHUNKS = ChunkFormat(
    pa.schema(
        {"effect": pa.string(), "replicate": pa.int32()}
        | dict.fromkeys(NUMBERS, pa.float64())
        | dict.fromkeys(("warnings", "failure", "target"), pa.string())
        | {"df": pa.float64(), "fallback": pa.int32(), "dunnett": pa.list_(pa.float64())}
    ),
    version=2,
)


def stored_groups(
    paths: PlanPaths, experiment: str, chunks: Chunks, effect: str, target: str = MAIN_TARGET
) -> Iterator[pa.Table]:
    """A target's rows, with each replicate once and in order, however the chunks are cut or overlap."""
    number = pc.field("replicate")
    count = 0
    for span in chunks.spans:
        stop = min(span_range(span).stop, chunks.replicates)
        row_filter = (pc.field("effect") == effect) & (number >= count) & (number < stop)
        path = paths.chunk(STUDY, experiment, chunks.fingerprint, span)
        for group in read_groups(path, chunks.fingerprint, row_filter, REHEARSAL_CHUNKS):
            if "target" not in group.column_names:
                group = group.append_column("target", pa.repeat(MAIN_TARGET, len(group)))
                group = group.append_column("fallback", pa.repeat(0, len(group)))
            group = group.filter(pc.field("target") == target)
            if not np.array_equal(group["replicate"], np.arange(count, count + len(group))):
                raise StoredResultError(f"The replicates in {path} are not in order.")
            count += len(group)
            yield group
    if count != chunks.replicates:
        raise StoredResultError(f"The replicates of {experiment} are not all there.")
