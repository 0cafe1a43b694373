"""The three equations of the modified Cholesky model, on a (subjects, visits) grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.corrections.weights import Weights
from longee.equations.stacking import added_scores, with_corrections
from longee.estimators.mean_covariance.data import GrowthData, GrowthSettings, flat
from longee.estimators.mean_covariance.scores import Equations, Point
from longee.inference.sandwich import Estimates, stacked_influence
from longee.numerics.solver import invert, solve


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthFit:
    """A solution of the three equations.

    `theta` is in the orthonormal bases, and `values` and `estimates` in those of the original
    designs.
    """

    equations: Equations
    theta: FloatArray
    to_original: FloatArray
    weights: Weights | None
    names: tuple[str, ...]
    converged: bool
    iterations: int

    @property
    def values(self) -> FloatArray:
        return self.to_original @ self.theta

    @cached_property
    def log_likelihood(self) -> float:
        *_, innovation, log_variance = self.equations.moments(self.theta)
        terms = np.log(2 * np.pi) + log_variance + innovation**2 * np.exp(-log_variance)
        return float(-0.5 * (terms * self.equations.seen).sum())

    @cached_property
    def _point(self) -> Point:
        return self.equations.step(self.theta)

    def _subject_information(self) -> FloatArray:
        left = self._point.lefts[0]
        slope = self._point.slopes[0]
        back = np.linalg.inv(self.to_original[: len(left), : len(left)])
        return back.T @ np.einsum("pij,rij->ipr", left, slope) @ back

    def _subject_variances(self, gradient: FloatArray) -> FloatArray:
        """(subjects, k): each subject's part of the model-based variance of k functions of the mean.

        The information holds any weight once, and a variance holds it twice.
        """
        left = self._point.lefts[0]
        mean = slice(len(left))
        directions = gradient.T @ self.to_original[mean, mean]
        directions = directions @ invert(self._point.information[mean, mean])
        by_visit = np.tensordot(directions, left, 1) * self.equations.weights
        return (by_visit * np.tensordot(directions, self._point.slopes[0], 1)).sum(axis=2).T

    @cached_property
    def estimates(self) -> Estimates:
        """The estimates, with influences from the stacked sandwich.

        The Jacobian is the observed one, since either model may be wrong.
        """
        equations = self.equations
        weights = self.weights
        assert equations.variant is None, "A variant has no standard errors."
        corrections = [] if weights is None else [weights]
        with np.errstate(all="ignore"):
            point = self._point
            pairs = zip(point.lefts, point.rights, strict=True)
            scores = np.concatenate([np.einsum("kij,ij->ki", *pair) for pair in pairs]).T
            scores += added_scores(corrections, self._moved_by)
            information = equations.observed_information(point)
            influence = stacked_influence(scores, information) @ self.to_original.T
        model_covariance = None
        if weights is None:
            model_covariance = self.to_original @ invert(point.information) @ self.to_original.T
        estimates = Estimates(
            values=self.values,
            influence=influence,
            converged=self.converged,
            iterations=self.iterations,
            names=self.names,
            subject_information=self._subject_information,
            subject_variances=self._subject_variances,
            model_covariance=model_covariance,
        )
        return with_corrections(estimates, corrections)

    def _moved_by(self, _: str, gradient: FloatArray, __: slice) -> FloatArray:
        """The derivative of the total score by the dropout model's coefficients, through the weights."""
        return gradient @ flat(self.equations.by_log_weight(self._point)).T


def fit_growth(
    data: GrowthData, settings: GrowthSettings, start: FloatArray | None = None
) -> GrowthFit:
    """Solve the three equations at once by Fisher scoring. `start` is for the original designs."""
    weights = data.weights
    equations = Equations(
        data, settings, data.seen.astype(float) if weights is None else weights.weights
    )
    to_original = data.to_original
    with np.errstate(all="ignore"):
        theta = (
            equations.start()
            if start is None
            else np.linalg.solve(to_original, start[: len(to_original)])
        )
    root = solve(equations.step, theta, settings.control)
    iterations = root.iterations
    if not root.converged and settings.variant is None:
        # Scoring crawls along a ridge of the likelihood, where Newton's method does not.
        root = solve(equations.observed_step, root.values, settings.control)
        iterations += root.iterations
    curves = zip(("lag", "log_variance"), data.names[1:], strict=True)
    return GrowthFit(
        equations=equations,
        theta=root.values,
        to_original=to_original,
        weights=weights,
        names=tuple(f"{curve}[{name}]" for curve, names in curves for name in names),
        converged=root.converged,
        iterations=iterations,
    )
