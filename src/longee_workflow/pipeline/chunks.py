"""The Parquet files that hold replicates."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from longee.output.atomic import atomic_path
from longee_workflow.pipeline.manifest import BadChunkError, chunk_tag, require_format

REPLICATES_FORMAT = 1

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

# Rows are written in groups of this size, so that memory does not grow with the chunk.
_GROUP_ROWS = 100_000


def as_table(rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=SCHEMA)


def write_chunk(
    rows: Iterator[tuple[Any, ...]], origin: Mapping[str, Any], fingerprint: str, output: Path
) -> None:
    about = {"format": REPLICATES_FORMAT, "tag": chunk_tag(fingerprint, output.stem)}
    schema = SCHEMA.with_metadata(
        {"longee": json.dumps({**about, **origin, "numpy": np.__version__})}
    )
    with (
        atomic_path(output) as temporary,
        pq.ParquetWriter(temporary, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        while group := list(itertools.islice(rows, _GROUP_ROWS)):
            writer.write_table(as_table(group))


@contextmanager
def _opened(path: Path, fingerprint: str) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    """The file and its own description, after checking that it is the chunk it is named."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            about = json.loads((file.schema_arrow.metadata or {}).get(b"longee", "{}"))
            if about.get("tag") != chunk_tag(fingerprint, path.stem):
                raise BadChunkError(path, "comes from other code, settings or another seed.")
            require_format(about, REPLICATES_FORMAT, path)
            yield file, about
    except (OSError, pa.ArrowException) as error:
        raise BadChunkError(path, f"is damaged ({error}).") from error


def read_groups(path: Path, fingerprint: str, wanted: pc.Expression) -> Iterator[pa.Table]:
    """The wanted rows, one stored group at a time."""
    with _opened(path, fingerprint) as (file, _):
        for number in range(file.num_row_groups):
            yield file.read_row_group(number).filter(wanted)


def read_chunk(path: Path, fingerprint: str, wanted: pc.Expression) -> pa.Table:
    return pa.concat_tables(read_groups(path, fingerprint, wanted))


def numpy_version(path: Path, fingerprint: str) -> str:
    """The release of NumPy that drew a chunk's random numbers."""
    with _opened(path, fingerprint) as (_, about):
        return about["numpy"]
