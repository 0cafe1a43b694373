"""Models for missingness, built from a one-sided formula on a schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.corrections.weights import MissingnessModel
from longee.errors import InputError
from longee.estimators.shared.driver import Arguments
from longee.formula.terms import Terms
from longee.options import number_between
from longee.panel.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class DropoutArguments(Arguments):
    dropout: str | None
    first_dropout: float | None
    truncate_gaps: bool
    max_weight: float | None

    def check_dropout(self, *, caps_other_weights: bool = False) -> None:
        given = {
            "first_dropout=": self.first_dropout is not None,
            "truncate_gaps=": self.truncate_gaps,
            "max_weight=": self.max_weight is not None and not caps_other_weights,
        }
        for option in given:
            if given[option] and self.dropout is None:
                raise InputError(f"{option} applies only with a dropout= model.")

    def dropout_model(self, schedule: Schedule, terms: Terms) -> tuple[Schedule, MissingnessModel]:
        """The schedule on which nobody returns, and the model for the hazard of leaving it."""
        schedule = schedule.monotone(truncate_gaps=self.truncate_gaps)
        at_risk = schedule.at_risk(self.first_dropout)
        return schedule, _model(schedule, terms, at_risk, True, self.max_weight)


def leaving_model(
    schedule: Schedule, terms: Terms, max_weight: float | None
) -> tuple[MissingnessModel, BoolArray]:
    """The hazard of leaving where visits may be missed before then, and who has not yet left.

    A subject is at risk from their first response, and leaves after their last.
    """
    observed = schedule.observed
    stayed = np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]
    at_risk = np.zeros_like(observed)
    at_risk[:, 1:] = (stayed & np.logical_or.accumulate(observed, axis=1))[:, :-1]
    return _model(schedule, terms, at_risk, True, max_weight, stayed), stayed


def observation_model(
    schedule: Schedule, terms: Terms, max_weight: float | None, *, every_visit: bool
) -> MissingnessModel:
    """The chance of being observed, given covariates.

    Unless `every_visit` is set, a visit that nobody missed, such as the baseline, is left out.
    """
    if terms.lagged & set(schedule.responses):
        raise InputError(
            f"{terms.option} uses an earlier response, which may itself be missing. Give the "
            "formula as dropout= instead."
        )
    observed = schedule.observed
    modelled = np.broadcast_to(every_visit | ~observed.all(axis=0), observed.shape)
    return _model(schedule, terms, modelled, False, max_weight)


def _model(
    schedule: Schedule,
    terms: Terms,
    modelled: BoolArray,
    is_dropout: bool,
    max_weight: float | None,
    present: BoolArray | None = None,
) -> MissingnessModel:
    if max_weight is not None:
        max_weight = number_between("max_weight", max_weight, 1)
    shape = schedule.observed.shape
    if (schedule.observed if present is None else present).all():
        return MissingnessModel(
            np.zeros((0, *shape)), modelled, (), is_dropout=is_dropout, max_weight=max_weight
        )
    design, z = schedule.history_design(terms, modelled)
    z = z.reshape(-1, *shape)
    return MissingnessModel(
        z, modelled, design.names, is_dropout=is_dropout, max_weight=max_weight, design=design
    )


def stand_in(values: Any, needed: BoolArray) -> FloatArray:
    """Give the rows that the equation ignores a real row's values, so their means are possible."""
    return values if needed.all() else np.where(needed, values, values[..., [np.argmax(needed)]])
