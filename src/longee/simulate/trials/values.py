"""A design's values, as a plan or a program gives them, checked and made into arrays."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import MISSING, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from longee.arrays import FloatArray, IntArray
from longee.errors import InputError
from longee.options import listed, suggestion

Record = TypeVar("Record")


def numbers(option: str, value: object) -> FloatArray:
    """An option's value as an array of finite floats, or an error."""
    cells = np.array(value, dtype=object)
    if not cells.size or not all(
        isinstance(cell, Real) and not isinstance(cell, bool) and np.isfinite(float(cell))
        for cell in cells.flat
    ):
        raise InputError(f"{option} must hold numbers, not {value!r}.")
    return cells.astype(float)


def by_visit(option: str, value: object, visits: int) -> FloatArray:
    """An option's number for each visit, from one number or from a list of them."""
    values = numbers(option, value)
    if values.shape not in ((), (visits,)):
        raise InputError(
            f"{option} must be one number, or one for each of the {visits} visits; it has "
            f"{values.size}."
        )
    return np.broadcast_to(values, visits)


def mapping(
    option: str, value: object, keys: Sequence[Hashable], required: Sequence[Hashable]
) -> dict[Any, Any]:
    """An option's value as a dict, which may have only these `keys` and must have the `required`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{option} must have the keys {listed(keys)}, and not be {value!r}.")
    for key in value:
        if key not in keys:
            raise InputError(f"{option} has no key {key!r}. {suggestion(key, keys)}")
    absent = [key for key in required if key not in value]
    if absent:
        raise InputError(f"{option} needs {listed(absent)} too.")
    return dict(value)


def by_arm(option: str, value: object, arms: Sequence[Hashable]) -> dict[Hashable, object]:
    """An option's value for each arm, from one that all arms share or from a mapping by arm."""
    return (
        mapping(option, value, arms, arms)
        if isinstance(value, Mapping)
        else dict.fromkeys(arms, value)
    )


def by_arm_and_visit(
    option: str, value: object, arms: Sequence[Hashable], visits: int
) -> FloatArray:
    """An option's (arms, visits) numbers, from values that all arms share or from a mapping by arm."""
    values = by_arm(option, value, arms)
    names = [f"{option} of {arm!r}" if isinstance(value, Mapping) else option for arm in arms]
    return np.array(
        [by_visit(name, values[arm], visits) for name, arm in zip(names, arms, strict=True)]
    )


def record(kind: type[Record], option: str, value: object) -> Record:
    """A dataclass from a mapping with its fields as keys."""
    record_fields = fields(kind)  # type: ignore[arg-type]
    required = [
        field.name for field in record_fields if field.default is field.default_factory is MISSING
    ]
    return kind(**mapping(option, value, [field.name for field in record_fields], required))


def labelled_column(labels: Sequence[Any], codes: IntArray) -> np.ndarray | pd.Categorical:
    """A column of these labels, of which the first is the reference.

    Labels such as 0 and 1 stay numbers, as they would in a file, if the first is the lowest.
    """
    if all(isinstance(label, Real) for label in labels) and labels[0] == min(labels):
        return np.array(labels)[codes]
    return pd.Categorical.from_codes(codes, labels, validate=False)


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
