"""The restricted likelihood of a linear mean for independent subjects, and its maximum.

With `V_i` the inverse of subject i's covariance, padded with zeros, `A_i = V_i X_i`,
`C = (sum X_i' A_i)^-1`, `u_i = V_i (y_i - X_i b)` and `E_r` the covariance's derivative by parameter r:

    score_r = sum_i tr(E_r (u_i u_i' + A_i C A_i' - V_i)) / 2

The covariance is inverted once for each pattern of visits.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.over_visits import CovarianceOverVisits
from longee.numerics.solver import Control, Root, Step, invert, solve

# Fisher scoring is safe far from the maximum, and Newton's method is quick near it.
_ROUGH = Control(max_iter=50, tol=0.05)


class Likelihood:
    """The restricted likelihood and its derivatives at one value of the subjects' covariance.

    The coefficients are profiled out. `a`, `c` and `u` are as in the module's docstring, and
    `subject_products` has each subject's `u u' + A C A'`, whose mean is `V`.
    """

    scale = 1.0

    def __init__(self, covariance: CovarianceOverVisits) -> None:
        data = covariance.data
        self.data = data
        self.covariance = covariance
        subject_inverses = data.by_subject(covariance.inverses)
        x = data.x.reshape(data.y.size, -1)
        self.a = subject_inverses @ data.x
        a = self.a.reshape(x.shape)
        information = x.T @ a
        self.c = invert(information)
        self.beta = self.c @ (data.y.ravel() @ a)
        self.residuals = data.y - (x @ self.beta).reshape(data.y.shape)
        self.u = np.einsum("ijk,ik->ij", subject_inverses, self.residuals)
        self._deviance = (
            data.counts @ covariance.log_determinants
            + np.linalg.slogdet(information)[1]
            + np.vdot(self.u, self.residuals)
        )
        a_c = (a @ self.c).reshape(self.a.shape)
        self.subject_products = a_c @ self.a.mT + self.u[:, :, None] * self.u[:, None]
        self._products = data.by_pattern(self.subject_products)
        self._summed_inverses = covariance.inverses * data.counts[:, None, None]
        self._gradient = (self._products - self._summed_inverses) / 2
        self.score = covariance.traces(self._gradient)

    @property
    def value(self) -> float:
        """The restricted log-likelihood."""
        freedom = self.data.n_rows - len(self.beta)
        return float(-(self._deviance + freedom * np.log(2 * np.pi)) / 2)

    @cached_property
    def _slope_products(self) -> FloatArray:
        """The sum of `A' E_r [A, u]`, for each parameter."""
        return self.covariance.products(self.a, np.dstack([self.a, self.u]))

    @property
    def moves(self) -> FloatArray:
        """The (parameters, p, p) array `P_r = sum A_i' E_r A_i`. `C P_r C` is the derivative of `C`."""
        return self._slope_products[..., :-1]

    @cached_property
    def observed_information(self) -> FloatArray:
        c_p = self.c @ self.moves
        score_slopes = self._slope_products[..., -1]
        return (
            self.covariance.pair_traces(self._products - self._summed_inverses / 2)
            - c_p.reshape(len(c_p), -1) @ c_p.mT.reshape(len(c_p), -1).T / 2
            - score_slopes @ self.c @ score_slopes.T
            - self.covariance.curvature(self._gradient)
        )

    @property
    def expected_information(self) -> FloatArray:
        """The expected information of the full likelihood, which is near enough for a step."""
        return self.covariance.pair_traces(self._summed_inverses) / 2

    @cached_property
    def is_concave(self) -> bool:
        return is_positive(self.observed_information)

    @cached_property
    def information(self) -> FloatArray:
        return self.observed_information if self.is_concave else self.expected_information


def is_positive(matrices: FloatArray, margin: float = 1e-9) -> bool:
    """Whether a matrix, or each of a stack, has all its eigenvalues above `margin` at a unit diagonal."""
    size = np.sqrt(np.abs(matrices.diagonal(0, -2, -1)))
    with np.errstate(all="ignore"):
        scaled = matrices / (size[..., None] * size[..., None, :])
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min() > margin)


def maximise(
    likelihood_at: Callable[[FloatArray], Likelihood | None], start: FloatArray, control: Control
) -> Root[Likelihood]:
    """Maximise the restricted likelihood, by Fisher scoring and then by Newton's method.

    `likelihood_at` gives None where the parameters make no covariance. The root counts as converged
    only at a maximum. The iterations counted are Newton's.
    """
    invalid_step = Step(np.full(len(start), np.nan), np.eye(len(start)))

    def newton(theta: FloatArray) -> Likelihood | Step:
        return likelihood_at(theta) or invalid_step

    def scoring(theta: FloatArray) -> Step:
        state = newton(theta)
        return state if isinstance(state, Step) else Step(state.score, state.expected_information)

    root = solve(newton, solve(scoring, start, _ROUGH).values, control)
    assert isinstance(root.state, Likelihood)
    with np.errstate(all="ignore"):
        is_maximum = root.converged and root.state.is_concave
    return Root(root.values, root.state, is_maximum, root.iterations)
