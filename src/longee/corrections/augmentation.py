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
        known = z.compress(seen, axis=1)
        eigenvalues, vectors = np.linalg.eigh(known @ known.T)
        kept = eigenvalues > 1e-11 * eigenvalues[-1]
        rotation = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T
        basis = rotation @ z
        known = rotation @ known
        y = target[seen]
        identity = np.eye(len(basis))
        if link.name == "identity":
            return cls(basis, *link.invert(known @ y @ basis), identity)

        def evaluate(theta: FloatArray) -> Step:
            mean, derivative = link.invert(theta @ known)
            information = (known * derivative) @ known.T + _RIDGE * identity
            return Step(known @ (y - mean) - _RIDGE * theta, information)

        start = known @ link((y + (y.sum() + 0.5) / (len(y) + 1)) / 2)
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

    `by_weights` is their (q, rows) derivative by the weights' coefficients, and `regressions` are the
    outcome models. Both move the input "response".
    """

    pseudo: FloatArray
    by_weights: FloatArray
    regressions: list[Correction]


def augment_by_covariates(
    y: FloatArray, z: FloatArray, w: FloatArray, log_gradient: FloatArray, link: Link
) -> Augmentation:
    """`m + w (y - m)`, with `m` one regression of the observed responses on covariates."""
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
    """The sequential regression of Bang and Robins (2005).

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
        later = None
        planned = due[:, j]
        own = slice(None) if planned.all() else planned
        for k in range(j, 0, -1):
            step = (w[:, k - 1] - w[:, k]) * planned
            known = seen[:, k] & planned
            if (known == planned).all() and not step.any():
                break
            model = _Regression.fit(z[:, :, k], target, known, link)
            scores = model.scores(target, known).T
            if later is not None:
                scores = scores + later[1] @ (later[0] @ (model.basis * known).T)
            later = model.gradient, scores @ model.inverse_information
            target = model.mean
            pseudo[:, j] += step * target
            by_weights[:, :, j] += (
                weight_gradient[:, :, k - 1] - weight_gradient[:, :, k]
            ) * target
            moves = {"response": (later[0] * step)[:, own]}
            by_visit.append(Correction(influence=later[1], moves=moves, rows=row[own, j]))
    by_weights = by_weights.reshape(len(by_weights), y.size).compress(due.ravel(), axis=1)
    return Augmentation(pseudo[due], by_weights, by_visit)
