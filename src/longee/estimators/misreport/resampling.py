"""Resamples of subjects, each with its rates estimated again."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.resampling import Refit, one_at_a_time
from longee.core.solver import Control
from longee.errors import EstimationError
from longee.estimators.misreport.equations import MisreportData, MisreportFit, fit_misreport
from longee.estimators.misreport.rates import Pooling, pooled_rates
from longee.estimators.misreport.sums import SubjectSums

# From how often B resamples use each subject, to their rates (2, B, subjects) and values (B, q).
RatesFor = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def refit_sums(
    sums: SubjectSums, rates_for: RatesFor, start: FloatArray, control: Control
) -> Refit:
    """Resamples solved together."""

    def refit(samples: IntArray) -> FloatArray:
        batch, subjects = len(samples), len(sums.days)
        cells = (samples + subjects * np.arange(batch)[:, None]).ravel()
        times = np.bincount(cells, minlength=batch * subjects).reshape(batch, -1).astype(float)
        rates, values = rates_for(times)
        beta, steps = sums.solve(rates, times, start, control)
        return np.where(steps[:, None] > 0, np.hstack([beta, values]), np.nan)

    return refit


def own_rates(
    rates: FloatArray, times: FloatArray, *, averaged: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Rates that belong to a subject go with them into every resample."""
    means = times @ rates.T / times.sum(axis=1, keepdims=True)
    return rates[:, None], means if averaged else means[:, :0]


def _repooled(
    counts: FloatArray, pooling: Pooling, times: FloatArray
) -> tuple[FloatArray, FloatArray]:
    rates, values = (
        np.zeros((2, *times.shape)),
        np.full((len(times), 2 * len(pooling.labels)), np.nan),
    )
    for b, used in enumerate(times):
        try:
            one = pooled_rates(counts * used[:, None, None], pooling, with_influence=False)
        except EstimationError:
            continue  # Its values stay NaN, which marks the resample as failed.
        rates[:, b], values[b] = one.rates, one.values
    return rates, values


def resampler(data: MisreportData, corr: Any, control: Control, fit: MisreportFit) -> Refit:
    start = fit.marginal.beta
    is_independent = fit.marginal.state.problem.correlation.name == "independence"
    sums = data.as_sums() if is_independent else None
    if sums is None:
        return one_at_a_time(
            lambda ids: fit_misreport(data.take(ids), corr, control, start).estimates,
            len(fit.estimates.values),
        )
    rates_for: RatesFor
    if data.known is not None:
        rates_for = partial(own_rates, data.known[:, data.layout.starts], averaged=False)
    elif data.pooling is None:
        rates_for = partial(own_rates, data.rates.rates)
    else:
        rates_for = partial(_repooled, data.counts, data.pooling)
    return refit_sums(sums, rates_for, start, control)
