"""Simulations for the paper's theorems, which it illustrates with none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from longee.arrays import FloatArray
from longee.core.families import resolve_family
from longee.core.links import LINKS
from longee.core.sandwich import Estimates
from longee.corrections.weights import MissingnessModel
from longee.estimators.gee.equations import GeeData, GeeSettings, fit_gee
from longee.estimators.ipw.equations import IpwData, IpwMethod, IpwSettings, fit_ipw
from longee.panel.layout import Layout
from longee.simulate.missing import COEFFICIENTS, TIMES, Trial, draw_trial
from longee_studies.declare import Settings
from longee_studies.pipeline.replicates import (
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


def _by_covariates(trial: Trial) -> IpwData:
    """A trial, set up for weights from covariates."""
    arm, y = trial
    x = _stack(y.shape, 1.0, arm, TIMES)
    model = MissingnessModel(x, np.ones(y.shape, dtype=bool), _NAMES, is_dropout=False)
    return IpwData(y, x, TIMES, _NAMES, model, outcome=x)


def _by_history(data: IpwData) -> IpwData:
    """The same trial with the right models for dropout and for the outcome."""
    arm, previous = data.x[1], np.roll(data.y, 1, axis=1)
    previous[:, 0] = np.nan
    at_risk, previous = ~np.isnan(previous), np.nan_to_num(previous)
    z = _stack(arm.shape, 1.0, arm, previous, arm * previous)
    model = MissingnessModel(z[:3], at_risk, ["Intercept", "arm", "lag(y)"], is_dropout=True)
    return replace(data, missingness=model, outcome=z)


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

    def complete_case(self, data: IpwData) -> Values:
        seen = np.flatnonzero(~np.isnan(data.y))
        x = data.x.reshape(len(_NAMES), -1).take(seen, axis=1)
        rows = GeeData(data.y.ravel()[seen], x, Layout.grid(len(data.y), TIMES).keep(seen), _NAMES)
        settings = GeeSettings(self.family, self.link, self.corr, control=SIMULATION_CONTROL)
        return self._kept(fit_gee(rows, settings).estimates)

    def weighted(self, data: IpwData, method: IpwMethod) -> Values:
        # In all three chains the expected response is linear in the previous one.
        outcome_link = LINKS["identity"] if data.missingness.is_dropout else self.link
        settings = IpwSettings(
            self.family, self.link, self.corr, method, outcome_link, SIMULATION_CONTROL
        )
        return self._kept(fit_ipw(data, settings, self.start).estimates)


def compare_methods(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data, fits = _by_covariates(_draw(settings, settings["mechanism"], rng)), _Fits(settings)
        yield attempt("complete-case", COEFFICIENTS, fits.complete_case, data)
        yield attempt("published", COEFFICIENTS, fits.weighted, data, "published")
        if settings["mechanism"] == "responses":
            data = _by_history(data)
        for method in ("residual", "doubly-robust"):
            yield attempt(method, COEFFICIENTS, fits.weighted, data, method)

    return replicate


def shifted_response(settings: Settings, context: Context) -> Replicate:
    truth = COEFFICIENTS | {"Intercept": COEFFICIENTS["Intercept"] + settings["shift"]}

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data, fits = _by_covariates(_draw(settings, "covariates", rng)), _Fits(settings)
        for method in ("residual", "published"):
            yield attempt(method, truth, fits.weighted, data, method)

    return replicate


def wrong_models(settings: Settings, context: Context) -> Replicate:
    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        right = _by_history(_by_covariates(_draw(settings, "responses", rng)))
        assert right.outcome is not None
        hazard, outcome, fits = right.missingness, right.outcome[:2], _Fits(settings)
        bad_hazard = replace(
            right, missingness=replace(hazard, z=hazard.z[:2], names=hazard.names[:2])
        )
        for method, wrong, data in (
            ("residual", "wrong dropout model", bad_hazard),
            ("doubly-robust", "wrong dropout model", bad_hazard),
            ("doubly-robust", "both wrong", replace(bad_hazard, outcome=outcome)),
            ("doubly-robust", "wrong outcome model", replace(right, outcome=outcome)),
        ):
            yield attempt(f"{method}, {wrong}", COEFFICIENTS, fits.weighted, data, method)

    return replicate
