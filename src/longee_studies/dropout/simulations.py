"""The paper's simulation, with the mean, standard errors and a wrong covariance model added."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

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
    FULL_SCHEDULE,
    INTERCEPT,
    OBSERVED_ROWS,
    OTHER_RHO,
    PAPERS_REPLICATES,
    PRINTED_GAMMA,
    RHO,
    SOLVED_GAMMA,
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
_SETTINGS = GrowthSettings(rho=RHO, control=replace(SIMULATION_CONTROL, max_iter=300))
_VARIANT_CONTROL = Control(max_iter=100, tol=1e-4)
_CAN_LEAVE: dict[str, BoolArray] = {
    ANY_TIME: CATTLE.first_dropout <= _TIMES,
    FIFTH_ONLY: np.equal(_TIMES, CATTLE.first_dropout),
}
_DROPOUT_TERMS = {"alpha0": np.nan, "alpha1": np.nan}


def _powers(values: FloatArray, degree: int) -> FloatArray:
    return np.moveaxis(polyvander(values, degree), -1, 0)


def _with_dropout(data: GrowthData, can_leave: BoolArray = _CAN_LEAVE[ANY_TIME]) -> GrowthData:
    """The data with a model for dropout on the previous weight."""
    previous = np.roll(data.y, 1, axis=1)
    at_risk = ~np.isnan(previous) & can_leave
    z = np.array([np.ones(previous.shape), np.nan_to_num(previous)])
    return data.with_dropout(MissingnessModel(z, at_risk, ["Intercept", "lag(y)"], is_dropout=True))


def _staying_coefficients(data: GrowthData) -> Values:
    """The fitted dropout model's coefficients, for the log odds of staying."""
    assert data.weights is not None
    return Values(-data.weights.values if len(data.weights.values) else [np.nan] * 2)


def _observed(
    trial: GrowthTrial, complete: FloatArray, can_leave: BoolArray, rng: np.random.Generator
) -> FloatArray:
    """The weights after dropout. An animal that is present at every weighing in `can_leave` keeps all."""
    y = trial.observed(complete, rng)
    return np.where(np.isnan(y[:, can_leave]).any(axis=1, keepdims=True), y, complete)


class _GrowthDesign:
    """One scenario's trial and design matrices.

    `to_curves` takes the leading coefficients to the points of the curves that `truth` names.
    """

    def __init__(self, settings: Settings) -> None:
        trial = replace(CATTLE, leaving=(-INTERCEPT, -settings["slope"]))
        self.trial = trial
        self.subjects = settings["n"]
        self.can_leave = _CAN_LEAVE[settings.get("leave", ANY_TIME)]
        # The wrong model has one autoregressive parameter for all lags, and a constant variance.
        degree = 0 if settings.get("covariance") == "wrong" else 3
        self.x = np.repeat(_powers(_TIMES, 3)[:, None], self.subjects, axis=1)
        self.z = np.tril(_powers(_TIMES[:, None] - _TIMES, degree), -1)[:, None]
        self.h = _powers(_TIMES, degree)[:, None]
        curves = {"mean": (_TIMES, trial.mean)}
        if degree:
            curves |= {"lag": (_TIMES[1:], trial.lag), "log_variance": (_TIMES, trial.log_variance)}
        self.truth = {
            f"{name}[{time:g}]": polyval(time, coefficients)
            for name, (times, coefficients) in curves.items()
            for time in times
        }
        self.to_curves = block_diag(*(polyvander(times, 3) for times, _ in curves.values()))

    def draw(self, rng: np.random.Generator) -> GrowthData:
        complete = self.trial.complete(self.subjects, rng)
        return self.as_data(_observed(self.trial, complete, self.can_leave, rng))

    def as_data(self, y: FloatArray) -> GrowthData:
        x_names, z_names, h_names = (
            [str(power) for power in range(len(design))] for design in (self.x, self.z, self.h)
        )
        return GrowthData(y, self.x, self.z, self.h, (x_names, z_names, h_names))


