"""Inverse probability weights, from a logistic model for being observed or for dropping out."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.design.matrix import Design
from longee.equations.identification import (
    never_with_event,
    refuse_separation,
    require_full_rank,
    row_space,
)
from longee.equations.links import LINKS
from longee.equations.stacking import Correction
from longee.errors import AssumptionWarning, EstimationError, LongeeWarning, WeightWarning
from longee.inference.sandwich import stacked_influence
from longee.numerics.solver import DEFAULT_CONTROL, Step, invert, solve

NEAR_ZERO = 0.02


@dataclass(frozen=True, eq=False)
class MissingnessModel:
    """A logistic model on the (subjects, visits) grid.

    `z` is its (q, subjects, visits) design, and `modelled` marks the cells that it describes; all
    others are observed for certain, or follow a dropout. With `is_dropout` it gives the log odds of
    leaving at a visit, and otherwise those of being observed. `tilt` times a visit's own response, seen
    or not, is added to the log odds of leaving; it has a value for each cell.
    """

    z: FloatArray
    modelled: BoolArray
    names: Sequence[str]
    _: KW_ONLY
    is_dropout: bool
    max_weight: float | None = None
    design: Design | None = None
    tilt: FloatArray | None = None

    @property
    def designs(self) -> list[Design]:
        return [] if self.design is None else [self.design]

    def take(self, subjects: IntArray) -> "MissingnessModel":
        tilt = None if self.tilt is None else self.tilt[subjects]
        return replace(self, z=self.z[:, subjects], modelled=self.modelled[subjects], tilt=tilt)


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazard:
    """The fitted model's equation, `sum z residual = 0`, from which its checks are made.

    `slope` is the size of each cell's derivative by its log odds. Both are zero outside the model.
    """

    z: FloatArray
    residual: FloatArray
    slope: FloatArray
    is_dropout: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights(Correction):
    """The weights from a `model`, whose coefficients are the `values`.

    On the grid, `weights` is one over `probability` where the response `y` was seen, and zero elsewhere,
    and `log_gradient` is (q, subjects, visits): the derivative of each log weight by the coefficients.
    `certain` counts the cells, in groups where nothing was missed, whose chance of it is zero. The
    coefficients that would have to be infinite for that are `undetermined`.
    """

    model: MissingnessModel
    y: FloatArray | None
    weights: FloatArray
    probability: FloatArray
    log_gradient: FloatArray
    capped: int = 0
    certain: int = 0
    undetermined: Sequence[str] = ()
    hazard: Hazard | None = None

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


def fit_weights(
    model: MissingnessModel, observed: BoolArray, y: FloatArray | None = None
) -> Weights:
    """Fit the model by maximum likelihood. With nothing missing, every weight is 1.

    Only a model with a tilt needs the responses `y`.
    """

    def fitted(probability: FloatArray, log_gradient: FloatArray, **others: Any) -> Weights:
        weights = observed / probability
        return Weights(
            model=given,
            y=y,
            weights=weights,
            probability=probability,
            log_gradient=log_gradient,
            supplies={"weight": weights.ravel()},
            moves={"log_weight": log_gradient.reshape(len(log_gradient), weights.size)},
            refit=lambda own: fit_weights(
                given.take(own), observed[own], None if y is None else y[own]
            ),
            **others,
        )

    given = model
    if observed.all():
        none = np.zeros((0, *observed.shape))
        return fitted(np.ones(observed.shape), none, influence=np.zeros((len(observed), 0)))
    title = "the dropout model" if model.is_dropout else "the model for being observed"
    cells = model.z.reshape(len(model.z), -1).compress(model.modelled.ravel(), axis=1)
    require_full_rank(cells, model.names, title)
    model, span = _without_certain_cells(model, cells, ~observed[model.modelled])
    if span is not None:
        cells = model.z[:, model.modelled]
    event = ~observed if model.is_dropout else observed
    coefficients, information = _logistic(given, cells, event[model.modelled].astype(float), span)
    chance, slope = LINKS["logit"].invert(np.einsum("q,qij->ij", coefficients, model.z))
    residual, slope = (event - chance) * model.modelled, slope * model.modelled
    scores = np.einsum("qij,ij->iq", model.z, residual)
    influence, judged = stacked_influence(scores, information), model.modelled
    notes: tuple[LongeeWarning, ...] = ()
    if model.tilt is not None and model.tilt.any():
        assert y is not None
        staying = (1 - chance) * model.modelled
        coefficients, influence, chance = _tilted(
            model, observed, y, coefficients, influence, chance
        )
        slope = staying * chance / (1 - chance)
        residual = staying * event - slope
        notes, judged = unequal_tilt(model, observed), model.modelled & observed
    if model.is_dropout:
        leaving = chance * model.modelled
        probability = np.cumprod(1 - leaving, axis=1)
        log_gradient = np.cumsum(model.z * leaving, axis=2)
    else:
        probability = np.where(model.modelled, chance, 1.0)
        log_gradient = model.z * (probability - 1)
    notes += _near_zero(probability[judged].min(), model.max_weight)
    capped = np.zeros_like(observed)
    if model.max_weight is not None:
        capped = probability < 1 / model.max_weight
        probability = np.where(capped, 1 / model.max_weight, probability)
        log_gradient = log_gradient * ~capped
    is_undetermined = np.zeros(len(given.z), dtype=bool)
    if span is not None:
        is_undetermined = (
            np.abs(np.linalg.pinv(span) @ span - np.eye(len(given.z))).max(axis=0) > 1e-6
        )
    for basis in (span, None if model.design is None else model.design.basis):
        if basis is not None:
            coefficients, influence = coefficients @ basis, influence @ basis
            log_gradient = np.tensordot(np.linalg.pinv(basis, 0), log_gradient, 1)
    prefix = "dropout" if model.is_dropout else "observed"
    names = [f"{prefix}[{name}]" for name in model.names]
    return fitted(
        probability,
        log_gradient,
        values=coefficients,
        influence=influence,
        names=names,
        certain=int(given.modelled.sum() - model.modelled.sum()),
        undetermined=[name for name, flag in zip(names, is_undetermined, strict=True) if flag],
        hazard=Hazard(z=model.z, residual=residual, slope=slope, is_dropout=model.is_dropout),
        capped=int((capped & observed).sum()),
        notes=notes,
    )


def _without_certain_cells(
    model: MissingnessModel, z: FloatArray, missed: BoolArray
) -> tuple[MissingnessModel, FloatArray | None]:
    """Leave out the groups of cells, such as a visit or a site, in which nothing was missed.

    Their chance of a miss is zero, so their weights exist although a coefficient does not. The design
    of the others is then cut to its rank, by the matrix that is returned too.
    """
    certain = never_with_event(z, missed)
    if not certain.any():
        return model, None
    modelled = np.array(model.modelled)
    modelled[model.modelled] = ~certain
    span = row_space(z[:, ~certain])
    return replace(model, z=np.tensordot(span, model.z, 1), modelled=modelled), span


def _logistic(
    model: MissingnessModel, z: FloatArray, y: FloatArray, span: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    title = "the dropout model" if model.is_dropout else "the model for being observed"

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
            raw = z if span is None else np.linalg.pinv(span) @ z
            used = np.flatnonzero(np.abs(raw).max(axis=1) > 1e-9 * np.abs(raw).max()).tolist()
            refuse_separation(raw[used], y, (0.0, 1.0), [model.names[k] for k in used], outcome)
        except EstimationError as error:
            raise EstimationError(
                f"In {title}: {error} Weights do not exist where {outcome} follows a fixed rule."
            ) from error
    if not root.converged:
        raise EstimationError(f"The fit of {title} did not converge. Give it fewer terms.")
    return root.values, root.state.information


def _tilted(
    model: MissingnessModel,
    observed: BoolArray,
    y: FloatArray,
    ordinary: FloatArray,
    influence: FloatArray,
    chance: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The coefficients, their influence and the chances of leaving, from those of the ordinary fit.

    With `q` the ordinary chance of staying, and `I` marking those who stayed, it solves
    `sum z q (I (1 + exp(z'g + tilt y)) - 1) = 0` over the visits at risk. That needs no unseen response,
    and with no tilt its root is the ordinary one.
    """
    assert model.tilt is not None
    stayed, staying = observed & model.modelled, (1 - chance) * model.modelled
    z, q, push = model.z[:, stayed], staying[stayed], (model.tilt * y)[stayed]
    leavers = model.z[:, ~stayed] @ staying[~stayed]

    def evaluate(coefficients: FloatArray) -> Step:
        odds = q * np.exp(coefficients @ z + push)
        return Step(leavers - z @ odds, (z * odds) @ z.T)

    start = ordinary - np.linalg.lstsq(z.T, push)[0]
    root = solve(evaluate, start, DEFAULT_CONTROL) if np.ptp(start @ z + push) < 200 else None
    if root is None or not root.converged:
        raise EstimationError(
            "The dropout model has no solution at this tilt. It is in log odds per unit of the "
            f"response, whose standard deviation is {np.nanstd(y):.3g}; try a smaller one."
        )
    odds = np.zeros(y.shape)
    odds[stayed] = np.exp(root.values @ z + push)
    excess = staying * (stayed * (1 + odds) - 1)
    flat = model.z.reshape(len(model.z), -1)
    by_ordinary = (flat * (chance * excess).ravel()) @ flat.T
    scores = influence @ by_ordinary - np.einsum("qij,ij->iq", model.z, excess)
    return root.values, stacked_influence(scores, root.state.information), odds / (1 + odds)


def unequal_tilt(model: MissingnessModel, observed: BoolArray) -> tuple[LongeeWarning, ...]:
    assert model.tilt is not None
    z, tilt = model.z[:, model.modelled & observed].T, model.tilt[model.modelled & observed]
    if np.allclose(z @ np.linalg.lstsq(z, tilt)[0], tilt, atol=1e-6 * np.abs(tilt).max()):
        return ()
    message = (
        "The tilt differs between groups that have no intercept of their own in dropout=, so the "
        "result changes if a constant is added to the response. Add those groups to dropout=."
    )
    return (AssumptionWarning(message),)


def _near_zero(smallest: float, max_weight: float | None) -> tuple[LongeeWarning, ...]:
    if smallest >= NEAR_ZERO or (max_weight is not None and max_weight <= 1 / NEAR_ZERO):
        return ()
    message = (
        f"A fitted probability of being observed is near zero ({smallest:.2g}), so a few large "
        "weights may dominate the fit. Simplify the model for missingness, or cap the weights "
        "with max_weight=, which trades some bias for stability."
    )
    return (WeightWarning(message),)
