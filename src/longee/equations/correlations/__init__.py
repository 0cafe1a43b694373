"""The working correlations, by name."""

from typing import get_args

import numpy as np

from longee.choices import CorrelationName, canonical_name, is_statsmodels
from longee.equations.correlations.autoregressive import Autoregressive
from longee.equations.correlations.base import Correlation, Independence
from longee.equations.correlations.estimated import OneDependent, Toeplitz, Unstructured
from longee.equations.correlations.exchangeable import Exchangeable
from longee.equations.correlations.nested import Nested
from longee.equations.correlations.patterned import Fixed
from longee.errors import InputError
from longee.options import choose
from longee.panel.layout import Layout

STRUCTURES: dict[str, type[Correlation]] = {
    structure.name: structure
    for structure in (
        Independence,
        Exchangeable,
        Autoregressive,
        OneDependent,
        Toeplitz,
        Unstructured,
        Nested,
    )
}


def _named_structure(corr: object) -> type[Correlation] | None:
    """The structure that the `corr` option names, or None if the option gives a matrix."""
    if corr is None or isinstance(corr, str) or is_statsmodels(corr):
        return STRUCTURES[choose("corr", canonical_name("corr", corr), get_args(CorrelationName))]
    return None


def working_correlation(corr: object, layout: Layout) -> Correlation:
    """The structure that a user's `corr` option names or gives, bound to the layout."""
    if structure := _named_structure(corr):
        return structure(layout)
    try:
        matrix = np.array(corr, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"corr must be a name or a matrix of numbers, not {corr!r}.") from error
    return Fixed(layout, matrix)


def needs_time(corr: object) -> bool:
    return (_named_structure(corr) or Fixed).needs_time


def is_nested(corr: object) -> bool:
    return _named_structure(corr) is Nested


def is_independence(corr: object) -> bool:
    return _named_structure(corr) is Independence
