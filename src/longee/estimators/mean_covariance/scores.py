"""The scores of the modified Cholesky model, and their derivatives."""

from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray
from longee.errors import EstimationError
from longee.estimators.mean_covariance.data import GrowthData, GrowthSettings, block_diagonal, flat
from longee.numerics.solver import invert


def _apply_by_subject(matrices: FloatArray, values: FloatArray) -> FloatArray:
    """Each subject's matrix times their values, for (..., subjects or 1, m, m) and (..., subjects, m)."""
    if matrices.shape[-3] == 1:
        return values @ np.ascontiguousarray(matrices[..., 0, :, :].mT)
    return (matrices @ values[..., None])[..., 0]


def _linear_combination(coefficients: FloatArray, design: FloatArray) -> FloatArray:
    return coefficients.dot(flat(design)).reshape(design.shape[1:])


def _cross(left: FloatArray, right: FloatArray) -> FloatArray:
    """The sum of products over subjects and visits. `right` may have one subject for all."""
    if right.shape[1] == 1:
        left = np.ones(left.shape[1]) @ left
    return flat(left).dot(flat(right).T)


class Point(NamedTuple):
    """The three equations at one value of the coefficients.

    Each block of the score is `sum(left * right)` over subjects and visits.
    """

    lefts: tuple[FloatArray, FloatArray, FloatArray]
    rights: tuple[FloatArray, FloatArray, FloatArray]
    # Minus the expected slope of each right side by its block's own coefficients.
    slopes: tuple[FloatArray, FloatArray, FloatArray]
    mean_slope: FloatArray | float
    residual: FloatArray
    precision: FloatArray
    lag_filter: FloatArray
    score: FloatArray
    information: FloatArray
    scale: float = 1.0


