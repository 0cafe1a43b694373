"""A design's values, as a plan or a program gives them, checked and made into arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import listed, suggestion

Record = TypeVar("Record")


def numbers(option: str, given: Any) -> FloatArray:
    cells = np.array(given, dtype=object)
    if not cells.size or not all(
        isinstance(one, Real) and not isinstance(one, bool) and np.isfinite(float(one))
        for one in cells.flat
    ):
        raise InputError(f"{option} must hold numbers, not {given!r}.")
    return cells.astype(float)


def by_visit(option: str, given: Any, visits: int) -> FloatArray:
    values = numbers(option, given)
    if values.shape not in ((), (visits,)):
        raise InputError(
            f"{option} must be one number, or one for each of the {visits} visits; it has "
            f"{values.size}."
        )
    return np.broadcast_to(values, visits)


def mapping(
    option: str, given: Any, keys: Sequence[Any], required: Sequence[Any]
) -> dict[Any, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{option} must have the keys {listed(keys)}, and not be {given!r}.")
    for key in given:
        if key not in keys:
            raise InputError(f"{option} has no key {key!r}. {suggestion(key, keys)}")
    if absent := [key for key in required if key not in given]:
        raise InputError(f"{option} needs {listed(absent)} too.")
    return dict(given)


def by_arm_and_visit(option: str, given: Any, arms: Sequence[Any], visits: int) -> FloatArray:
    """(arms, visits), from values that all arms share or from a mapping by arm."""
    if not isinstance(given, Mapping):
        return np.tile(by_visit(option, given, visits), (len(arms), 1))
    own = mapping(option, given, arms, arms)
    return np.array([by_visit(f"{option} of {arm!r}", own[arm], visits) for arm in arms])


def record(kind: type[Record], option: str, given: Any) -> Record:
    """A dataclass from a mapping with its fields as keys."""
    parts = fields(kind)  # type: ignore[arg-type]
    required = [one.name for one in parts if one.default is MISSING]
    return kind(**mapping(option, given, [one.name for one in parts], required))


def whole_shares(total: int, shares: FloatArray) -> np.ndarray:
    """Whole numbers in about these proportions that sum to the total. None is less than 1."""
    exact = total * shares / shares.sum()
    counts = np.maximum(np.floor(exact + 1e-9).astype(int), 1)
    while (lacking := total - counts.sum()) != 0:
        if lacking > 0:
            counts[np.argsort(counts - exact, kind="stable")[:lacking]] += 1
        else:
            counts[counts.argmax()] -= 1
    return counts
