"""The fit on arrays: the variances by REML, and then the marginal equation with those held fixed."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.random_effects import WithRandomEffects
from longee.equations.identification import require_full_rank
from longee.equations.reml.components import Components
from longee.equations.reml.likelihood import Likelihood
from longee.equations.reml.sites import SiteDesign
from longee.equations.reml.small_sample import small_sample
from longee.equations.reml.subject_effects import ReducedRows, SubjectDesign, SubjectEffects
from longee.errors import EstimationError
from longee.estimators.reml.fit import RemlFit, fitted_levels, held_fixed, search_with_effects
from longee.estimators.reml.levels import RandomLevel, RemlData
from longee.numerics.solver import Control, invert

# A residual variance below this share of the response's is rounding error.
_VANISHED = 1e-13


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedSettings:
    subject: RandomLevel | None
    site: RandomLevel | None
    control: Control


def fit_mixed(data: RemlData, settings: MixedSettings, start: FloatArray | None = None) -> RemlFit:
    """Estimate the variances by REML, and the coefficients by generalized least squares.

    `start` is ignored, since the coefficients are profiled out.
    """
    require_full_rank(data.x, data.names)
    layout = data.layout
    y = data.y if data.offset is None else data.y - data.offset
    # The least-squares residuals have the same likelihood, and lose no digits to a large mean.
    least_squares = invert(data.x @ data.x.T) @ (data.x @ y)
    residuals = y - least_squares @ data.x
    site = np.zeros(layout.n_subjects, int) if layout.cluster is None else layout.cluster
    rows = ReducedRows.of(residuals, data.x, data.z, data.site_z, layout.subject, site)
    of_subjects, of_sites = (
        Components() if level is None else level.components
        for level in (settings.subject, settings.site)
    )
    subjects = SubjectDesign(rows, of_subjects)
    sites = SiteDesign(rows.site_z, rows.site, of_sites) if len(of_sites) else None
    total = float(np.mean(residuals**2))
    least = _VANISHED * max(total, 1e-12 * float(np.mean(y**2)))
    residual = total / 2 if np.isnan(rows.residual_variance) else rows.residual_variance
    if not residual > least:
        raise _no_residual()

    def likelihood_at(values: FloatArray) -> Likelihood[SubjectEffects] | None:
        within, between = np.split(values, [1 + len(of_subjects)])
        return (
            Likelihood(SubjectEffects(subjects, within), sites, between)
            if values[0] > least
            else None
        )

    shared = max(total - residual, 0.1 * residual)
    site_share = 0.2 if len(of_subjects) else 1
    first = np.concatenate(
        [[residual], of_subjects.spherical(shared), of_sites.spherical(site_share * shared)]
    )
    candidates = (
        (settings.subject, (data.z, np.arange(layout.n_subjects))),
        (settings.site, (data.site_z, site)),
    )
    levels = [level for level, _ in candidates if level is not None]
    summit = search_with_effects(likelihood_at, first, levels, settings.control)
    variance = summit.values[0]
    if not summit.converged and variance < 1e-6 * residual:
        raise _no_residual()
    fitted, notes = fitted_levels(summit, levels, [design for level, design in candidates if level])
    correlation = WithRandomEffects(
        layout,
        partial(np.multiply, 1 / variance),
        np.full(len(y), variance),
        [level.effects for level in fitted],
    )
    beta = least_squares + summit.state.beta
    return RemlFit(
        marginal=held_fixed(data, correlation, correlation.variances, beta, summit),
        likelihood=summit.state,
        values=summit.values,
        reml=small_sample(summit.state, summit.whiten) if summit.converged else None,
        levels=fitted,
        notes=notes,
    )


def _no_residual() -> EstimationError:
    return EstimationError(
        "The residual variance is zero, since the fixed and the random terms fit the responses exactly. "
        "Check that the response changes between a subject's visits, or leave a random term out."
    )
