"""The fits of `longee.estimators.ipw`, for many trials at once in which only arm and time enter the mean.

Arrays are (trials, arms, visits, subjects). A mean is shared by a whole arm at a visit, so an equation
needs only a few sums, and subjects are visited once more for the sandwich. Only ordinary fits are made
here. One that fails, nears separation or meets a bound is NaN, and the library then fits that trial.
No sum runs across trials, so a result does not depend on which others were fitted with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.core.correlations.base import MARGIN, lowest_exchangeable, moment_divisor
from longee.core.families import Family, resolve_family
from longee.core.links import Link
from longee.core.solver import DEFAULT_CONTROL, Control, solve_many
from longee.corrections.weights import NEAR_ZERO
from longee.simulate.missing import TIMES

_VISITS = len(TIMES)
_X = np.array([[[1.0, arm, time] for time in TIMES] for arm in (0, 1)])
_TERMS = _X.shape[-1]
_LEAST_SQUARES = np.linalg.pinv(_X.reshape(-1, _TERMS))
# An ordinary fit needs far fewer steps, and has a far smaller variance.
_MOST_STEPS, _LARGEST_VARIANCE = 20, 1e3
# By `is_shortened`: the highest that the library's lower bound on the correlation can be.
_LOWEST = [lowest_exchangeable(np.array(sizes)) for sizes in ([_VISITS], [1, 1, _VISITS])]

_Slopes = tuple[FloatArray, FloatArray, FloatArray]
_Evaluate = Callable[[FloatArray, IntArray], _Slopes]


class Nuisance(NamedTuple):
    """An earlier fit: each subject's influence on its q values, and how those move the residuals."""

    influence: FloatArray  # (trials, arms, q, subjects)
    moves: FloatArray  # (trials, arms, visits, q): summed over subjects


class Root(NamedTuple):
    beta: FloatArray
    alpha: FloatArray
    inverse: FloatArray  # of the information
    mean: FloatArray  # (trials, arms, visits, 1), as are the next two
    derivative: FloatArray
    sd: FloatArray


