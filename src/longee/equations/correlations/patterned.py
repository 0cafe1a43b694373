"""Working correlations given as one matrix over all times, inverted once per pattern of visits."""

from abc import abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.base import (
    Correlation,
)
from longee.errors import InputError
from longee.limits import MAX_PATTERN_VISITS
from longee.numerics.solver import invert
from longee.panel.layout import Block, Layout

# A pattern that this many subjects share is worth one large matrix product of its own.
_COMMON = 24


class _Group(NamedTuple):
    """Subjects of one block with equally many visits."""

    subjects: IntArray
    rows: IntArray
    cells: IntArray  # (patterns, visits, visits): their places in the matrix over all times
    pattern_of_subject: IntArray

    def inverses(self, full: FloatArray) -> FloatArray:
        """The one inverse correlation matrix that all share, or else each subject's."""
        matrices = full.take(self.cells)
        if len(matrices) == 1:
            return invert(matrices[0])
        return np.linalg.inv(matrices)[self.pattern_of_subject]


def _times(inverses: FloatArray, values: FloatArray) -> FloatArray:
    """Each subject's inverse times their part of a group's (k, rows) values."""
    if inverses.ndim == 2:
        return (values.reshape(-1, len(inverses)) @ inverses).reshape(values.shape)
    by_subject = values.reshape(len(values), -1, inverses.shape[1])
    return (by_subject.swapaxes(0, 1) @ inverses).swapaxes(0, 1).reshape(values.shape)


def _numbered(time: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each row's number among the distinct times, and those. Small whole numbers need no sorting."""
    whole = time.astype(np.intp) if 0 <= time.min() <= time.max() < 10_000 else None
    if whole is None or (whole != time).any():
        times = np.unique(time)
        return times.searchsorted(time), times
    occurs = np.bincount(whole) > 0
    return (occurs.cumsum() - 1).take(whole), np.flatnonzero(occurs).astype(float)


class Patterned(Correlation):
    needs_time = True
    is_costly = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        assert layout.time is not None
        self.visit, self.times = _numbered(layout.time)
        if len(self.times) > MAX_PATTERN_VISITS:
            raise InputError(
                f"corr={self.name!r} allows {MAX_PATTERN_VISITS} different times, and the time "
                f"column has {len(self.times)}. Give the planned visit as time=, or use "
                "corr='ar1' or 'exchangeable'."
            )
        self.groups = [self._groups(block) for block in layout.blocks]

    def _groups(self, block: Block) -> list[_Group]:
        """A group for each common pattern, and one for each number of visits among the others."""
        layout = block.layout
        visit = self.visit[block.rows]
        _, pattern, sharing = np.unique(
            self._pattern_keys(layout, visit), return_inverse=True, return_counts=True
        )
        label = np.where(sharing[pattern] >= _COMMON, pattern, len(sharing) + layout.counts)
        subjects = label.argsort(kind="stable")
        order, ordered = layout.take(subjects)
        cuts = (np.flatnonzero(np.diff(label[subjects])) + 1).tolist()
        groups = []
        for first, stop in pairwise([0, *cuts, len(subjects)]):
            members = subjects[first:stop]
            start = ordered.starts[first]
            visits = ordered.counts[first]
            examples = members[:1]
            own = members[:0]
            if label[members[0]] >= len(sharing):
                _, firsts, own = np.unique(pattern[members], return_index=True, return_inverse=True)
                examples = members[firsts]
            patterns = visit[layout.starts[examples, None] + np.arange(visits)]
            cells = patterns[:, :, None] * len(self.times) + patterns[:, None]
            groups.append(_Group(members, order[start : start + visits * len(members)], cells, own))
        return groups

    def _pattern_keys(self, layout: Layout, visit: IntArray) -> IntArray:
        if len(self.times) <= 52:  # A float holds this many bits exactly.
            return layout.sum((2.0 ** np.arange(len(self.times))).take(visit))
        attended = np.zeros((layout.n_subjects, len(self.times)), dtype=bool)
        attended[layout.subject, visit] = True
        return attended.view(f"V{len(self.times)}").ravel()

    @abstractmethod
    def full_matrix(self, alpha: FloatArray) -> FloatArray: ...

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        full = self.full_matrix(alpha)
        solved = np.empty_like(rows)
        for group in self.groups[block.number]:
            # Assigning line by line is twice as fast as one assignment in two dimensions.
            for line, own in zip(
                solved, _times(group.inverses(full), rows.take(group.rows, axis=1)), strict=True
            ):
                line[group.rows] = own
        return solved

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        full = self.full_matrix(alpha)
        total = np.zeros((len(left) - 1, len(right)))
        for group in self.groups[block.number]:
            own_right = right.take(group.rows, axis=1)
            own_left = own_right if left is right else left.take(group.rows, axis=1)
            total += _times(group.inverses(full), own_left[:-1]) @ own_right.T
        return total

    def by_subject(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        full = self.full_matrix(alpha)
        totals = np.empty((block.layout.n_subjects, len(left)))
        for group in self.groups[block.number]:
            own = left.take(group.rows, axis=1)
            visits = group.cells.shape[1]
            products = _times(group.inverses(full), own)
            products *= own if left is right else right.take(group.rows, axis=-1)
            totals[group.subjects] = (products.reshape(len(left), -1, visits) @ np.ones(visits)).T
        return totals.T

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        visits = np.searchsorted(self.times, times)
        return self.full_matrix(alpha)[np.ix_(visits, visits)]


class Fixed(Patterned):
    """The user's matrix, with a row and a column for each distinct time in increasing order."""

    name = "fixed"

    def __init__(self, layout: Layout, given: FloatArray) -> None:
        super().__init__(layout)
        size = len(self.times)
        if given.shape != (size, size):
            raise InputError(
                f"corr must be {size} by {size}, a row for each different time, not {given.shape}."
            )
        if not (np.allclose(given, given.T) and np.allclose(given.diagonal(), 1)):
            raise InputError("corr must be a symmetric matrix with ones on its diagonal.")
        if np.linalg.eigvalsh(given)[0] < 1e-10:
            raise InputError("corr must be a positive definite matrix.")
        self.given = given

    def full_matrix(self, alpha: FloatArray) -> FloatArray:
        return self.given
