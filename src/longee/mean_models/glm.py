"""Marginal models whose mean and variance are those of a generalized linear model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray
from longee.equations.families import Family, NegativeBinomial
from longee.equations.identification import refuse_separation
from longee.equations.links import Link
from longee.equations.marginal import MarginalFit, Problem
from longee.errors import BoundaryWarning
from longee.numerics.solver import Control, invert

_AT_EDGE = 1e-7

# From the responses and the linear predictor to the standardised slope and residual.
_Shortcut = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]


def _logistic(y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    root_odds = 0.5 * eta
    np.exp(
        np.minimum(np.maximum(root_odds, -16.5, out=root_odds), 16.5, out=root_odds), out=root_odds
    )
    inverse_sd = 1 / root_odds
    inverse_sd += root_odds
    residual = y * inverse_sd
    residual -= root_odds
    return np.reciprocal(inverse_sd, out=inverse_sd), residual


def _linear(y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.ones_like(eta), y - eta


def _log_linear(y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    sd = np.exp(0.5 * eta)
    return sd, y / sd - sd


# With a canonical link the slope is the standard deviation, which spares most of the arithmetic.
_SHORTCUTS: dict[tuple[str, str], _Shortcut] = {
    ("binomial", "logit"): _logistic,
    ("poisson", "log"): _log_linear,
    ("gaussian", "identity"): _linear,
}


@dataclass(frozen=True, eq=False)
class GlmMean:
    """Responses with their family and link. `precision` divides the variance of each row.

    A missed visit has a response of NaN, and gets a residual of zero.
    """

    y: FloatArray
    family: Family
    link: Link
    precision: FloatArray | None = None
    has_gaps: bool = False
    least_variance: float = 0.0

    @property
    def reachable_edges(self) -> tuple[float, ...]:
        """The ends of the mean's range that the link reaches with finite coefficients."""
        return {"identity": self.family.edges, "log": self.family.edges[1:]}.get(self.link.name, ())

    @cached_property
    def _shortcut(self) -> _Shortcut | None:
        return _SHORTCUTS.get((self.family.name, self.link.name))

    @property
    def is_canonical(self) -> bool:
        """Whether the family has its canonical link, under which every linear predictor is possible.

        Only the gaussian, binomial and Poisson families count.
        """
        return self._shortcut is not None

    def moments(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, its derivative, and the variance up to the scale."""
        mean, derivative = self.link.invert(eta)
        variance = self.family.variance(mean)
        if self.least_variance:
            variance = np.maximum(variance, self.least_variance)
        if self.precision is not None:
            variance = variance / self.precision[rows]
        return mean, derivative, variance

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        y = self.y[rows]
        if self._shortcut is not None and self.precision is None:
            slope, residual = self._shortcut(y, eta)
        else:
            mean, derivative, variance = self.moments(eta, rows)
            inverse_sd = 1 / np.sqrt(variance)
            slope = derivative * inverse_sd
            residual = (y - mean) * inverse_sd
        if self.has_gaps:
            residual[np.isnan(y)] = 0
        return slope, residual

    def residual_by(self, name: str, eta: FloatArray) -> FloatArray:
        return {"response": 1.0}[name] / np.sqrt(self.moments(eta, slice(None))[2])


def near_start(problem: Problem, model: GlmMean, gram: FloatArray) -> FloatArray | None:
    """Starting values one scoring step from a constant mean, or None if they may be far from the root.

    They count as near if the step moves the means only a little.

    The step needs only the Gram matrix and one product, where other starts need passes over the rows.
    """
    if not model.is_canonical or problem.offset is not None or model.precision is not None:
        return None
    with np.errstate(all="ignore"):
        mean = model.y.mean(keepdims=True)
        centre = model.link(mean)
        beta = invert(gram) @ (
            problem.x @ ((model.y - mean) / model.family.variance(mean) + centre)
        )
        moved = beta @ problem.x - centre
        is_near = moved @ moved < 0.5 * len(moved) and np.abs(moved, out=moved).max() < 3
    return beta if is_near or model.link.name == "identity" else None


def starting_values(problem: Problem, model: GlmMean) -> FloatArray:
    """Starting values by a weighted least-squares step from the responses, or else a constant mean."""
    with np.errstate(all="ignore"):
        beta = _least_squares(problem, model, None)
        usable = (model.is_canonical and np.isfinite(beta).all()) or all(
            np.isfinite(
                model.standardise(problem.linear_predictor(beta, block.rows), block.rows)[1]
            ).all()
            for block in problem.blocks
        )
        return beta if usable else _least_squares(problem, model, float(np.nanmean(model.y)))


def _least_squares(problem: Problem, model: GlmMean, constant: float | None) -> FloatArray:
    """One weighted least-squares step: from the responses, or towards a `constant` mean if given."""
    p = len(problem.x)
    gram = np.zeros((p, p))
    moment = np.zeros(p)
    for block in problem.blocks:
        x = problem.x[:, block.rows]
        y = model.y[block.rows]
        eta = model.link(model.family.starting_mean(y) if constant is None else y * 0 + constant)
        slope, residual = model.standardise(eta, block.rows)
        if problem.offset is not None:
            eta = eta - problem.offset[block.rows]
        target = slope * eta + (residual if constant is None else 0)
        if model.has_gaps:
            slope, target = np.where(np.isnan(y), 0, [slope, target])
        design = x * slope
        gram += design @ design.T
        moment += design @ target
    return invert(gram) @ moment


def solve_glm(
    problem: Problem,
    names: Sequence[str],
    outcome: str,
    control: Control,
    start: FloatArray | None = None,
) -> MarginalFit:
    """Solve a problem whose mean model is a `GlmMean`, and refuse separation by name."""
    model = problem.mean
    assert isinstance(model, GlmMean)
    warm = start is not None
    if start is None:
        start = starting_values(problem, model)
    start = start[: len(problem.x)]
    if isinstance(model.family, NegativeBinomial) and model.family.dispersion is None:
        poisson = problem.independent().solve(start, control)
        model = replace(model, family=NegativeBinomial(_dispersion(poisson, model)))
        problem = replace(problem, mean=model)
    fit = problem.solve(start, control, warm=warm)
    # A mean can lie on an edge that the link reaches, with no coefficient infinite.
    edges = [edge for edge in model.family.edges if edge not in model.reachable_edges]
    if edges and fit.may_be_separated():
        seen = ~np.isnan(model.y)
        refuse_separation(problem.x[:, seen], model.y[seen], edges, names, outcome)
    return _allowing_for_edge(fit, model, control)


def _allowing_for_edge(fit: MarginalFit, model: GlmMean, control: Control) -> MarginalFit:
    """The fit, with floored variances and a warning if some means lie at the edge of their range.

    Where the link lets means reach that edge, their variances can be rounding error, and the
    sandwich would then be too. It has a limit as they vanish, which a small floor gives accurately.
    """
    if not model.reachable_edges:
        return fit
    problem = fit.state.problem
    variance = model.family.variance(model.link.invert(problem.linear_predictor(fit.beta))[0])
    floor = _AT_EDGE * float(variance.mean())
    count = np.count_nonzero(variance < 10 * floor)
    if not count:
        return fit
    family = "poisson" if model.link.name == "log" else "gaussian"
    message = (
        f"{count} fitted means lie at the edge of their range, as in a group where every response is "
        "the same. The standard errors take those means as certain, and so are too small if a term "
        f"beyond the group's own rests on them. family={family!r} estimates the same contrasts "
        "without an edge."
    )
    floored = replace(problem, mean=replace(model, least_variance=floor))
    root = replace(fit.root, state=floored.at(fit.beta))
    if not root.converged:
        # A mean exactly on the edge stops the solver, though it may be the root.
        floored_root = floored.solve(fit.beta, control, warm=True).root
        means = model.link.invert(problem.linear_predictor(floored_root.values))[0]
        if floored_root.converged and model.family.variance(means).min() > -floor:
            root = replace(floored_root, iterations=root.iterations + floored_root.iterations)
    state = replace(root.state, notes=(*root.state.notes, BoundaryWarning(message)))
    return MarginalFit(replace(root, state=state))


def _dispersion(poisson: MarginalFit, model: GlmMean) -> float:
    """The dispersion at which Pearson's statistic for the Poisson means equals its expectation."""
    from scipy.optimize import brentq  # Slow to import, and needed only by this family.

    problem = poisson.state.problem
    mean, _ = model.link.invert(problem.linear_predictor(poisson.beta))
    squares = poisson.state.residuals**2
    if model.precision is not None:  # Only the ratios of weights may matter.
        squares = squares / model.precision.mean()
    expected = max(problem.counts[0] - problem.ddof, 1)
    if not squares.sum() > expected:
        return 0.0
    upper = (squares / mean).sum() / expected
    return float(
        brentq(lambda k: (squares / (1 + k * mean)).sum() - expected, 0, upper, xtol=1e-14)
    )
