"""Simulations for the paper's theorems, which it illustrates with none."""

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
    strength = {name: settings[name] for name in settings.keys() & {"selection"}}
    arm, y = draw_trial(settings["n"], settings["family"], mechanism, rng, **strength)
    return Trial(arm, y + settings.get("shift", 0))


@dataclass(frozen=True, eq=False)
class _Models:
    """A trial on its grid, with a model for missingness, whose weights all methods share."""

    y: FloatArray
    data: IpwData
    missingness: MissingnessModel

    @cached_property
    def weights(self) -> Weights:
        return fit_weights(self.missingness, ~np.isnan(self.y), self.y)


def _by_covariates(trial: Trial) -> _Models:
    arm, y = trial
    x = _stack(y.shape, 1.0, arm, TIMES)
    model = MissingnessModel(x, np.ones(y.shape, dtype=bool), _NAMES, is_dropout=False)
    data = IpwData(y.ravel(), x.reshape(len(x), -1), Layout.grid(len(y), TIMES), _NAMES, outcome=x)
    return _Models(y, data, model)


def _by_history(trial: _Models) -> _Models:
    """The same trial with the right models for dropout and for the outcome."""
    arm = trial.missingness.z[1]
    previous = np.roll(trial.y, 1, axis=1)
    previous[:, 0] = np.nan
    at_risk = ~np.isnan(previous)
    previous = np.nan_to_num(previous)
    z = _stack(arm.shape, 1.0, arm, previous, arm * previous)
    model = MissingnessModel(z[:3], at_risk, ["Intercept", "arm", "lag(y)"], is_dropout=True)
    return _Models(trial.y, replace(trial.data, outcome=z), model)


class _Fits:
    """The fits of one replicate. Each starts from the last one's root, which saves most steps."""

    def __init__(self, settings: Settings) -> None:
        self.family, self.link = resolve_family(settings["family"])
        self.corr = settings.get("corr", _CORR)
        self.start: FloatArray | None = None

    def _kept(self, estimates: Estimates) -> Values:
        values = leading(estimates, len(_NAMES))
        self.start = estimates.values[: len(_NAMES)]
        return values

    def complete_case(self, trial: _Models) -> Values:
        data = trial.data
        seen = np.flatnonzero(~np.isnan(trial.y))
        rows = GeeData(data.y[seen], data.x.take(seen, axis=1), data.layout.keep(seen), _NAMES)
        settings = GeeSettings(self.family, self.link, self.corr, control=SIMULATION_CONTROL)
        return self._kept(fit_gee(rows, settings).estimates)

    def weighted(
        self,
        trial: _Models,
        method: IpwMethod,
        outcome_terms: int | None = None,
        weights: Weights | None = None,
    ) -> Values:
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
        return self._kept(fit_ipw(data, settings, self.start, [weights or trial.weights]).estimates)


def compare_methods(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = _by_covariates(_draw(settings, settings["mechanism"], rng))
        fits = _Fits(settings)
        yield attempt("complete-case", COEFFICIENTS, fits.complete_case, data)
        yield attempt("published", COEFFICIENTS, fits.weighted, data, "published")
        if settings["mechanism"] == "responses":
            data = _by_history(data)
        for method in ("residual", "doubly-robust"):
            yield attempt(method, COEFFICIENTS, fits.weighted, data, method)

    return replicate


def true_probabilities(settings: Settings, context: Context) -> Replicate:
    """The published estimator as the paper's theorems have it, with the true chances of being observed."""

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = _draw(settings, "covariates", rng)
        data = _by_covariates(trial)
        probability = chance_of_attending(trial.arm)
        inverse = ~np.isnan(trial.y) / probability
        weights = replace(
            data.weights,
            probability=probability,
            weights=inverse,
            supplies={"weight": inverse.ravel()},
        )
        fit = _Fits(settings).weighted
        yield attempt("published", COEFFICIENTS, fit, data, "published", None, weights)

    return replicate


def shifted_response(settings: Settings, context: Context) -> Replicate:
    truth = COEFFICIENTS | {"Intercept": COEFFICIENTS["Intercept"] + settings["shift"]}

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = _by_covariates(_draw(settings, "covariates", rng))
        fits = _Fits(settings)
        for method in ("residual", "published"):
            yield attempt(method, truth, fits.weighted, data, method)

    return replicate


def wrong_models(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        right = _by_history(_by_covariates(_draw(settings, "responses", rng)))
        hazard = right.missingness
        fits = _Fits(settings)
        bad_hazard = replace(
            right, missingness=replace(hazard, z=hazard.z[:2], names=hazard.names[:2])
        )
        for method, wrong, trial, terms in (
            ("residual", "wrong dropout model", bad_hazard, None),
            ("doubly-robust", "wrong dropout model", bad_hazard, None),
            ("doubly-robust", "both wrong", bad_hazard, 2),
            ("doubly-robust", "wrong outcome model", right, 2),
        ):
            yield attempt(f"{method}, {wrong}", COEFFICIENTS, fits.weighted, trial, method, terms)

    return replicate