def _roots(
    evaluate: _Evaluate, start: FloatArray, control: Control
) -> tuple[FloatArray, FloatArray]:
    """The roots and their inverse informations, both NaN where the fit is not an ordinary one."""
    values, converged, _, inverse = solve_many(
        evaluate, start, replace(control, max_iter=_MOST_STEPS)
    )
    is_ordinary = converged & (np.abs(inverse).max(axis=(1, 2)) < _LARGEST_VARIANCE)
    values[~is_ordinary] = inverse[~is_ordinary] = np.nan
    return values, inverse


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """`longee.core.marginal`'s equation, with an exchangeable correlation that is `held` or estimated.

    `y` is zero where `present` is. With `is_shortened`, a subject's correlation matrix covers only the
    visits present. With `probability`, the variance is that of the paper's eq. 10, and the scale is 1.
    """

    family: Family
    link: Link
    control: Control
    y: FloatArray
    present: FloatArray
    weights: FloatArray
    held: FloatArray | None = None
    is_shortened: bool = False
    probability: FloatArray | None = None

    @cached_property
    def _totals(self) -> tuple[FloatArray, FloatArray]:
        weighted = np.vecdot(self.y, self.weights)
        return weighted[..., None], self.weights.sum(axis=-1, keepdims=True)

    @cached_property
    def _stacked(self) -> FloatArray:
        return np.concatenate([self.y, self.present], axis=2)

    @cached_property
    def _products(self) -> FloatArray:
        return self._stacked @ self._stacked.mT

    @cached_property
    def _sizes(self) -> FloatArray:
        return self.present.sum(axis=2, keepdims=True)

    @cached_property
    def _products_by_size(self) -> FloatArray:
        """(sizes, trials, arms, visits, 2 visits): `_products`' rows of `present`, by number of visits."""
        sizes = range(1, _VISITS + 1)
        return np.array([(self.present * (self._sizes == k)) @ self._stacked.mT for k in sizes])

    def _moments(self, beta: FloatArray, which: IntArray) -> tuple[FloatArray, ...]:
        mean, derivative = self.link.invert(_X @ beta[:, None, :, None])
        variance = self.family.variance(mean)
        if self.probability is not None:
            variance = variance + (1 / self.probability[which] - 1) * (variance + mean**2)
        return mean, derivative, np.sqrt(variance)

    def _correlation(
        self, mean: FloatArray, sd: FloatArray, which: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The scale, and the correlation, which is NaN beyond the bounds that the library may set."""
        products, to_residuals = self._products[which], np.concatenate([1 / sd, -mean / sd], axis=2)
        parts = to_residuals * products * to_residuals.mT
        parts = parts[..., :_VISITS] + parts[..., _VISITS:]
        residuals, pairs = (
            (parts[:, :, :_VISITS] + parts[:, :, _VISITS:]).sum(axis=1),
            products[:, :, _VISITS:, _VISITS:].sum(axis=1),
        )
        squares, rows = (one.trace(axis1=1, axis2=2) for one in (residuals, pairs))
        scale = squares / (rows - _TERMS) if self.probability is None else np.ones(len(rows))
        divisor = moment_divisor((pairs.sum(axis=(1, 2)) - rows) / 2, _TERMS)
        alpha = (residuals.sum(axis=(1, 2)) - squares) / (2 * scale * divisor)
        is_inside = (alpha > _LOWEST[self.is_shortened]) & (alpha < 1 - MARGIN)
        return scale, np.where(is_inside, alpha, np.nan)

    def correlation_at(self, beta: FloatArray) -> FloatArray:
        everyone = np.arange(len(beta))
        mean, _, sd = self._moments(beta, everyone)
        return self._correlation(mean, sd, everyone)[1]

    def _evaluate(self, beta: FloatArray, which: IntArray) -> _Slopes:
        mean, derivative, sd = self._moments(beta, which)
        # The scale enters only the stopping rule, and in these trials it is about 1.
        scale, alpha = (
            self._correlation(mean, sd, which)
            if self.held is None
            else (np.ones(len(which)), self.held[which])
        )
        alpha, design = alpha[:, None, None, None], _X * (derivative / sd)
        weighted, weights = (total[which] for total in self._totals)
        right = np.concatenate([design * weights, (weighted - weights * mean) / sd], axis=3)
        if self.is_shortened:
            by_size = enumerate(self._products_by_size[:, which], 1)
            shared = sum(_shrinkage(alpha, size) * products for size, products in by_size)
            on_y, on_present = np.split(shared, 2, axis=3)
            residual = on_y @ (1 / sd) - on_present @ (mean / sd)
            right -= np.concatenate([on_present @ design, residual], axis=3)
        else:
            right -= _shrinkage(alpha, _VISITS) * right.sum(axis=2, keepdims=True)
        total = (design.mT @ right / (1 - alpha)).sum(axis=1)
        return total[..., -1], total[..., :-1], scale

    def solve(self, start: FloatArray | None = None) -> Root:
        if start is None:
            weighted, weights = self._totals
            eta = self.link(self.family.starting_mean(weighted / weights))
            start = (_LEAST_SQUARES @ eta.reshape(len(eta), -1, 1))[..., 0]
        beta, inverse = _roots(self._evaluate, start, self.control)
        alpha = self.correlation_at(beta) if self.held is None else self.held
        return Root(beta, alpha, inverse, *self._moments(beta, np.arange(len(beta))))

    def residuals(self, root: Root) -> FloatArray:
        return self.weights * (self.y - root.mean)

    def influence(self, root: Root, residuals: FloatArray, *earlier: Nuisance) -> FloatArray:
        """(trials, arms, terms, subjects), from the weighted residuals."""
        alpha = root.alpha[:, None, None, None]
        design = _X * (root.derivative / root.sd) @ root.inverse.mT[:, None] / (1 - alpha)
        if self.is_shortened:
            shared = (1 / root.sd).mT @ residuals * _shrinkage(alpha, self._sizes)
            return (design / root.sd).mT @ residuals - design.mT @ self.present * shared
        design -= _shrinkage(alpha, _VISITS) * design.sum(axis=2, keepdims=True)
        instrument = (design / root.sd).mT
        influence = instrument @ residuals
        for one in earlier:
            influence += (instrument @ one.moves).sum(axis=1, keepdims=True) @ one.influence
        return influence


def _shrinkage(alpha: FloatArray, size: FloatArray | int) -> FloatArray:
    return alpha / (1 - alpha + size * alpha)


class Weights(NamedTuple):
    weights: FloatArray
    probability: FloatArray
    log_gradient: FloatArray  # (q, trials, arms, visits, subjects or 1)
    influence: FloatArray
    is_near_zero: BoolArray

    def nuisance(self, weighted: FloatArray) -> Nuisance:
        """Its effect on terms that are each proportional to their visit's weight."""
        if self.log_gradient.shape[-1] == 1:
            weighted = weighted.sum(axis=-1, keepdims=True)
        moves = np.stack(list(np.vecdot(self.log_gradient, weighted)), axis=-1)
        return Nuisance(self.influence, moves)


def regression(
    family: Family, link: Link, y: FloatArray, present: FloatArray
) -> tuple[Root, FloatArray]:
    """An ordinary regression on arm and time, and each subject's influence on it."""
    equation = Equation(
        family=family,
        link=link,
        control=DEFAULT_CONTROL,
        y=y,
        present=present,
        weights=present,
        held=np.zeros(len(y)),
    )
    root = equation.solve()
    return root, equation.influence(root, equation.residuals(root))


def weights_by_covariates(seen: FloatArray) -> Weights:
    root, influence = regression(*resolve_family("binomial"), seen, np.ones(seen.shape))
    gradient = np.moveaxis(_X, -1, 0)[:, None, ..., None] * (root.mean - 1)
    is_near_zero = root.mean.min(axis=(1, 2, 3)) < NEAR_ZERO
    return Weights(seen / root.mean, root.mean, gradient, influence, is_near_zero)


def weights_by_history(y: FloatArray, seen: FloatArray, terms: int) -> Weights:
    """From a model for dropout with the first `terms` of the intercept, the arm and the last response."""
    trials, logit = len(y), resolve_family("binomial")[1]
    at_risk, left = seen[:, :, :-1], seen[:, :, :-1] - seen[:, :, 1:]
    columns = at_risk, at_risk * _X[:, 1:, 1:2], y[:, :, :-1]
    z = np.stack(columns[:terms], axis=1)
    flat = z.reshape(trials, terms, -1)
    observed = flat @ left.reshape(trials, -1, 1)

    def evaluate(values: FloatArray, which: IntArray) -> _Slopes:
        cells = flat if len(which) == trials else flat[which]
        chance, slope = logit.invert(values[:, None] @ cells)
        score = observed[which] - cells @ chance.mT
        return score[..., 0], (cells * slope) @ cells.mT, np.ones(len(which))

    start = np.zeros((trials, terms))
    start[:, 0] = logit(observed[:, 0, 0] / flat[:, 0].sum(axis=1))
    values, inverse = _roots(evaluate, start, DEFAULT_CONTROL)
    leaving = logit.invert(values[:, None] @ flat)[0].reshape(left.shape) * at_risk
    scores = (z * (left - leaving)[:, None]).sum(axis=3).swapaxes(1, 2)
    probability, gradient = np.ones(y.shape), np.zeros((terms, *y.shape))
    for visit in range(_VISITS - 1):
        chance = leaving[:, :, visit]
        probability[:, :, visit + 1] = probability[:, :, visit] * (1 - chance)
        gradient[..., visit + 1, :] = (
            gradient[..., visit, :] + z[..., visit, :].swapaxes(0, 1) * chance
        )
    is_near_zero = probability.min(axis=(1, 2, 3)) < NEAR_ZERO
    influence = inverse[:, None] @ scores
    return Weights(seen / probability, probability, gradient, influence, is_near_zero)


class Augmentation(NamedTuple):
    """`added` is what estimating regressions within each arm adds to a subject's residuals."""

    pseudo: FloatArray
    added: FloatArray | float
    earlier: tuple[Nuisance, ...]


def augment_by_covariates(
    family: Family, link: Link, y: FloatArray, seen: FloatArray, weights: Weights
) -> Augmentation:
    root, influence = regression(family, link, y, seen)
    correction = weights.weights * (y - root.mean)
    moves = _X * root.derivative * (1 - weights.weights).sum(axis=-1, keepdims=True)
    earlier = weights.nuisance(correction), Nuisance(influence, moves)
    return Augmentation(root.mean + correction, 0.0, earlier)


def _orthonormal(previous: FloatArray, seen: FloatArray, with_previous: bool) -> FloatArray:
    """(trials, arms, 1 or 2, subjects): the outcome model's design, orthonormal over those seen."""
    count = seen.sum(axis=-1, keepdims=True)
    constant = np.ones(seen.shape) / np.sqrt(count)
    if not with_previous:
        return constant
    centred = previous - previous @ seen.mT / count
    squares = centred**2 @ seen.mT
    return np.concatenate(
        [constant, centred / np.sqrt(np.where(squares > 1e-6, squares, np.nan))], 2
    )


def augment_by_history(
    y: FloatArray, seen: FloatArray, weights: Weights, *, with_previous: bool
) -> Augmentation:
    """The sequential regressions, within each arm. Those on one visit's history are made together."""
    w, gradient = weights.weights, weights.log_gradient * weights.weights
    pseudo, added, target = w * y, np.zeros(y.shape), y.copy()
    moves = np.stack(list(np.vecdot(gradient, y)), axis=-1)
    errors, bases = {}, {}
    for k in range(_VISITS - 1, 0, -1):
        now, before = np.s_[..., k : k + 1, :], np.s_[..., k - 1 : k, :]
        basis = bases[k] = _orthonormal(y[before], seen[now], with_previous)
        fitted = target[:, :, k:] @ (basis * seen[now]).mT @ basis
        errors[k], target[:, :, k:] = (target[:, :, k:] - fitted) * seen[now], fitted
        pseudo[:, :, k:] += (w[before] - w[now]) * fitted
        change = np.stack(list(gradient[..., k - 1, :] - gradient[..., k, :]), axis=2)
        moves[:, :, k:] += fitted @ change.mT
    # A regression's error reaches the equation directly, and through those that it is the target of.
    pull = np.zeros(y[:, :, :1].shape)
    for k, basis in sorted(bases.items()):
        pull = (pull + w[:, :, k - 1 : k] - w[:, :, k : k + 1]) @ basis.mT @ basis
        added[:, :, k:] += pull * errors[k]
        pull *= seen[:, :, k : k + 1]
    return Augmentation(pseudo, added, (Nuisance(weights.influence, moves),))
