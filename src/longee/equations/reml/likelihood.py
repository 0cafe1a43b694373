"""The restricted likelihood of a linear mean, and its maximum where no variance can reach zero.

With `V_i` the inverse of subject i's covariance, padded with zeros, `A_i = V_i X_i`,
`C = (sum X_i' A_i)^-1`, `u_i = V_i (y_i - X_i b)` and `E_r` the covariance's derivative by parameter r:

    score_r = sum_i tr(E_r (u_i u_i' + A_i C A_i' - V_i)) / 2

With random effects for sites, `X` and `y` first lose what those predict, and the bracket gains `F T F'`,
in the terms of `sites.py`. The sites' parameters follow the subjects', and have the same score with a
site in place of a subject, and `Z'A` and `Z'u` in place of `A` and `u`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.over_visits import CovarianceOverVisits, pair_traces
from longee.equations.reml.sites import SiteDesign, SiteEffects
from longee.equations.reml.subject_effects import SubjectEffects
from longee.numerics.solver import Control, Root, Step, invert, solve

# Fisher scoring is safe far from the maximum, and Newton's method is quick near it.
_ROUGH = Control(max_iter=50, tol=0.05)

Covariance = TypeVar("Covariance", CovarianceOverVisits, SubjectEffects)


class Likelihood(Generic[Covariance]):
    """The restricted likelihood and its derivatives, at one value of the covariance's parameters.

    The coefficients are profiled out. `a`, `c` and `u` are as in the module's docstring, and
    `subject_products` has each subject's bracket without `V`, which is its mean.
    """

    scale = 1.0

    def __init__(
        self,
        covariance: Covariance,
        site_design: SiteDesign | None = None,
        site_values: FloatArray | None = None,
    ) -> None:
        data = covariance.data
        self.covariance: Covariance = covariance
        subject_inverses = data.by_subject(covariance.inverses)
        self.sites = None
        within_x = data.x
        if site_design is not None and site_values is not None:
            self.sites = SiteEffects(site_design, site_values, subject_inverses)
            within_x = self.sites.removed_from(data.x)
        x = data.x.reshape(data.y.size, -1)
        self.a = subject_inverses @ within_x
        a = self.a.reshape(x.shape)
        information = x.T @ a
        self.c = invert(information)
        self.beta = self.c @ (data.y.ravel() @ a)
        self.residuals = data.y - (x @ self.beta).reshape(data.y.shape)
        within = self.residuals
        if self.sites is not None:
            within = self.sites.removed_from(within[..., None])[..., 0]
        self.u = np.einsum("ijk,ik->ij", subject_inverses, within)
        self._deviance = (
            data.counts @ covariance.log_determinants
            + np.linalg.slogdet(information)[1]
            + np.vdot(self.u, self.residuals)
        )
        self._leverages = (a @ self.c).reshape(self.a.shape) @ self.a.mT
        if self.sites is not None:
            self._deviance += self.sites.log_determinant
            self._leverages += self.sites.uncertainty
        self.subject_products = self._leverages + self.u[:, :, None] * self.u[:, None]
        self._products = data.by_pattern(self.subject_products)
        self._summed_inverses = covariance.inverses * data.counts[:, None, None]
        self._gradient = (self._products - self._summed_inverses) / 2
        self.score = covariance.traces(self._gradient)
        if self.sites is not None:
            gradient = (self._site_products(True) - self.sites.inverses).sum(axis=0) / 2
            self.score = np.append(self.score, np.tensordot(self.sites.slopes, gradient))

    @property
    def value(self) -> float:
        """The restricted log-likelihood."""
        freedom = self.covariance.data.n_rows - len(self.beta)
        return float(-(self._deviance + freedom * np.log(2 * np.pi)) / 2)

    @cached_property
    def _a_and_u(self) -> FloatArray:
        return np.dstack([self.a, self.u])

    @cached_property
    def site_totals(self) -> FloatArray:
        """Each site's `Z' [A, u]`."""
        assert self.sites is not None
        return self.sites.totals(self._a_and_u)

    def _site_products(self, has_residuals: bool) -> FloatArray:
        """Each site's `Z' A C A' Z`, plus `Z'u u'Z` if it `has_residuals`."""
        a, u = np.split(self.site_totals, [-1], axis=2)
        leverages = a @ self.c @ a.mT
        return leverages + u * u.mT if has_residuals else leverages

    @cached_property
    def site_moves(self) -> list[FloatArray]:
        """Each site's `F' E_r F`, `F' E_r A` and `F' E_r u`, as (sites, subjects' parameters, ...)."""
        assert self.sites is not None
        f = self.sites.f
        moved = self.covariance.slopes_times(f).transpose(1, 0, 3, 2)
        by_subject = moved.reshape(len(f), -1, f.shape[1]) @ np.dstack([f, self._a_and_u])
        totals = self.sites.design.sum(by_subject)
        return np.split(
            totals.reshape(len(totals), *moved.shape[1:3], -1), [f.shape[2], -1], axis=3
        )

    @cached_property
    def _slope_products(self) -> FloatArray:
        """The sum of `A' E_r [A, u]`, for each parameter."""
        products = self.covariance.products(self.a, self._a_and_u)
        if self.sites is None:
            return products
        totals = self.site_totals
        of_sites = (totals[..., :-1].mT @ self.sites.slopes[:, None] @ totals).sum(axis=1)
        return np.concatenate([products, of_sites])

    @property
    def moves(self) -> FloatArray:
        """The (parameters, p, p) array `P_r = A' E_r A`. `C P_r C` is the derivative of `C`."""
        return self._slope_products[..., :-1]

    def _second_derivatives(self, has_residuals: bool) -> FloatArray:
        """`u' E_r P E_s u - tr(P E_r P E_s) / 2`, for the projection `P = V - A C A'`.

        The first term is left out unless it `has_residuals`.
        """
        covariance = self.covariance
        products = self._products if has_residuals else covariance.data.by_pattern(self._leverages)
        total = covariance.pair_traces(products - self._summed_inverses / 2)
        if self.sites is not None:
            total = self._with_sites(total, self.sites, has_residuals)
        c_p = self.c @ self.moves
        total -= c_p.reshape(len(c_p), -1) @ c_p.mT.reshape(len(c_p), -1).T / 2
        score_slopes = self._slope_products[..., -1]
        return total - score_slopes @ self.c @ score_slopes.T if has_residuals else total

    def _with_sites(
        self, within: FloatArray, sites: SiteEffects, has_residuals: bool
    ) -> FloatArray:
        """The terms of the second derivatives that are sums over sites, added to those `within` them."""
        of_f, of_a, of_u = self.site_moves
        a, u = np.split(self.site_totals[:, None], [-1], axis=3)
        if not has_residuals:
            of_u = 0 * of_u
        t = sites.t[:, None]
        l = sites.l[:, None]  # noqa: E741 (the matrix's name in sites.py)
        left = np.concatenate([t @ of_f / 2, t @ of_a @ self.c, t @ of_u], axis=3)
        right = np.concatenate([of_f @ t, of_a, of_u], axis=3)
        within = within - np.tensordot(left, right, ((0, 2, 3), (0, 2, 3)))
        shared = l.mT @ (of_a @ self.c @ a.mT + of_u * u.mT - of_f @ l / 2)
        across = np.tensordot(shared.sum(axis=0), sites.slopes, ((1, 2), (1, 2)))
        products = self._site_products(has_residuals) - sites.inverses / 2
        between = pair_traces(sites.slopes, sites.inverses, products)
        return np.block([[within, across], [across.T, between]])

    @cached_property
    def observed_information(self) -> FloatArray:
        information = self._second_derivatives(True)
        curvature = self.covariance.curvature(self._gradient)
        information[: len(curvature), : len(curvature)] -= curvature
        return information

    @property
    def restricted_information(self) -> FloatArray:
        """The expected information of the restricted likelihood."""
        return -self._second_derivatives(False)

    @property
    def expected_information(self) -> FloatArray:
        """The expected information of the full likelihood, for independent subjects. It is the quickest."""
        return self.covariance.pair_traces(self._summed_inverses) / 2

    @cached_property
    def is_concave(self) -> bool:
        return is_positive(self.observed_information)

    @cached_property
    def information(self) -> FloatArray:
        return self.observed_information if self.is_concave else self.expected_information


VisitsLikelihood = Likelihood[CovarianceOverVisits]


def is_positive(matrices: FloatArray, margin: float = 1e-9) -> bool:
    """Whether a matrix, or each of a stack, has all its eigenvalues above `margin` at a unit diagonal."""
    size = np.sqrt(np.abs(matrices.diagonal(0, -2, -1)))
    with np.errstate(all="ignore"):
        scaled = matrices / (size[..., None] * size[..., None, :])
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min() > margin)


def maximise(
    likelihood_at: Callable[[FloatArray], VisitsLikelihood | None],
    start: FloatArray,
    control: Control,
) -> Root[VisitsLikelihood]:
    """Maximise the restricted likelihood, by Fisher scoring and then by Newton's method.

    `likelihood_at` gives None where the parameters make no covariance. The root counts as converged
    only at a maximum. The iterations counted are Newton's.
    """
    invalid_step = Step(np.full(len(start), np.nan), np.eye(len(start)))

    def newton(theta: FloatArray) -> VisitsLikelihood | Step:
        return likelihood_at(theta) or invalid_step

    def scoring(theta: FloatArray) -> Step:
        state = newton(theta)
        return state if isinstance(state, Step) else Step(state.score, state.expected_information)

    root = solve(newton, solve(scoring, start, _ROUGH).values, control)
    assert isinstance(root.state, Likelihood)
    with np.errstate(all="ignore"):
        is_maximum = root.converged and root.state.is_concave
    return Root(root.values, root.state, is_maximum, root.iterations)
