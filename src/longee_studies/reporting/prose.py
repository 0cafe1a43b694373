"""Small helpers for putting the run's numbers into sentences."""

from typing import Any

import numpy as np


def span(values: Any, form: str = ".3f") -> str:
    """The smallest and the largest value, as in "0.02 to 0.05"."""
    low, high = (format(value, "z" + form) for value in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"


def largest(values: Any, form: str = ".3f") -> str:
    """The largest size of the values, whatever their sign."""
    return format(np.nanmax(np.abs(values)), form)
