"""Summaries from stored chunks."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from longee_workflow.pipeline import chunks
from longee_workflow.pipeline.manifest import Chunks, Manifest, StoredResultError, span_range
from longee_workflow.pipeline.measures import summarise_replicates
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.stored_replicates import StoredReplicates

SPANS = ["000000-000007", "000007-000008", "000008-000030"]


def rows(numbers):
    for scenario in ("z", "a", "m"):
        for number in numbers:
            rng = np.random.default_rng([ord(scenario), number])
            for method in ("second", "first")[: 1 + (scenario != "a")]:
                failure = "no root" if rng.random() < 0.2 else None
                for term, truth in (("b", 0.5), ("a", np.nan)):
                    values = rng.normal(), rng.random(), rng.random() < 0.3
                    yield scenario, number, method, term, truth, *values, failure


def store(folder, spans, replicates):
    manifest = Manifest("s", "0", 1, "quick", replicates, {}, {"e": Chunks("f", replicates, spans)})
    stored = StoredReplicates(manifest, Paths("quick", folder), "e")
    for span, path in zip(spans, stored.files, strict=True):
        chunks.write_chunk(rows(span_range(span)), {}, "f", path)
    return stored


def test_one_pass_over_the_chunks_gives_the_summary_of_all_their_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_GROUP_ROWS", 17)
    stored, reads, read = store(tmp_path, SPANS, 25), Counter(), pq.ParquetFile.read_row_group

    def counted(file, number):
        reads[file.schema_arrow.metadata[b"longee"], number] += 1
        return read(file, number)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    expected = summarise_replicates(chunks.as_table(list(rows(range(25)))).to_pandas())
    pd.testing.assert_frame_equal(stored.summary(), expected, check_exact=True)
    assert set(reads.values()) == {1}


@pytest.mark.parametrize("spans", [SPANS[:2], [SPANS[0], SPANS[2]], [SPANS[0], *SPANS], []])
def test_missing_or_doubled_replicates_are_refused(spans, tmp_path):
    with pytest.raises(StoredResultError, match="not all there"):
        store(tmp_path, spans, 25).summary()
