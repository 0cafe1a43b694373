"""The three inverse-probability-weighted equations, on a (subjects, visits) grid."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.correlations import working_correlation
from longee.core.families import Family
from longee.core.identification import require_full_rank
from longee.core.links import Link
from longee.core.marginal import MarginalFit, Problem
from longee.core.sandwich import Estimates
from longee.core.solver import DEFAULT_CONTROL, Control
from longee.core.stacking import Correction
from longee.corrections.augmentation import (
    augment_by_covariates,
    augment_by_history,
)
from longee.corrections.measurement import MeasurementErrors
from longee.corrections.weights import MissingnessModel, Weights, fit_weights
from longee.mean_models.glm import GlmMean, solve_glm
from longee.mean_models.noisy import solve_noisy
from longee.panel.layout import Layout

IpwMethod = Literal["residual", "published", "doubly-robust"]


@dataclass(frozen=True, eq=False)
class IpwData:
    """`y` is (subjects, visits) with NaN where missed; `x` and `outcome` put terms before those."""

    y: FloatArray
    x: FloatArray
    times: FloatArray
    names: Sequence[str]
    missingness: MissingnessModel
    _: KW_ONLY
    outcome: FloatArray | None = None
    offset: FloatArray | None = None
    monthly_from: np.datetime64 | None = None
    errors: MeasurementErrors | None = None

    @cached_property
    def weights(self) -> Weights:
        return fit_weights(self.missingness, ~np.isnan(self.y), self.y)

    def take(self, subjects: IntArray) -> "IpwData":
        return replace(
            self,
            y=self.y[subjects],
            x=self.x[:, subjects],
            missingness=self.missingness.take(subjects),
            outcome=None if self.outcome is None else self.outcome[:, subjects],
            offset=None if self.offset is None else self.offset[subjects],
            errors=self.errors and self.errors.take(subjects),
        )


@dataclass(frozen=True, eq=False)
class IpwSettings:
    family: Family
    link: Link
    corr: Any = "independence"
    method: IpwMethod = "residual"
    outcome_link: Link | None = None
    control: Control = DEFAULT_CONTROL


@dataclass(frozen=True, eq=False)
class IpwFit:
    """`independence` is the root at which the published method estimates its correlations."""

    marginal: MarginalFit
    weights: Weights
    independence: FloatArray | None = None

    @property
    def estimates(self) -> Estimates:
        return self.marginal.estimates


@dataclass(frozen=True, eq=False)
class _StarredMean(GlmMean):
    """The paper's `Y* = Y I / pi`, whose variance is eq. 10."""

    probability: FloatArray = field(kw_only=True)

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        mean, derivative, variance = self.moments(eta, rows)
        sd = np.sqrt(variance + (1 / self.probability[rows] - 1) * (variance + mean**2))
        return derivative / sd, (self.y[rows] - mean) / sd


def fit_ipw(data: IpwData, settings: IpwSettings, start: FloatArray | None = None) -> IpwFit:
    x, y, weights = data.x.reshape(len(data.x), -1), data.y.ravel(), data.weights
    require_full_rank(x.compress(~np.isnan(y), axis=1), data.names)
    problem = Problem(
        x,
        GlmMean(y, settings.family, settings.link, has_gaps=True),
        working_correlation(settings.corr, Layout.grid(len(data.y), data.times, data.monthly_from)),
        offset=None if data.offset is None else data.offset.ravel(),
        weights=weights.weights.ravel(),
        corrections=[weights.correction],
        ddof=len(x),
    )
    independence = None
    if settings.method == "published":
        fit, independence = _published(problem, data, settings, start)
    elif data.errors is not None:
        errors = data.errors.matrix[0], data.errors.corrections(data.names)
        fit = solve_noisy(problem, *errors, data.names, settings.control, start)
    elif settings.method == "residual":
        fit = solve_glm(problem, data.names, "the response", settings.control, start)
    else:
        fit = _doubly_robust(problem, data, settings, start)
    return IpwFit(fit, weights, independence)


def _published(
    problem: Problem, data: IpwData, settings: IpwSettings, start: FloatArray | None
) -> tuple[MarginalFit, FloatArray]:
    starred = (np.nan_to_num(data.y) * data.weights.weights).ravel()
    # The paper takes the scale to be 1, and the probabilities to be known.
    plain = replace(
        problem,
        mean=GlmMean(starred, settings.family, settings.link),
        correlation=problem.correlation.as_published(),
        weights=None,
        corrections=[Correction(influence=data.weights.influence[:, :0], notes=data.weights.notes)],
        scale=1.0,
    )
    first = solve_glm(plain.independent(), data.names, "the response", settings.control, start)
    if not first.root.converged:
        return first, first.beta
    probability = data.weights.probability.ravel()
    mean = _StarredMean(starred, settings.family, settings.link, probability=probability)
    published = replace(plain, mean=mean)
    published = replace(published, held=published.at(first.beta))
    return published.solve(first.beta, settings.control, warm=True), first.beta


def _doubly_robust(
    problem: Problem, data: IpwData, settings: IpwSettings, start: FloatArray | None
) -> MarginalFit:
    assert data.outcome is not None
    assert settings.outcome_link is not None
    # The working covariance is that of the real responses, so it comes from the weighted fit.
    weighted = solve_glm(problem, data.names, "the response", settings.control, start)
    state = weighted.state
    assert isinstance(state.problem.mean, GlmMean)
    if not weighted.root.converged:
        return weighted
    augment = augment_by_history if data.missingness.is_dropout else augment_by_covariates
    weights = data.weights
    pseudo, by_weights, regressions = augment(
        data.y, data.outcome, weights.weights, weights.log_gradient, settings.outcome_link
    )
    augmented = replace(
        problem,
        mean=replace(state.problem.mean, y=pseudo.ravel(), has_gaps=False),
        weights=None,
        corrections=[replace(weights.correction, moves={"response": by_weights}), *regressions],
        held=state,
    )
    return augmented.solve(weighted.beta, settings.control, warm=True)
