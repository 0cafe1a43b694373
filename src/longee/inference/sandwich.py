"""The stacked sandwich, and its corrections for few subjects or clusters.

All work is done on influences: row i is unit i's first-order effect on the estimates, and the
sandwich is the sum of their outer products.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.errors import EstimationError, LongeeWarning
from longee.inference.reml_degrees import RemlDegrees
from longee.numerics.solver import invert
from longee.panel.clusters import Clusters

_FAY_GRAUBARD_BOUND = 0.75


class DeletionError(EstimationError):
    """The standard errors need fits without some units, and these `estimates` do not allow them."""

    def __init__(self, message: str, estimates: "Estimates") -> None:
        super().__init__(message)
        self.estimates = estimates


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """The values that an array-level estimator returns, with each subject's influence on them.

    `values` holds the p coefficients of the mean, and then any other parameters that were stacked
    with them, which `names` labels. `influence` is (subjects, len(values)).
    `subject_information` gives each subject's (p, p) share of minus the Jacobian of the mean's
    equation, on demand since it is large. `notes` are the warnings that the formula-level function gives.
    `overfitted_shares` gives, for each column of a gradient, the share of its variance that estimating the
    working correlation hides. `is_weighted` says whether some responses stand for others too.
    `reml` is there if the working covariance was estimated by restricted maximum likelihood.
    After `by_cluster` the `unit` is the cluster, which then stands wherever a subject does.
    """

    values: FloatArray
    influence: FloatArray
    converged: bool
    iterations: int
    names: tuple[str, ...] = ()
    notes: tuple[LongeeWarning, ...] = ()
    subject_information: Callable[[], FloatArray] | None = None
    subject_variances: Callable[[FloatArray], FloatArray] | None = None
    overfitted_shares: Callable[[FloatArray], FloatArray] | None = None
    is_weighted: bool = False
    model_covariance: FloatArray | None = None
    reml: RemlDegrees | None = None
    unit: str = "subject"

    def shares(self) -> FloatArray:
        """Each unit's (p, p) share of the information, or an error where the estimator has none."""
        if self.subject_information is None:
            raise EstimationError(f"This estimator does not give the leverage of each {self.unit}.")
        return self.subject_information()

    def variance_parts(self, gradient: FloatArray) -> FloatArray:
        """(units, k): each unit's part of the model-based variance of k functions of the coefficients.

        An estimator's `subject_variances` needs no matrix for each subject, and allows for any weights.
        """
        if self.subject_variances is not None:
            return self.subject_variances(gradient)
        return information_parts(self.shares(), gradient)

    def by_cluster(self, clusters: Clusters) -> "Estimates":
        """The estimates with the clusters, in place of the subjects, as the independent units."""
        return replace(
            self,
            influence=clusters.sum(self.influence),
            subject_information=partial(_cluster_shares, self, clusters),
            subject_variances=partial(_cluster_variance_parts, self, clusters),
            unit="cluster",
        )

    @property
    def named(self) -> dict[str, float]:
        """The values that follow the coefficients, by name."""
        return dict(zip(self.names, self.values[len(self.values) - len(self.names) :], strict=True))

    @property
    def robust_covariance(self) -> FloatArray:
        return self.influence.T @ self.influence

    @property
    def robust_se(self) -> FloatArray:
        return np.sqrt(np.einsum("ij,ij->j", self.influence, self.influence))


def information_parts(shares: FloatArray, gradient: FloatArray) -> FloatArray:
    """(units, k): each unit's part of the information on k functions of the coefficients."""
    directions = invert(shares.sum(axis=0)).T @ gradient
    return ((shares @ directions) * directions).sum(axis=1)


def _cluster_shares(estimates: Estimates, clusters: Clusters) -> FloatArray:
    return clusters.sum(estimates.shares())


def _cluster_variance_parts(
    estimates: Estimates, clusters: Clusters, gradient: FloatArray
) -> FloatArray:
    return clusters.sum(estimates.variance_parts(gradient))


def stacked_influence(scores: FloatArray, information: FloatArray) -> FloatArray:
    """Influences from per-subject scores (n, k) and minus the Jacobian of their sum (k, k)."""
    return scores @ invert(information).T


