"""The three equations of the modified Cholesky model, on a (subjects, visits) grid."""

from collections.abc import Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.core.differences import partial_slopes, slopes_along
from longee.core.links import LINKS, Link
from longee.core.sandwich import Estimates, stacked_influence
from longee.core.solver import Control, Step, invert, solve
from longee.core.stacking import added_scores, with_corrections
from longee.corrections.weights import MissingnessModel, Weights, fit_weights
from longee.errors import EstimationError
from longee.estimators.mean_covariance.bases import orthonormaliser

MeanCovarianceMethod = Literal["innovation", "published"]
VarianceCorrelation = Literal["ar1", "exchangeable", "independence"]

_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class GrowthData:
    """Each subject's responses fill their row of `y` from the left, and NaN follows.

    `x` is (p, subjects, visits), `h` (d, subjects, visits) and `z` (q, subjects, visits, visits),
    zero on and above the diagonal. `h` and `z` have one subject if they are the same for all.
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
        return tuple(
            orthonormaliser(
                design[:, used.any(axis=0, keepdims=True) if design.shape[1] == 1 else used],
                names,
                model,
            )
            for (design, used), names, model in zip(designs, self.names, models, strict=True)
        )

    def take(self, subjects: IntArray) -> "GrowthData":
        x, z, h = (a if a.shape[1] == 1 else a[:, subjects] for a in (self.x, self.z, self.h))
        offset = None if self.offset is None else self.offset[subjects]
        dropout = None if self.dropout is None else self.dropout.take(subjects)
        return GrowthData(self.y[subjects], x, z, h, self.names, offset=offset, dropout=dropout)


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthSettings:
    link: Link = LINKS["identity"]
    rho: float = 0.0
    variance_corr: VarianceCorrelation = "ar1"
    method: MeanCovarianceMethod = "innovation"
    control: Control = Control(max_iter=300)  # noqa: RUF009 (frozen, so it is safe to share)

    def whitener(self, visits: int) -> FloatArray:
        """The lower triangular filter for the working correlation of successive squared innovations."""
        apart = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
        matrix = self.rho ** (apart if self.variance_corr == "ar1" else apart.clip(max=1))
        return np.tril(np.linalg.inv(np.linalg.cholesky(matrix)))


def _lagged(matrices: FloatArray, values: FloatArray) -> FloatArray:
    """Each subject's matrix times their values, for (..., subjects or 1, m, m) and (..., subjects, m)."""
    if matrices.shape[-3] == 1:
        return values @ matrices[..., 0, :, :].swapaxes(-1, -2)
    return (matrices @ values[..., None])[..., 0]


class _Equations:
    """The equations in orthonormal bases. Each block is `sum(left * right)` over visits."""

    def __init__(self, data: GrowthData, settings: GrowthSettings, weights: FloatArray) -> None:
        self.x, self.z, self.h = (
            (rotation @ design.reshape(len(design), -1)).reshape(design.shape)
            for rotation, design in zip(data.rotations, (data.x, data.z, data.h), strict=True)
        )
        self.y, self.seen, self.link = np.nan_to_num(data.y), data.seen.astype(float), settings.link
        self.offset = 0.0 if data.offset is None else data.offset
        self.whitener = settings.whitener(data.y.shape[1]).T
        self.is_published = settings.method == "published" and data.dropout is not None
        self.cuts = (len(self.x), len(self.x) + len(self.z))
        self.weigh(weights)

    def weigh(self, weights: FloatArray) -> None:
        """The paper puts root weights inside each filter. The default weights what comes out of it."""
        self.weights = weights
        self.outer: FloatArray | float
        self.inner, self.outer = (
            (np.sqrt(weights), 1.0) if self.is_published else (self.seen, weights)
        )
        self.filtered_h = (self.h * self.inner) @ self.whitener
        self.weighted_h = self.filtered_h * self.outer

    def moments(self, theta: FloatArray) -> tuple[FloatArray, ...]:
        """The mean's derivative, residuals, their lag terms, innovations and log variances."""
        p, pq = self.cuts
        mean, slope = self.link.invert(np.einsum("p,pij->ij", theta[:p], self.x) + self.offset)
        residual = (self.y - mean) * self.seen
        earlier = _lagged(self.z, residual)
        innovation = residual - np.einsum("q,qij->ij", theta[p:pq], earlier)
        return slope, residual, earlier, innovation, np.einsum("d,dij->ij", theta[pq:], self.h)

    def blocks(self, theta: FloatArray) -> tuple[tuple[FloatArray, FloatArray, FloatArray], ...]:
        """For each block: its left side, its right side, and minus the right side's expected slope."""
        slope, residual, earlier, innovation, log_variance = self.moments(theta)
        precision = np.exp(-log_variance)
        phi = np.einsum("q,qgjk->gjk", theta[self.cuts[0] : self.cuts[1]], self.z)
        lag_filter = np.eye(self.y.shape[1]) - phi
        design = _lagged(lag_filter, self.x * (slope * self.inner))
        filtered = _lagged(lag_filter, residual * self.inner) if self.is_published else innovation
        excess = ((innovation**2 * precision - 1) * self.inner) @ self.whitener
        return (
            (design * (precision * self.outer), filtered, design),
            (earlier * (precision * self.weights), innovation, earlier),
            (self.weighted_h / 2, excess, self.filtered_h),
        )

    def score(self, theta: FloatArray) -> FloatArray:
        return np.concatenate(
            [_flat(left) @ right.ravel() for left, right, _ in self.blocks(theta)]
        )

    def step(self, theta: FloatArray) -> Step:
        score, information, first = np.empty(len(theta)), np.zeros((len(theta), len(theta))), 0
        for left, right, slope in self.blocks(theta):
            own = slice(first, first := first + len(left))
            score[own], information[own, own] = (
                _flat(left) @ right.ravel(),
                _flat(left) @ _flat(slope).T,
            )
        return Step(score, information)

    def observed_step(self, theta: FloatArray) -> Step:
        """`step`, with the real Jacobian from finite differences in place of the expected one."""
        expected = self.step(theta)
        sizes = _DIFFERENCE * np.sqrt(len(self.y) / np.abs(expected.information.diagonal()))
        return Step(expected.score, -partial_slopes(self.score, theta, sizes, expected.score).T)

    def start(self) -> FloatArray:
        """Least squares for the mean and then for the lags, with a constant variance."""
        seen, theta = self.seen > 0, np.zeros(self.cuts[1] + len(self.h))
        y = (
            self.y
            if self.link.name == "identity"
            else np.log(self.y.clip(min=self.y[seen].mean() / 10))
        )
        x = _flat(self.x * self.seen)
        theta[: len(x)] = invert(x @ x.T) @ (x @ (y - self.offset).ravel())
        _, residual, earlier, _, _ = self.moments(theta)
        earlier = _flat(earlier * self.seen)
        theta[len(x) : self.cuts[1]] = invert(earlier @ earlier.T) @ (earlier @ residual.ravel())
        variance, h = (self.moments(theta)[3][seen] ** 2).mean(), _flat(self.h * self.seen)
        if not variance > 1e-20 * (self.y[seen] ** 2).mean():
            raise EstimationError(
                "The model fits the responses exactly, so they have no variance to model."
            )
        theta[self.cuts[1] :] = invert(h @ h.T) @ h.sum(axis=1) * np.log(variance)
        return theta


