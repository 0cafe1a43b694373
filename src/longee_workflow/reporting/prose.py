"""Small helpers for putting the run's numbers into sentences."""

import re

import numpy as np
from numpy.typing import ArrayLike


def span(values: ArrayLike, form: str = ".3f") -> str:
    """The smallest and the largest value, as in "0.02 to 0.05"."""
    low, high = (format(value, "z" + form) for value in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"


def largest(values: ArrayLike, form: str = ".3f") -> str:
    """The largest size of the values, whatever their sign."""
    return format(np.nanmax(np.abs(values)), form)


_DEFAULTS = ("residual", "pooled", "innovation", "unbiased")
_UNCORRECTED = ("complete-case", "GEE", "unweighted", "naive")


def role(method: str) -> str:
    """A method's name in a legend, which is the same for all four papers."""
    if method in _DEFAULTS:
        return "longee's default"
    return "uncorrected" if method in _UNCORRECTED else method


def method_name(method: str) -> str:
    """A method's name in a table, which also says whether it is the default."""
    if method == "complete-case":
        return "unweighted GEE"
    return f"default ({method})" if method in _DEFAULTS else method


def with_minus_signs(text: str) -> str:
    return re.sub(r"(?<=[\s(])-(?=\d)", "−", text)
