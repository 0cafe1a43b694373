"""Checks on options and names, with the nearest valid name in each error."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TypeVar

from longee.errors import InputError

Name = TypeVar("Name", bound=str)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) if isinstance(name, str) else str(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(value: object, valid: Iterable[object]) -> str:
    """A sentence with the valid name nearest to `value`, or else with all the valid names."""
    names = {str(name).casefold(): str(name) for name in valid}
    nearest = difflib.get_close_matches(str(value).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listed(names.values())}."


def choose(option: str, value: object, valid: Sequence[Name]) -> Name:
    """Return the valid value that `value` spells, ignoring case and `_` for `-`."""
    spelling = str(value).casefold().replace("_", "-").replace(" ", "-")
    for name in valid:
        if name == spelling:
            return name
    raise InputError(f"{option}={value!r} is not known. {suggestion(value, valid)}")


def whole_number(option: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{option} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def number_between(
    option: str, value: object, low: float, high: float = math.inf, *, ends: bool = True
) -> float:
    """Return `value` as a finite float in the range, whose ends count unless `ends` is false."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (ends and number in (low, high)):
            return number
    if math.isinf(low) and math.isinf(high):
        allowed = "that is finite"
    elif math.isinf(high):
        allowed = f"of at least {low:g}" if ends else f"above {low:g}"
    else:
        allowed = f"from {low:g} to {high:g}" if ends else f"strictly between {low:g} and {high:g}"
    raise InputError(f"{option} must be a number {allowed}, not {value!r}.")