def leverage_matrices(subject_information: FloatArray) -> FloatArray:
    """`W B_i` for each subject's information `B_i`, with `W` the inverse of their sum."""
    return invert(subject_information.sum(axis=0)) @ subject_information


def determined_alone(estimates: Estimates, gradient: FloatArray) -> BoolArray:
    """Which columns of a (p, k) gradient move in a direction that one unit alone determines.

    That unit's score is zero in such a direction, so no sandwich can see its variance.
    """
    shares = estimates.shares()
    inverse = invert(shares.sum(axis=0))
    leverage = inverse @ shares
    values, vectors = np.linalg.eig(leverage[np.einsum("ijj->i", leverage) > 1 - 1e-8])
    directions = vectors.mT[np.abs(values - 1) < 1e-8]
    lengths = np.abs((directions.conj() @ shares.sum(axis=0) * directions).sum(axis=1))
    variances = np.abs((gradient * (inverse @ gradient)).sum(axis=0))
    return (np.abs(directions @ gradient) ** 2 > 1e-6 * np.outer(lengths, variances)).any(axis=0)


def corrected_influence(
    estimates: Estimates, correction: str, *, skip_full_leverage: bool = False
) -> FloatArray:
    """The influences, with those on the mean's coefficients corrected for leverage.

    With `H_i = W B_i`, Mancl-DeRouen multiplies by `(I - H_i)^-1`, which gives the one-step effect
    of deleting the subject, and Kauermann-Carroll by `(I - H_i)^-1/2`. Fay-Graubard divides each
    score by `sqrt(1 - min(0.75, [B_i W]_jj))`. Only p x p matrices are formed.

    A direction that one unit alone determines is an error, or is left as it is with
    `skip_full_leverage`, which amounts to a generalized inverse.
    """
    shares = estimates.shares()
    unit = estimates.unit
    total = shares.sum(axis=0)
    p = len(total)
    influence = estimates.influence.copy()
    if correction == "fay-graubard":
        influence[:, :p] = fay_graubard(influence[:, :p], shares)
        return influence
    remainder = np.eye(p) - leverage_matrices(shares)
    near_singular = np.flatnonzero(np.linalg.det(remainder) < 1e-10)
    values, vectors = np.linalg.eig(remainder[near_singular])
    is_full_leverage = np.abs(values) < 1e-8
    if is_full_leverage.any():
        if not skip_full_leverage:
            raise DeletionError(
                f"One {unit} alone determines a coefficient, so its leverage is 1 and deleting it "
                f"is undefined. Drop the term that only that {unit} has, or merge its level with "
                "another. To keep it, use se='kauermann-carroll' with reference='bell-mccaffrey', "
                "which gives sound intervals for the other coefficients only.",
                estimates,
            )
        remainder[near_singular] += (
            (vectors * is_full_leverage[:, None]) @ np.linalg.inv(vectors)
        ).real
    if correction == "kauermann-carroll":
        remainder = _square_root(remainder)
    influence[:, :p] = np.linalg.solve(remainder, influence[:, :p, None])[..., 0]
    return influence


def fay_graubard(influence: FloatArray, shares: FloatArray) -> FloatArray:
    """The influences with Fay and Graubard's correction for leverage.

    Unlike the other corrections, it changes with the basis of the coefficients.
    """
    total = shares.sum(axis=0)
    inverse = invert(total)
    leverage = np.einsum("ijk,kj->ij", shares, inverse).clip(max=_FAY_GRAUBARD_BOUND)
    return (influence @ total.T / np.sqrt(1 - leverage)) @ inverse.T


def _square_root(matrices: FloatArray) -> FloatArray:
    """Principal square roots by the Denman-Beavers iteration, which needs no symmetry."""
    root = matrices
    inverse_root = np.eye(matrices.shape[-1])
    for _ in range(50):
        previous = root
        root = (previous + np.linalg.inv(inverse_root)) / 2
        inverse_root = (inverse_root + np.linalg.inv(previous)) / 2
        # Convergence is quadratic, and the trace does not depend on the coefficients' units.
        if np.abs(np.trace(root - previous, axis1=1, axis2=2)).max() < 1e-9:
            return root
    raise EstimationError(
        "The Kauermann-Carroll correction does not exist here: a leverage exceeds 1. "
        "Use se='mancl-derouen' or 'bootstrap'."
    )
