"""The simulations of Tables 1 to 6, and the spread between draws of their covariates."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from longee.arrays import FloatArray
from longee.core.solver import Control
from longee.corrections.measurement import MeasurementErrors
from longee.errors import EstimationError
from longee.estimators.count_error.equations import CountData, CountFit, fit_counts
from longee.panel.layout import Layout
from longee.simulate.count_error import draw_counts, draw_errors, true_covariates
from longee_studies.count_error.scenarios import BOUNDED_WEIGHTS, INTERIOR, RHO_SLOPE, THEOREM
from longee_studies.declare import Settings
from longee_studies.pipeline.measures import measures
from longee_studies.pipeline.replicates import (
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
)

_VISITS = 4
_TERMS = ("b1", "b2", "s2", "rho")
_SETS_PER_DRAW = 50
_CONTROL = Control(max_iter=60, tol=1e-4)  # The paper stops at three decimals.


def _pair(text: str) -> FloatArray:
    return np.array(text.split("/"), dtype=float)


class _Design:
    """One scenario, with one draw of the true covariates."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        beta, variances, subjects = _pair(settings["beta"]), _pair(settings["error"]), settings["K"]
        self.settings, self.truth = settings, np.array([*beta, settings["s2"], settings["rho"]])
        self.z = true_covariates((subjects, _VISITS), beta, settings["rho"], rng)
        self.eta = np.tensordot(beta, self.z, 1)
        self.errors = MeasurementErrors(
            np.array([variances, variances * _pair(settings["phi"])]), subjects
        )
        self.no_errors = MeasurementErrors(np.zeros((2, 2)), subjects)
        self.layout, self.offset = (
            Layout.grid(subjects, np.arange(_VISITS)),
            np.zeros(subjects * _VISITS),
        )
        # Table 1 holds the variance and rho at their true values, and Table 2 holds rho.
        self.free = {1: 0, 2: 1}.get(settings["table"], 2)

    def draw(self, rng: np.random.Generator) -> CountData:
        y = draw_counts(self.eta, self.truth[2], self.truth[3], rng)
        x = self.z + draw_errors(
            self.z.shape, self.errors.matrix, rng, common=self.settings["shared"] == "common"
        )
        return CountData(y.ravel(), x.reshape(2, -1), self.layout, _TERMS[:2], self.offset)

    def fit(self, data: CountData, method: str, start: FloatArray | None = None) -> CountFit:
        if start is None:
            start = np.where(np.arange(len(_TERMS)) < 2 + self.free, 0.0, self.truth)
        errors = self.no_errors if method == "naive" else self.errors
        fit = fit_counts(
            data,
            errors,
            "unbiased" if method == "unbiased" else "published",
            _CONTROL,
            start,
            self.free,
        )
        if not fit.converged:
            raise NotConvergedError("The fit did not converge.")
        return fit


def _rho_slope(fit: CountFit) -> Values:
    """The derivative of eq. 3.10's root by the subject variance, with the coefficients held."""
    by_variance, by_rho = (
        (replace(fit, theta=fit.theta + step).scores - fit.scores)[:, -1].sum()
        for step in 1e-6 * np.eye(len(_TERMS))[2:]
    )
    return Values([-by_variance / by_rho])


def _interior(fit: CountFit) -> Values:
    """The solver holds at its boundary a value that would cross it, so these are the same fits."""
    variance, rho = fit.theta[2:]
    if not (variance > 0 and 0 < rho < 0.999):
        raise EstimationError("Discarded: the subject variance or rho is outside its range.")
    return Values(fit.theta)


def _with_theorem_errors(fit: CountFit) -> Values:
    influence = fit.influence_function()
    return Values(fit.theta[:2], np.linalg.norm(influence, axis=0) / len(influence))


def _from(fits: dict[str, CountFit], method: str, derive: Callable[[CountFit], Values]) -> Values:
    if method not in fits:
        raise NotConvergedError("The fit failed.")
    return derive(fits[method])


def setup(settings: Settings, context: Context) -> Replicate:
    design, table = _Design(settings, context.rng), settings["table"]
    truth = dict(zip(_TERMS[: 2 + design.free], design.truth, strict=False))
    is_compared = table not in (1, 2, 3) and settings["shared"] == "subject"
    methods = ["published"] if table in (1, 2, 3) else ["published", "naive"]

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data, start = design.draw(rng), None
        fits: dict[str, CountFit] = {}

        def fit(method: str) -> Values:
            nonlocal start
            done = fits[method] = design.fit(data, method, start)
            start, se = done.theta, done.estimates.robust_se if is_compared else None
            return Values(done.theta[: len(truth)], se, bool(done.notes))

        for method in methods + ["unbiased"] * is_compared:
            yield attempt(method, truth, fit, method)
        needed = Values(
            [float(name in fits and fits[name].has_bounded_weights) for name in methods]
        )
        yield Outcome(BOUNDED_WEIGHTS, dict.fromkeys(methods, np.nan), needed, None)
        if settings["shared"] == "common":
            yield attempt(INTERIOR, truth, _from, fits, "published", _interior)
        elif table == 6 and settings["K"] == 1000:
            coefficients = {term: truth[term] for term in _TERMS[:2]}
            yield attempt(THEOREM, coefficients, _from, fits, "published", _with_theorem_errors)
        elif table >= 3:
            for method in methods if table in (4, 5) else methods[:1]:
                yield attempt(RHO_SLOPE, {method: np.nan}, _from, fits, method, _rho_slope)

    return replicate


def between_draws(settings: Settings, context: Context) -> Replicate:
    """A replicate is a new draw of the covariates, with each printed measure over a set of fits to it.

    Its `se` is that measure's Monte Carlo error, so any further spread is the draw's.
    """
    names = ("mean", "empirical_se", "mse")
    terms = {f"{name}[{term}]": np.nan for term in _TERMS for name in names} | {
        "failed fits": np.nan
    }

    def measured(design: _Design, rng: np.random.Generator) -> Values:
        fits = [
            attempt(
                "",
                dict.fromkeys(_TERMS, 0),
                lambda: Values(design.fit(design.draw(rng), "published").theta),
            )
            for _ in range(_SETS_PER_DRAW)
        ]
        good = np.array([fit.values.estimate for fit in fits if fit.failure is None])
        if len(good) < _SETS_PER_DRAW / 2:
            raise EstimationError("Most fits to this draw failed.")
        found = [
            measures(values, 0 * values, true)
            for values, true in zip(good.T, design.truth, strict=True)
        ]
        values, errors = (
            [one[name + suffix] for one in found for name in names] for suffix in ("", "_mcse")
        )
        return Values([*values, _SETS_PER_DRAW - len(good)], [*errors, np.nan])

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        yield attempt("published", terms, measured, _Design(settings, rng), rng)

    return replicate
