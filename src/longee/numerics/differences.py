"""Derivatives by finite differences, for equations whose analytic ones would not repay their length."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from longee.arrays import FloatArray
from longee.design.conditioning import orthonormaliser

Point = TypeVar("Point", float, FloatArray)


def slopes_along(
    function: Callable[[Point], FloatArray],
    point: Point,
    directions: Iterable[Point],
    steps: Iterable[float],
    value: FloatArray | None = None,
) -> FloatArray:
    """The function's derivative along each direction, on a new first axis.

    The differences are forward from `value`, the function at `point`, or central if that is not
    given.
    """
    slopes = []
    for direction, step in zip(directions, steps, strict=True):
        ahead = function(point + step * direction)
        if value is None:
            slopes.append((ahead - function(point - step * direction)) / (2 * step))
        else:
            slopes.append((ahead - value) / step)
    return np.array(slopes)


def partial_slopes(
    function: Callable[[FloatArray], FloatArray],
    point: FloatArray,
    steps: FloatArray,
    value: FloatArray | None = None,
) -> FloatArray:
    """The function's derivative by each coordinate: the transposed Jacobian."""
    return slopes_along(function, point, np.eye(len(point)), steps, value)


def model_slopes(
    function: Callable[[FloatArray], FloatArray],
    point: FloatArray,
    x: FloatArray,
    step: float,
    value: FloatArray | None = None,
) -> FloatArray:
    """The transposed Jacobian at a point that starts with the coefficients of the (p, N) design `x`.

    The steps are along orthogonal combinations of the design's columns. Along the columns
    themselves, the error would swamp the little that tells a covariate far from zero from the
    intercept.
    """
    directions = np.eye(len(point))
    rotation = orthonormaliser(x)
    if rotation is not None:
        directions[: len(x), : len(x)] = rotation
    slopes = slopes_along(function, point, directions, np.full(len(point), step), value)
    return np.tensordot(np.linalg.inv(directions), slopes, 1)


def batched_slopes(
    function: Callable[[FloatArray], FloatArray],
    point: FloatArray,
    coordinates: FloatArray,
    steps: FloatArray | float,
    *,
    central: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """The function's value at `point`, and its derivative by each of the `coordinates`.

    The function takes many points, one to a row, and is called once.
    """
    moves = np.eye(len(point))[coordinates] * np.reshape(steps, (-1, 1))
    shifts = [0 * point, moves, -moves] if central else [0 * point, moves]
    values = function(point + np.vstack(shifts))
    ahead = values[1 : 1 + len(moves)]
    behind = values[1 + len(moves) :] if central else values[0]
    return values[0], (ahead - behind) / ((2 if central else 1) * np.reshape(steps, (-1, 1)))
