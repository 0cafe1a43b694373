"""The fit on arrays: a covariance by REML, and then the marginal equation with that held fixed."""

from dataclasses import replace
from functools import partial

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.patterned import Fixed
from longee.equations.correlations.random_effects import WithRandomEffects
from longee.equations.identification import require_full_rank
from longee.equations.reml.likelihood import Likelihood, VisitsLikelihood
from longee.equations.reml.responses import Responses
from longee.equations.reml.sites import SiteDesign
from longee.equations.reml.small_sample import small_sample
from longee.errors import ConvergenceWarning, LongeeWarning
from longee.estimators.marginal.equations import GeeData
from longee.estimators.mmrm.estimation import (
    MmrmSettings,
    covariance_at,
    estimate_covariance,
    refuse_hopeless,
    starting_values,
)
from longee.estimators.mmrm.visits import Visits
from longee.estimators.reml.fit import RemlFit, fitted_levels, held_fixed, search_with_effects
from longee.estimators.reml.levels import RandomLevel, RemlData
from longee.panel.layout import Layout, OneBlock

# A site's effects start with this share of the variance.
_SITE_SHARE = 0.1


def on_grid(values: FloatArray, data: GeeData, visits: Visits, fill: float) -> FloatArray:
    """Spread the first axis of `values`, which is rows, over two axes of subjects and visits."""
    layout = data.layout
    assert layout.time is not None
    grid = np.full((layout.n_subjects, len(visits.times), *values.shape[1:]), fill)
    grid[layout.subject, visits.times.searchsorted(layout.time)] = values
    return grid


def fit_mmrm(data: RemlData, settings: MmrmSettings, start: FloatArray | None = None) -> RemlFit:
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
    if settings.site is not None:
        return _fit_with_sites(data, responses, settings, settings.site)
    root = estimate_covariance(responses, settings)
    state = root.state
    correlation, variances = _within_subjects(data, data.layout, visits, state.covariance.matrices)
    return RemlFit(
        marginal=held_fixed(data, correlation, variances, state.beta, root),
        likelihood=state,
        values=root.values,
        reml=small_sample(state) if root.converged else None,
        notes=[] if root.converged else [_not_found(settings)],
    )


def _not_found(settings: MmrmSettings) -> LongeeWarning:
    return ConvergenceWarning(
        f"No {settings.structure.corr} covariance was found. {settings.next_step}"
    )


def _fit_with_sites(
    data: RemlData, responses: Responses, settings: MmrmSettings, level: RandomLevel
) -> RemlFit:
    """The fit in which the subjects of a site also share random effects."""
    site = data.layout.cluster
    assert site is not None
    z = on_grid(data.site_z.T, data, settings.visits, 0.0)
    sites = SiteDesign(z[responses.subjects], site[responses.subjects], level.components)
    theta = starting_values(responses, settings)

    def likelihood_at(values: FloatArray) -> VisitsLikelihood | None:
        covariance = covariance_at(responses, settings.structure, values[: len(theta)])
        return None if covariance is None else Likelihood(covariance, sites, values[len(theta) :])

    variance = (responses.least_squares_residuals**2).sum() / responses.n_rows
    start = np.append(theta, level.components.spherical(_SITE_SHARE * variance))
    summit = search_with_effects(likelihood_at, start, [level], settings.control)
    state = summit.state
    if not summit.converged:
        refuse_hopeless(state, summit.iterations, settings)
    levels, notes = fitted_levels(summit, [level], [(data.site_z, site)])
    layout = OneBlock.of(data.layout)
    within, variances = _within_subjects(data, layout, settings.visits, state.covariance.matrices)
    sd = np.sqrt(variances)
    correlation = WithRandomEffects(
        layout, partial(_inverse_times, within, sd), variances, [levels[0].effects]
    )
    return RemlFit(
        marginal=held_fixed(data, correlation, correlation.variances, state.beta, summit),
        likelihood=state,
        values=summit.values,
        reml=small_sample(state, summit.whiten) if summit.converged else None,
        levels=levels,
        notes=notes if summit.converged else [_not_found(settings)],
    )


def _inverse_times(correlation: Fixed, sd: FloatArray, rows: FloatArray) -> FloatArray:
    return correlation.solve(correlation.layout.blocks[0], np.zeros(0), rows / sd) / sd


def _within_subjects(
    data: RemlData, layout: Layout, visits: Visits, matrices: FloatArray
) -> tuple[Fixed, FloatArray]:
    """The correlation and each row's variance, from each group's covariance over visits."""
    assert layout.time is not None
    # Each group's visits count as times of their own, in one matrix. A resample may lack some.
    cell = layout.repeat(data.group) * len(visits.times) + visits.times.searchsorted(layout.time)
    group, visit = np.divmod(np.flatnonzero(np.bincount(cell)), len(visits.times))
    covariance = matrices[group[:, None], visit[:, None], visit] * (group[:, None] == group)
    sd = np.sqrt(covariance.diagonal())
    correlation = Fixed(replace(layout, time=cell * 1.0), covariance / np.outer(sd, sd))
    return correlation, matrices.diagonal(0, 1, 2).ravel()[cell]
