"""Inverse probability weights, from logistic models for dropping out and for being observed.

With `h_k` the chance that attended visit k is a subject's last, and `p_j` the chance that one who has
not left attends visit j, the weight of a response is

    w_j = 1 / (p_j * product over attended k < j of (1 - h_k))
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.corrections.weights.chances import Hazard, MissingnessModel, fit_chances
from longee.equations.stacking import Correction
from longee.errors import LongeeWarning, WeightWarning
from longee.panel.schedule import stayed

NEAR_ZERO = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights(Correction):
    """The weights from a `model`, whose coefficients are the `values`.

    On the grid, `weights` is one over `probability` where the response `y` was seen, and zero elsewhere,
    and `log_gradient` is (q, subjects, visits): the derivative of each log weight by the coefficients.
    `uncapped` is the probability before any cap.
    `certain` counts the cells, in groups where nothing was missed, whose chance of it is zero. The
    coefficients that would have to be infinite for that are `undetermined`.
    """

    model: MissingnessModel
    y: FloatArray | None
    weights: FloatArray
    probability: FloatArray
    uncapped: FloatArray
    log_gradient: FloatArray
    capped: int = 0
    certain: int = 0
    undetermined: Sequence[str] = ()
    hazard: Hazard | None = None
    gap_hazard: Hazard | None = None

    restores_missed = True

    @property
    def named(self) -> dict[str, float]:
        return super().named | dict.fromkeys(self.undetermined, np.nan)

    @property
    def details(self) -> dict[str, str]:
        facts = self.summary()
        capped = f", {facts['capped']} capped" if facts["capped"] else ""
        certain = f"{self.certain} visits lie in groups where none was missed, and add no weight"
        return {
            **({"Zero hazard": certain} if self.certain else {}),
            "Weights": f"{facts['min']:.3g} to {facts['max']:.3g}{capped}",
            "Effective sample size": (
                f"{facts['effective_sample_size']:.0f} of {facts['observed']} responses"
            ),
        }

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective sample size: how many equally weighted responses would be as precise."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    def summary(self) -> dict[str, float]:
        positive = self.weights[self.weights > 0]
        return {
            "min": float(positive.min()),
            "max": float(positive.max()),
            "effective_sample_size": self.effective_sample_size,
            "observed": len(positive),
            "capped": self.capped,
        }


def fit_weights(
    model: MissingnessModel, observed: BoolArray, y: FloatArray | None = None
) -> Weights:
    """Fit the model for missingness, and return the inverse probability weights.

    With nothing missing, every weight is 1. Only a model with a tilt needs the responses `y`.
    """
    fits = []
    if model.gaps is not None:
        following = None if y is None else _next_responses(y, observed)
        fits = [fit_chances(model, stayed(observed), following), fit_chances(model.gaps, observed)]
    elif not observed.all():
        fits = [fit_chances(model, observed, y)]
    probability = np.ones(observed.shape)
    judged = np.zeros_like(observed)
    for fit in fits:
        probability = probability * fit.probability
        judged = judged | fit.judged
    log_gradient = np.concatenate(
        [np.zeros((0, *observed.shape)), *(fit.log_gradient for fit in fits)]
    )
    notes = tuple(note for fit in fits for note in fit.notes)
    notes += _near_zero_warnings(probability[judged].min(initial=1), model.max_weight)
    capped = np.zeros_like(observed)
    uncapped = probability
    if model.max_weight is not None:
        capped = probability < 1 / model.max_weight
        probability = np.where(capped, 1 / model.max_weight, probability)
        log_gradient = log_gradient * ~capped
    weights = observed / probability
    hazards = [*(fit.hazard for fit in fits), None, None]
    return Weights(
        model=model,
        y=y,
        weights=weights,
        probability=probability,
        uncapped=uncapped,
        log_gradient=log_gradient,
        supplies={"weight": model.by_row(weights)},
        moves={"log_weight": model.by_row(log_gradient)},
        refit=partial(_refitted, model, observed, y),
        names=[name for fit in fits for name in fit.names],
        values=np.concatenate([np.zeros(0), *(fit.coefficients for fit in fits)]),
        influence=np.hstack([np.zeros((len(observed), 0)), *(fit.influence for fit in fits)]),
        certain=sum(fit.certain for fit in fits),
        undetermined=[name for fit in fits for name in fit.undetermined],
        hazard=hazards[0],
        gap_hazard=hazards[1],
        capped=int((capped & observed).sum()),
        notes=notes,
    )


def _refitted(
    model: MissingnessModel, observed: BoolArray, y: FloatArray | None, subjects: IntArray
) -> Weights:
    return fit_weights(model.take(subjects), observed[subjects], None if y is None else y[subjects])


def _next_responses(y: FloatArray, observed: BoolArray) -> FloatArray:
    """At a gap, the next response that the subject gave, to which a tilt applies."""
    visits = np.where(observed, np.arange(y.shape[1]), y.shape[1] - 1)
    return np.take_along_axis(y, np.minimum.accumulate(visits[:, ::-1], axis=1)[:, ::-1], axis=1)


def _near_zero_warnings(smallest: float, max_weight: float | None) -> tuple[LongeeWarning, ...]:
    if smallest >= NEAR_ZERO or (max_weight is not None and max_weight <= 1 / NEAR_ZERO):
        return ()
    message = (
        f"A fitted probability of being observed is near zero ({smallest:.2g}), so a few large "
        "weights may dominate the fit. Check that the model for missingness has no needless terms."
    )
    return (WeightWarning(message),)
