"""The three inverse-probability-weighted equations. The first correction is the weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.choices import IpwMethod
from longee.corrections.augmentation import augment_by_covariates, augment_by_history
from longee.corrections.weights import Weights
from longee.equations.identification import require_full_rank
from longee.equations.links import Link
from longee.equations.marginal import MarginalFit
from longee.equations.stacking import Correction, supplied
from longee.estimators.marginal.equations import GeeData, GeeSettings, fit_gee, gee_problem
from longee.inference.sandwich import Estimates
from longee.mean_models.glm import GlmMean, solve_glm


@dataclass(frozen=True, eq=False, kw_only=True)
class IpwData(GeeData):
    """The arrays of a weighted fit, with a row for every planned visit.

    `outcome` is the outcome model's design, of shape (q, subjects, visits).
    """

    outcome: FloatArray | None = None

    def take(self, subjects: IntArray) -> Self:
        outcome = None if self.outcome is None else self.outcome[:, subjects]
        return replace(super().take(subjects), outcome=outcome)


@dataclass(frozen=True, eq=False, kw_only=True)
class IpwSettings(GeeSettings):
    method: IpwMethod = "residual"
    outcome_link: Link | None = None


@dataclass(frozen=True, eq=False)
class PublishedFit(MarginalFit):
    """A fit by the published method.

    `independence` is the root at which the published method estimates its correlations.
    """

    independence: FloatArray


@dataclass(frozen=True, eq=False)
class _AugmentedFit(MarginalFit):
    """A doubly robust fit.

    Its weights are inside the responses, so the weighted fit shows how few subjects carry the variance.
    """

    @cached_property
    def estimates(self) -> Estimates:
        weighted = self.state.problem.held
        assert weighted is not None
        return replace(
            super().estimates,
            subject_variances=weighted.subject_variances,
            overfitted_shares=weighted.overfitted_shares,
        )


@dataclass(frozen=True, eq=False)
class _StarredMean(GlmMean):
    """The mean model of the paper's `Y* = Y I / pi`, whose variance is eq. 10."""

    probability: FloatArray = field(kw_only=True)

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        mean, derivative, variance = self.moments(eta, rows)
        sd = np.sqrt(variance + (1 / self.probability[rows] - 1) * (variance + mean**2))
        return derivative / sd, (self.y[rows] - mean) / sd


def fit_ipw(
    data: IpwData,
    settings: IpwSettings,
    start: FloatArray | None,
    corrections: Sequence[Correction],
) -> MarginalFit:
    """Solve the equation that `settings.method` names. The first correction must be the weights."""
    weights, *other_corrections = corrections
    assert isinstance(weights, Weights)
    if settings.method == "published":
        return _published(data, settings, start, weights, other_corrections)
    fit = fit_gee(data, settings, start, corrections)
    if settings.method == "residual" or not fit.root.converged:
        return fit
    return _doubly_robust(fit, data, settings, weights, other_corrections)


def _published(
    data: IpwData,
    settings: IpwSettings,
    start: FloatArray | None,
    weights: Weights,
    other_corrections: Sequence[Correction],
) -> PublishedFit:
    """Fit by the published method: first under independence, then with the correlation found there."""
    require_full_rank(data.x.compress(~np.isnan(data.y), axis=1), data.names)
    starred = np.nan_to_num(data.y) * weights.supplies["weight"]
    # The paper takes the probabilities to be known, and the scale to be 1.
    known_weights = Correction(influence=weights.influence[:, :0], notes=weights.notes)
    plain = gee_problem(replace(data, y=starred), settings, [known_weights, *other_corrections])
    plain = replace(plain, correlation=plain.correlation.as_published(), scale=1.0)
    fit = solve_glm(plain.independent(), data.names, "the response", settings.control, start)
    independence = fit.beta
    if fit.root.converged:
        probability = weights.probability.ravel()
        mean = _StarredMean(starred, settings.family, settings.link, probability=probability)
        published = replace(plain, mean=mean)
        published = replace(published, held=published.at(independence))
        fit = published.solve(independence, settings.control, warm=True)
    return PublishedFit(fit.root, independence)


def _doubly_robust(
    weighted: MarginalFit,
    data: IpwData,
    settings: IpwSettings,
    weights: Weights,
    other_corrections: Sequence[Correction],
) -> MarginalFit:
    """Solve the equation again, with the responses augmented by an outcome model.

    The working covariance is that of the real responses, so it comes from the `weighted` fit.
    """
    problem = weighted.state.problem
    assert data.outcome is not None
    assert settings.outcome_link is not None
    assert weights.y is not None
    assert isinstance(problem.mean, GlmMean)
    arguments = (
        weights.y,
        data.outcome,
        weights.weights,
        weights.log_gradient,
        settings.outcome_link,
    )
    pseudo_responses, by_weights, regressions = (
        augment_by_history(*arguments, weights.model.due)
        if weights.model.is_dropout
        else augment_by_covariates(*arguments)
    )
    augmented = replace(
        problem,
        mean=replace(problem.mean, y=pseudo_responses, has_gaps=False),
        weights=supplied(other_corrections, "weight"),
        corrections=[
            replace(weights, moves={"response": by_weights}),
            *regressions,
            *other_corrections,
        ],
        held=weighted.state,
    )
    return _AugmentedFit(augmented.solve(weighted.beta, settings.control, warm=True).root)
