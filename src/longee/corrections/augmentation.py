"""The doubly robust pseudo-response, and the effect of estimating its two models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.equations.links import Link
from longee.equations.stacking import Correction
from longee.errors import EstimationError
from longee.numerics.solver import DEFAULT_CONTROL, Step, invert, solve

# On an orthonormal design this moves no ordinary fit. It keeps a separated one finite, where the
# fitted means, which are all that is used, have a limit although the coefficients do not.
_RIDGE = 1e-7


@dataclass(frozen=True, eq=False)
class _Regression:
    """One outcome regression, evaluated at every row that it predicts for."""

    basis: FloatArray
    mean: FloatArray
    derivative: FloatArray
    inverse_information: FloatArray

    @classmethod
    def fit(cls, z: FloatArray, target: FloatArray, seen: BoolArray, link: Link) -> "_Regression":
        """Regress the target on the design, in the rows seen, with a canonical link."""
        if not seen.any():
            raise EstimationError("Nobody was seen at a visit, so its outcome cannot be modelled.")
        # Within one visit, terms such as time are constant, so the design is cut to its rank.
        z = z / np.maximum(np.abs(z).max(axis=1, keepdims=True), 1e-300)
        z_seen = z.compress(seen, axis=1)
        eigenvalues, vectors = np.linalg.eigh(z_seen @ z_seen.T)
        in_span = eigenvalues > 1e-11 * eigenvalues[-1]
        rotation = (vectors[:, in_span] / np.sqrt(eigenvalues[in_span])).T
        basis = rotation @ z
        z_seen = rotation @ z_seen
        y = target[seen]
        identity = np.eye(len(basis))
        if link.name == "identity":
            return cls(basis, *link.invert(z_seen @ y @ basis), identity)

        def evaluate(theta: FloatArray) -> Step:
            mean, derivative = link.invert(theta @ z_seen)
            information = (z_seen * derivative) @ z_seen.T + _RIDGE * identity
            return Step(z_seen @ (y - mean) - _RIDGE * theta, information)

        start = z_seen @ link((y + (y.sum() + 0.5) / (len(y) + 1)) / 2)
        root = solve(evaluate, start, DEFAULT_CONTROL)
        if not root.converged:
            raise EstimationError("The outcome model did not converge. Give it fewer terms.")
        return cls(basis, *link.invert(root.values @ basis), invert(root.state.information))

    @property
    def gradient(self) -> FloatArray:
        return self.basis * self.derivative

    def scores(self, target: FloatArray, seen: BoolArray) -> FloatArray:
        return self.basis * np.where(seen, target - self.mean, 0)


class Augmentation(NamedTuple):
    """A pseudo-response for each planned visit, whose mean is right if either model is.

    The two models are those for the weights and for the outcome.

    `by_weights` is the (q, rows) derivative of `pseudo` by the weights' coefficients, and `regressions`
    are the outcome models. Both move the input "response".
    """

    pseudo: FloatArray
    by_weights: FloatArray
    regressions: list[Correction]


def augment_by_covariates(
    y: FloatArray, z: FloatArray, w: FloatArray, log_gradient: FloatArray, link: Link
) -> Augmentation:
    """The pseudo-response `m + w (y - m)`, with `m` a regression of the observed `y` on covariates."""
    seen = ~np.isnan(y)
    model = _Regression.fit(z.reshape(len(z), -1), y.ravel(), seen.ravel(), link)
    mean = model.mean.reshape(y.shape)
    correction = w * np.where(seen, y - mean, 0)
    scores = model.scores(y.ravel(), seen.ravel()).reshape(-1, *y.shape).sum(axis=2).T
    regression = Correction(
        influence=scores @ model.inverse_information,
        moves={"response": model.gradient * (1 - w).ravel()},
    )
    by_weights = (log_gradient * correction).reshape(len(log_gradient), y.size)
    return Augmentation((mean + correction).ravel(), by_weights, [regression])


def augment_by_history(
    y: FloatArray,
    z: FloatArray,
    w: FloatArray,
    log_gradient: FloatArray,
    link: Link,
    due: BoolArray | None = None,
) -> Augmentation:
    """The pseudo-response from the sequential regression of Bang and Robins (2005).

    For the response at visit j, `m_k` is its expectation given the history before visit k. It comes
    from regressing `m_(k+1)` on row k of the design, among those seen at k, from `m_(j+1) = y_j`
    downwards. The pseudo-response is `w_j y_j + sum_k (w_(k-1) - w_k) m_k`. Only those who were `due`
    at visit j take part.
    """
    due = np.ones(y.shape, dtype=bool) if due is None else due
    seen = ~np.isnan(y)
    row = np.cumsum(due).reshape(y.shape) - 1
    weight_gradient = log_gradient * w
    filled = np.where(seen, y, 0)
    pseudo = w * filled
    by_weights = weight_gradient * filled
    by_visit = []
    for j in range(1, y.shape[1]):
        target = filled[:, j]
        later = None  # The gradient and the influence of the regression at the next visit.
        planned = due[:, j]
        planned_subjects = slice(None) if planned.all() else planned
        for k in range(j, 0, -1):
            step = (w[:, k - 1] - w[:, k]) * planned
            is_fitted = seen[:, k] & planned
            if (is_fitted == planned).all() and not step.any():
                break
            model = _Regression.fit(z[:, :, k], target, is_fitted, link)
            scores = model.scores(target, is_fitted).T
            if later is not None:
                later_gradient, later_influence = later
                scores = scores + later_influence @ (later_gradient @ (model.basis * is_fitted).T)
            gradient = model.gradient
            influence = scores @ model.inverse_information
            later = gradient, influence
            target = model.mean
            pseudo[:, j] += step * target
            by_weights[:, :, j] += (
                weight_gradient[:, :, k - 1] - weight_gradient[:, :, k]
            ) * target
            moves = {"response": (gradient * step)[:, planned_subjects]}
            by_visit.append(
                Correction(influence=influence, moves=moves, rows=row[planned_subjects, j])
            )
    by_weights = by_weights.reshape(len(by_weights), y.size).compress(due.ravel(), axis=1)
    return Augmentation(pseudo[due], by_weights, by_visit)
