"""A logistic model for being observed or for dropping out, and the chances that it gives."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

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
from longee.errors import AssumptionWarning, EstimationError, LongeeWarning
from longee.inference.sandwich import stacked_influence
from longee.numerics.solver import DEFAULT_CONTROL, Step, invert, solve


@dataclass(frozen=True, eq=False)
class MissingnessModel:
    """A logistic model for dropping out or for being observed, on the (subjects, visits) grid.

    `z` is its (q, subjects, visits) design, and `modelled` marks the cells that it describes; all
    others are observed for certain, or follow a dropout. With `is_dropout` it gives the log odds of
    leaving at a visit, and otherwise those of being observed. `tilt` times a visit's own response, seen
    or not, is added to the log odds of leaving; it has a value for each cell.

    Where subjects return after a missed visit, a dropout model has a second model for its `gaps`. `due`
    marks the planned cells, if an equation has rows for those alone.
    """

    z: FloatArray
    modelled: BoolArray
    names: Sequence[str]
    _: KW_ONLY
    is_dropout: bool
    max_weight: float | None = None
    design: Design | None = None
    tilt: FloatArray | None = None
    gaps: "MissingnessModel | None" = None
    due: BoolArray | None = None
    uses_history: bool = False

    @property
    def designs(self) -> list[Design]:
        return [model.design for model in (self, self.gaps) if model and model.design is not None]

    def by_row(self, cells: FloatArray) -> FloatArray:
        """Turn values on the grid, which is the last two axes, into values for an equation's rows."""
        flat = cells.reshape(*cells.shape[:-2], self.modelled.size)
        return flat if self.due is None else flat.compress(self.due.ravel(), axis=-1)

    def on_grid(self, rows: FloatArray, unplanned: float = 0.0) -> FloatArray:
        """Put the values of an equation's rows on the grid, with `unplanned` in the other cells."""
        if self.due is None:
            return rows.reshape(*rows.shape[:-1], *self.modelled.shape)
        cells = np.full((*rows.shape[:-1], *self.due.shape), unplanned)
        cells[..., self.due] = rows
        return cells

    def take(self, subjects: IntArray) -> "MissingnessModel":
        return replace(
            self,
            z=self.z[:, subjects],
            modelled=self.modelled[subjects],
            tilt=None if self.tilt is None else self.tilt[subjects],
            gaps=self.gaps and self.gaps.take(subjects),
            due=None if self.due is None else self.due[subjects],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazard:
    """A fitted missingness model's equation, `sum z residual = 0`, from which its checks are made.

    `slope` is the size of each cell's derivative by its log odds. It and `residual` are zero
    outside the model. So is `chance`, which like `log_odds` is from the fit without any tilt.
    """

    z: FloatArray
    chance: FloatArray
    residual: FloatArray
    slope: FloatArray
    log_odds: FloatArray
    is_dropout: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservationChances:
    """One model's factor of each cell's `probability` of being observed.

    The fields mean what those of `Weights` do.

    `judged` marks the cells whose probability does not rest on an unseen response.
    """

    probability: FloatArray
    log_gradient: FloatArray
    coefficients: FloatArray
    influence: FloatArray
    judged: BoolArray
    names: Sequence[str]
    undetermined: Sequence[str]
    certain: int = 0
    hazard: Hazard | None = None
    notes: tuple[LongeeWarning, ...] = ()


def fit_chances(
    model: MissingnessModel, observed: BoolArray, y: FloatArray | None = None
) -> ObservationChances:
    """Fit a missingness model by maximum likelihood, and return its chances of being observed.

    For a dropout model, `observed` marks those who have not left.
    """
    prefix = "dropout" if model.is_dropout else "observed"
    full_model = model
    names = [f"{prefix}[{name}]" for name in model.names]
    if observed[model.modelled].all():
        return ObservationChances(
            probability=np.ones(observed.shape),
            log_gradient=np.zeros(model.z.shape),
            coefficients=np.zeros(len(names)),
            influence=np.zeros((len(observed), len(names))),
            judged=model.modelled,
            names=names,
            undetermined=names,
        )
    title = "the dropout model" if model.is_dropout else "the model for being observed"
    cells = model.z.reshape(len(model.z), -1).compress(model.modelled.ravel(), axis=1)
    require_full_rank(cells, model.names, title)
    model, span = _without_certain_cells(model, cells, ~observed[model.modelled])
    if span is not None:
        cells = model.z[:, model.modelled]
    event = ~observed if model.is_dropout else observed
    coefficients, information = _fit_logistic(
        full_model, model.modelled, cells, event[model.modelled].astype(float)
    )
    log_odds = np.einsum("q,qij->ij", coefficients, model.z)
    chance, slope = LINKS["logit"].invert(log_odds)
    ordinary_chance = chance * model.modelled
    residual = (event - chance) * model.modelled
    slope = slope * model.modelled
    scores = np.einsum("qij,ij->iq", model.z, residual)
    influence = stacked_influence(scores, information)
    judged = model.modelled
    notes: tuple[LongeeWarning, ...] = ()
    if model.tilt is not None and model.tilt.any():
        assert y is not None
        staying = (1 - chance) * model.modelled
        coefficients, influence, chance = _fit_tilted(
            model, observed, y, coefficients, influence, chance
        )
        slope = staying * chance / (1 - chance)
        residual = staying * event - slope
        notes = unequal_tilt(model, observed)
        judged = model.modelled & observed
    if model.is_dropout:
        leaving = chance * model.modelled
        probability = np.cumprod(1 - leaving, axis=1)
        log_gradient = np.cumsum(model.z * leaving, axis=2)
    else:
        probability = np.where(model.modelled, chance, 1.0)
        log_gradient = model.z * (probability - 1)
    is_undetermined = np.zeros(len(full_model.z), dtype=bool)
    if span is not None:
        is_undetermined = (
            np.abs(np.linalg.pinv(span) @ span - np.eye(len(full_model.z))).max(axis=0) > 1e-6
        )
    for basis in (span, None if model.design is None else model.design.basis):
        if basis is not None:
            coefficients = coefficients @ basis
            influence = influence @ basis
            log_gradient = np.tensordot(np.linalg.pinv(basis, 0), log_gradient, 1)
    return ObservationChances(
        probability=probability,
        log_gradient=log_gradient,
        coefficients=coefficients,
        influence=influence,
        judged=judged,
        names=names,
        certain=int(full_model.modelled.sum() - model.modelled.sum()),
        undetermined=[
            name for name, is_unknown in zip(names, is_undetermined, strict=True) if is_unknown
        ],
        hazard=Hazard(
            z=model.z,
            chance=ordinary_chance,
            residual=residual,
            slope=slope,
            log_odds=log_odds,
            is_dropout=model.is_dropout,
        ),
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


def _fit_logistic(
    model: MissingnessModel, fitted: BoolArray, z: FloatArray, y: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The coefficients and information of a logistic regression of `y` on `z`. Separation is refused.

    `z` spans the model's terms in the `fitted` cells.
    """
    title = "the dropout model" if model.is_dropout else "the model for being observed"

    def evaluate(coefficients: FloatArray) -> Step:
        chance, variance = LINKS["logit"].invert(coefficients @ z)
        return Step(z @ (y - chance), (z * variance) @ z.T)

    # The least-squares fit to a working response around the overall rate is one free step.
    rate = (y.sum() + 0.5) / (len(y) + 1)
    working = np.log(rate / (1 - rate)) + (y - rate) / (rate * (1 - rate))
    start = invert(z @ z.T) @ (z @ working)
    root = solve(evaluate, start if np.abs(start @ z).max() < 5 else 0 * start, DEFAULT_CONTROL)
    if not root.converged:
        # That start can overshoot for a rare and strong term, and the next step then runs away.
        root = solve(evaluate, 0 * start, DEFAULT_CONTROL)
    variance = invert(root.state.information).diagonal() * (z**2).mean(axis=1)
    if not (root.converged and (variance < 1e8).all()):
        outcome = "dropout" if model.is_dropout else "being observed"
        try:
            raw = model.z[:, fitted]
            used = np.flatnonzero(np.abs(raw).max(axis=1) > 1e-9 * np.abs(raw).max()).tolist()
            refuse_separation(raw[used], y, (0.0, 1.0), [model.names[k] for k in used], outcome)
        except EstimationError as error:
            raise EstimationError(
                f"In {title}: {error} Weights do not exist where {outcome} follows a fixed rule, "
                "since nobody who was seen can stand for those who were certain to be missed."
            ) from error
    if not root.converged:
        raise EstimationError(f"The fit of {title} did not converge. Give it fewer terms.")
    return root.values, root.state.information


def _fit_tilted(
    model: MissingnessModel,
    observed: BoolArray,
    y: FloatArray,
    ordinary: FloatArray,
    influence: FloatArray,
    chance: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The coefficients, their influence and the chances of leaving under a tilt, from the ordinary fit.

    With `q` the ordinary chance of staying, and `I` marking those who stayed, it solves
    `sum z q (I (1 + exp(z'g + tilt y)) - 1) = 0` over the visits at risk. That needs no unseen response,
    and with no tilt its root is the ordinary one.
    """
    assert model.tilt is not None
    stayed = observed & model.modelled
    staying = (1 - chance) * model.modelled
    z = model.z[:, stayed]
    q = staying[stayed]
    tilt_term = (model.tilt * y)[stayed]
    leavers = model.z[:, ~stayed] @ staying[~stayed]

    def evaluate(coefficients: FloatArray) -> Step:
        odds = q * np.exp(coefficients @ z + tilt_term)
        return Step(leavers - z @ odds, (z * odds) @ z.T)

    start = ordinary - np.linalg.lstsq(z.T, tilt_term)[0]
    root = solve(evaluate, start, DEFAULT_CONTROL) if np.ptp(start @ z + tilt_term) < 200 else None
    if root is None or not root.converged:
        raise EstimationError(
            "The dropout model has no solution at this tilt. It is in log odds per unit of the "
            f"response, whose standard deviation is {np.nanstd(y):.3g}; try a smaller one."
        )
    odds = np.zeros(y.shape)
    odds[stayed] = np.exp(root.values @ z + tilt_term)
    excess = staying * (stayed * (1 + odds) - 1)
    flat = model.z.reshape(len(model.z), -1)
    by_ordinary = (flat * (chance * excess).ravel()) @ flat.T
    scores = influence @ by_ordinary - np.einsum("qij,ij->iq", model.z, excess)
    return root.values, stacked_influence(scores, root.state.information), odds / (1 + odds)


def unequal_tilt(model: MissingnessModel, observed: BoolArray) -> tuple[LongeeWarning, ...]:
    """A warning, if the tilt differs between groups that have no intercept of their own."""
    assert model.tilt is not None
    z = model.z[:, model.modelled & observed].T
    tilt = model.tilt[model.modelled & observed]
    if np.allclose(z @ np.linalg.lstsq(z, tilt)[0], tilt, atol=1e-6 * np.abs(tilt).max()):
        return ()
    message = (
        "The tilt differs between groups that have no intercept of their own in dropout=, so the "
        "result changes if a constant is added to the response. Add those groups to dropout=."
    )
    return (AssumptionWarning(message),)
