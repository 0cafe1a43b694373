"""Models for missingness, built from a one-sided formula on a schedule."""

import numpy as np

from longee.arrays import BoolArray
from longee.core.missingness import MissingnessModel
from longee.errors import InputError
from longee.options import number_between
from longee.panel.formula import Terms
from longee.panel.schedule import Schedule


def dropout_model(
    schedule: Schedule, terms: Terms, first_dropout: float | None, max_weight: float | None
) -> MissingnessModel:
    """The hazard of leaving, on a schedule that is already monotone."""
    return _model(schedule, terms, schedule.at_risk(first_dropout), True, max_weight)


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
) -> MissingnessModel:
    if max_weight is not None:
        max_weight = number_between("max_weight", max_weight, 1)
    shape = schedule.observed.shape
    if schedule.observed.all():
        return MissingnessModel(np.zeros((0, *shape)), modelled, (), is_dropout, max_weight)
    design, z = schedule.history_design(terms, modelled)
    z = z.reshape(-1, *shape)
    return MissingnessModel(z, modelled, design.names, is_dropout, max_weight, design)
