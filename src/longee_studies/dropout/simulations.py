"""The paper's simulation, with the mean, standard errors and a wrong covariance model added."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from scipy.linalg import block_diag

from longee.arrays import BoolArray, FloatArray
from longee.corrections.weights.chances import MissingnessModel
from longee.estimators.mean_covariance.data import GrowthData, GrowthSettings, Variant
from longee.estimators.mean_covariance.equations import fit_growth
from longee.numerics.solver import Control
from longee.simulate.dropout import CATTLE, GrowthTrial
from longee_studies.dropout.settings import (
    ANY_TIME,
    FIFTH_ONLY,
    FULL,
    PAPERS_REPLICATES,
    PRINTED,
    SEEN,
    SOLVED,
    WEIGHTING,
    variant_name,
)
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
    converged,
)

_TIMES = np.array(CATTLE.times)
_SETTINGS = GrowthSettings(rho=0.2, control=replace(SIMULATION_CONTROL, max_iter=300))
_VARIANT_CONTROL = Control(max_iter=100, tol=1e-4)
_CAN_LEAVE: dict[str, BoolArray] = {
    ANY_TIME: CATTLE.first_dropout <= _TIMES,
    FIFTH_ONLY: np.equal(_TIMES, CATTLE.first_dropout),
}
_DROPOUT = {"alpha0": np.nan, "alpha1": np.nan}


def _powers(values: FloatArray, degree: int) -> FloatArray:
    return np.moveaxis(polyvander(values, degree), -1, 0)


def _with_dropout(data: GrowthData, can_leave: BoolArray = _CAN_LEAVE[ANY_TIME]) -> GrowthData:
    previous = np.roll(data.y, 1, axis=1)
    at_risk = ~np.isnan(previous) & can_leave
    z = np.array([np.ones(previous.shape), np.nan_to_num(previous)])
    return data.with_dropout(MissingnessModel(z, at_risk, ["Intercept", "lag(y)"], is_dropout=True))


def _staying(data: GrowthData) -> Values:
    assert data.weights is not None
    return Values(-data.weights.values if len(data.weights.values) else [np.nan] * 2)


def _observed(
    trial: GrowthTrial, complete: FloatArray, can_leave: BoolArray, rng: np.random.Generator
) -> FloatArray:
    """Dropout stands only if it began at a weighing at which animals can leave."""
    y = trial.observed(complete, rng)
    return np.where(np.isnan(y[:, can_leave]).any(axis=1, keepdims=True), y, complete)


class _Design:
    """`to_curves` takes the leading coefficients to the points of the curves that `truth` names."""

    def __init__(self, settings: Settings) -> None:
        self.trial = trial = replace(CATTLE, leaving=(-settings["stay"], CATTLE.leaving[1]))
        self.subjects, self.can_leave = settings["n"], _CAN_LEAVE[settings.get("leave", ANY_TIME)]
        # The wrong model has one autoregressive parameter for all lags, and a constant variance.
        degree = 0 if settings.get("covariance") == "wrong" else 3
        self.x = np.repeat(_powers(_TIMES, 3)[:, None], self.subjects, axis=1)
        self.z = np.tril(_powers(_TIMES[:, None] - _TIMES, degree), -1)[:, None]
        self.h = _powers(_TIMES, degree)[:, None]
        curves = {"mean": (_TIMES, trial.mean)}
        if degree:
            curves |= {"lag": (_TIMES[1:], trial.lag), "log_variance": (_TIMES, trial.log_variance)}
        self.truth = {
            f"{name}[{t:g}]": polyval(t, true)
            for name, (times, true) in curves.items()
            for t in times
        }
        self.to_curves = block_diag(*(polyvander(times, 3) for times, _ in curves.values()))

    def draw(self, rng: np.random.Generator) -> GrowthData:
        y = _observed(self.trial, self.trial.complete(self.subjects, rng), self.can_leave, rng)
        x, z, h = ([str(power) for power in range(len(one))] for one in (self.x, self.z, self.h))
        return GrowthData(y, self.x, self.z, self.h, (x, z, h))


def setup(settings: Settings, context: Context) -> Replicate:
    design = _Design(settings)
    truth, to_curves = design.truth, design.to_curves

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        plain, start = design.draw(rng), None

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


def conventions(settings: Settings, context: Context) -> Replicate:
    """Each way to take the estimator, with weights of one and with the paper's weights."""
    design = _Design(settings)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        plain = design.draw(rng)
        sets = dict(zip(WEIGHTING, (plain, _with_dropout(plain, design.can_leave)), strict=True))
        starts: dict[tuple[str, str], FloatArray] = {}

        def fit(weighting: str, rows: str, gamma: str) -> Values:
            variant = Variant(full_schedule=rows == FULL, expected_bracket=gamma == PRINTED)
            options = replace(_SETTINGS, variant=variant, control=_VARIANT_CONTROL)
            done = fit_growth(sets[weighting], options, starts.get((weighting, rows)))
            if not done.converged:
                raise NotConvergedError("The fit did not converge.")
            starts[weighting, rows] = done.values
            return Values(design.to_curves @ done.values)

        for gamma, rows, weighting in itertools.product((SOLVED, PRINTED), (FULL, SEEN), WEIGHTING):
            name = variant_name(weighting, rows, gamma)
            yield attempt(name, design.truth, fit, weighting, rows, gamma)

    return replicate


def dropout_rates(settings: Settings, context: Context) -> Replicate:
    """A replicate is the paper's whole run of 100 sets, with what section 5 prints of their dropout."""
    stay, slope, can_leave = settings["stay"], CATTLE.leaving[1], _CAN_LEAVE[settings["leave"]]
    trial, opposite = (replace(CATTLE, leaving=pair) for pair in ((-stay, slope), (stay, -slope)))
    names = ("dropout_mean", "dropout_min", "dropout_max", "fifth_max")

    def by_set(values: FloatArray) -> FloatArray:
        return 100 * values.reshape(PAPERS_REPLICATES, -1).mean(axis=1)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        complete = trial.complete(PAPERS_REPLICATES * settings["n"], rng)
        for sense, one in (("staying", trial), ("leaving", opposite)):
            left = by_set(np.isnan(_observed(one, complete, can_leave, rng)[:, -1]))
            values = [left.mean(), left.min(), left.max(), by_set(one.hazard(complete)[:, 4]).max()]
            yield attempt(sense, dict.fromkeys(names, np.nan), Values, values)

    return replicate
