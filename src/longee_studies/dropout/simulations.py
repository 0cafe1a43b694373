"""The paper's simulation, with the mean, standard errors and a wrong covariance model added."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from scipy.linalg import block_diag

from longee.arrays import FloatArray
from longee.corrections.weights import MissingnessModel
from longee.estimators.mean_covariance.equations import GrowthData, GrowthSettings, fit_growth
from longee.simulate.dropout import CATTLE
from longee_studies.declare import Settings
from longee_studies.dropout.settings import PAPERS_REPLICATES
from longee_studies.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    Outcome,
    Replicate,
    Values,
    attempt,
    converged,
)

_TIMES = np.array(CATTLE.times)
_SETTINGS = GrowthSettings(rho=0.2, control=replace(SIMULATION_CONTROL, max_iter=300))
_DROPOUT = {"alpha0": np.nan, "alpha1": np.nan}


def _powers(values: FloatArray, degree: int) -> FloatArray:
    return np.moveaxis(polyvander(values, degree), -1, 0)


def _with_dropout(data: GrowthData) -> GrowthData:
    previous = np.roll(data.y, 1, axis=1)
    at_risk = ~np.isnan(previous) & (CATTLE.first_dropout <= _TIMES)
    z = np.array([np.ones(previous.shape), np.nan_to_num(previous)])
    return data.with_dropout(MissingnessModel(z, at_risk, ["Intercept", "lag(y)"], is_dropout=True))


def _staying(data: GrowthData) -> Values:
    assert data.weights is not None
    return Values(-data.weights.coefficients if len(data.weights.coefficients) else [np.nan] * 2)


def setup(settings: Settings, context: Context) -> Replicate:
    trial = replace(CATTLE, leaving=(-settings["stay"], CATTLE.leaving[1]))
    # The wrong model has one autoregressive parameter for all lags, and a constant variance.
    degree = 3 if settings["covariance"] == "right" else 0
    x = np.repeat(_powers(_TIMES, 3)[:, None], settings["n"], axis=1)
    z, h = (
        np.tril(_powers(_TIMES[:, None] - _TIMES, degree), -1)[:, None],
        _powers(_TIMES, degree)[:, None],
    )
    names = [[str(power) for power in range(len(design))] for design in (x, z, h)]
    curves = {"mean": (_TIMES, trial.mean)}
    if degree:
        curves |= {"lag": (_TIMES[1:], trial.lag), "log_variance": (_TIMES, trial.log_variance)}
    truth = {
        f"{name}[{t:g}]": polyval(t, true) for name, (times, true) in curves.items() for t in times
    }
    to_curves = block_diag(*(polyvander(times, 3) for times, _ in curves.values()))

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        complete = trial.complete(settings["n"], rng)
        plain = GrowthData(trial.observed(complete, rng), x, z, h, (names[0], names[1], names[2]))
        start = None

        def fit(data: GrowthData, options: GrowthSettings) -> Values:
            nonlocal start
            estimates = converged(fit_growth(data, options, start).estimates)
            start, size = estimates.values, to_curves.shape[1]
            se = np.linalg.norm(estimates.influence[:, :size] @ to_curves.T, axis=0)
            return Values(to_curves @ estimates.values[:size], se)

        yield attempt("unweighted", truth, fit, plain, _SETTINGS)
        weighted = _with_dropout(plain)
        yield attempt("innovation", truth, fit, weighted, _SETTINGS)
        yield attempt("published", truth, fit, weighted, replace(_SETTINGS, method="published"))
        yield attempt("dropout model", _DROPOUT, _staying, weighted)

    return replicate


def dropout_rates(settings: Settings, context: Context) -> Replicate:
    """A replicate is the paper's whole run of 100 sets, with what section 5 prints of their dropout."""
    stay, slope = settings["stay"], CATTLE.leaving[1]
    trial, opposite = (replace(CATTLE, leaving=pair) for pair in ((-stay, slope), (stay, -slope)))
    names = ("dropout_mean", "dropout_min", "dropout_max", "fifth_max", "dropout_if_leaving")

    def by_set(values: FloatArray) -> FloatArray:
        return 100 * values.reshape(PAPERS_REPLICATES, -1).mean(axis=1)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        complete = trial.complete(PAPERS_REPLICATES * settings["n"], rng)
        left, otherwise = (
            by_set(np.isnan(one.observed(complete, rng)[:, -1])) for one in (trial, opposite)
        )
        fifth = by_set(trial.hazard(complete)[:, 4])
        values = [left.mean(), left.min(), left.max(), fifth.max(), otherwise.mean()]
        yield attempt("design", dict.fromkeys(names, np.nan), Values, values)

    return replicate
