"""Responses on a grid of subjects and visits, sorted so that like subjects stand together."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.numerics.solver import invert


class Patterns(NamedTuple):
    """The distinct combinations of a group and the visits `seen`, and the number of each subject's."""

    seen: BoolArray
    group: IntArray
    of_subject: IntArray


def patterns_of(seen: BoolArray, group: IntArray) -> Patterns:
    """The patterns of a (subjects, visits) grid with at most 62 visits, sorted by the subjects' group."""
    keys = seen @ (1 << np.arange(seen.shape[1]))
    if group.any():
        keys = group * len(seen) + np.unique(keys, return_inverse=True)[1]
    _, first, of_subject = np.unique(keys, True, True)
    return Patterns(seen[first], group[first], of_subject)


def padded_inverses(covariances: FloatArray, seen: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Each pattern's inverse covariance, padded with zeros at missed visits, and its log determinant."""
    is_pair_seen = seen[:, :, None] & seen[:, None]
    filled = np.where(is_pair_seen, covariances, np.eye(seen.shape[1]))
    return np.linalg.inv(filled) * is_pair_seen, np.linalg.slogdet(filled)[1]


class GroupRange(NamedTuple):
    """Where a group's patterns and its subjects stand among all."""

    patterns: slice
    subjects: slice


@dataclass(frozen=True, eq=False, kw_only=True)
class Responses:
    """The responses and the design on a grid, with subjects sorted by group and by pattern of visits.

    `y` is (subjects, visits) and `x` (subjects, visits, p), both zero at a missed visit. `counts` has
    the number of subjects with each pattern, and `subjects` their numbers before sorting. Each of the
    `n_groups` has a covariance of its own.
    """

    y: FloatArray
    x: FloatArray
    patterns: Patterns
    counts: IntArray
    subjects: IntArray
    n_groups: int

    @classmethod
    def of(
        cls, y: FloatArray, x: FloatArray, group: IntArray | None = None, n_groups: int = 1
    ) -> "Responses":
        """Sort grids whose subjects are in any order, and whose missed responses are NaN."""
        patterns = patterns_of(~np.isnan(y), np.zeros(len(y), int) if group is None else group)
        order = np.argsort(patterns.of_subject, kind="stable")
        patterns = patterns._replace(of_subject=patterns.of_subject[order])
        y = y[order]
        x = x[order]
        is_missed = ~patterns.seen[patterns.of_subject]
        y[is_missed] = 0
        x[is_missed] = 0
        counts = np.bincount(patterns.of_subject)
        return cls(y=y, x=x, patterns=patterns, counts=counts, subjects=order, n_groups=n_groups)

    @cached_property
    def groups(self) -> list[GroupRange]:
        first_patterns = self.patterns.group.searchsorted(np.arange(self.n_groups + 1))
        first_subjects = np.append(0, np.cumsum(self.counts))
        return [
            GroupRange(slice(first, stop), slice(first_subjects[first], first_subjects[stop]))
            for first, stop in pairwise(first_patterns)
        ]

    @property
    def n_rows(self) -> int:
        return int(self.counts @ self.patterns.seen.sum(axis=1))

    def pairs(self, group: GroupRange) -> FloatArray:
        """The number of a group's subjects who were seen at each pair of visits."""
        seen = self.patterns.seen[group.patterns]
        return (seen.T * self.counts[group.patterns]) @ seen * 1.0

    def by_subject(self, by_pattern: FloatArray) -> FloatArray:
        """Repeat each pattern's value for its subjects."""
        return np.repeat(by_pattern, self.counts, axis=0)

    def by_pattern(self, by_subject: FloatArray) -> FloatArray:
        """Sum the subjects' values within each pattern."""
        return np.add.reduceat(by_subject, np.cumsum(self.counts) - self.counts)

    @cached_property
    def least_squares_residuals(self) -> FloatArray:
        x = self.x.reshape(self.y.size, -1)
        return self.y - self.x @ (invert(x.T @ x) @ (self.y.ravel() @ x))
