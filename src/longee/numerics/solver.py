"""Fisher scoring with step halving, for any estimating equation, or for many small ones at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.errors import EstimationError
from longee.options import number_between, whole_number

_MAX_HALVINGS = 40
# Scoring uses an expected Jacobian, so its direction need not shrink the score. After this many
# halvings without progress the first usable step is taken after all.
_HALVINGS_FOR_PROGRESS = 8


@dataclass(frozen=True)
class Control:
    """The solver's limit on iterations, and its tolerance.

    The solver stops once no step exceeds `tol` times its estimate plus its standard error.
    """

    max_iter: int = 100
    tol: float = 1e-8

    def __post_init__(self) -> None:
        whole_number("max_iter", self.max_iter, 1)
        number_between("tol", self.tol, 0, 1, ends=False)


DEFAULT_CONTROL = Control()


class State(Protocol):
    """An equation at one point: its value, minus its Jacobian, and the scale left out of both."""

    @property
    def score(self) -> FloatArray: ...
    @property
    def information(self) -> FloatArray: ...
    @property
    def scale(self) -> float: ...


@dataclass(frozen=True)
class Step:
    """The simplest `State`: a score, an information and a scale, with nothing else."""

    score: FloatArray
    information: FloatArray
    scale: float = 1.0


S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Root(Generic[S]):
    """The values at which the solver stopped, the equation's state there, and whether it converged."""

    values: FloatArray
    state: S
    converged: bool
    iterations: int


def invert(information: FloatArray) -> FloatArray:
    """The inverse of a matrix, or NaN if there is none.

    LAPACK is called directly, for small fits' sake.
    """
    factors, pivots, singular = lapack.dgetrf(information)
    return np.full_like(information, np.nan) if singular else lapack.dgetri(factors, pivots)[0]


def _is_finite(state: State) -> bool:
    return math.isfinite(state.score.dot(state.information).dot(state.score))


def solve(evaluate: Callable[[FloatArray], S], start: FloatArray, control: Control) -> Root[S]:
    """Find a root of `evaluate(values).score`. Outside its domain, `evaluate` returns NaN."""
    with np.errstate(all="ignore"):
        values = start
        state = evaluate(start)
        if not _is_finite(state):
            raise EstimationError("The starting values give means outside the family's range.")
        for iteration in range(control.max_iter + 1):
            inverse = invert(state.information)
            step = inverse.dot(state.score)
            decrement = abs(step.dot(state.score))
            if not math.isfinite(decrement):
                break
            variances = inverse.diagonal().tolist()
            if all(
                abs(change) <= control.tol * (abs(value) + math.sqrt(abs(state.scale * variance)))
                for change, value, variance in zip(
                    step.tolist(), values.tolist(), variances, strict=True
                )
            ):
                return Root(values, state, True, iteration)
            if iteration == control.max_iter:
                break
            del state  # It can be as large as the data, and the next can then take its memory.
            moved = _line_search(evaluate, values, step, inverse, decrement)
            values, state = moved or (values, evaluate(values))
            if moved is None:
                break
            del moved
    return Root(values, state, False, iteration)


def _line_search(
    evaluate: Callable[[FloatArray], S],
    values: FloatArray,
    step: FloatArray,
    inverse: FloatArray,
    decrement: float,
) -> tuple[FloatArray, S] | None:
    """Halve the step until the score shrinks, and return the new values and their state.

    Failing that, the first step at which the score grows only moderately is taken, or else None.
    """
    fallback = None
    usable_steps = 0
    for halving in range(_MAX_HALVINGS):
        trial = values + step / 2**halving
        state = evaluate(trial)
        if not _is_finite(state):
            continue
        remaining = abs(state.score.dot(inverse).dot(state.score))
        if remaining < decrement:
            return trial, state
        if fallback is None and remaining < 4 * decrement:
            fallback = trial, state
        if fallback is not None:
            usable_steps += 1
        if usable_steps == _HALVINGS_FOR_PROGRESS:
            break
    return fallback


# From (b, p) values, and the numbers of the b problems that they belong to, to those problems' scores
# (b, p), informations (b, p, p) and scales (b,).
EvaluateMany = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray, FloatArray]]


class Roots(NamedTuple):
    """The solutions of many problems, one to a row. `inverses` are those of the informations there."""

    values: FloatArray
    converged: BoolArray
    iterations: IntArray
    inverses: FloatArray


def invert_many(informations: FloatArray) -> FloatArray:
    try:
        return np.linalg.inv(informations)
    except np.linalg.LinAlgError:
        return np.array([invert(information) for information in informations])


def _quadratic_forms(vectors: FloatArray, matrices: FloatArray) -> FloatArray:
    """`|v' M v|` for each problem's vector and matrix."""
    return np.abs((vectors[:, None] @ matrices @ vectors[..., None])[:, 0, 0])


def solve_many(evaluate: EvaluateMany, start: FloatArray, control: Control) -> Roots:
    """Find a root from each row of `start`, by the rules of `solve`.

    No problem's steps depend on another's.
    """
    count, size = start.shape
    roots = Roots(
        np.array(start, float),
        np.zeros(count, bool),
        np.zeros(count, int),
        np.empty((count, size, size)),
    )
    active = np.arange(count)
    with np.errstate(all="ignore"):
        score, information, scale = evaluate(roots.values, active)
        for iteration in range(control.max_iter + 1):
            inverse = invert_many(information)
            values = roots.values[active]
            step = (inverse @ score[..., None])[..., 0]
            standard_errors = np.sqrt(np.abs(scale[:, None] * inverse.diagonal(0, 1, 2)))
            is_converged = (np.abs(step) <= control.tol * (np.abs(values) + standard_errors)).all(
                axis=1
            )
            is_usable = np.isfinite(step).all(axis=1) & np.isfinite(
                _quadratic_forms(score, information)
            )
            roots.converged[active] = is_converged & is_usable
            roots.iterations[active] = iteration
            roots.inverses[active] = inverse
            continues = is_usable & ~is_converged
            if iteration == control.max_iter or not continues.any():
                break
            decrement = np.abs((step * score).sum(axis=1))
            active, values, (score, information, scale) = _line_searches(
                evaluate,
                *(array[continues] for array in (active, values, step, inverse, decrement)),
            )
            roots.values[active] = values
            if len(active) == 0:
                break
    return roots


def _line_searches(
    evaluate: EvaluateMany,
    active: IntArray,
    values: FloatArray,
    step: FloatArray,
    inverse: FloatArray,
    decrement: FloatArray,
) -> tuple[IntArray, FloatArray, tuple[FloatArray, ...]]:
    """The problems that could move, with their new values and states.

    Nearly all take the whole step. Each of the others has a search of its own.
    """
    moved = values + step
    score, information, scale = (np.array(array) for array in evaluate(moved, active))
    has_moved = (_quadratic_forms(score, inverse) < decrement) & np.isfinite(
        _quadratic_forms(score, information)
    )
    for k in np.flatnonzero(~has_moved):

        def evaluate_alone(trial: FloatArray, problem: IntArray = active[k : k + 1]) -> Step:
            return Step(*(array[0] for array in evaluate(trial[None], problem)))

        accepted = _line_search(evaluate_alone, values[k], step[k], inverse[k], decrement[k])
        if accepted is not None:
            moved[k], state = accepted
            score[k] = state.score
            information[k] = state.information
            scale[k] = state.scale
            has_moved[k] = True
    if has_moved.all():
        return active, moved, (score, information, scale)
    return (
        active[has_moved],
        moved[has_moved],
        tuple(array[has_moved] for array in (score, information, scale)),
    )
