"""Models for missingness, built from a one-sided formula on a schedule."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.corrections.weights.chances import MissingnessModel
from longee.errors import InputError
from longee.estimators.shared.driver import Arguments
from longee.formula.terms import Terms
from longee.options import number_between
from longee.panel.schedule import Schedule
from longee.privacy import time_text


@dataclass(frozen=True, kw_only=True)
class DropoutArguments(Arguments):
    """The arguments that describe a model for dropout."""

    dropout: str | None
    first_dropout: float | None
    truncate_gaps: bool
    max_weight: float | None
    planned_end: Any

    def check_dropout(self, *, caps_other_weights: bool = False) -> None:
        """Refuse the options that need a dropout model, if there is none.

        With `caps_other_weights`, `max_weight` is allowed without one.
        """
        options = {
            "first_dropout=": self.first_dropout is not None,
            "truncate_gaps=": self.truncate_gaps,
            "max_weight=": self.max_weight is not None and not caps_other_weights,
            "planned_end=": self.planned_end is not None,
        }
        for option, is_set in options.items():
            if is_set and self.dropout is None:
                raise InputError(f"{option} applies only with a dropout= model.")

    def dropout_model(
        self, schedule: Schedule, terms: Terms, *, without_gaps: str | None = None
    ) -> tuple[Schedule, MissingnessModel]:
        """The schedule of the subjects who entered the study, and the model for their hazard of leaving.

        `without_gaps` names an estimator that cannot take subjects who return.
        """
        schedule = (schedule.truncated() if self.truncate_gaps else schedule).entered()
        if without_gaps and schedule.returned.any():
            returned = schedule.returned
            raise InputError(
                f"{without_gaps} needs subjects never to return after a missed visit, but "
                f"{returned.any(axis=1).sum()} do: the first is "
                f"{schedule.panel.where(int(np.argmax(returned)))}. ipw_gee with its default method "
                "takes such gaps, as does mmrm. Or set truncate_gaps=True, which treats the first gap "
                "as dropout and discards the responses after it."
            )
        at_risk = schedule.at_risk(self.first_dropout)
        return schedule, _missingness_model(
            schedule, terms, at_risk, schedule.stayed, True, self.max_weight, terms.columns
        )


def gap_model(schedule: Schedule, terms: Terms | None) -> MissingnessModel | None:
    """The model for attending a visit, among subjects who have not left. None if there are no gaps.

    By default it has an intercept for each visit. The probability is 1 at a subject's last planned
    visit, where a miss counts as leaving, and at a visit without gaps.
    """
    observed = schedule.observed
    staying = schedule.stayed
    has_gaps = (staying & ~observed).any(axis=0)
    if not has_gaps.any():
        return None
    modelled = staying & has_gaps & np.pad(schedule.due[:, 1:], ((0, 0), (0, 1)))
    if terms is not None:
        return _missingness_model(
            schedule, terms, modelled, observed, False, None, schedule.responses
        )
    panel = schedule.panel
    visits = np.flatnonzero(has_gaps)
    time = str(schedule.panel.time_name)
    z = modelled * (np.arange(observed.shape[1]) == visits[:, None, None]) * 1.0
    shown = [
        str(panel.shown(time, value)).removesuffix(".0") for value in panel.frame[time].iloc[visits]
    ]
    return MissingnessModel(
        z, modelled, [f"{time}={time_text(label)}" for label in shown], is_dropout=False
    )


def leaving_model(schedule: Schedule, terms: Terms, max_weight: float | None) -> MissingnessModel:
    """The model for the hazard of leaving a diary, in which any day may be missed.

    A subject is at risk on every day from their first response, and leaves after their last.
    """
    at_risk = np.zeros_like(schedule.observed)
    at_risk[:, 1:] = (schedule.stayed & np.logical_or.accumulate(schedule.observed, axis=1))[:, :-1]
    return _missingness_model(
        schedule, terms, at_risk & schedule.due, schedule.stayed, True, max_weight
    )


def observation_model(
    schedule: Schedule, terms: Terms, max_weight: float | None, *, every_visit: bool
) -> MissingnessModel:
    """The model for the probability of being observed, given covariates.

    Unless `every_visit` is set, a visit that nobody missed, such as the baseline, is left out.
    """
    if terms.lagged & set(schedule.responses):
        raise InputError(
            f"{terms.option} uses an earlier response, which may itself be missing. Give the "
            "formula as dropout= instead."
        )
    observed = schedule.observed
    modelled = np.broadcast_to(every_visit | ~observed.all(axis=0), observed.shape)
    return _missingness_model(schedule, terms, modelled, observed, False, max_weight)


def _missingness_model(
    schedule: Schedule,
    terms: Terms,
    modelled: BoolArray,
    present: BoolArray,
    is_dropout: bool,
    max_weight: float | None,
    by_attendance: Collection[str] = (),
) -> MissingnessModel:
    """The model for being `present` in the `modelled` cells. It has no terms if all are present."""
    if max_weight is not None:
        max_weight = number_between("max_weight", max_weight, 1)
    design = None
    z = np.zeros(0)
    if not present[modelled].all():
        design, z = schedule.history_design(terms, modelled, by_attendance)
    return MissingnessModel(
        z.reshape(len(z), *modelled.shape),
        modelled,
        design.names if design else (),
        is_dropout=is_dropout,
        max_weight=max_weight,
        design=design,
        uses_history=bool(terms.lagged),
    )


def fill_ignored_rows(values: Any, needed: BoolArray) -> FloatArray:
    """Give the rows that are not `needed` the values of a row that is, so their means are possible."""
    return values if needed.all() else np.where(needed, values, values[..., [np.argmax(needed)]])
