"""A REML fit on arrays, and the search for one that has random effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.base import Correlation
from longee.equations.correlations.random_effects import FittedEffects
from longee.equations.families import FAMILIES
from longee.equations.links import LINKS
from longee.equations.marginal import MarginalFit, Problem
from longee.equations.reml.boundary import LikelihoodAt, Summit, climb
from longee.equations.reml.likelihood import Likelihood, is_positive
from longee.errors import EstimationError, LongeeWarning
from longee.estimators.reml.levels import RandomLevel, RemlData
from longee.inference.reml_degrees import RemlDegrees
from longee.inference.sandwich import Estimates
from longee.mean_models.glm import GlmMean
from longee.numerics.solver import Control, Root


class FittedLevel(NamedTuple):
    """A level of random effects, with its estimated covariance on the fitted rows."""

    level: RandomLevel
    effects: FittedEffects


@dataclass(frozen=True, eq=False, kw_only=True)
class RemlFit:
    """A REML fit, whose `likelihood` is at the estimate `values`. `levels` start at the lowest."""

    marginal: MarginalFit
    likelihood: Likelihood[Any]
    values: FloatArray
    reml: RemlDegrees | None
    levels: Sequence[FittedLevel] = ()
    notes: Sequence[LongeeWarning] = ()

    @cached_property
    def estimates(self) -> Estimates:
        return replace(self.marginal.estimates, reml=self.reml, notes=tuple(self.notes))


def held_fixed(
    data: RemlData,
    correlation: Correlation,
    variances: FloatArray,
    beta: FloatArray,
    search: Root[Any] | Summit,
) -> MarginalFit:
    """The marginal equation at the coefficients `beta`, with the estimated covariance as its working one."""
    mean = GlmMean(data.y, FAMILIES["gaussian"], LINKS["identity"], 1 / variances)
    problem = Problem(data.x, mean, correlation, offset=data.offset, scale=1.0)
    return MarginalFit(Root(beta, problem.at(beta), search.converged, search.iterations))


def search_with_effects(
    likelihood_at: LikelihoodAt, start: FloatArray, levels: Sequence[RandomLevel], control: Control
) -> Summit:
    """Maximise a likelihood whose last parameters are those of the levels, if the data identify them."""
    state = likelihood_at(start)
    assert state is not None
    information = state.restricted_information
    # What is left of a variance that the mean's terms absorb is rounding error.
    sizes = [size for level in levels for size in level.components.sizes]
    count = sum(len(level.components) for level in levels)
    is_absorbed = information.diagonal()[-count:] * np.abs(start[-count:]).max() ** 2 < 1e-12
    if is_absorbed.any() or not is_positive(information, 1e-8):
        raise EstimationError(
            f"The data cannot tell the variances of {' + '.join(map(str, levels))} from each other, from "
            "the residual's, or from the fixed terms. A random effect needs several groups that have no "
            "fixed effect of their own, and a slope needs more visits than effects. Leave a term out, or "
            "for a covariance over a few planned visits use mmrm."
        )
    return climb(likelihood_at, start, state, sizes, control)


def fitted_levels(
    summit: Summit, levels: Sequence[RandomLevel], designs: Sequence[tuple[FloatArray, IntArray]]
) -> tuple[list[FittedLevel], list[LongeeWarning]]:
    """Each level with its estimate, given its design and each subject's unit, and any boundary's warning."""
    first = len(summit.values) - sum(len(level.components) for level in levels)
    ranks = summit.ranks
    fitted = []
    notes: list[LongeeWarning] = []
    for level, (z, unit) in zip(levels, designs, strict=True):
        components = level.components
        covariance = components.matrix(summit.values[first : first + len(components)])
        fitted.append(FittedLevel(level, FittedEffects(z, unit, covariance)))
        if summit.converged:
            notes += level.boundary_warnings(ranks[: len(components.sizes)])
        first += len(components)
        ranks = ranks[len(components.sizes) :]
    return fitted, notes
