"""A generalized linear mean whose covariates are measured with error, under working independence.

With `S` the errors' covariance, which is diagonal, and `k = b'S b`, a row adds to the equation

    gaussian, identity:  x (y - x'b) + S b
    poisson, log:        x y - (x - S b) exp(x'b - k / 2)
    binomial, logit:     d (y - expit(d'b - k / 2)),  d = x + y S b

Each has mean zero if the errors are normal and independent of the true covariates and of the response,
however they are correlated between visits. All are of the form `x r + S b c`, for numbers `r` and `c`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray
from longee.equations.links import LINKS
from longee.equations.marginal import Evaluation, MarginalFit, Problem
from longee.equations.stacking import added_scores
from longee.errors import EstimationError
from longee.inference.sandwich import stacked_influence
from longee.mean_models.glm import GlmMean, solve_glm
from longee.numerics.solver import Control, invert
from longee.options import listed

NOISY_LINKS = {"gaussian": "identity", "poisson": "log", "binomial": "logit"}

# A step along the root's path may move the linear predictor this far from its guess, on average. The
# root is lost where that takes a smaller share of the error's variance than `_LEAST_STEP`.
_NEAR = 0.2
_LEAST_STEP = 1 / 500
_ROUGH = Control(max_iter=8, tol=1e-3)


class _Multiplier(NamedTuple):
    """`r` or `c` of the row's score `x r + S b c`, with its derivatives by `x'b` and by `k`."""

    value: FloatArray | float
    by_eta: FloatArray | float
    by_k: FloatArray | float


def _multipliers(
    family: str, y: FloatArray, eta: FloatArray, k: float
) -> tuple[_Multiplier, _Multiplier]:
    """The family's `r` and `c`, with which a row's score is `x r + S b c`."""
    if family == "gaussian":
        return _Multiplier(y - eta, -1.0, 0.0), _Multiplier(1.0, 0.0, 0.0)
    if family == "poisson":
        mean = np.exp(eta - k / 2)
        return _Multiplier(y - mean, -mean, mean / 2), _Multiplier(mean, mean, -mean / 2)
    chance, slope = LINKS["logit"].invert(eta + (y - 0.5) * k)
    r = _Multiplier(y - chance, -slope, (0.5 - y) * slope)
    return r, _Multiplier(*(y * array for array in r))


@dataclass(frozen=True, eq=False)
class NoisyProblem(Problem):
    """The corrected equation for covariates that are measured with error.

    `variances` has each term's error variance. A correction moves it as the first row of "errors".
    """

    variances: FloatArray = field(kw_only=True)

    @cached_property
    def row_weights(self) -> FloatArray:
        assert isinstance(self.mean, GlmMean)
        weights = np.ones(self.x.shape[1]) if self.weights is None else self.weights
        return weights if self.mean.precision is None else weights * self.mean.precision

    def at(self, beta: FloatArray) -> "NoisyEvaluation":
        assert isinstance(self.mean, GlmMean)
        eta = self.linear_predictor(beta)
        shift = self.variances * beta
        weights = self.row_weights
        k = float(shift @ beta)
        r, c = _multipliers(self.mean.family.name, np.nan_to_num(self.mean.y), eta, k)
        scores, by_eta, by_k = (
            self.x * (weights * a) + np.outer(shift, weights * b) for a, b in zip(r, c, strict=True)
        )
        by_shift = weights * c.value
        slope = by_eta @ self.x.T + 2 * np.outer(by_k.sum(axis=1), shift)
        k_multiple = 0.5 if self.mean.link.name == "log" else 0.0
        row_slope, residual = self.mean.standardise(eta - k_multiple * k, slice(None))
        scale = residual @ residual / max(self.counts[0] - self.ddof, 1)
        # The errors add to the residuals' variance, exactly so for a linear mean.
        added = k * (row_slope[weights > 0] ** 2).mean()
        return NoisyEvaluation(
            problem=self,
            beta=beta,
            parts=[(row_slope[block.rows], residual[block.rows]) for block in self.blocks],
            scale=max(scale - added, 0.0),
            alpha=np.zeros(0),
            notes=(),
            score=scores.sum(axis=1),
            information=-slope - np.diag(self.variances * by_shift.sum()),
            by_row=(scores, by_eta, by_k, by_shift),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class NoisyEvaluation(Evaluation):
    """A `NoisyProblem` at one value of the coefficients.

    `by_row` has each row's score, and its derivatives by `x'b`, by `k` and by `S b`.
    """

    problem: NoisyProblem
    by_row: tuple[FloatArray, FloatArray, FloatArray, FloatArray]

    def _score_derivative(self, name: str, gradient: FloatArray, rows: slice) -> FloatArray:
        """The derivative of the total score by a correction's values, as `ScoreDerivative` describes."""
        scores, _, by_k, by_shift = self.by_row
        if name == "log_weight":
            return gradient @ scores[:, rows].T
        shifts = gradient[:, 0] * self.beta
        return np.outer(shifts @ self.beta, by_k.sum(axis=1)) + shifts * by_shift.sum()

    @cached_property
    def influence(self) -> FloatArray:
        scores = self.problem.correlation.layout.sum(self.by_row[0]).T
        return stacked_influence(
            scores + added_scores(self.corrections, self._score_derivative), self.information
        )

    def model_covariance(self) -> None:
        return None

    def subject_information(self) -> FloatArray:
        _, by_eta, by_k, by_shift = self.by_row
        problem = self.problem
        total = problem.correlation.layout.sum
        variances = problem.variances
        slopes = np.stack([total(row * problem.x).T for row in by_eta], axis=1)
        slopes += 2 * total(by_k).T[..., None] * (variances * self.beta)
        return -slopes - total(by_shift)[:, None, None] * np.diag(variances)


