"""Derivatives by finite differences, for equations whose analytic ones would not repay their length."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.design.conditioning import orthonormaliser


def slopes_along(
    function: Callable[[Any], FloatArray],
    at: Any,
    directions: Iterable[Any],
    steps: Iterable[float],
    value: FloatArray | None = None,
) -> FloatArray:
    """The function's derivative along each direction, on a new first axis.

    The differences are forward from `value`, the function at `at`, or central if that is not given.
    """
    slopes = []
    for direction, step in zip(directions, steps, strict=True):
        ahead = function(at + step * direction)
        if value is None:
            slopes.append((ahead - function(at - step * direction)) / (2 * step))
        else:
            slopes.append((ahead - value) / step)
    return np.array(slopes)


def partial_slopes(
    function: Callable[[FloatArray], FloatArray],
    at: FloatArray,
    steps: FloatArray,
    value: FloatArray | None = None,
) -> FloatArray:
    """`slopes_along` each coordinate: the transposed Jacobian."""
    return slopes_along(function, at, np.eye(len(at)), steps, value)


def model_slopes(
    function: Callable[[FloatArray], FloatArray],
    at: FloatArray,
    x: FloatArray,
    step: float,
    value: FloatArray | None = None,
) -> FloatArray:
    """`partial_slopes` where `at` starts with the coefficients of a (p, N) design.

    The steps are along orthogonal combinations of its columns. Along the columns themselves, the
    error would swamp the little that tells a covariate far from zero from the intercept.
    """
    directions = np.eye(len(at))
    if (rotation := orthonormaliser(x)) is not None:
        directions[: len(x), : len(x)] = rotation
    slopes = slopes_along(function, at, directions, np.full(len(at), step), value)
    return np.tensordot(np.linalg.inv(directions), slopes, 1)


def batched_slopes(
    function: Callable[[FloatArray], FloatArray],
    at: FloatArray,
    coordinates: FloatArray,
    steps: FloatArray | float,
    *,
    central: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """The value at `at` and `partial_slopes`, from one call to a function of many points by row."""
    moves = np.eye(len(at))[coordinates] * np.reshape(steps, (-1, 1))
    values = function(at + np.vstack([0 * at, moves, *[-moves] * central]))
    ahead = values[1 : 1 + len(moves)]
    behind = values[1 + len(moves) :] if central else values[0]
    return values[0], (ahead - behind) / ((1 + central) * np.reshape(steps, (-1, 1)))
