"""The three inverse-probability-weighted equations, on a (subjects, visits) grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.families import Family
from longee.core.glm import GlmRows, solve_glm
from longee.core.identification import require_full_rank
from longee.core.links import Link
from longee.core.marginal import MarginalFit, Problem
from longee.core.missingness import MissingnessModel, Weights, fit_weights
from longee.core.patterned import working_correlation
from longee.core.sandwich import Estimates
from longee.core.solver import DEFAULT_CONTROL, Control
from longee.estimators.ipw.augmentation import (
    ALL_VISITS,
    Dependence,
    augment_by_covariates,
    augment_by_history,
)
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
    outcome: FloatArray | None = None
    offset: FloatArray | None = None
    monthly_from: np.datetime64 | None = None

    @cached_property
    def weights(self) -> Weights:
        return fit_weights(self.missingness, ~np.isnan(self.y))

    def take(self, subjects: IntArray) -> "IpwData":
        return replace(
            self,
            y=self.y[subjects],
            x=self.x[:, subjects],
            missingness=self.missingness.take(subjects),
            outcome=None if self.outcome is None else self.outcome[:, subjects],
            offset=None if self.offset is None else self.offset[subjects],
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
    estimates: Estimates
    independence: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class _StarredRows(GlmRows):
    """The paper's `Y* = Y I / pi`, whose variance is eq. 10."""

    probability: FloatArray = field(kw_only=True)

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        mean, derivative, variance = self.moments(eta, rows)
        sd = np.sqrt(variance + (1 / self.probability[rows] - 1) * (variance + mean**2))
        return derivative / sd, (self.y[rows] - mean) / sd


@dataclass(frozen=True, eq=False)
class _FittedModels:
    """The effect on the scores of estimating the weights, and the outcome model if there is one."""

    weights: Weights
    dependence: list[Dependence] | None = None

    @property
    def values(self) -> FloatArray:
        return self.weights.coefficients

    @property
    def influence(self) -> FloatArray:
        return self.weights.influence

    def effect(self, problem: Problem, instrument: FloatArray, eta: FloatArray) -> FloatArray:
        rows, weights, shape = problem.rows, self.weights, self.weights.weights.shape
        assert isinstance(rows, GlmRows)
        mean, _, variance = rows.moments(eta, slice(None))
        per_response = (instrument / np.sqrt(variance)).reshape(-1, *shape)
        dependence = self.dependence
        if dependence is None:
            weighted = weights.weights * np.nan_to_num(rows.y - mean).reshape(shape)
            dependence = [
                Dependence(ALL_VISITS, weights.log_gradient * weighted, weights.influence)
            ]
        effect = np.zeros((shape[0], len(instrument)))
        for visits, gradient, influence in dependence:
            touched = per_response[:, :, visits].reshape(len(instrument), -1)
            effect += influence @ (gradient.reshape(len(gradient), touched.shape[1]) @ touched.T)
        return effect


def fit_ipw(data: IpwData, settings: IpwSettings, start: FloatArray | None = None) -> IpwFit:
    x, y, weights = data.x.reshape(len(data.x), -1), data.y.ravel(), data.weights
    require_full_rank(x.compress(~np.isnan(y), axis=1), data.names)
    problem = Problem(
        x,
        GlmRows(y, settings.family, settings.link, has_gaps=True),
        working_correlation(settings.corr, Layout.grid(len(data.y), data.times, data.monthly_from)),
        None if data.offset is None else data.offset.ravel(),
        weights.weights.ravel(),
        _FittedModels(weights),
        ddof=len(x),
    )
    independence = None
    if settings.method == "published":
        fit, independence = _published(problem, data, settings, start)
    elif settings.method == "residual":
        fit = solve_glm(problem, data.names, "the response", settings.control, start)
    else:
        fit = _doubly_robust(problem, data, settings, start)
    notes = weights.notes + fit.estimates.notes
    estimates = replace(fit.estimates, notes=notes, model_covariance=None)
    return IpwFit(fit, weights, estimates, independence)


def _published(
    problem: Problem, data: IpwData, settings: IpwSettings, start: FloatArray | None
) -> tuple[MarginalFit, FloatArray]:
    starred = (np.nan_to_num(data.y) * data.weights.weights).ravel()
    # The paper takes the scale to be 1, and the probabilities to be known.
    plain = replace(
        problem,
        rows=GlmRows(starred, settings.family, settings.link),
        weights=None,
        nuisance=None,
        scale=1.0,
    )
    first = solve_glm(plain.independent(), data.names, "the response", settings.control, start)
    if not first.root.converged:
        return first, first.beta
    probability = data.weights.probability.ravel()
    rows = _StarredRows(starred, settings.family, settings.link, probability=probability)
    published = replace(plain, rows=rows)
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
    assert isinstance(state.problem.rows, GlmRows)
    if not weighted.root.converged:
        return weighted
    augment = augment_by_history if data.missingness.is_dropout else augment_by_covariates
    pseudo, dependence = augment(data.y, data.outcome, data.weights, settings.outcome_link)
    augmented = replace(
        problem,
        rows=replace(state.problem.rows, y=pseudo.ravel(), has_gaps=False),
        weights=None,
        nuisance=_FittedModels(data.weights, dependence),
        held=state,
    )
    return augmented.solve(weighted.beta, settings.control, warm=True)