def solve_noisy(
    naive_problem: Problem,
    variances: FloatArray,
    names: Sequence[str],
    control: Control,
    start: FloatArray | None = None,
) -> MarginalFit:
    """The root that continues the naive fit as the error grows from zero. The equation has other roots."""
    attributes = {
        attribute.name: getattr(naive_problem, attribute.name)
        for attribute in fields(naive_problem)
    }
    problem = NoisyProblem(**attributes, variances=variances)
    noisy = listed(name for name, variance in zip(names, variances, strict=True) if variance)
    advice = f"the error assumed for {noisy} is too large for these data. Lower error_variance=."
    gram = (problem.x * problem.row_weights) @ problem.x.T / problem.row_weights.sum()
    if not _has_positive_eigenvalues(gram - np.diag(variances)):
        raise EstimationError(f"Given the other terms, no true variation would be left: {advice}")
    if start is not None:
        start = start[: len(gram)]
        refit = problem.solve(start, control, warm=True)
        if _is_continuation(refit, start, gram):
            return refit
    naive = solve_glm(naive_problem, names, "the response", control)
    start = _follow_root(problem, naive.beta, gram) if naive.root.converged else naive.beta
    fit = None if start is None else problem.solve(start, control, warm=True)
    ran_out = fit is not None and fit.root.iterations == control.max_iter < 20
    if (
        start is None
        or fit is None
        or not (ran_out or not variances.any() or _is_continuation(fit, start, gram))
    ):
        raise EstimationError(f"The corrected equation has no root: {advice}")
    return fit


def _follow_root(problem: NoisyProblem, naive: FloatArray, gram: FloatArray) -> FloatArray | None:
    """Follow the root from the naive fit by steps in the error's variance, up to the whole of it.

    The result is near the root at the whole error, or None if the root is lost.
    """

    def disattenuation(share: float) -> FloatArray:
        """The matrix that undoes the attenuation of a linear mean at this share of the error."""
        return invert(gram - share * np.diag(problem.variances)) @ gram

    assert isinstance(problem.mean, GlmMean)
    if problem.mean.link.name == "identity":
        return disattenuation(1) @ naive
    reached = 0.0
    step = 0.5
    beta = naive
    while reached < 1:
        share = min(reached + step, 1)
        start = disattenuation(share) @ invert(disattenuation(reached)) @ beta
        with suppress(EstimationError):
            fit = replace(problem, variances=share * problem.variances).solve(
                start, _ROUGH, warm=True
            )
            if _is_continuation(fit, start, gram):
                reached = share
                beta = fit.beta
                step = 1.5 * step
                continue
        step = step / 2
        if step < _LEAST_STEP:
            return None
    return beta


def _is_continuation(fit: MarginalFit, start: FloatArray, gram: FloatArray) -> bool:
    """Whether the fit is a stable root, and is near its start unless the equation is linear."""
    mean = fit.state.problem.mean
    moved = fit.beta - start
    assert isinstance(mean, GlmMean)
    is_near = mean.link.name == "identity" or moved @ gram @ moved < _NEAR**2
    return fit.root.converged and is_near and _has_positive_eigenvalues(fit.state.information)


def _has_positive_eigenvalues(matrix: FloatArray) -> bool:
    size = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(size, size)
    return bool(np.isfinite(scaled).all() and np.linalg.eigvals(scaled).real.min() > 0)


def denoised_means(
    link: str,
    eta: FloatArray,
    gradient: FloatArray,
    shift: FloatArray,
    k: float,
    shares: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The means at the true covariates, and the gradient of their weighted sum, from measured ones.

    `shift` is `S b`, padded to the gradient's length. Adding imaginary noise of the same variance
    undoes the error's, exactly for the log link and to the second order in `k` for the logit.
    """
    if link != "logit":
        k_multiple = 0.5 if link == "log" else 0.0
        mean, slope = LINKS[link].invert(eta - k_multiple * k)
        return mean, (gradient - 2 * k_multiple * shift[:, None]) @ (slope * shares)
    if k > 2:
        raise EstimationError(
            "The covariates' error is too large to average over. Set the error-prone covariates "
            "too, as in means({'arm': None, 'x': [0]})."
        )
    reach = np.sqrt(3 * k)
    real, shifted = (1 / (1 + np.exp(-eta.clip(-33, 33) - step)) for step in (0, 1j * reach))
    slopes = real * (1 - real), shifted * (1 - shifted)
    by_beta = gradient @ ((2 * slopes[0] + slopes[1].real) * shares) / 3
    return (2 * real + shifted.real) / 3, by_beta - shift / reach * (slopes[1].imag @ shares)
