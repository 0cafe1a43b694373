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


def suggestion(given: object, valid: Iterable[object]) -> str:
    """A sentence with the valid name nearest to `given`, or else with all of them."""
    names = {str(name).casefold(): str(name) for name in valid}
    nearest = difflib.get_close_matches(str(given).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listed(names.values())}."


def choose(option: str, given: object, valid: Sequence[Name]) -> Name:
    """Return the valid value that `given` spells, ignoring case and `_` for `-`."""
    spelling = str(given).casefold().replace("_", "-").replace(" ", "-")
    for name in valid:
        if name == spelling:
            return name
    raise InputError(f"{option}={given!r} is not known. {suggestion(given, valid)}")


def whole_number(option: str, given: object, minimum: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < minimum:
        raise InputError(f"{option} must be a whole number of at least {minimum}, not {given!r}.")
    return int(given)


def number_between(
    option: str, given: object, low: float, high: float = math.inf, *, ends: bool = True
) -> float:
    """Return `given` as a finite float in the range, whose ends count unless `ends` is false."""
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        value = float(given)
        if low < value < high or (ends and value in (low, high)):
            return value
    if math.isinf(low) and math.isinf(high):
        allowed = "that is finite"
    elif math.isinf(high):
        allowed = f"of at least {low:g}" if ends else f"above {low:g}"
    else:
        allowed = f"from {low:g} to {high:g}" if ends else f"strictly between {low:g} and {high:g}"
    raise InputError(f"{option} must be a number {allowed}, not {given!r}.")
