"""Association between a subject's categories at two visits, by local odds ratios.

Correlations of indicators are bound tightly by their means, and odds ratios are not. So a seed table
holds the odds ratios, and is raked to each pair of fitted margins to give the joint chances
(Touloumis, Agresti and Kateri, 2013). The seeds are estimated once, from the responses alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.overfitting import PairParameters
from longee.errors import BoundaryWarning, InputError, LongeeWarning
from longee.numerics.cholesky import solve_positive_definite
from longee.panel.layout import Layout
from longee.privacy import time_text

ASSOCIATIONS = ("independence", "exchangeable", "unstructured")

_MOST_TIMES = 50
_MOST_SIZE = 2500
_CHUNK_CELLS = 200_000
_MOST_RAKINGS = 1000
_LEAST_PIVOT = 1e-3
_LARGEST_PHI = 5.0
# Tables by pair of times need this many subjects each, on average, for each category.
_TABLE_SUBJECTS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class OddsRatios:
    """The local odds ratios between a subject's visits, with the seed tables that hold them.

    `seeds` is (K, K, 1) for all pairs of visits, or has a table for each pair of `times`.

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
        """Estimate the odds ratios from each row's category `y`, which is NaN at a missed visit."""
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

    def named(self, levels: Sequence[object]) -> dict[str, float]:
        """The log local odds ratios, by the names under which a result reports them."""
        label_sets = []
        if self.times is not None:
            pairs = self.times[np.transpose(np.triu_indices(len(self.times), 1))]
            label_sets.append([",".join(time_text(f"{time:g}") for time in pair) for pair in pairs])
        if self.phi.ndim > 1:
            steps = [f"{levels[k]}|{levels[k + 1]}" for k in range(len(levels) - 1)]
            label_sets.append([f"{row},{column}" for row, column in product(steps, steps)])
        names = (
            "phi" + "".join(f"[{label}]" for label in labels) for labels in product(*label_sets)
        )
        return dict(zip(names, self.phi.ravel().tolist(), strict=True))

    def _matrices(
        self, layout: Layout, chances: FloatArray
    ) -> Iterator[tuple[IntArray, FloatArray]]:
        """For each chunk of n subjects with T visits, their (T, n) rows and (T K, T K, n) matrices.

        Only the lower triangles are filled.

        The matrix is the covariance of the K indicators of each visit over their chances' roots. A
        visit's own block is made the identity, which adds a direction that no residual has. So a
        subject with one visit needs none.
        """
        size = len(chances)
        for visits in np.unique(layout.counts[layout.counts > 1]).tolist():
            starts = layout.starts[layout.counts == visits]
            side = visits * size
            first, second = np.triu_indices(visits, 1)
            for chunk_starts in np.array_split(
                starts, min(len(starts), len(starts) * side**2 // _CHUNK_CELLS + 1)
            ):
                rows = chunk_starts + np.arange(visits)[:, None]
                earlier_rows = rows[first].ravel()
                later_rows = rows[second].ravel()
                left = chances.take(earlier_rows, axis=1)
                right = chances.take(later_rows, axis=1)
                seeds = self._seeds(layout, earlier_rows, later_rows)
                by_row, by_column = rake(seeds, left, right)
                cross = (by_column / right)[:, None] * (by_row / left)
                cross *= seeds.transpose(1, 0, 2)
                cross -= 1
                cross *= np.sqrt(right)[:, None] * self.strength
                cross *= np.sqrt(left)
                cross = cross.reshape(size, size, len(first), -1)
                matrix = np.zeros((visits, size, visits, size, len(chunk_starts)))
                matrix[second, :, first] = cross.transpose(2, 0, 1, 3)
                matrix.reshape(side**2, -1)[:: side + 1] = 1
                yield rows, matrix.reshape(side, side, -1)

    def _seeds(self, layout: Layout, earlier_rows: IntArray, later_rows: IntArray) -> FloatArray:
        """The seed table for each pair of rows, or the single table that all pairs share."""
        if self.times is None or layout.time is None:
            return self.seeds
        first, second = (
            self.times.searchsorted(layout.time[rows]) for rows in (earlier_rows, later_rows)
        )
        pair = first * (2 * len(self.times) - first - 3) // 2 + second - 1
        return self.seeds.take(pair, axis=2)

    def solve(self, layout: Layout, chances: FloatArray, design: FloatArray) -> FloatArray:
        """Each subject's inverse matrix times their part of a (P, K, N) design.

        Tables for pairs need not fit together. Where they do not, this raises `LinAlgError`.
        """
        solved = design.copy()
        for rows, matrix in self._matrices(layout, chances):
            subject_design = np.ascontiguousarray(design.take(rows, axis=2).transpose(2, 1, 0, 3))
            right = solve_positive_definite(
                matrix, subject_design.reshape(-1, *subject_design.shape[2:]), _LEAST_PIVOT
            )
            solved[:, :, rows] = right.reshape(subject_design.shape).transpose(2, 1, 0, 3)
        return solved

    @property
    def _tied_dimensions(self) -> int:
        """How many of a visit's residuals the odds ratios tie to another visit's."""
        return 1 if self.phi.ndim == 1 else len(self.seeds) - 1

    def pair_parameters(self, layout: Layout, y: FloatArray) -> PairParameters | None:
        """The parameters that tie the `tied_parts` together, or None if all visits share one table."""
        if self.times is None or layout.time is None:
            return None
        seen = np.zeros((layout.n_subjects, len(self.times)))
        seen[layout.subject, self.times.searchsorted(layout.time)] = ~np.isnan(y)
        visit = np.arange(len(self.times)).repeat(self._tied_dimensions)
        first, second = np.nonzero(visit[:, None] < visit)
        number = np.full((len(visit), len(visit)), -1)
        number[first, second] = number[second, first] = np.arange(len(first))
        pairs = (seen.T @ seen)[visit[first], visit[second]]
        return PairParameters(number=number, pairs=pairs, uses_margins=True)

    def tied_parts(self, layout: Layout, chances: FloatArray, rows: FloatArray) -> FloatArray:
        """The parts of standardised (..., K, N) rows that the odds ratios tie, as (..., subjects, parts).

        They lie along a visit's orthonormal polynomials in the category's number: the linear one for an
        ordinal response, and all but the constant for a nominal one.
        """
        assert self.times is not None
        assert layout.time is not None
        dimensions = self._tied_dimensions
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(chances)), dimensions)
        bases, triangles = np.linalg.qr(np.sqrt(chances.T)[..., None] * powers)
        bases = bases * np.sign(triangles.diagonal(0, 1, 2))[:, None]
        parts = np.zeros((*rows.shape[:-2], layout.n_subjects, len(self.times), dimensions))
        visit = self.times.searchsorted(layout.time)
        parts[..., layout.subject, visit, :] = np.einsum("...kn,nkd->...nd", rows, bases[..., 1:])
        return parts.reshape(*parts.shape[:-2], -1)

    def weakened(self, layout: Layout, chances: FloatArray) -> "OddsRatios":
        """The association, weakened until every matrix at these chances is far from singular."""
        matrices = (matrix.transpose(2, 0, 1) for _, matrix in self._matrices(layout, chances))
        smallest = min(
            (float(np.linalg.eigvalsh(matrix).min()) for matrix in matrices), default=1.0
        )
        if smallest > 0.1:
            return self
        strength = 0.9 / (1 - smallest)
        message = (
            f"The {self.name} odds ratios give a covariance that is singular or nearly so. The "
            f"covariances between visits were constrained to {strength:.0%} of their size. Robust "
            "standard errors stay valid."
        )
        return replace(self, strength=strength, notes=(*self.notes, BoundaryWarning(message)))


