"""Generalized estimating equations for a numeric response, on arrays, under any corrections."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.batch_solver import gains_from_batches, solve_resamples
from longee.equations.correlations import working_correlation
from longee.equations.families import Family
from longee.equations.identification import require_full_rank
from longee.equations.links import Link
from longee.equations.marginal import MarginalFit, Problem
from longee.equations.stacking import Correction, supplied
from longee.errors import EstimationError
from longee.inference.resampling import Refit
from longee.mean_models.glm import GlmMean, near_start, solve_glm
from longee.mean_models.noisy import solve_noisy
from longee.numerics.solver import DEFAULT_CONTROL, Control
from longee.panel.layout import Layout

_SAMPLE_ROWS = 6000


@dataclass(frozen=True, eq=False)
class GeeData:
    """The arrays of a GEE fit, with rows sorted by subject and time.

    `x` is (p, N), and `precision` divides each variance. A missed visit has a `y` of NaN, and needs
    a correction that gives it no weight.
    """

    y: FloatArray
    x: FloatArray
    layout: Layout
    names: Sequence[str]
    _: KW_ONLY
    offset: FloatArray | None = None
    precision: FloatArray | None = None

    def take(self, subjects: IntArray) -> Self:
        rows, layout = self.layout.take(subjects)
        return replace(
            self,
            y=self.y[rows],
            x=self.x.take(rows, axis=1),
            layout=layout,
            offset=None if self.offset is None else self.offset[rows],
            precision=None if self.precision is None else self.precision[rows],
        )


@dataclass(frozen=True, eq=False)
class GeeSettings:
    family: Family
    link: Link
    corr: Any = "independence"
    _: KW_ONLY
    subtract_p: bool = True
    control: Control = DEFAULT_CONTROL


def gee_problem(data: GeeData, settings: GeeSettings, corrections: Sequence[Correction]) -> Problem:
    has_gaps = any(correction.restores_missed for correction in corrections)
    return Problem(
        data.x,
        GlmMean(data.y, settings.family, settings.link, data.precision, has_gaps),
        working_correlation(settings.corr, data.layout),
        offset=data.offset,
        weights=supplied(corrections, "weight"),
        corrections=corrections,
        ddof=len(data.x) if settings.subtract_p else 0,
    )


def fit_gee(
    data: GeeData,
    settings: GeeSettings,
    start: FloatArray | None = None,
    corrections: Sequence[Correction] = (),
) -> MarginalFit:
    """Solve the estimating equation, from a rough estimate where one can be had cheaply."""
    observed_x = data.x.compress(~np.isnan(data.y), axis=1) if corrections else data.x
    gram = require_full_rank(observed_x, data.names)
    rough_start = None
    problem = gee_problem(data, settings, corrections)
    errors = supplied(corrections, "errors")
    if errors is not None:
        return solve_noisy(problem, errors[0], data.names, settings.control, start)
    if start is None and not corrections:
        assert isinstance(problem.mean, GlmMean)
        rough_start = near_start(problem, problem.mean, gram)
        rough_start = _start_from_sample(data, settings) if rough_start is None else rough_start
    if rough_start is not None:
        with suppress(EstimationError):
            fit = solve_glm(problem, data.names, "the response", settings.control, rough_start)
            if fit.root.converged:
                return fit
    return solve_glm(problem, data.names, "the response", settings.control, start)


def _start_from_sample(data: GeeData, settings: GeeSettings) -> FloatArray | None:
    """Starting values for large data, from a rough fit to a few thousand rows, or else None.

    They spare several passes over all the rows.
    """
    layout = data.layout
    if (
        layout.n_rows < 8 * _SAMPLE_ROWS
        or layout.n_subjects < 50 * len(data.x) * layout.n_rows / _SAMPLE_ROWS
    ):
        return None
    # An irrational step follows no pattern in the order of the subjects, such as alternating arms.
    places = np.arange(layout.n_subjects * _SAMPLE_ROWS // layout.n_rows) * 0.6180339887 % 1
    sample = data.take(np.sort((places * layout.n_subjects).astype(int)))
    try:
        fit = fit_gee(sample, replace(settings, corr="independence", control=Control(6, 0.05)))
    except EstimationError:
        return None
    return fit.beta if fit.root.converged else None


def batched_refit(data: GeeData, settings: GeeSettings, fit: MarginalFit) -> Refit | None:
    """A function that solves many resamples together, or None if this fit does not suit that.

    It suits a fit in which nothing but the coefficients and moments is estimated again.
    """
    mean = fit.state.problem.mean
    assert isinstance(mean, GlmMean)
    if mean.family is not settings.family or mean.reachable_edges:
        return None
    if not gains_from_batches(fit.state.problem):
        return None
    return partial(solve_resamples, fit.state.problem, fit.beta, settings.control)
