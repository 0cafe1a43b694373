"""Resamples of subjects, each with its rates estimated again."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.corrections.misreporting.rates import Pooling, pooled_rates
from longee.equations.batch_solver import solve_resamples
from longee.equations.correlations import is_independence
from longee.errors import EstimationError
from longee.estimators.misreport.equations import MisreportData, MisreportFit, MisreportSettings
from longee.inference.resampling import Refit
from longee.mean_models.misreported import ReportMean


def _resampled_rates(
    data: MisreportData, pooling: Pooling, uses: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Each resample's rates by subject, (2, samples, subjects), and by stratum as they are reported.

    `uses` has a row for each resample, with the number of times that it draws each subject.
    """
    values = np.full((len(uses), 2 * len(pooling.labels)), np.nan)
    for sample_values, sample_uses in zip(values, uses, strict=True):
        subjects = np.repeat(np.arange(len(sample_uses)), sample_uses)
        # Where it fails the values stay NaN, which marks the resample as failed.
        with suppress(EstimationError):
            sample = pooling.take(subjects, data.rates)
            sample_values[:] = pooled_rates(
                data.counts[subjects], sample, with_influence=False
            ).values
    by_stratum = np.nan_to_num(values).reshape(len(uses), -1, 2).transpose(2, 0, 1)
    return by_stratum[:, :, pooling.stratum], values


def batched_refit(
    data: MisreportData, settings: MisreportSettings, fit: MisreportFit
) -> Refit | None:
    """A function that solves many resamples together, or None unless a row per subject is enough."""
    collapsed = data.by_subject() if is_independence(settings.corr) else None
    if collapsed is None:
        return None
    problem = collapsed.problem(settings.corr)
    mean = problem.mean
    arguments = (problem, fit.marginal.beta, settings.control)
    assert isinstance(mean, ReportMean)

    def refit(uses: IntArray) -> FloatArray:
        if collapsed.known is not None:
            return solve_resamples(*arguments, uses)
        if collapsed.pooling is None:
            # Rates that belong to a subject go with them into every resample.
            values = uses @ mean.rates.T / uses.sum(axis=1, keepdims=True)
            return np.hstack([solve_resamples(*arguments, uses), values])
        rates, values = _resampled_rates(collapsed, collapsed.pooling, uses)
        beta = solve_resamples(
            *arguments, uses, lambda samples: replace(mean, rates=rates[:, samples])
        )
        return np.hstack([beta, values])

    return refit
