"""The fit on arrays: a covariance by REML, and then the marginal equation with that held fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.patterned import Fixed
from longee.equations.families import FAMILIES
from longee.equations.identification import require_full_rank
from longee.equations.links import LINKS
from longee.equations.marginal import MarginalFit, Problem
from longee.errors import ConvergenceWarning
from longee.estimators.marginal.equations import GeeData
from longee.estimators.mmrm.reml import Responses
from longee.estimators.mmrm.small_sample import small_sample
from longee.estimators.mmrm.structures import Structure
from longee.estimators.mmrm.visits import Visits, estimate_covariance, next_step
from longee.inference.reml_degrees import RemlDegrees
from longee.inference.sandwich import Estimates
from longee.mean_models.glm import GlmMean
from longee.numerics.solver import Control, Root


@dataclass(frozen=True, eq=False)
class MmrmSettings:
    structure: Structure
    visits: Visits
    control: Control


@dataclass(frozen=True, eq=False, kw_only=True)
class MmrmFit:
    """A REML fit. `log_likelihood` is the restricted log-likelihood, in the design's basis."""

    marginal: MarginalFit
    structure: Structure
    theta: FloatArray
    log_likelihood: float
    reml: RemlDegrees | None

    @property
    def covariance(self) -> FloatArray:
        return self.structure.matrix(self.theta)

    @cached_property
    def estimates(self) -> Estimates:
        estimates = replace(self.marginal.estimates, reml=self.reml)
        if estimates.converged:
            return estimates
        message = f"No {self.structure.corr} covariance was found. {next_step(self.structure)}"
        return replace(estimates, notes=(ConvergenceWarning(message),))


def on_grid(values: FloatArray, data: GeeData, visits: Visits, fill: float) -> FloatArray:
    """Spread the first axis of `values`, which is rows, over two axes of subjects and visits."""
    layout = data.layout
    assert layout.time is not None
    grid = np.full((layout.n_subjects, len(visits.times), *values.shape[1:]), fill)
    grid[layout.subject, visits.times.searchsorted(layout.time)] = values
    return grid


def fit_mmrm(data: GeeData, settings: MmrmSettings, start: FloatArray | None = None) -> MmrmFit:
    """Estimate the covariance by REML, and the coefficients by generalized least squares.

    `start` is ignored, since the coefficients are profiled out.
    """
    require_full_rank(data.x, data.names)
    visits = settings.visits
    y = data.y if data.offset is None else data.y - data.offset
    responses = Responses.of(on_grid(y, data, visits, np.nan), on_grid(data.x.T, data, visits, 0.0))
    root = estimate_covariance(responses, settings.structure, visits, settings.control)
    state = root.state
    variances = root.state.covariance.diagonal()
    assert data.layout.time is not None
    visit = visits.times.searchsorted(data.layout.time)
    # A resample may lack a visit.
    seen = np.flatnonzero(np.bincount(visit))
    correlation = state.covariance / np.sqrt(np.outer(variances, variances))
    problem = Problem(
        data.x,
        GlmMean(data.y, FAMILIES["gaussian"], LINKS["identity"], 1 / variances[visit]),
        Fixed(data.layout, correlation[np.ix_(seen, seen)]),
        offset=data.offset,
        scale=1.0,
    )
    solved = Root(state.beta, problem.at(state.beta), root.converged, root.iterations)
    return MmrmFit(
        marginal=MarginalFit(solved),
        structure=settings.structure,
        theta=root.values,
        log_likelihood=state.value if root.converged else np.nan,
        reml=small_sample(state) if root.converged else None,
    )