def setup(settings: Settings, context: Context) -> Replicate:
    """Each replicate fits the three methods and the dropout model to one set of animals."""
    design = _GrowthDesign(settings)
    truth = design.truth
    to_curves = design.to_curves

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        unweighted = design.draw(rng)
        start = None

        def fit(data: GrowthData, options: GrowthSettings) -> Values:
            nonlocal start
            estimates = converged(fit_growth(data, options, start).estimates)
            start = estimates.values
            size = to_curves.shape[1]
            se = np.linalg.norm(estimates.influence[:, :size] @ to_curves.T, axis=0)
            return Values(to_curves @ estimates.values[:size], se)

        yield attempt("unweighted", truth, fit, unweighted, _SETTINGS)
        weighted = _with_dropout(unweighted)
        yield attempt("innovation", truth, fit, weighted, _SETTINGS)
        yield attempt("published", truth, fit, weighted, replace(_SETTINGS, method="published"))
        yield attempt("dropout model", _DROPOUT_TERMS, _staying_coefficients, weighted)

    return replicate


def conventions(settings: Settings, context: Context) -> Replicate:
    """Each replicate fits every variant of the estimator, with weights of one and with the paper's."""
    design = _GrowthDesign(settings)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        unweighted = design.draw(rng)
        data_sets = dict(
            zip(WEIGHTING, (unweighted, _with_dropout(unweighted, design.can_leave)), strict=True)
        )
        starts: dict[tuple[str, str], FloatArray] = {}

        def fit(weighting: str, rows: str, gamma: str) -> Values:
            variant = Variant(
                full_schedule=rows == FULL_SCHEDULE, expected_bracket=gamma == PRINTED_GAMMA
            )
            options = replace(_SETTINGS, variant=variant, control=_VARIANT_CONTROL)
            solution = fit_growth(data_sets[weighting], options, starts.get((weighting, rows)))
            if not solution.converged:
                raise NotConvergedError("The fit did not converge.")
            starts[weighting, rows] = solution.values
            return Values(design.to_curves @ solution.values)

        for gamma, rows, weighting in itertools.product(
            (SOLVED_GAMMA, PRINTED_GAMMA), (FULL_SCHEDULE, OBSERVED_ROWS), WEIGHTING
        ):
            name = variant_name(weighting, rows, gamma)
            yield attempt(name, design.truth, fit, weighting, rows, gamma)

    return replicate


def impact_of_rho(settings: Settings, context: Context) -> Replicate:
    """How far each point of the curves moves between the paper's two working correlations.

    Section 3 speaks of the unweighted fit to complete data, and section 6 of the weighted fit.
    """
    design = _GrowthDesign(settings)
    no_change = dict.fromkeys(design.truth, 0.0)
    options = replace(_SETTINGS, method="published")

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        if settings["fit"] == "weighted":
            data = _with_dropout(design.draw(rng))
        else:
            data = design.as_data(design.trial.complete(design.subjects, rng))

        @cache
        def coefficients(rho: float) -> FloatArray:
            start = None if rho == RHO else coefficients(RHO)
            fit = fit_growth(data, replace(options, rho=rho), start)
            if not fit.converged:
                raise NotConvergedError("The fit did not converge.")
            return fit.values

        def change() -> Values:
            return Values(design.to_curves @ (coefficients(OTHER_RHO) - coefficients(RHO)))

        yield attempt(
            "estimate", design.truth, lambda: Values(design.to_curves @ coefficients(RHO))
        )
        yield attempt("change", no_change, change)

    return replicate


def dropout_rates(settings: Settings, context: Context) -> Replicate:
    """A replicate is the paper's whole run of 100 sets, with what section 5 prints of their dropout."""
    slope = settings["slope"]
    can_leave = _CAN_LEAVE[settings["leave"]]
    trials = {
        "staying": replace(CATTLE, leaving=(-INTERCEPT, -slope)),
        "leaving": replace(CATTLE, leaving=(INTERCEPT, slope)),
    }
    names = ("dropout_mean", "dropout_min", "dropout_max", "fifth_max", "fifth_lost_max")

    def percent_by_set(values: FloatArray | BoolArray) -> FloatArray:
        return 100 * values.reshape(PAPERS_REPLICATES, -1).mean(axis=1)

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        complete = CATTLE.complete(PAPERS_REPLICATES * settings["n"], rng)
        for modelled_event, trial in trials.items():
            is_missed = np.isnan(_observed(trial, complete, can_leave, rng))
            dropout_percent = percent_by_set(is_missed[:, -1])
            at_fifth = (trial.hazard(complete)[:, 4], is_missed[:, 4])
            values = [dropout_percent.mean(), dropout_percent.min(), dropout_percent.max()]
            values += [percent_by_set(column).max() for column in at_fifth]
            yield attempt(modelled_event, dict.fromkeys(names, np.nan), Values, values)

    return replicate
