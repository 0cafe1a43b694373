"""The Parquet files that hold replicates."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from longee.output.atomic import atomic_path
from longee_workflow.pipeline.digest import versions_in_use
from longee_workflow.pipeline.manifest import BadChunkError, chunk_tag, require_format


class ChunkFormat(NamedTuple):
    """The columns of a kind of chunk, and the version of that format."""

    schema: pa.Schema
    version: int


SCHEMA = pa.schema(
    {
        "scenario": pa.string(),
        "replicate": pa.int32(),
        "method": pa.string(),
        "term": pa.string(),
        "truth": pa.float64(),
        "estimate": pa.float64(),
        "se": pa.float64(),
        "constrained": pa.bool_(),
        "failure": pa.string(),
    }
)

STUDY_CHUNKS = ChunkFormat(SCHEMA, 1)

# Rows are written in groups of this size, so that memory does not grow with the chunk.
_GROUP_ROWS = 100_000


def as_table(rows: Sequence[tuple[object, ...]], schema: pa.Schema = SCHEMA) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=schema)


def write_chunk(
    rows: Iterator[tuple[object, ...]],
    origin: Mapping[str, Any],
    fingerprint: str,
    output: Path,
    chunk_format: ChunkFormat = STUDY_CHUNKS,
) -> None:
    """Write the rows as a chunk, with `origin` in its metadata.

    The versions of the libraries in use are added to any `versions` that `origin` has.
    """
    groups = iter(lambda: list(itertools.islice(rows, _GROUP_ROWS)), [])
    # The first rows load whatever computes them.
    group = next(groups, [])
    metadata = {
        "format": chunk_format.version,
        "tag": chunk_tag(fingerprint, output.stem),
        **origin,
        "numpy": np.__version__,
        "versions": versions_in_use() | origin.get("versions", {}),
    }
    schema = chunk_format.schema.with_metadata({"longee": json.dumps(metadata)})
    with (
        atomic_path(output) as temporary,
        pq.ParquetWriter(temporary, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        while group:
            writer.write_table(as_table(group, chunk_format.schema))
            group = next(groups, [])


@contextmanager
def _open_chunk(
    path: Path, fingerprint: str, chunk_format: ChunkFormat
) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    """Open a chunk, and yield it with its metadata, once they show that it matches its path."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            metadata = json.loads((file.schema_arrow.metadata or {}).get(b"longee", "{}"))
            if metadata.get("tag") != chunk_tag(fingerprint, path.stem):
                raise BadChunkError(path, "comes from other code, settings or another seed.")
            require_format(metadata, chunk_format.version, path)
            yield file, metadata
    except (OSError, pa.ArrowException) as error:
        raise BadChunkError(path, f"is damaged ({error}).") from error


def read_groups(
    path: Path,
    fingerprint: str,
    row_filter: pc.Expression,
    chunk_format: ChunkFormat = STUDY_CHUNKS,
) -> Iterator[pa.Table]:
    """The rows of a chunk that pass the filter, one stored group at a time."""
    with _open_chunk(path, fingerprint, chunk_format) as (file, _):
        for number in range(file.num_row_groups):
            yield file.read_row_group(number).filter(row_filter)


def read_chunk(path: Path, fingerprint: str, row_filter: pc.Expression) -> pa.Table:
    return pa.concat_tables(read_groups(path, fingerprint, row_filter))


def chunk_versions(
    path: Path, fingerprint: str, chunk_format: ChunkFormat = STUDY_CHUNKS
) -> dict[str, str]:
    """The versions that computed a chunk. Chunks before longee 0.4 name only NumPy's."""
    with _open_chunk(path, fingerprint, chunk_format) as (_, metadata):
        return {"numpy": metadata["numpy"]} | metadata.get("versions", {})
