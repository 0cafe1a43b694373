"""Association between a subject's categories at two visits, by local odds ratios.

Correlations of indicators are bound tightly by their means, and odds ratios are not. So a seed table
holds the odds ratios, and is raked to each pair of fitted margins to give the joint chances
(Touloumis, Agresti and Kateri, 2013). The seeds are estimated once, from the responses alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.errors import BoundaryWarning, InputError, LongeeWarning
from longee.panel.layout import Layout

ASSOCIATIONS = ("independence", "exchangeable", "unstructured")

_MOST_TIMES = 50
_MOST_SIZE = 2500
_CHUNK_CELLS = 400_000
_MOST_RAKINGS = 1000
_LARGEST_PHI = 5.0
# Tables by pair of times need this many subjects each, on average, for each category.
_TABLE_SUBJECTS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class OddsRatios:
    """`seeds` is (K, K, 1) for all pairs of visits, or has a table for each pair of `times`.

    `phi` has the log local odds ratios: one for each ordinal seed, or (K - 1, K - 1) for each nominal
    one. `strength` below 1 weakens the association, where it would give no covariance matrix.
    """

    name: str
    seeds: FloatArray
    phi: FloatArray
    times: FloatArray | None = None
    strength: float = 1.0
    notes: tuple[LongeeWarning, ...] = ()

    @classmethod
    def estimate(
        cls, name: str, y: FloatArray, size: int, layout: Layout, *, is_ordinal: bool
    ) -> "OddsRatios":
        """From each row's category, which is NaN at a missed visit."""
        if layout.counts.max() * size > _MOST_SIZE:
            raise InputError(
                f"corr={name!r} allows {_MOST_SIZE // size} visits a subject with {size} "
                f"categories, and one has {layout.counts.max()}. Use corr='independence'."
            )
        times = None if layout.time is None else np.unique(layout.time)
        tables = _tables(name, y, size, layout, times, is_ordinal)
        notes: list[LongeeWarning] = []
        if not tables.any(axis=(0, 1)).all() and (name == "unstructured" or not tables.any()):
            message = "Where no subject has a pair of visits, its odds ratios were set to 1."
            notes.append(BoundaryWarning(message))
        if is_ordinal:
            phi = _uniform_association(tables, is_shared=name == "exchangeable")
            seeds = _uniform_seeds(phi, size)
            if np.abs(phi).max(initial=0) == _LARGEST_PHI:
                message = (
                    "Two visits are so closely tied that phi was constrained to "
                    f"±{_LARGEST_PHI:g}. Robust standard errors stay valid."
                )
                notes.append(BoundaryWarning(message))
        else:
            seeds = tables + 0.5 * (tables == 0).any(axis=(0, 1))
            phi = np.diff(np.diff(np.log(seeds), axis=0), axis=1).transpose(2, 0, 1)
        times = times if name == "unstructured" else None
        return cls(name=name, seeds=seeds, phi=phi, times=times, notes=tuple(notes))

    def named(self, levels: Sequence[Any]) -> dict[str, float]:
        parts = []
        if self.times is not None:
            pairs = self.times[np.transpose(np.triu_indices(len(self.times), 1))]
            parts.append([f"{first:g},{second:g}" for first, second in pairs])
        if self.phi.ndim > 1:
            steps = [f"{levels[k]}|{levels[k + 1]}" for k in range(len(levels) - 1)]
            parts.append([f"{row},{column}" for row, column in product(steps, steps)])
        names = ("phi" + "".join(f"[{one}]" for one in labels) for labels in product(*parts))
        return dict(zip(names, self.phi.ravel().tolist(), strict=True))

    def _matrices(
        self, layout: Layout, chances: FloatArray
    ) -> Iterator[tuple[IntArray, FloatArray]]:
        """Some subjects' (n, T) rows and (n, T K, T K) matrices, for those with two visits or more.

        The matrix is the covariance of the K indicators of each visit over their chances' roots. A
        visit's own block is made the identity, which adds a direction that no residual has.
        """
        size = len(chances)
        for visits in np.unique(layout.counts[layout.counts > 1]).tolist():
            everyone = layout.starts[layout.counts == visits, None] + np.arange(visits)
            first, second = np.triu_indices(visits, 1)
            step = max(1, _CHUNK_CELLS // (visits * size) ** 2)
            for rows in np.split(everyone, range(step, len(everyone), step)):
                one, other = rows[:, first].ravel(), rows[:, second].ravel()
                left, right = chances.take(one, axis=1), chances.take(other, axis=1)
                joint = rake(self._seeds(layout, one, other), left, right)
                roots = np.sqrt(left)[:, None] * np.sqrt(right)
                cross = (self.strength * (joint / roots - roots)).reshape(size, size, len(rows), -1)
                matrix = np.zeros((len(rows), visits, size, visits, size))
                matrix[:, first, :, second] = cross.transpose(3, 2, 0, 1)
                matrix[:, second, :, first] = cross.transpose(3, 2, 1, 0)
                matrix.reshape(len(rows), -1)[:, :: visits * size + 1] = 1
                yield rows, matrix.reshape(len(rows), visits * size, -1)

    def _seeds(self, layout: Layout, one: IntArray, other: IntArray) -> FloatArray:
        if self.times is None or layout.time is None:
            return self.seeds
        first, second = (self.times.searchsorted(layout.time[rows]) for rows in (one, other))
        pair = first * (2 * len(self.times) - first - 3) // 2 + second - 1
        return self.seeds.take(pair, axis=2)

    def solve(self, layout: Layout, chances: FloatArray, design: FloatArray) -> FloatArray:
        """Each subject's inverse matrix times their part of a (P, K, N) design."""
        solved = design.transpose(2, 1, 0).copy()
        for rows, matrix in self._matrices(layout, chances):
            own = solved[rows]
            try:
                own = np.linalg.solve(matrix, own.reshape(len(rows), -1, len(design)))
            except np.linalg.LinAlgError:
                own = own * np.nan
            solved[rows] = own.reshape(*rows.shape, -1, len(design))
        return np.ascontiguousarray(solved.transpose(2, 1, 0))

    def positive_definite(self, layout: Layout, chances: FloatArray) -> "OddsRatios":
        """Tables for pairs need not fit together. If they do not, this weakens the association."""
        least = 1.0
        for _, matrix in self._matrices(layout, chances):
            try:
                np.linalg.cholesky(matrix - 1e-3 * np.eye(matrix.shape[-1]))
            except np.linalg.LinAlgError:
                least = min(least, float(np.linalg.eigvalsh(matrix).min()))
        if least == 1:
            return self
        strength = 0.9 / (1 - least)
        message = (
            f"The {self.name} odds ratios give no positive definite covariance, so the covariances "
            f"between visits were constrained to {strength:.0%} of their size. Robust standard "
            "errors stay valid."
        )
        return replace(self, strength=strength, notes=(*self.notes, BoundaryWarning(message)))


def rake(seeds: FloatArray, rows: FloatArray, columns: FloatArray) -> FloatArray:
    """(K, K, M) tables with the odds ratios of one or M seeds, and these (K, M) margins."""

    def times(matrices: FloatArray, factors: FloatArray) -> FloatArray:
        if matrices.shape[2] == 1:
            return matrices[..., 0] @ factors
        return np.einsum("abm,bm->am", matrices, factors)

    turned, sums = seeds.transpose(1, 0, 2), times(seeds, columns)
    for number in range(_MOST_RAKINGS):
        by_row = rows / sums
        by_column = columns / times(turned, by_row)
        before, sums = sums, times(seeds, by_column)
        if number % 4 == 3 and not np.abs(sums / before - 1).max(initial=0) > 1e-10:
            break
    return by_row[:, None] * seeds * by_column


def _tables(
    name: str, y: FloatArray, size: int, layout: Layout, times: FloatArray | None, is_ordinal: bool
) -> FloatArray:
    """(K, K, tables) counts of pairs of responses: by pair of times, or all in one table."""
    indicators = (y == np.arange(size)[:, None]).astype(float)
    if name == "unstructured":
        if times is None:
            raise InputError("corr='unstructured' needs the visit times. Name them with time=.")
        if len(times) > _MOST_TIMES:
            raise InputError(
                f"With categories, corr='unstructured' allows {_MOST_TIMES} different times, and "
                f"there are {len(times)}. Use corr='exchangeable'."
            )
        return _by_times(indicators, layout, times)
    if is_ordinal and times is not None and len(times) <= _MOST_TIMES:
        tables = _by_times(indicators, layout, times)
        tables, counts = tables[..., tables.any(axis=(0, 1))], layout.sum(indicators.sum(axis=0))
        has_every_pair = tables.sum() == (counts * (counts - 1)).sum() / 2
        if has_every_pair and tables.sum() >= _TABLE_SUBJECTS * size * max(tables.shape[2], 1):
            return tables
    totals = layout.sum(indicators)
    return (totals @ totals.T - np.diag(indicators.sum(axis=1)))[..., None] / 2


def _by_times(indicators: FloatArray, layout: Layout, times: FloatArray) -> FloatArray:
    size = len(indicators)
    grid = np.zeros((layout.n_subjects, len(times), size))
    grid[layout.subject, times.searchsorted(np.asarray(layout.time))] = indicators.T
    flat = grid.reshape(len(grid), -1)
    first, second = np.triu_indices(len(times), 1)
    return (flat.T @ flat).reshape(len(times), size, -1, size)[first, :, second].transpose(1, 2, 0)


def _uniform_seeds(phi: FloatArray, size: int) -> FloatArray:
    """`exp(phi u v)` for unit scores, with rows and columns scaled so that nothing overflows."""
    scores = np.arange(size) - (size - 1) / 2
    apart = scores[:, None, None] - np.sign(phi) * scores[:, None]
    return np.exp(np.maximum(-np.abs(phi) * apart**2 / 2, -100))


def _uniform_association(tables: FloatArray, *, is_shared: bool) -> FloatArray:
    """The `phi` at which the raked tables keep the observed total of `u v`, by Newton's method."""
    size, counts = len(tables), tables.sum(axis=(0, 1))
    phi, used = np.zeros(1 if is_shared else len(counts)), counts > 0
    if not used.any():
        return phi
    tables, free = tables[..., used], slice(None) if is_shared else used
    products = np.outer(np.arange(size), np.arange(size))

    def excess(phi: FloatArray) -> FloatArray:
        raked = rake(_uniform_seeds(phi, size), tables.sum(axis=1), tables.sum(axis=0))
        each = np.tensordot(products, tables - raked)
        return each.sum(keepdims=True) if is_shared else each

    for _ in range(40):
        before, left = phi.copy(), excess(phi[free])
        slope = (left - excess(phi[free] + 1e-3)) / 1e-3
        # A table with one row or one column says nothing, and leaves its phi at zero.
        phi[free] += np.where(slope > 1e-4, left / np.maximum(slope, 1e-4), 0).clip(-1, 1)
        phi = phi.clip(-_LARGEST_PHI, _LARGEST_PHI)
        if np.abs(phi - before).max() < 1e-8:
            break
    return phi
