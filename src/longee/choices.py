"""The names that each option can take.

The estimators' signatures, the shell's help, a plan's checks and its schema all read them here. Nothing
heavy is imported, so that help is immediate.
"""

import re
from typing import Literal, get_args

from longee.errors import InputError
from longee.options import choose

FamilyName = Literal[
    "gaussian",
    "binomial",
    "poisson",
    "negative-binomial",
    "gamma",
    "inverse-gaussian",
    "ordinal",
    "nominal",
]
LinkName = Literal["identity", "log", "logit", "probit", "cloglog", "inverse", "inverse-squared"]
USUAL_LINKS = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "negative-binomial": "log",
    "gamma": "inverse",
    "inverse-gaussian": "inverse-squared",
    "ordinal": "logit",
    "nominal": "logit",
}
CorrelationName = Literal[
    "independence", "exchangeable", "ar1", "one-dependent", "toeplitz", "unstructured", "nested"
]
MmrmCorrelation = Literal["unstructured", "toeplitz", "ar1", "exchangeable"]
VarianceCorrelation = Literal["ar1", "exchangeable", "independence"]

IpwMethod = Literal["residual", "published", "doubly-robust"]
MisreportMethod = Literal["pooled", "varying", "published"]
MeanCovarianceMethod = Literal["innovation", "published"]
CountMethod = Literal["unbiased", "published"]
Strategy = Literal["at-random", "jump-to-reference", "copy-reference", "copy-increments"]

StandardErrors = Literal[
    "robust",
    "model",
    "mancl-derouen",
    "kauermann-carroll",
    "fay-graubard",
    "jackknife",
    "bootstrap",
]
Reference = Literal["normal", "t", "bell-mccaffrey"]
# For a model that is fitted by restricted maximum likelihood.
RemlStandardErrors = Literal[StandardErrors, "kenward-roger"]
RemlReference = Literal[Reference, "satterthwaite"]

ContrastScale = Literal["difference", "ratio", "odds-ratio"]
Adjustment = Literal["dunnett", "holm", "hochberg", "bonferroni"]
Averaging = Literal["observed", "equal"]
Covariates = Literal["fixed", "sampled"]

DateOrder = Literal["day-first", "month-first", "year-first"]

# The spellings of R, Stata and statsmodels, by option and by our name, in letters and digits alone.
ALIASES = {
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


# The covariances of SAS and of R's mmrm, in letters and digits alone: our `corr` for each, and whether
# it has one variance for all visits.
_OTHER_STRUCTURES = {
    "un": ("unstructured", False),
    "us": ("unstructured", False),
    "toep": ("toeplitz", True),
    "toeph": ("toeplitz", False),
    "ar1": ("ar1", True),
    "arh1": ("ar1", False),
    "ar1h": ("ar1", False),
    "cs": ("exchangeable", True),
    "compoundsymmetry": ("exchangeable", True),
    "csh": ("exchangeable", False),
}


def mmrm_correlation(option: str, value: object) -> MmrmCorrelation:
    """The correlation that `value` names. SAS's name for one is refused, with the arguments to write."""
    try:
        return choose(option, value, get_args(MmrmCorrelation))
    except InputError:
        structure = _OTHER_STRUCTURES.get(re.sub(r"[\W_]", "", str(value).casefold()))
        if structure is None:
            raise
    corr, has_one_variance = structure
    variances = f"{option.removesuffix('corr')}equal_variances={has_one_variance}"
    raise InputError(
        f"{option}={value!r} is not known. For that covariance of SAS's, write {option}={corr!r} with "
        f"{variances}."
    )


def canonical_name(option: str, value: object) -> str:
    """Our name for an option's value, which may be an alias, or one of statsmodels' objects or classes."""
    if not isinstance(value, str):
        value = (value if isinstance(value, type) else type(value)).__name__
    letters = re.sub(r"[\W_]", "", value.casefold())
    aliases = ALIASES.get(option, {})
    return next((name for name in aliases if letters in aliases[name].split()), value)


def is_statsmodels(value: object) -> bool:
    return (value if isinstance(value, type) else type(value)).__module__.startswith("statsmodels")
