"""Families, links and correlations as R, Stata and statsmodels spell them."""

import re
from typing import Any

_OURS = {
    "family": {
        "gaussian": "normal gauss linear",
        "binomial": "bernoulli binary quasibinomial",
        "poisson": "quasipoisson",
        "negative-binomial": "nbinomial negbin nb nb2 negbinomial negativebinomial",
        "inverse-gaussian": "igaussian inversegaussian",
        "ordinal": "ordinal ordered cumulative",
        "nominal": "nominal multinomial",
    },
    "link": {
        "inverse": "reciprocal inversepower",
        "inverse-squared": "inversesquared 1mu2",
    },
    "corr": {
        "independence": "independent ind none nonetype",
        "exchangeable": "exch exc cs compoundsymmetry",
        "ar1": "ar ar1 autoregressive",
        "unstructured": "un uns unstr",
    },
}


def our_name(option: str, given: Any) -> str:
    """Our name for a value, which may be one of statsmodels' objects or classes."""
    if not isinstance(given, str):
        given = (given if isinstance(given, type) else type(given)).__name__
    letters = re.sub(r"[\W_]", "", given.casefold())
    spelt = (ours for ours, others in _OURS[option].items() if letters in others.split())
    return next(spelt, given)


def is_statsmodels(given: Any) -> bool:
    return (given if isinstance(given, type) else type(given)).__module__.startswith("statsmodels")