def _flat(values: FloatArray) -> FloatArray:
    return values.reshape(len(values), -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthFit:
    """A root. The coefficients of `estimates` are those of the designs as they were given."""

    equations: _Equations
    theta: FloatArray
    to_given: FloatArray
    weights: Weights | None
    names: tuple[str, ...]
    converged: bool
    iterations: int

    @cached_property
    def log_likelihood(self) -> float:
        *_, innovation, log_variance = self.equations.moments(self.theta)
        terms = np.log(2 * np.pi) + log_variance + innovation**2 * np.exp(-log_variance)
        return float(-0.5 * (terms * self.equations.seen).sum())

    def _subject_information(self) -> FloatArray:
        left, _, slope = self.equations.blocks(self.theta)[0]
        back = np.linalg.inv(self.to_given[: len(left), : len(left)])
        return back.T @ np.einsum("pij,rij->ipr", left, slope) @ back

    @cached_property
    def estimates(self) -> Estimates:
        """The stacked sandwich. Its Jacobian is the observed one, since either model may be wrong."""
        equations, theta, weights = self.equations, self.theta, self.weights
        corrections = [] if weights is None else [weights.correction]
        with np.errstate(all="ignore"):
            blocks, step = equations.blocks(theta), equations.observed_step(theta)
            scores = np.concatenate(
                [np.einsum("kij,ij->ik", left, right) for left, right, _ in blocks], axis=1
            )
            scores += added_scores(corrections, partial(self._moved_by, step.score))
            influence = stacked_influence(scores, step.information) @ self.to_given.T
        model = None
        if weights is None:
            model = self.to_given @ invert(equations.step(theta).information) @ self.to_given.T
        own = Estimates(
            values=self.to_given @ theta,
            influence=influence,
            converged=self.converged,
            iterations=self.iterations,
            names=self.names,
            subject_information=self._subject_information,
            model_covariance=model,
        )
        return with_corrections(own, corrections)

    def _moved_by(self, score: FloatArray, _: str, gradient: FloatArray, __: slice) -> FloatArray:
        """The derivative of the score along changes in the log weights."""
        moved, weights = copy(self.equations), self.equations.weights

        def score_at(factor: FloatArray) -> FloatArray:
            moved.weigh(weights * factor.reshape(weights.shape))
            return moved.score(self.theta)

        steps = [_DIFFERENCE / (np.abs(one).max() or 1.0) for one in gradient]
        return slopes_along(score_at, 1.0, gradient, steps, score)


def fit_growth(
    data: GrowthData, settings: GrowthSettings, start: FloatArray | None = None
) -> GrowthFit:
    """Fisher scoring on all three blocks at once. `start` is in the coefficients of the given designs."""
    weights = data.weights
    equations = _Equations(
        data, settings, data.seen.astype(float) if weights is None else weights.weights
    )
    to_given = block_diag(*(rotation.T for rotation in data.rotations))
    with np.errstate(all="ignore"):
        theta = (
            equations.start()
            if start is None
            else np.linalg.solve(to_given, start[: len(to_given)])
        )
    root = solve(equations.step, theta, settings.control)
    iterations = root.iterations
    if not root.converged:
        # Scoring crawls along a ridge of the likelihood, where Newton's method does not.
        root = solve(equations.observed_step, root.values, settings.control)
        iterations += root.iterations
    curves = zip(("lag", "log_variance"), data.names[1:], strict=True)
    return GrowthFit(
        equations=equations,
        theta=root.values,
        to_given=to_given,
        weights=weights,
        names=tuple(f"{curve}[{name}]" for curve, names in curves for name in names),
        converged=root.converged,
        iterations=iterations,
    )
