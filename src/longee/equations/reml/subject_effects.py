"""Random effects of the subject: the covariance `v I + Z G Z'`, on data reduced to a few rows a subject.

An orthogonal rotation of a subject's rows leaves the likelihood as it is. After one, the effects reach
only as many rows as there are effects, and all other rows are independent, with variance `v`. Those can
be rotated together into a few more. So the cost of a step does not depend on the number of visits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.reml.components import Components

_NO_INFORMATION = 1e-11


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedRows:
    """Blocks of rotated rows: one for each subject, and then those that no subject's effect reaches.

    `z` is (blocks, rows, effects), `site_z` the same for the sites' effects, and `site` each block's
    site. The last block is empty, and its weight in `counts` makes up the number of rows.
    `residual_variance` is the mean square of what neither the mean nor any effect can fit, or NaN.
    """

    y: FloatArray
    x: FloatArray
    z: FloatArray
    site_z: FloatArray
    site: IntArray
    counts: FloatArray
    n_rows: int
    residual_variance: float

    @classmethod
    def of(
        cls,
        y: FloatArray,
        x: FloatArray,
        z: FloatArray,
        site_z: FloatArray,
        subject: IntArray,
        site: IntArray,
    ) -> "ReducedRows":
        """Reduce rows that are sorted by `subject`. Designs are (columns, rows), and `site` by subject."""
        columns = np.vstack([site_z, x, y]).T
        of_sites = len(site_z)
        size = max(len(z), 1)
        factors, by_subject, rest, rank = _rotated(z.T, columns, subject)
        order = np.argsort(site[subject], kind="stable")
        rest = rest[order]
        # What is left of a column that the subjects' effects span is rounding error.
        lengths = np.linalg.norm(rest[:, :of_sites], axis=0)
        rest[:, :of_sites] *= lengths > 1e-7 * np.linalg.norm(site_z, axis=1)
        _, by_site, rest, site_rank = _rotated(rest[:, :of_sites], rest, site[subject][order])
        triangle = np.asarray(np.linalg.qr(rest[:, of_sites:], mode="r"))
        pooled = np.pad(triangle, ((0, size), (of_sites, 0)))
        parts = [_in_blocks(rows, size) for rows in (by_subject, by_site, pooled[None])]
        sites = [site, np.arange(len(by_site)).repeat(len(parts[1]) // len(by_site))]
        blocks = np.concatenate(parts)
        counts = np.ones(len(blocks))
        counts[-1] += len(y) / size - len(blocks)
        factors = _in_blocks(factors, size) if len(z) else np.zeros((0, size, 0))
        freedom = len(y) - rank - site_rank - len(x)
        return cls(
            y=blocks[..., -1].copy(),
            x=blocks[..., of_sites:-1].copy(),
            z=np.pad(factors, ((0, len(blocks) - len(factors)), (0, 0), (0, 0))),
            site_z=blocks[..., :of_sites].copy(),
            site=np.concatenate([*sites, np.zeros(len(parts[2]), int)]),
            counts=counts,
            n_rows=len(y),
            residual_variance=float(pooled[len(x), -1] ** 2 / freedom) if freedom > 0 else np.nan,
        )

    def by_subject(self, by_pattern: FloatArray) -> FloatArray:
        """Each block is a pattern of its own."""
        return by_pattern

    by_pattern = by_subject


def _rotated(
    z: FloatArray, columns: FloatArray, unit: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray, int]:
    """Rotate each unit's rows so that `z` reaches only the first few. Rows are sorted by `unit`.

    The results are `z` and the columns in those rows, the columns' residuals from `z` in the original
    rows, and the sum of the ranks of `z`.
    """
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    if z.shape[1] == 0:
        return (
            np.zeros((len(starts), 1, 0)),
            np.zeros((len(starts), 1, columns.shape[1])),
            columns,
            0,
        )
    squares, vectors = np.linalg.eigh(np.add.reduceat(z[:, :, None] * z[:, None], starts))
    has_length = squares > _NO_INFORMATION * squares[:, -1:]
    lengths = np.sqrt(np.where(has_length, squares, 1))
    axes = np.einsum("ij,ijk->ik", z, (vectors * (has_length / lengths)[:, None])[unit])
    rotated = np.stack(
        [np.add.reduceat(axis[:, None] * columns, starts) for axis in axes.T], axis=1
    )
    residuals = columns - np.einsum("ij,ijk->ik", axes, rotated[unit])
    return vectors.mT * (lengths * has_length)[..., None], rotated, residuals, int(has_length.sum())


def _in_blocks(rows: FloatArray, size: int) -> FloatArray:
    """Each unit's rows, of (units, rows, columns), in blocks of `size` rows that zeros fill up."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % size), (0, 0)))
    return padded.reshape(-1, size, rows.shape[2])


@dataclass(frozen=True, eq=False)
class SubjectDesign:
    """The reduced rows, with the `components` of the subjects' effects. The parameters start with `v`."""

    data: ReducedRows
    components: Components

    @cached_property
    def slopes(self) -> FloatArray:
        """The derivative of each block's covariance by each parameter: (parameters, blocks, rows, rows)."""
        z = self.data.z
        of_residual = np.broadcast_to(np.eye(z.shape[1]), (1, len(z), z.shape[1], z.shape[1]))
        return np.concatenate([of_residual, z @ self.components.slopes[:, None] @ z.mT])


class SubjectEffects:
    """The blocks' covariances at some parameters, with the sums that `CovarianceOverVisits` has."""

    def __init__(self, design: SubjectDesign, values: FloatArray) -> None:
        self.data = design.data
        self.slopes = design.slopes
        matrices = np.tensordot(values, self.slopes, 1)
        self.inverses = np.linalg.inv(matrices)
        self.log_determinants = np.linalg.slogdet(matrices)[1]

    def traces(self, by_pattern: FloatArray) -> FloatArray:
        return self.slopes.reshape(len(self.slopes), -1) @ by_pattern.ravel()

    @cached_property
    def _slopes_by_inverses(self) -> FloatArray:
        return self.slopes @ self.inverses

    def pair_traces(self, by_pattern: FloatArray) -> FloatArray:
        count = len(self.slopes)
        right = (by_pattern @ self.slopes).reshape(count, -1)
        return self._slopes_by_inverses.reshape(count, -1) @ right.T

    def curvature(self, by_pattern: FloatArray) -> FloatArray:
        """Zero, since the covariance is linear in its parameters."""
        return np.zeros((len(self.slopes), len(self.slopes)))

    def slopes_times(self, columns: FloatArray) -> FloatArray:
        return self.slopes @ columns

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        moved = self.slopes_times(right).reshape(len(self.slopes), -1, right.shape[2])
        return left.reshape(-1, left.shape[2]).T @ moved

    def around_inverses(self, weights: FloatArray) -> FloatArray:
        return (self._slopes_by_inverses @ np.tensordot(weights, self.slopes, 1)).sum(axis=0)
