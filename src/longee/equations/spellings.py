"""Families, links and correlations as R, Stata and statsmodels spell them."""

import re

_ALIASES = {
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


def our_name(option: str, value: object) -> str:
    """Longee's name for an option's value, which may be one of statsmodels' objects or classes."""
    if not isinstance(value, str):
        value = (value if isinstance(value, type) else type(value)).__name__
    letters = re.sub(r"[\W_]", "", value.casefold())
    matches = (name for name, aliases in _ALIASES[option].items() if letters in aliases.split())
    return next(matches, value)


def is_statsmodels(value: object) -> bool:
    return (value if isinstance(value, type) else type(value)).__module__.startswith("statsmodels")
