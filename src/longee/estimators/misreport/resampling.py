"""Resamples of subjects, each with its rates estimated again."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.correlations import is_independence
from longee.core.resampling import Refit
from longee.core.solver import Control
from longee.corrections.misreporting.rates import Pooling, pooled_rates
from longee.errors import EstimationError
from longee.estimators.misreport.equations import MisreportData, MisreportFit, MisreportSettings
from longee.estimators.misreport.sums import SubjectSums

# From how often B resamples use each subject, to their rates (2, B, subjects) and values (B, q).
RatesFor = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def refit_sums(
    sums: SubjectSums, rates_for: RatesFor, start: FloatArray, control: Control
) -> Refit:
    """Resamples solved together."""

    def refit(counts: IntArray) -> FloatArray:
        uses = counts.astype(float)
        rates, values = rates_for(uses)
        beta, steps = sums.solve(rates, uses, start, control)
        return np.where(steps[:, None] > 0, np.hstack([beta, values]), np.nan)

    return refit


def own_rates(
    rates: FloatArray, uses: FloatArray, *, averaged: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Rates that belong to a subject go with them into every resample."""
    means = uses @ rates.T / uses.sum(axis=1, keepdims=True)
    return rates[:, None], means if averaged else means[:, :0]


def _repooled(
    data: MisreportData, pooling: Pooling, uses: FloatArray
) -> tuple[FloatArray, FloatArray]:
    values = np.full((len(uses), 2 * len(pooling.labels)), np.nan)
    for own, used in zip(values, uses, strict=True):
        subjects = np.repeat(np.arange(len(used)), used.astype(int))
        # Where it fails the values stay NaN, which marks the resample as failed.
        with suppress(EstimationError):
            sample = pooling.take(subjects, data.rates)
            own[:] = pooled_rates(data.counts[subjects], sample, with_influence=False).values
    by_stratum = np.nan_to_num(values).reshape(len(uses), -1, 2).transpose(2, 0, 1)
    return by_stratum[:, :, pooling.stratum], values


def batched_refit(
    data: MisreportData, settings: MisreportSettings, fit: MisreportFit
) -> Refit | None:
    """All resamples from two sums per subject, where those are enough."""
    sums = data.as_sums() if is_independence(settings.corr) else None
    if sums is None:
        return None
    rates_for: RatesFor
    if data.known is not None:
        rates_for = partial(own_rates, data.known[:, data.layout.starts], averaged=False)
    elif data.pooling is None:
        rates_for = partial(own_rates, data.rates.rates)
    else:
        rates_for = partial(_repooled, data, data.pooling)
    return refit_sums(sums, rates_for, fit.marginal.beta, settings.control)
