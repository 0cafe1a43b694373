"""The simulations of Tables 1 to 6, and the spread between draws of their covariates."""

from collections.abc import Callable, Iterator

import numpy as np

from longee.arrays import FloatArray
from longee.corrections.measurement import MeasurementErrors
from longee.errors import EstimationError
from longee.estimators.count_error.equations import CountData, CountFit, fit_counts
from longee.numerics.solver import Control
from longee.panel.layout import Layout
from longee.simulate.count_error import draw_counts, draw_errors, true_covariates
from longee_studies.count_error.scenarios import (
    BOUNDED_WEIGHTS,
    COMMON,
    HELD_SIZES,
    INTERIOR,
    PER_SUBJECT,
    SLIP,
    THEOREM,
    held_name,
)
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
)

_VISITS = 4
_TERMS = ("b1", "b2", "s2", "rho")
_COPIES = 10
_CONTROL = Control(max_iter=60, tol=1e-4)  # The paper stops at three decimals.


def _parse_pair(text: str) -> FloatArray:
    return np.array(text.split("/"), dtype=float)


class _CountDesign:
    """One scenario, with one draw of the true covariates, which `copies` sets of subjects share."""

    def __init__(self, settings: Settings, rng: np.random.Generator, copies: int = 1) -> None:
        beta = _parse_pair(settings["beta"])
        variances = _parse_pair(settings["error"])
        subjects = settings["K"]
        self.settings = settings
        self.truth = np.array([*beta, settings["s2"], settings["rho"]])
        z = true_covariates((subjects, _VISITS), beta, settings["rho"], rng)
        self.z = np.tile(z, (1, copies, 1))
        subjects = subjects * copies
        self.eta = np.tensordot(beta, self.z, 1)
        self.errors = MeasurementErrors(
            np.array([variances, variances * _parse_pair(settings["phi"])]), subjects
        )
        self.no_errors = MeasurementErrors(np.zeros((2, 2)), subjects)
        self.layout = Layout.grid(subjects, np.arange(_VISITS))
        self.offset = np.zeros(subjects * _VISITS)
        # Table 1 holds the variance and rho at their true values, and Table 2 holds rho.
        self.free = {1: 0, 2: 1}.get(settings["table"], 2)

    def draw(self, rng: np.random.Generator) -> CountData:
        y = draw_counts(self.eta, self.truth[2], self.truth[3], rng)
        x = self.z + draw_errors(
            self.z.shape, self.errors.matrix, rng, common=self.settings["shared"] == COMMON
        )
        return self.as_data(y, x)

    def as_data(self, y: FloatArray, x: FloatArray) -> CountData:
        return CountData(y.ravel(), x.reshape(2, -1), self.layout, _TERMS[:2], self.offset)

    def fit(
        self, data: CountData, method: str, start: FloatArray | None = None, slip: bool = False
    ) -> CountFit:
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
            slip=slip,
        )
        if not fit.converged:
            raise NotConvergedError("The fit did not converge.")
        return fit


def _if_interior(fit: CountFit) -> Values:
    """A fit's estimates, or an error if the subject variance or rho is on its boundary.

    The solver holds at the boundary a value that would cross it, so these are the fits out of range.
    """
    variance, rho = fit.theta[2:]
    if not (variance > 0 and 0 < rho < 0.999):
        raise EstimationError("Discarded: the subject variance or rho is outside its range.")
    return Values(fit.theta)


def _with_theorem_errors(fit: CountFit) -> Values:
    """A fit's coefficients, with the standard errors of Theorem 1(c)."""
    influence = fit.influence_function()
    return Values(fit.theta[:2], np.linalg.norm(influence, axis=0) / len(influence))


def _derived(
    fits: dict[str, CountFit], method: str, derive: Callable[[CountFit], Values]
) -> Values:
    """Values derived from a method's earlier fit, or an error if that fit failed."""
    if method not in fits:
        raise NotConvergedError("The fit failed.")
    return derive(fits[method])