def rake(seeds: FloatArray, rows: FloatArray, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The factors for the rows and columns of one or M seeds that give these (K, M) margins."""

    def multiply(matrices: FloatArray, factors: FloatArray) -> FloatArray:
        if matrices.shape[2] == 1:
            return matrices[..., 0] @ factors
        return np.einsum("abm,bm->am", matrices, factors)

    transposed = seeds.transpose(1, 0, 2)
    sums = multiply(seeds, columns)
    for number in range(_MOST_RAKINGS):
        by_row = rows / sums
        by_column = columns / multiply(transposed, by_row)
        before = sums
        sums = multiply(seeds, by_column)
        if number % 4 == 3 and not np.abs(sums / before - 1).max(initial=0) > 1e-9:
            break
    return by_row, by_column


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
        return _tables_by_times(indicators, layout, times)
    if is_ordinal and times is not None and len(times) <= _MOST_TIMES:
        tables = _tables_by_times(indicators, layout, times)
        tables = tables[..., tables.any(axis=(0, 1))]
        counts = layout.sum(indicators.sum(axis=0))
        has_every_pair = tables.sum() == (counts * (counts - 1)).sum() / 2
        if has_every_pair and tables.sum() >= _TABLE_SUBJECTS * size * max(tables.shape[2], 1):
            return tables
    totals = layout.sum(indicators)
    return (totals @ totals.T - np.diag(indicators.sum(axis=1)))[..., None] / 2


def _tables_by_times(indicators: FloatArray, layout: Layout, times: FloatArray) -> FloatArray:
    """(K, K, pairs) counts of pairs of responses, with a table for each pair of times."""
    size = len(indicators)
    grid = np.zeros((layout.n_subjects, len(times), size))
    grid[layout.subject, times.searchsorted(np.asarray(layout.time))] = indicators.T
    flat = grid.reshape(len(grid), -1)
    first, second = np.triu_indices(len(times), 1)
    return (flat.T @ flat).reshape(len(times), size, -1, size)[first, :, second].transpose(1, 2, 0)


def _uniform_seeds(phi: FloatArray, size: int) -> FloatArray:
    """The seeds `exp(phi u v)` for unit scores, with rows and columns scaled so that nothing overflows."""
    scores = np.arange(size) - (size - 1) / 2
    distance = scores[:, None, None] - np.sign(phi) * scores[:, None]
    return np.exp(np.maximum(-np.abs(phi) * distance**2 / 2, -100))


def _uniform_association(tables: FloatArray, *, is_shared: bool) -> FloatArray:
    """The `phi` at which the raked tables keep the observed total of `u v`, by Newton's method."""
    size = len(tables)
    counts = tables.sum(axis=(0, 1))
    phi = np.zeros(1 if is_shared else len(counts))
    used = counts > 0
    if not used.any():
        return phi
    tables = tables[..., used]
    free = slice(None) if is_shared else used
    products = np.outer(np.arange(size), np.arange(size))

    def excess(phi: FloatArray) -> FloatArray:
        seeds = _uniform_seeds(phi, size)
        by_row, by_column = rake(seeds, tables.sum(axis=1), tables.sum(axis=0))
        by_table = np.tensordot(products, tables - by_row[:, None] * seeds * by_column)
        return by_table.sum(keepdims=True) if is_shared else by_table

    for _ in range(40):
        before = phi.copy()
        residual = excess(phi[free])
        slope = (residual - excess(phi[free] + 1e-3)) / 1e-3
        # A table with one row or one column says nothing, and leaves its phi at zero.
        phi[free] += np.where(slope > 1e-4, residual / np.maximum(slope, 1e-4), 0).clip(-1, 1)
        phi = phi.clip(-_LARGEST_PHI, _LARGEST_PHI)
        if np.abs(phi - before).max() < 1e-8:
            break
    return phi
