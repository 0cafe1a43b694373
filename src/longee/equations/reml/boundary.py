"""The maximum of a restricted likelihood whose random effects may have a singular covariance.

Fisher scoring on the matrices' entries comes near it. Newton's method then moves each matrix `G` through a
root `L` with `G = L L'`, taken afresh along its principal axes at each step. A variance of zero, or a
correlation of one, is then an ordinary maximum, at which a column of `L` vanishes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.components import Components
from longee.equations.reml.likelihood import Likelihood, is_positive
from longee.numerics.solver import Control

LikelihoodAt = Callable[[FloatArray], Likelihood[Any] | None]

_SCORING_STEPS = 12
_HALVINGS = 30
# Scoring may shrink an eigenvalue only by this factor a step, so that Newton's method starts inside.
_MOST_SHRINKAGE = 0.1
# Below this gain in log-likelihood a step needs no test, since rounding would hide its effect.
_TINY_GAIN = 1e-7
# A root's column counts as zero within this many of its standard errors.
_ZERO = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Summit:
    """Where the search stopped. `whiten` is as `small_sample` takes it, and None without convergence.

    `ranks` has the rank of each block.
    """

    values: FloatArray
    state: Likelihood[Any]
    iterations: int
    whiten: FloatArray | None = None
    ranks: tuple[int, ...] = ()

    @property
    def converged(self) -> bool:
        return self.whiten is not None


def _blocks(count: int, sizes: Sequence[int]) -> Iterator[tuple[slice, Components]]:
    """The places of each block among `count` parameters, which end with the blocks."""
    first = count - len(Components(tuple(sizes)))
    for size in sizes:
        block = Components((size,))
        yield slice(first, first + len(block)), block
        first += len(block)


class _Chart:
    """Coordinates around some parameters, in which each block moves through its root's lower triangle."""

    def __init__(self, values: FloatArray, sizes: Sequence[int], state: Likelihood[Any]) -> None:
        self.values = values
        self.jacobian = np.eye(len(values))
        self.roots = []
        curvature = np.zeros_like(self.jacobian)
        for places, block in _blocks(len(values), sizes):
            variances, axes = np.linalg.eigh(block.matrix(values[places]))
            axes = axes[:, ::-1]
            root = axes * np.sqrt(variances[::-1].clip(0))
            moves = axes @ np.tril(block.slopes)
            rows, columns = np.tril_indices(len(root))
            self.jacobian[places, places] = (moves @ root.T + root @ moves.mT)[:, rows, columns].T
            gradient = block.matrix(state.score[places] / np.where(rows == columns, 1, 2))
            curvature[places, places] = 2 * np.tensordot(moves, gradient @ moves, ((1, 2), (1, 2)))
            self.roots.append((places, root, moves))
        self.score = state.score @ self.jacobian
        self.information = self.jacobian.T @ state.observed_information @ self.jacobian - curvature

    def moved(self, step: FloatArray, share: float) -> FloatArray:
        """The parameters after a share of a step in these coordinates."""
        step = share * step
        values = self.values + step
        for places, root, moves in self.roots:
            root = root + np.tensordot(step[places], moves, 1)
            values[places] = (root @ root.T)[np.tril_indices(len(root))]
        return values

    def uphill(self) -> FloatArray:
        """Newton's step, turned uphill where the likelihood is not concave, and off any saddle."""
        scale = np.sqrt(np.abs(self.information.diagonal())).clip(1e-150)
        curvatures, axes = np.linalg.eigh(self.information / np.outer(scale, scale))
        step = (self.score / scale) @ axes / np.abs(curvatures).clip(1e-8)
        is_convex = curvatures < -1e-8
        step[is_convex] = np.copysign(np.abs(step).clip(0.1), step)[is_convex]
        return axes @ step / scale

    def summit(self, state: Likelihood[Any], iterations: int) -> Summit:
        """The maximum here, with each column of a root that has vanished set to zero."""
        values = self.values.copy()
        whiten = np.linalg.inv(np.linalg.cholesky(self.information))
        errors = np.linalg.norm(whiten, axis=0)
        ranks = []
        for places, root, _ in self.roots:
            rows, columns = np.tril_indices(len(root))
            is_kept = np.linalg.norm(root, axis=0) > _ZERO * errors[places][rows == columns]
            values[places] = (root * is_kept @ root.T)[rows, columns]
            ranks.append(int(is_kept.sum()))
        return Summit(
            values=values,
            state=state,
            iterations=iterations,
            whiten=whiten @ self.jacobian.T,
            ranks=tuple(ranks),
        )


def _first_gain(
    likelihood_at: LikelihoodAt, move: Callable[[float], FloatArray], least: float
) -> tuple[FloatArray, Likelihood[Any]] | None:
    """The first of ever shorter moves at which the log-likelihood exceeds `least`."""
    for halving in range(_HALVINGS):
        values = move(0.5**halving)
        state = likelihood_at(values)
        if state is not None and state.value > least:
            return values, state
    return None


def _kept_inside(
    values: FloatArray, step: FloatArray, sizes: Sequence[int], share: float
) -> FloatArray:
    """The parameters after a share of a step, with no eigenvalue of a block too far below its least."""
    moved = values + share * step
    for places, block in _blocks(len(values), sizes):
        least = np.linalg.eigvalsh(block.matrix(values[places]))[0] * _MOST_SHRINKAGE
        variances, axes = np.linalg.eigh(block.matrix(moved[places]))
        moved[places] = (axes * variances.clip(least) @ axes.T)[np.tril_indices(len(axes))]
    return moved


def climb(
    likelihood_at: LikelihoodAt,
    values: FloatArray,
    state: Likelihood[Any],
    sizes: Sequence[int],
    control: Control,
) -> Summit:
    """Maximise the likelihood from `values`, whose last are the entries of blocks of these `sizes`.

    `state` is the likelihood at `values`, and `likelihood_at` gives None where there is no covariance.
    The iterations counted are Newton's.
    """
    with np.errstate(all="ignore"):
        for _ in range(_SCORING_STEPS):
            information = state.restricted_information
            if not is_positive(information):
                break
            step = np.linalg.solve(information, state.score)
            move = partial(_kept_inside, values, step, sizes)
            is_hopeless = state.score @ (move(1e-3) - values) <= 0
            gain = None if is_hopeless else _first_gain(likelihood_at, move, state.value)
            if gain is None:
                break
            is_near = gain[1].value - state.value < 2
            values, state = gain
            if is_near:
                break
        previous = np.inf
        for iteration in range(control.max_iter + 1):
            chart = _Chart(values, sizes, state)
            if not np.isfinite(chart.information).all():
                break
            step = chart.uphill()
            decrement = float(step @ chart.score)
            is_close = decrement < _TINY_GAIN and is_positive(chart.information)
            if is_close and (decrement <= control.tol**2 or decrement > previous / 2):
                return chart.summit(state, iteration)
            previous = decrement if is_close else np.inf
            least = -np.inf if is_close else state.value
            gain = _first_gain(likelihood_at, partial(chart.moved, step), least)
            if gain is None or iteration == control.max_iter:
                break
            values, state = gain
    return Summit(values=values, state=state, iterations=iteration)