def setup(settings: Settings, context: Context) -> Replicate:
    """Each replicate fits the methods of the scenario's table, with their variants, to one data set."""
    design = _CountDesign(settings, context.rng)
    table = settings["table"]
    truth = dict(zip(_TERMS[: 2 + design.free], design.truth, strict=False))
    is_compared = table not in (1, 2, 3) and settings["shared"] == PER_SUBJECT
    methods = ["published", "naive"] if is_compared else _printed_methods(table)
    fitted_methods = [*methods, "unbiased"] if is_compared else methods

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = design.draw(rng)
        start = None
        fits: dict[str, CountFit] = {}

        def fit(method: str) -> Values:
            nonlocal start
            solved = design.fit(data, method, start)
            fits[method] = solved
            start = solved.theta
            se = solved.estimates.robust_se if is_compared else None
            return Values(solved.theta[: len(truth)], se, bool(solved.notes))

        def with_slip(method: str) -> Values:
            start = fits[method].theta if method in fits else None
            solved = design.fit(data, method, start, slip=True)
            fits[method + SLIP] = solved
            return Values(solved.theta[: len(truth)], None, bool(solved.notes))

        for method in fitted_methods:
            yield attempt(method, truth, fit, method)
        needed_bounds = Values(
            [float(name in fits and fits[name].has_bounded_weights) for name in methods]
        )
        yield Outcome(BOUNDED_WEIGHTS, dict.fromkeys(methods, np.nan), needed_bounds, None)
        if table == 6 and settings["K"] == 1000:
            coefficients = {term: truth[term] for term in _TERMS[:2]}
            yield attempt(THEOREM, coefficients, _derived, fits, "published", _with_theorem_errors)
        elif table >= 2 and settings["K"] < 1000:
            for method in _printed_methods(table):
                yield attempt(method + SLIP, truth, with_slip, method)
                if settings["shared"] == COMMON and table > 2:
                    for name in (method, method + SLIP):
                        yield attempt(name + INTERIOR, truth, _derived, fits, name, _if_interior)

    return replicate


def _printed_methods(table: int) -> list[str]:
    """The methods whose results a table prints."""
    return ["published", "naive"] if table in (4, 5) else ["published"]


def held_error(settings: Settings, context: Context) -> Replicate:
    """The simulation in which all subjects have one persistent error k, the same in every replicate.

    The counts depend on k almost only through k'beta. So k is its expectation given k'beta, and each
    replicate is fitted at several values of that, with the same counts and visit-to-visit errors.
    """
    design = _CountDesign(settings, context.rng)
    truth = dict(zip(_TERMS, design.truth, strict=True))
    beta = design.truth[:2]
    variances, persistent = design.errors.matrix
    one_sd = persistent * beta / np.sqrt(persistent @ beta**2)
    changing = np.array([variances - persistent, np.zeros(2)])

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        y = draw_counts(design.eta, design.truth[2], design.truth[3], rng)
        x = design.z + draw_errors(design.z.shape, changing, rng)

        def fit(data: CountData, method: str, slip: bool) -> Values:
            solved = design.fit(data, method, design.truth, slip)
            return Values(solved.theta, None, bool(solved.notes))

        for size in HELD_SIZES:
            data = design.as_data(y, x + size * one_sd[:, None, None])
            for method in _printed_methods(settings["table"]):
                yield attempt(held_name(method, size), truth, fit, data, method, False)
                yield attempt(held_name(method + SLIP, size), truth, fit, data, method, True)

    return replicate


def between_draws(settings: Settings, context: Context) -> Replicate:
    """A replicate is a new draw of the covariates, with two fits to many copies of its subjects.

    The copies have their own counts and errors. So what a subject's influences on the two fits have in
    common is the draw's, and the sum of their products is the variance of the estimator's mean between
    draws. Each fit also gives the estimator's SD for this draw. Those two differ by chance alone.
    """

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        design = _CountDesign(settings, rng, _COPIES)
        data_sets = [design.draw(rng), design.draw(rng)]
        terms = _TERMS[: 2 + design.free]

        def draw_spread(method: str) -> Values:
            fits = (design.fit(data, method, design.truth) for data in data_sets)
            influence = np.array([fit.influence_function(design.free) for fit in fits])
            influence = influence.reshape(2, _COPIES, settings["K"], -1) / settings["K"]
            between = influence.mean(axis=1).prod(axis=0).sum(axis=0)
            first_sd, second_sd = np.sqrt((influence**2).mean(axis=1).sum(axis=1))
            return Values(
                np.append(between, (first_sd + second_sd) / 2),
                np.append(np.full(len(terms), np.nan), np.abs(first_sd - second_sd) / 2),
            )

        names = {f"{name}[{term}]": np.nan for name in ("between", "sd") for term in terms}
        for method in _printed_methods(settings["table"]):
            yield attempt(method, names, draw_spread, method)

    return replicate
