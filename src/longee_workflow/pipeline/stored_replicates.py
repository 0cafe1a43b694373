"""An experiment's stored replicates, read by its manifest alone, whichever release wrote them."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from longee_workflow.pipeline.chunks import read_chunk, read_groups
from longee_workflow.pipeline.manifest import Manifest, StoredResultError
from longee_workflow.pipeline.measures import KEYS, cell_summary
from longee_workflow.pipeline.paths import Paths

_NUMBERS = {"replicate": "i4", "estimate": "f8", "se": "f8", "constrained": "?"}
_ROW = np.dtype([("cell", "i4"), ("failed", "?"), *_NUMBERS.items()])


@dataclass(frozen=True)
class StoredReplicates:
    manifest: Manifest
    paths: Paths
    experiment: str

    @property
    def count(self) -> int:
        return self.manifest.chunks[self.experiment].replicates

    @property
    def fingerprint(self) -> str:
        return self.manifest.chunks[self.experiment].fingerprint

    @property
    def files(self) -> list[Path]:
        return [
            self.paths.chunk(self.manifest.study, self.experiment, self.fingerprint, span)
            for span in self.manifest.chunks[self.experiment].spans
        ]

    def rows(self, scenarios: list[str], numbers: list[int] | None = None) -> pd.DataFrame:
        """The stored rows of these scenarios, for the replicates with these `numbers` or else for all."""
        number = pc.field("replicate")
        row_filter = number < self.count if numbers is None else number.isin(numbers)
        row_filter &= pc.field("scenario").isin(scenarios)
        table = pa.concat_tables(
            read_chunk(path, self.fingerprint, row_filter) for path in self.files
        )
        order = pc.index_in(table["scenario"], pa.array(scenarios))
        # The sort is stable and the chunks are in order, so the rows never depend on chunk size.
        return table.take(pc.sort_indices(order)).to_pandas()

    def summary(self) -> pd.DataFrame:
        """The performance measures, from one pass over the chunks.

        A median needs all of a scenario's replicates at once, and every chunk has some of them. So
        the numbers go to a scratch file, and memory holds one stored group or one scenario.
        """
        row_filter = pc.field("replicate") < self.count
        records = []
        with tempfile.TemporaryFile() as scratch:
            sorter = _ByScenario(scratch)
            for path in self.files:
                for group in read_groups(path, self.fingerprint, row_filter):
                    sorter.add(group)
            for key, truth, rows in sorter.cells():
                if not np.array_equal(rows["replicate"], np.arange(self.count)):
                    raise self.incomplete()
                records.append(cell_summary(key, truth, rows))
        if not records:
            raise self.incomplete()
        return pd.DataFrame(records)

    def incomplete(self) -> StoredResultError:
        """The error to raise when replicates are missing."""
        return StoredResultError(f"The replicates of {self.experiment!r} are not all there.")


class _ByScenario:
    """Rows written to a file as they come, and given back by scenario, method and term."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._numbers: dict[tuple[str, ...], int] = {}
        self._truths: list[float] = []
        self._pieces: dict[str, list[tuple[int, int]]] = {}

    def add(self, group: pa.Table) -> None:
        if not len(group):
            return
        labels = [pc.dictionary_encode(group[name].combine_chunks()) for name in KEYS]
        codes = [label.indices.to_numpy() for label in labels]
        combined = np.ravel_multi_index(codes, [len(label.dictionary) for label in labels])
        cell, _ = pd.factorize(combined)
        first_rows = group.take(np.unique(cell, return_index=True)[1])
        numbers = []
        for *key, truth in zip(
            *first_rows.select([*KEYS, "truth"]).to_pydict().values(), strict=True
        ):
            numbers.append(self._numbers.setdefault(tuple(key), len(self._numbers)))
            if len(self._truths) < len(self._numbers):
                self._truths.append(truth)

        rows = np.empty(len(group), _ROW)
        rows["cell"] = np.take(numbers, cell)
        rows["failed"] = group["failure"].is_valid().to_numpy()
        for name in _NUMBERS:
            rows[name] = group[name].to_numpy()
        starts = np.flatnonzero(np.diff(codes[0], prepend=-1))
        for start, piece in zip(starts, np.split(rows, starts[1:]), strict=True):
            place = self._scratch.tell(), self._scratch.write(piece.tobytes())
            self._pieces.setdefault(labels[0][start].as_py(), []).append(place)

    def _piece(self, offset: int, size: int) -> bytes:
        self._scratch.seek(offset)
        return self._scratch.read(size)

    def cells(self) -> Iterator[tuple[tuple[str, ...], float, np.ndarray]]:
        """Yield each cell's key (scenario, method and term), its truth and its rows."""
        keys = list(self._numbers)
        for pieces in self._pieces.values():
            rows = np.frombuffer(b"".join(self._piece(*place) for place in pieces), _ROW)
            order = np.argsort(rows["cell"], kind="stable")
            for cell_rows in np.split(order, np.flatnonzero(np.diff(rows["cell"][order])) + 1):
                number = rows["cell"][cell_rows[0]]
                yield keys[number], self._truths[number], rows[cell_rows]
