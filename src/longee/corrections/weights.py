"""Inverse probability weights, from a logistic model for being observed or for dropping out."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.core.identification import refuse_separation, require_full_rank
from longee.core.links import LINKS
from longee.core.sandwich import stacked_influence
from longee.core.solver import DEFAULT_CONTROL, Step, invert, solve
from longee.core.stacking import Correction
from longee.errors import EstimationError, LongeeWarning, WeightWarning
from longee.panel.design import Design

_NEAR_ZERO = 0.02


@dataclass(frozen=True, eq=False)
class MissingnessModel:
    """A logistic model on the (subjects, visits) grid.

    `z` is its (q, subjects, visits) design, and `modelled` marks the cells that it describes; all
    others are observed for certain, or follow a dropout. With `is_dropout` it gives the log odds of
    leaving at a visit, and otherwise those of being observed.
    """

    z: FloatArray
    modelled: BoolArray
    names: Sequence[str]
    _: KW_ONLY
    is_dropout: bool
    max_weight: float | None = None
    design: Design | None = None

    def take(self, subjects: FloatArray) -> "MissingnessModel":
        return replace(self, z=self.z[:, subjects], modelled=self.modelled[subjects])


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights:
    """Fitted weights, and all that a stacked sandwich needs to allow for their estimation.

    `weights` is one over `probability` where the response was seen, and zero elsewhere.
    `log_gradient` is (q, subjects, visits): the derivative of each log weight by the coefficients.
    """

    weights: FloatArray
    probability: FloatArray
    coefficients: FloatArray
    influence: FloatArray
    log_gradient: FloatArray
    names: Sequence[str] = ()
    capped: int = 0
    notes: tuple[LongeeWarning, ...] = ()

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.names, self.coefficients, strict=True))

    @property
    def correction(self) -> Correction:
        gradient = self.log_gradient.reshape(len(self.log_gradient), self.weights.size)
        return Correction(
            names=self.names,
            values=self.coefficients,
            influence=self.influence,
            moves={"log_weight": gradient},
            notes=self.notes,
        )

    @property
    def effective_sample_size(self) -> float:
        """Kish's: how many equally weighted responses would be as precise as these."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    def summary(self) -> dict[str, float]:
        used = self.weights[self.weights > 0]
        return {
            "min": float(used.min()),
            "max": float(used.max()),
            "effective_sample_size": self.effective_sample_size,
            "observed": len(used),
            "capped": self.capped,
        }


def fit_weights(model: MissingnessModel, observed: BoolArray) -> Weights:
    """Fit the model by maximum likelihood. With nothing missing, every weight is 1."""
    subjects, visits = observed.shape
    if observed.all():
        ones, none = np.ones(observed.shape), np.zeros((0, subjects, visits))
        return Weights(
            weights=ones,
            probability=ones,
            coefficients=np.zeros(0),
            influence=np.zeros((subjects, 0)),
            log_gradient=none,
        )
    event = ~observed if model.is_dropout else observed
    coefficients, information = _logistic(model, event)
    chance, _ = LINKS["logit"].invert(np.einsum("q,qij->ij", coefficients, model.z))
    scores = np.einsum("qij,ij->iq", model.z, (event - chance) * model.modelled)
    if model.is_dropout:
        leaving = chance * model.modelled
        probability = np.cumprod(1 - leaving, axis=1)
        log_gradient = np.cumsum(model.z * leaving, axis=2)
    else:
        probability = np.where(model.modelled, chance, 1.0)
        log_gradient = model.z * (probability - 1)
    notes = _near_zero(probability[model.modelled].min(), model.max_weight)
    capped = np.zeros_like(observed)
    if model.max_weight is not None:
        capped = probability < 1 / model.max_weight
        probability = np.where(capped, 1 / model.max_weight, probability)
        log_gradient = log_gradient * ~capped
    influence = stacked_influence(scores, information)
    if model.design is not None and model.design.basis is not None:
        basis = model.design.basis
        coefficients, influence = coefficients @ basis, influence @ basis
        log_gradient = np.tensordot(np.linalg.inv(basis), log_gradient, 1)
    prefix = "dropout" if model.is_dropout else "observed"
    return Weights(
        weights=observed / probability,
        probability=probability,
        coefficients=coefficients,
        influence=influence,
        log_gradient=log_gradient,
        names=[f"{prefix}[{name}]" for name in model.names],
        capped=int((capped & observed).sum()),
        notes=notes,
    )


def _logistic(model: MissingnessModel, event: BoolArray) -> tuple[FloatArray, FloatArray]:
    z = model.z.reshape(len(model.z), -1).compress(model.modelled.ravel(), axis=1)
    y = event[model.modelled].astype(float)
    title = "the dropout model" if model.is_dropout else "the model for being observed"
    require_full_rank(z, model.names, title)

    def evaluate(coefficients: FloatArray) -> Step:
        chance, variance = LINKS["logit"].invert(coefficients @ z)
        return Step(z @ (y - chance), (z * variance) @ z.T)

    # The least-squares fit to a working response around the overall rate is one free step.
    rate = (y.sum() + 0.5) / (len(y) + 1)
    working = np.log(rate / (1 - rate)) + (y - rate) / (rate * (1 - rate))
    start = invert(z @ z.T) @ (z @ working)
    root = solve(evaluate, start if np.abs(start @ z).max() < 5 else 0 * start, DEFAULT_CONTROL)
    variance = invert(root.state.information).diagonal() * (z**2).mean(axis=1)
    if not (root.converged and (variance < 1e8).all()):
        outcome = "dropout" if model.is_dropout else "being observed"
        try:
            refuse_separation(z, y, (0.0, 1.0), model.names, outcome)
        except EstimationError as error:
            raise EstimationError(
                f"In {title}: {error} Weights do not exist where {outcome} follows a fixed rule."
            ) from error
    if not root.converged:
        raise EstimationError(f"The fit of {title} did not converge. Give it fewer terms.")
    return root.values, root.state.information


def _near_zero(smallest: float, max_weight: float | None) -> tuple[LongeeWarning, ...]:
    if smallest >= _NEAR_ZERO or (max_weight is not None and max_weight <= 1 / _NEAR_ZERO):
        return ()
    message = (
        f"A fitted probability of being observed is near zero ({smallest:.2g}), so a few large "
        "weights may dominate the fit. Simplify the model for missingness, or cap the weights "
        "with max_weight=, which trades some bias for stability."
    )
    return (WeightWarning(message),)
