"""The fit on arrays: a covariance by REML, and then the marginal equation with that held fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.patterned import Fixed
from longee.equations.families import FAMILIES
from longee.equations.identification import require_full_rank
from longee.equations.links import LINKS
from longee.equations.marginal import MarginalFit, Problem
from longee.equations.reml.likelihood import Likelihood
from longee.equations.reml.responses import Responses
from longee.equations.reml.small_sample import small_sample
from longee.errors import ConvergenceWarning
from longee.estimators.marginal.equations import GeeData
from longee.estimators.mmrm.estimation import MmrmSettings, estimate_covariance
from longee.estimators.mmrm.visits import Visits
from longee.inference.reml_degrees import RemlDegrees
from longee.inference.sandwich import Estimates
from longee.mean_models.glm import GlmMean
from longee.numerics.solver import Root


@dataclass(frozen=True, eq=False, kw_only=True)
class MmrmData(GeeData):
    """The arrays of a GEE fit, with the number of each subject's `group` for the covariance."""

    group: IntArray

    def take(self, subjects: IntArray) -> Self:
        return replace(super().take(subjects), group=self.group[subjects])


@dataclass(frozen=True, eq=False, kw_only=True)
class MmrmFit:
    """A REML fit. `likelihood` is at the estimate, and in the design's basis."""

    marginal: MarginalFit
    settings: MmrmSettings
    likelihood: Likelihood
    reml: RemlDegrees | None

    @cached_property
    def estimates(self) -> Estimates:
        estimates = replace(self.marginal.estimates, reml=self.reml)
        if estimates.converged:
            return estimates
        settings = self.settings
        message = f"No {settings.structure.corr} covariance was found. {settings.next_step}"
        return replace(estimates, notes=(ConvergenceWarning(message),))


def on_grid(values: FloatArray, data: GeeData, visits: Visits, fill: float) -> FloatArray:
    """Spread the first axis of `values`, which is rows, over two axes of subjects and visits."""
    layout = data.layout
    assert layout.time is not None
    grid = np.full((layout.n_subjects, len(visits.times), *values.shape[1:]), fill)
    grid[layout.subject, visits.times.searchsorted(layout.time)] = values
    return grid


def fit_mmrm(data: MmrmData, settings: MmrmSettings, start: FloatArray | None = None) -> MmrmFit:
    """Estimate the covariance by REML, and the coefficients by generalized least squares.

    `start` is ignored, since the coefficients are profiled out.
    """
    require_full_rank(data.x, data.names)
    visits = settings.visits
    y = data.y if data.offset is None else data.y - data.offset
    responses = Responses.of(
        on_grid(y, data, visits, np.nan),
        on_grid(data.x.T, data, visits, 0.0),
        data.group,
        len(settings.groups),
    )
    root = estimate_covariance(responses, settings)
    state = root.state
    problem = _with_covariance_fixed(data, visits, state.covariance.matrices)
    solved = Root(state.beta, problem.at(state.beta), root.converged, root.iterations)
    return MmrmFit(
        marginal=MarginalFit(solved),
        settings=settings,
        likelihood=state,
        reml=small_sample(state) if root.converged else None,
    )


def _with_covariance_fixed(data: MmrmData, visits: Visits, matrices: FloatArray) -> Problem:
    """The marginal equation whose working covariance is each group's matrix."""
    layout = data.layout
    assert layout.time is not None
    # Each group's visits count as times of their own, in one matrix. A resample may lack some.
    cell = layout.repeat(data.group) * len(visits.times) + visits.times.searchsorted(layout.time)
    group, visit = np.divmod(np.flatnonzero(np.bincount(cell)), len(visits.times))
    covariance = matrices[group[:, None], visit[:, None], visit] * (group[:, None] == group)
    sd = np.sqrt(covariance.diagonal())
    variances = matrices.diagonal(0, 1, 2).ravel()[cell]
    return Problem(
        data.x,
        GlmMean(data.y, FAMILIES["gaussian"], LINKS["identity"], 1 / variances),
        Fixed(replace(layout, time=cell * 1.0), covariance / np.outer(sd, sd)),
        offset=data.offset,
        scale=1.0,
    )
