"""Simulations that test the paper's theorems. The paper itself has no simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.choices import IpwMethod
from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.families import resolve_family
from longee.equations.links import LINKS
from longee.estimators.ipw.equations import IpwData, IpwSettings, fit_ipw
from longee.estimators.marginal.equations import GeeData, GeeSettings, fit_gee
from longee.inference.sandwich import Estimates
from longee.panel.layout import Layout
from longee.simulate.missing import COEFFICIENTS, TIMES, Trial, chance_of_attending, draw_trial
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    Outcome,
    Replicate,
    Values,
    attempt,
    leading,
)

_NAMES = list(COEFFICIENTS)
# The responses are first-order Markov, so this working correlation is wrong, as one usually is.
_CORR = "exchangeable"


def _stack(shape: tuple[int, ...], *columns: FloatArray | float) -> FloatArray:
    return np.array([np.broadcast_to(column, shape) for column in columns], dtype=float)


def _draw(settings: Settings, mechanism: str, rng: np.random.Generator) -> Trial:
    selection = {name: settings[name] for name in settings.keys() & {"selection"}}
    arm, y = draw_trial(settings["n"], settings["family"], mechanism, rng, **selection)
    return Trial(arm, y + settings.get("shift", 0))


@dataclass(frozen=True, eq=False)
class _ModelledTrial:
    """A trial on its grid, with a model for missingness, whose weights all methods share."""

    y: FloatArray
    data: IpwData
    missingness: MissingnessModel

    @cached_property
    def weights(self) -> Weights:
        return fit_weights(self.missingness, ~np.isnan(self.y), self.y)


def _with_covariate_models(trial: Trial) -> _ModelledTrial:
    """The trial with models for missingness and for the outcome that use arm and time alone."""
    arm, y = trial
    x = _stack(y.shape, 1.0, arm, TIMES)
    model = MissingnessModel(x, np.ones(y.shape, dtype=bool), _NAMES, is_dropout=False)
    data = IpwData(y.ravel(), x.reshape(len(x), -1), Layout.grid(len(y), TIMES), _NAMES, outcome=x)
    return _ModelledTrial(y, data, model)


def _with_history_models(trial: _ModelledTrial) -> _ModelledTrial:
    """The trial with the right models for dropout and the outcome, which use the previous response."""
    arm = trial.missingness.z[1]
    previous = np.roll(trial.y, 1, axis=1)
    previous[:, 0] = np.nan
    at_risk = ~np.isnan(previous)
    previous = np.nan_to_num(previous)
    z = _stack(arm.shape, 1.0, arm, previous, arm * previous)
    model = MissingnessModel(z[:3], at_risk, ["Intercept", "arm", "lag(y)"], is_dropout=True)
    return _ModelledTrial(trial.y, replace(trial.data, outcome=z), model)


class _ReplicateFits:
    """The fits of one replicate. A weighted fit starts from the previous root, which saves most steps."""

    def __init__(self, settings: Settings) -> None:
        self.family, self.link = resolve_family(settings["family"])
        self.corr = settings.get("corr", _CORR)
        self.start: FloatArray | None = None

    def _values_and_new_start(self, estimates: Estimates) -> Values:
        """A fit's coefficients and standard errors. The coefficients become the next start."""
        values = leading(estimates, len(_NAMES))
        self.start = estimates.values[: len(_NAMES)]
        return values

    def complete_case(self, trial: _ModelledTrial) -> Values:
        data = trial.data
        observed_rows = np.flatnonzero(~np.isnan(trial.y))
        observed = GeeData(
            data.y[observed_rows],
            data.x.take(observed_rows, axis=1),
            data.layout.keep(observed_rows),
            _NAMES,
        )
        settings = GeeSettings(self.family, self.link, self.corr, control=SIMULATION_CONTROL)
        return self._values_and_new_start(fit_gee(observed, settings).estimates)

    def weighted(
        self,
        trial: _ModelledTrial,
        method: IpwMethod,
        outcome_terms: int | None = None,
        weights: Weights | None = None,
    ) -> Values:
        """A weighted fit, by default with the trial's fitted weights.

        The outcome model keeps only its first `outcome_terms` terms, if that is given.
        """
        assert trial.data.outcome is not None
        data = replace(trial.data, outcome=trial.data.outcome[:outcome_terms])
        # In all three chains the expected response is linear in the previous one.
        link = LINKS["identity"] if trial.missingness.is_dropout else self.link
        settings = IpwSettings(
            self.family,
            self.link,
            self.corr,
            method=method,
            outcome_link=link,
            control=SIMULATION_CONTROL,
        )
        return self._values_and_new_start(
            fit_ipw(data, settings, self.start, [weights or trial.weights]).estimates
        )


def compare_methods(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = _with_covariate_models(_draw(settings, settings["mechanism"], rng))
        fits = _ReplicateFits(settings)
        yield attempt("complete-case", COEFFICIENTS, fits.complete_case, trial)
        yield attempt("published", COEFFICIENTS, fits.weighted, trial, "published")
        if settings["mechanism"] == "responses":
            trial = _with_history_models(trial)
        for method in ("residual", "doubly-robust"):
            yield attempt(method, COEFFICIENTS, fits.weighted, trial, method)

    return replicate


def true_probabilities(settings: Settings, context: Context) -> Replicate:
    """The published estimator as the paper's theorems have it, with the true chances of being observed."""

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = _draw(settings, "covariates", rng)
        modelled = _with_covariate_models(trial)
        probability = chance_of_attending(trial.arm)
        inverse_probability = ~np.isnan(trial.y) / probability
        weights = replace(
            modelled.weights,
            probability=probability,
            weights=inverse_probability,
            supplies={"weight": inverse_probability.ravel()},
        )
        fit = _ReplicateFits(settings).weighted
        yield attempt("published", COEFFICIENTS, fit, modelled, "published", None, weights)

    return replicate


def shifted_response(settings: Settings, context: Context) -> Replicate:
    """The default and the published estimator, with a constant added to the response."""
    truth = COEFFICIENTS | {"Intercept": COEFFICIENTS["Intercept"] + settings["shift"]}

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = _with_covariate_models(_draw(settings, "covariates", rng))
        fits = _ReplicateFits(settings)
        for method in ("residual", "published"):
            yield attempt(method, truth, fits.weighted, trial, method)

    return replicate


def wrong_models(settings: Settings, context: Context) -> Replicate:
    """Fits under dropout whose dropout model, outcome model or both omit the previous response."""

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        right_models = _with_history_models(
            _with_covariate_models(_draw(settings, "responses", rng))
        )
        hazard = right_models.missingness
        fits = _ReplicateFits(settings)
        wrong_hazard = replace(
            right_models, missingness=replace(hazard, z=hazard.z[:2], names=hazard.names[:2])
        )
        for method, fault, trial, outcome_terms in (
            ("residual", "wrong dropout model", wrong_hazard, None),
            ("doubly-robust", "wrong dropout model", wrong_hazard, None),
            ("doubly-robust", "both wrong", wrong_hazard, 2),
            ("doubly-robust", "wrong outcome model", right_models, 2),
        ):
            yield attempt(
                f"{method}, {fault}", COEFFICIENTS, fits.weighted, trial, method, outcome_terms
            )

    return replicate
