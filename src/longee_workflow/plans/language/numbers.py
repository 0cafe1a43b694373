"""Numbers in a plan that remember how they were written, since any of them may be a label."""

import math
from collections.abc import Mapping
from typing import Any


class _Spelling:
    spelling: str

    def __str__(self) -> str:
        return self.spelling


class SpeltFloat(_Spelling, float):
    """A number such as 1.10, which is 1.1 in arithmetic and "1.10" as text."""


class SpeltInt(_Spelling, int):
    """A whole number such as +1, which is 1 in arithmetic and "+1" as text."""


def with_spelling(number: float, spelling: str) -> float:
    """The number, which keeps its spelling if Python would write it otherwise."""
    if str(number) == spelling or not math.isfinite(number):
        return number
    spelt = SpeltInt(number) if isinstance(number, int) else SpeltFloat(number)
    spelt.spelling = spelling
    return spelt


def without_spellings(value: Any) -> Any:
    """A value of a plan, with plain numbers throughout."""
    if isinstance(value, Mapping):
        return {without_spellings(key): without_spellings(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(without_spellings, value))
    if isinstance(value, SpeltFloat):
        return float(value)
    return int(value) if isinstance(value, SpeltInt) else value


def as_whole(value: object) -> object:
    """A number such as 5.0 as the int that JSON Schema takes it for. Any other value is left as it is."""
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0:
        return int(value)
    return value
