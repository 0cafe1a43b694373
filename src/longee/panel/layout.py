"""Which rows belong to which subject, in arrays sorted by subject and time."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray, IntArray

# Blocks of this many rows stay in the processor's cache, and bound a fit's temporary memory.
BLOCK_ROWS = 16384


@dataclass(frozen=True, eq=False)
class Layout:
    """Each subject's number of rows, and the time of every row where there is one.

    `monthly_from` is the date of time 0, where the times are days and the visits are monthly.
    `cluster` numbers each subject's cluster, for a working correlation that joins subjects.
    """

    counts: IntArray
    time: FloatArray | None = None
    monthly_from: np.datetime64 | None = None
    cluster: IntArray | None = None

    @classmethod
    def grid(
        cls, subjects: int, times: FloatArray, monthly_from: np.datetime64 | None = None
    ) -> "Layout":
        """The layout in which every subject has a row at each of `times`."""
        time = np.tile(np.asarray(times, float), subjects)
        return cls(np.full(subjects, len(times)), time, monthly_from)

    def evenly(self, times: FloatArray) -> FloatArray:
        """Times on a scale with even steps. Calendar months count as equally long."""
        if self.monthly_from is None:
            return times
        dates = self.monthly_from + (times * 86400).round().astype("timedelta64[s]")
        return dates.astype("datetime64[M]").astype(float)

    def _for_rows(self, counts: IntArray, rows: IntArray | slice) -> "Layout":
        return Layout(counts, None if self.time is None else self.time[rows], self.monthly_from)

    @property
    def n_subjects(self) -> int:
        return len(self.counts)

    @cached_property
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def starts(self) -> IntArray:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def subject(self) -> IntArray:
        """The subject number of each row."""
        return self.repeat(np.arange(self.n_subjects))

    @cached_property
    def balanced(self) -> bool:
        return bool((self.counts == self.counts[0]).all())

    @cached_property
    def _ones_per_visit(self) -> FloatArray:
        return np.ones(self.counts[0])

    def sum(self, values: FloatArray) -> FloatArray:
        """Sum the last axis within subjects: (..., rows) to (..., subjects)."""
        if self.balanced:
            return (
                values.reshape(*values.shape[:-1], len(self.counts), len(self._ones_per_visit))
                @ self._ones_per_visit
            )
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def repeat(self, values: FloatArray) -> FloatArray:
        """Spread the last axis over each subject's rows: (..., subjects) to (..., rows)."""
        return np.repeat(values, self.counts, axis=-1)

    def take(self, subjects: IntArray) -> tuple[IntArray, "Layout"]:
        """The rows and layout of these subjects. A subject who is repeated counts as a new subject."""
        counts = self.counts[subjects]
        shift = self.starts[subjects] - (np.cumsum(counts) - counts)
        rows = np.repeat(shift, counts) + np.arange(counts.sum())
        layout = self._for_rows(counts, rows)
        if self.cluster is None:
            return rows, layout
        # A cluster that is drawn again is a new cluster, made of its subjects' next copies.
        order = np.argsort(subjects, kind="stable")
        copy = np.empty_like(order)
        copy[order] = np.arange(len(order)) - np.searchsorted(subjects[order], subjects[order])
        copies = self.cluster[subjects] * (copy.max() + 1) + copy
        return rows, replace(layout, cluster=np.unique(copies, return_inverse=True)[1])

    def keep(self, rows: IntArray) -> "Layout":
        """The layout of these sorted rows, without the subjects that have none left."""
        counts = np.bincount(self.subject[rows])
        return self._for_rows(counts[counts > 0], rows)

    @cached_property
    def blocks(self) -> tuple["Block", ...]:
        """Runs of whole subjects with about `BLOCK_ROWS` rows each."""
        # Each block has a fixed cost, which a split into only two does not repay.
        if self.n_rows <= 2 * BLOCK_ROWS:
            return (Block(0, slice(None), self),)
        cuts = np.flatnonzero(np.diff(self.starts // BLOCK_ROWS)) + 1
        bounds = np.append(self.starts, self.n_rows)
        blocks = []
        for number, (first, stop) in enumerate(pairwise([0, *cuts, self.n_subjects])):
            rows = slice(int(bounds[first]), int(bounds[stop]))
            blocks.append(Block(number, rows, self._for_rows(self.counts[first:stop], rows)))
        return tuple(blocks)


@dataclass(frozen=True, eq=False)
class OneBlock(Layout):
    """A layout that is never cut into blocks, since a cluster's subjects need not be neighbours."""

    @classmethod
    def of(cls, layout: Layout) -> "OneBlock":
        return cls(layout.counts, layout.time, layout.monthly_from)

    @cached_property
    def blocks(self) -> tuple["Block", ...]:
        return (Block(0, slice(None), self),)


class Block(NamedTuple):
    """A run of whole subjects: its place among the blocks, its rows, and its own layout."""

    number: int
    rows: slice
    layout: Layout
