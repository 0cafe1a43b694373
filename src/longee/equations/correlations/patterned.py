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
_COMMON_PATTERN = 24


class _Group(NamedTuple):
    """Subjects of one block with equally many visits."""

    subjects: IntArray
    rows: IntArray
    cells: IntArray  # (patterns, visits, visits): their places in the matrix over all times
    pattern_of_subject: IntArray

    def inverses(self, full: FloatArray) -> FloatArray:
        """The inverse correlation matrix that all the group's subjects share, or else each subject's."""
        matrices = full.take(self.cells)
        if len(matrices) == 1:
            return invert(matrices[0])
        return np.linalg.inv(matrices)[self.pattern_of_subject]


def _apply_inverses(inverses: FloatArray, values: FloatArray) -> FloatArray:
    """Each subject's inverse times their part of a group's (k, rows) values."""
    if inverses.ndim == 2:
        return (values.reshape(-1, len(inverses)) @ inverses).reshape(values.shape)
    by_subject = values.reshape(len(values), -1, inverses.shape[1])
    return (by_subject.swapaxes(0, 1) @ inverses).swapaxes(0, 1).reshape(values.shape)


def _number_times(time: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each row's number among the distinct times, and those times. Small whole times need no sorting."""
    whole = time.astype(np.intp) if 0 <= time.min() <= time.max() < 10_000 else None
    if whole is None or (whole != time).any():
        times = np.unique(time)
        return times.searchsorted(time), times
    occurs = np.bincount(whole) > 0
    return (occurs.cumsum() - 1).take(whole), np.flatnonzero(occurs).astype(float)


class Patterned(Correlation):
    """A correlation that is one matrix over all times, of which each subject has their visits' part."""

    needs_time = True
    is_costly = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        assert layout.time is not None
        self.visit, self.times = _number_times(layout.time)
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
        _, pattern, pattern_counts = np.unique(
            self._pattern_keys(layout, visit), return_inverse=True, return_counts=True
        )
        label = np.where(
            pattern_counts[pattern] >= _COMMON_PATTERN, pattern, len(pattern_counts) + layout.counts
        )
        subjects = label.argsort(kind="stable")
        order, ordered = layout.take(subjects)
        cuts = (np.flatnonzero(np.diff(label[subjects])) + 1).tolist()
        groups = []
        for first, stop in pairwise([0, *cuts, len(subjects)]):
            members = subjects[first:stop]
            start = ordered.starts[first]
            visits = ordered.counts[first]
            examples = members[:1]
            pattern_of_member = members[:0]
            if label[members[0]] >= len(pattern_counts):
                _, firsts, pattern_of_member = np.unique(
                    pattern[members], return_index=True, return_inverse=True
                )
                examples = members[firsts]
            patterns = visit[layout.starts[examples, None] + np.arange(visits)]
            cells = patterns[:, :, None] * len(self.times) + patterns[:, None]
            groups.append(
                _Group(
                    members, order[start : start + visits * len(members)], cells, pattern_of_member
                )
            )
        return groups

    def _pattern_keys(self, layout: Layout, visit: IntArray) -> IntArray:
        """A key for each subject, which is equal for subjects who attended the same visits."""
        if len(self.times) <= 52:  # A float holds this many bits exactly.
            return layout.sum((2.0 ** np.arange(len(self.times))).take(visit))
        attended = np.zeros((layout.n_subjects, len(self.times)), dtype=bool)
        attended[layout.subject, visit] = True
        return attended.view(f"V{len(self.times)}").ravel()

    @abstractmethod
    def full_matrix(self, alpha: FloatArray) -> FloatArray:
        """The correlation matrix over all the distinct times."""

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        full = self.full_matrix(alpha)
        solved = np.empty_like(rows)
        for group in self.groups[block.number]:
            solved_group = _apply_inverses(group.inverses(full), rows.take(group.rows, axis=1))
            # Assigning line by line is twice as fast as one assignment in two dimensions.
            for line, solved_line in zip(solved, solved_group, strict=True):
                line[group.rows] = solved_line
        return solved

    def cross(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        full = self.full_matrix(alpha)
        total = np.zeros((len(left) - 1, len(right)))
        for group in self.groups[block.number]:
            group_right = right.take(group.rows, axis=1)
            group_left = group_right if left is right else left.take(group.rows, axis=1)
            total += _apply_inverses(group.inverses(full), group_left[:-1]) @ group_right.T
        return total

    def by_subject(
        self, block: Block, alpha: FloatArray, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        full = self.full_matrix(alpha)
        totals = np.empty((block.layout.n_subjects, len(left)))
        for group in self.groups[block.number]:
            group_left = left.take(group.rows, axis=1)
            visits = group.cells.shape[1]
            products = _apply_inverses(group.inverses(full), group_left)
            products *= group_left if left is right else right.take(group.rows, axis=-1)
            totals[group.subjects] = (products.reshape(len(left), -1, visits) @ np.ones(visits)).T
        return totals.T

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        visits = np.searchsorted(self.times, times)
        return self.full_matrix(alpha)[np.ix_(visits, visits)]


class Fixed(Patterned):
    """The user's matrix, with a row and a column for each distinct time in increasing order."""

    name = "fixed"

    def __init__(self, layout: Layout, matrix: FloatArray) -> None:
        super().__init__(layout)
        size = len(self.times)
        if matrix.shape != (size, size):
            raise InputError(
                f"corr must be {size} by {size}, a row for each different time, not {matrix.shape}."
            )
        if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
            raise InputError("corr must be a symmetric matrix with ones on its diagonal.")
        if np.linalg.eigvalsh(matrix)[0] < 1e-10:
            raise InputError("corr must be a positive definite matrix.")
        self.fixed_matrix = matrix

    def full_matrix(self, alpha: FloatArray) -> FloatArray:
        return self.fixed_matrix
