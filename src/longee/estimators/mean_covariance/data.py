"""The arrays and the settings of a fit of the mean and the covariance."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.choices import MeanCovarianceMethod, VarianceCorrelation
from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.links import LINKS, Link
from longee.estimators.mean_covariance.bases import orthonormaliser
from longee.numerics.solver import Control


def block_diagonal(blocks: Sequence[FloatArray]) -> FloatArray:
    """A block-diagonal matrix. SciPy's `block_diag` takes longer than a step of a small fit."""
    size = sum(map(len, blocks))
    first = 0
    matrix = np.zeros((size, size))
    for block in blocks:
        stop = first + len(block)
        matrix[first:stop, first:stop] = block
        first = stop
    return matrix


def flat(values: FloatArray) -> FloatArray:
    """Merge all of an array's axes but the first."""
    return values.reshape(len(values), -1)


@dataclass(frozen=True, eq=False)
class GrowthData:
    """The responses and the designs of the mean, lag and variance models, on a grid of visits.

    Each subject's responses fill their row of `y` from the left, and NaN follows. `x` is (p,
    subjects, visits), `h` (d, subjects, visits) and `z` (q, subjects, visits, visits), zero on and
    above the diagonal. `h` and `z` have one subject if they are the same for all.
    """

    y: FloatArray
    x: FloatArray
    z: FloatArray
    h: FloatArray
    names: tuple[Sequence[str], Sequence[str], Sequence[str]]
    _: KW_ONLY
    offset: FloatArray | None = None
    dropout: MissingnessModel | None = None

    @cached_property
    def seen(self) -> BoolArray:
        return ~np.isnan(self.y)

    @cached_property
    def weights(self) -> Weights | None:
        return None if self.dropout is None else fit_weights(self.dropout, self.seen)

    @cached_property
    def rotations(self) -> tuple[FloatArray, ...]:
        """For each design, the change of basis that makes it orthonormal on the observed visits."""
        pairs = self.seen[:, :, None] & np.tri(self.y.shape[1], k=-1, dtype=bool)
        designs = ((self.x, self.seen), (self.z, pairs), (self.h, self.seen))
        models = ("the formula", "the lag model", "the variance model")
        rotations = []
        for (design, used), names, model in zip(designs, self.names, models, strict=True):
            cells = used.any(axis=0, keepdims=True) if design.shape[1] == 1 else used
            rotations.append(orthonormaliser(design[:, cells], names, model))
        return tuple(rotations)

    @cached_property
    def rotated(self) -> tuple[FloatArray, ...]:
        return tuple(
            (rotation @ flat(design)).reshape(design.shape)
            for rotation, design in zip(self.rotations, (self.x, self.z, self.h), strict=True)
        )

    @cached_property
    def to_original(self) -> FloatArray:
        """The matrix that turns coefficients of the `rotated` designs into those of `x`, `z` and `h`."""
        return block_diagonal([rotation.T for rotation in self.rotations])

    def with_dropout(self, dropout: MissingnessModel) -> "GrowthData":
        """A copy with another model for dropout. It keeps the cached bases, which that cannot change."""
        copy = replace(self, dropout=dropout)
        cached = vars(self).keys() & {"seen", "rotations", "rotated", "to_original"}
        vars(copy).update({name: getattr(self, name) for name in cached})
        return copy

    def take(self, subjects: IntArray) -> "GrowthData":
        x, z, h = (
            design if design.shape[1] == 1 else design[:, subjects]
            for design in (self.x, self.z, self.h)
        )
        offset = None if self.offset is None else self.offset[subjects]
        dropout = None if self.dropout is None else self.dropout.take(subjects)
        return GrowthData(self.y[subjects], x, z, h, self.names, offset=offset, dropout=dropout)


class Variant(NamedTuple):
    """Another reading of the paper's equations, for the paper's reproduction.

    It is solved by scoring alone, which is the paper's own iteration, and has no standard errors.
    `method="published"` has the full schedule and the observed bracket. Without a dropout model, a
    variant has weights of one.
    """

    # Invert the covariance of all planned visits and zero the missed rows, or that of the seen alone.
    full_schedule: bool
    # Section 4.2 prints an expectation in the first bracket of its estimator of the lag model.
    expected_bracket: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthSettings:
    link: Link = LINKS["identity"]
    rho: float = 0.0
    variance_corr: VarianceCorrelation = "ar1"
    method: MeanCovarianceMethod = "innovation"
    control: Control = Control(max_iter=300)  # noqa: RUF009 (frozen, so it is safe to share)
    variant: Variant | None = None

    def whitener(self, visits: int) -> FloatArray:
        """The lower triangular filter for the working correlation of successive squared innovations."""
        return _whitener(self.rho, self.variance_corr, visits)


@lru_cache(maxsize=8)
def _whitener(rho: float, correlation: VarianceCorrelation, visits: int) -> FloatArray:
    apart = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    matrix = rho ** (apart if correlation == "ar1" else apart.clip(max=1))
    return np.tril(np.linalg.inv(np.linalg.cholesky(matrix)))