class Equations:
    """The mean, lag and variance equations, in orthonormal bases, for the identity or the log link."""

    def __init__(self, data: GrowthData, settings: GrowthSettings, weights: FloatArray) -> None:
        self.x, self.z, self.h = data.rotated
        self.y = np.where(data.seen, data.y, 0)
        self.seen = data.seen.astype(float)
        self.link = settings.link
        self.is_log = {"identity": False, "log": True}[settings.link.name]
        self.offset = 0.0 if data.offset is None else data.offset
        self.whitener = np.ascontiguousarray(settings.whitener(data.y.shape[1]).T)
        self.identity = np.eye(data.y.shape[1])
        # Where the lag model's coefficients start in theta, and where the variance model's do.
        self.cuts = (len(self.x), len(self.x) + len(self.z))
        # The paper puts root weights inside each filter. The default weights what comes out of it.
        variant = settings.variant
        self.variant = variant
        self.is_published = variant is not None or (
            settings.method == "published" and data.dropout is not None
        )
        self.weights = weights
        self.inner = np.sqrt(weights) if self.is_published else self.seen
        self.inner_x = self.x * self.inner
        self.inner_h = self.h * self.inner
        self.filtered_h = self.inner_h @ self.whitener
        # The filters look only back, so to drop what leaves them at missed visits is to use the seen alone.
        self.outer = self.seen if variant and not variant.full_schedule else 1.0
        self.weighted_h = self.filtered_h * ((self.outer if self.is_published else weights) / 2)
        self.variance_information = _cross(self.weighted_h, self.filtered_h)

    def moments(
        self, theta: FloatArray
    ) -> tuple[FloatArray | float, FloatArray, FloatArray, FloatArray, FloatArray]:
        """The mean's derivative, residuals, their lag terms, innovations and log variances."""
        p, pq = self.cuts
        eta = _linear_combination(theta[:p], self.x) + self.offset
        mean, slope = self.link.invert(eta) if self.is_log else (eta, 1.0)
        residual = (self.y - mean) * self.seen
        earlier = _apply_by_subject(self.z, residual)
        innovation = residual - _linear_combination(theta[p:pq], earlier)
        return slope, residual, earlier, innovation, _linear_combination(theta[pq:], self.h)

    def _mean_gradient(self, mean_slope: FloatArray | float) -> FloatArray:
        """The derivative of each mean by the mean's coefficients, times the weights inside the filter."""
        return self.inner_x * mean_slope if self.is_log else self.inner_x

    def step(self, theta: FloatArray) -> Point:
        """Evaluate the scores and their expected information at `theta`."""
        slope, residual, earlier, innovation, log_variance = self.moments(theta)
        precision = np.exp(-log_variance)
        weighted = precision * self.weights
        lag_filter = self.identity - _linear_combination(theta[self.cuts[0] : self.cuts[1]], self.z)
        design = _apply_by_subject(lag_filter, self._mean_gradient(slope))
        filtered = (
            _apply_by_subject(lag_filter, residual * self.inner)
            if self.is_published
            else innovation
        )
        excess = ((innovation * innovation * precision - 1) * self.inner).dot(self.whitener)
        by_mean = design * (precision * self.outer if self.is_published else weighted)
        lefts = (by_mean, earlier * weighted, self.weighted_h)
        rights = (filtered, innovation, excess)
        scores = [flat(left).dot(right.ravel()) for left, right in zip(lefts, rights, strict=True)]
        blocks = [_cross(by_mean, design), _cross(lefts[1], earlier), self.variance_information]
        if self.variant and self.variant.expected_bracket:
            expected = self._expected_bracket(lag_filter, precision, weighted)
            scores[1] += (blocks[1] - expected) @ theta[self.cuts[0] : self.cuts[1]]
            blocks[1] = expected
        return Point(
            lefts=lefts,
            rights=rights,
            slopes=(design, earlier, self.filtered_h),
            mean_slope=slope,
            residual=residual,
            precision=precision,
            lag_filter=lag_filter,
            score=np.concatenate(scores),
            information=block_diagonal(blocks),
        )

    def _expected_bracket(
        self, lag_filter: FloatArray, precision: FloatArray, weighted: FloatArray
    ) -> FloatArray:
        """The lag block's information, with the model's covariance for the residuals' products."""
        if not np.isfinite(lag_filter).all():
            return np.full((len(self.z),) * 2, np.nan)
        spread = self.z @ (np.linalg.inv(lag_filter) / np.sqrt(precision)[:, None])
        if spread.shape[1] == 1:
            weighted = weighted.sum(axis=0, keepdims=True)
        return flat(spread * weighted[..., None]) @ flat(spread).T

    def observed_information(self, point: Point) -> FloatArray:
        """Minus the Jacobian of the scores, of which `step` gives only the expectation."""
        by_mean, by_lag, _ = point.lefts
        filtered, innovation, _ = point.rights
        design, earlier, _ = point.slopes
        mean_gradient = self._mean_gradient(point.mean_slope)
        mean = slice(self.cuts[0])
        lag = slice(*self.cuts)
        variance = slice(self.cuts[1], None)
        # How the residuals and the innovations fall as the mean's coefficients rise.
        residual_slopes = mean_gradient
        innovation_slopes = design
        lagged = earlier
        lag_residual = innovation * point.precision * self.weights
        mean_residual = lag_residual
        if self.is_published:
            residual_slopes = self.x * (point.mean_slope * self.seen)
            innovation_slopes = _apply_by_subject(point.lag_filter, residual_slopes)
            mean_residual = filtered * point.precision
            lagged = _apply_by_subject(self.z, point.residual * self.inner)
        by_excess = self.weighted_h @ self.whitener.T * (self.inner * point.precision * innovation)
        information = point.information.copy()
        if self.is_log:
            information[mean, mean] -= _cross(
                mean_gradient * _apply_by_subject(point.lag_filter.mT, mean_residual), self.x
            )
        information[mean, lag] = _cross(
            mean_gradient, _apply_by_subject(self.z.mT, mean_residual)
        ) + _cross(by_mean, lagged)
        information[mean, variance] = _cross(by_mean * filtered, self.h)
        information[lag, mean] = _cross(
            _apply_by_subject(self.z.mT, lag_residual), residual_slopes
        ) + _cross(by_lag, innovation_slopes)
        information[lag, variance] = _cross(by_lag * innovation, self.h)
        information[variance, mean] = 2 * _cross(by_excess, innovation_slopes)
        information[variance, lag] = 2 * _cross(by_excess, earlier)
        information[variance, variance] = _cross(by_excess * innovation, self.h)
        return information

    def observed_step(self, theta: FloatArray) -> Point:
        """Evaluate the scores and their observed information at `theta`, for Newton's method."""
        point = self.step(theta)
        return point._replace(information=self.observed_information(point))

    def by_log_weight(self, point: Point) -> FloatArray:
        """The score's derivative by the log of each weight, of shape (coefficients, subjects, visits)."""
        terms = [left * right for left, right in zip(point.lefts, point.rights, strict=True)]
        if self.is_published:
            # A root weight stands on both sides of the filter, and moves half as far as its weight.
            by_mean, _, _ = point.lefts
            filtered, innovation, excess = point.rights
            transposed_filter = point.lag_filter.mT
            unfilter = self.whitener.T
            terms[0] = self._mean_gradient(point.mean_slope) * _apply_by_subject(
                transposed_filter, filtered * point.precision / 2
            )
            terms[0] += _apply_by_subject(transposed_filter, by_mean) * (
                point.residual * self.inner / 2
            )
            terms[2] = self.inner_h * (excess @ unfilter / 4)
            unfiltered = (innovation**2 * point.precision - 1) * self.inner
            terms[2] += self.weighted_h @ unfilter * (unfiltered / 2)
        return np.concatenate(terms)

    def start(self) -> FloatArray:
        """Starting values: least squares for the mean and then for the lags, with a constant variance."""
        seen = self.seen > 0
        theta = np.zeros(self.cuts[1] + len(self.h))
        y = (
            self.y
            if self.link.name == "identity"
            else np.log(self.y.clip(min=self.y[seen].mean() / 10))
        )
        x = flat(self.x * self.seen)
        theta[: len(x)] = invert(x @ x.T) @ (x @ (y - self.offset).ravel())
        _, residual, earlier, _, _ = self.moments(theta)
        earlier = flat(earlier * self.seen)
        theta[len(x) : self.cuts[1]] = invert(earlier @ earlier.T) @ (earlier @ residual.ravel())
        variance = (self.moments(theta)[3][seen] ** 2).mean()
        h = flat(self.h * self.seen)
        if not variance > 1e-20 * (self.y[seen] ** 2).mean():
            raise EstimationError(
                "The model fits the responses exactly, so they have no variance to model."
            )
        theta[self.cuts[1] :] = invert(h @ h.T) @ h.sum(axis=1) * np.log(variance)
        return theta
