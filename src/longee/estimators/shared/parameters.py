"""The descriptions of the arguments that several estimators share, for their docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=Callable[..., object])

_HEADING = "\n\nParameters\n----------\n"
# An argument's name on a line of its own, and the indented lines below it.
_ENTRY = re.compile(r"^(\w+)\n((?: .*\n?)+)", re.MULTILINE)
_WIDTH = 96

_SHARED_DESCRIPTIONS = {
    "formula": 'The model for the mean, as in "y ~ arm * week".',
    "data": (
        "A pandas, Polars or Arrow table with a row per visit, in any order. Rows with a missing "
        "value are dropped and counted, except where the method is about them."
    ),
    "id": "The column that identifies the subject, or a list of columns that do so together.",
    "offset": (
        "A column, or an array with a value for each row, that is added to the linear predictor."
    ),
    "cluster": (
        "The column of sites or other groups of subjects. They are then the independent units, "
        "for standard errors, tests, resampling and influence."
    ),
    "family": (
        "gaussian, binomial, poisson, negative-binomial, gamma or inverse-gaussian; or for "
        "categories, ordinal, with `link P(y <= k) = threshold_k - x'b`, or nominal, with the log "
        "odds of each against the first. With categories, `corr` is independence, exchangeable or "
        "unstructured, by local odds ratios, and the fit predicts a probability for each category."
    ),
    "link": (
        "identity, log, logit, probit, cloglog, inverse or inverse-squared, as far as the family "
        "allows. The default is the family's usual link."
    ),
    "corr": (
        "The working correlation: independence, exchangeable, ar1, one-dependent, toeplitz, "
        "unstructured, or a matrix over the distinct times in increasing order."
    ),
    "dispersion": "The negative binomial's `k` in `mu + k mu^2`. By default it is estimated.",
    "equal_variances": "Whether all visits share one variance.",
    "covariance_by": (
        "A column of the subject, such as the arm, each of whose levels gets a covariance matrix of "
        "its own. By default all subjects share one."
    ),
    "error_variance": (
        'The error variance of each covariate that is measured with error, as in {"x": 0.3}. '
        "The equation is then corrected. That needs working independence, and the gaussian, "
        "poisson or binomial family with its usual link. The covariate must be a term of its own. "
        "The errors must be normal, and independent of the true covariates and the response; they "
        "may be correlated between visits."
    ),
    "replicates": (
        "In place of a covariate's `error_variance`, the columns that measure the same value "
        'again, as in {"x": ["x_again"]}. The variance is estimated from them. If none is missing, '
        "their average with the first measurement is the covariate."
    ),
    "first_dropout": (
        "With `dropout`, the earliest time at which a subject can be lost. By default it is the "
        "second visit."
    ),
    "truncate_gaps": (
        "With `dropout`, whether to treat a subject's first missed visit as leaving, and drop "
        "their later responses."
    ),
    "max_weight": (
        "A cap, of at least 1, on the inverse-probability weights. It biases the estimates, and "
        "the intervals do not allow for that."
    ),
    "planned_end": (
        "With `dropout`, the column of each subject's last planned time. Later visits do not count "
        "as missed."
    ),
    "se": (
        "The kind of standard error: robust, which is the sandwich; its small-sample corrections "
        "mancl-derouen, kauermann-carroll and fay-graubard; jackknife or bootstrap, which refit; "
        "or model, which is refused where the working covariance is not that of the estimating "
        "equation."
    ),
    "reference": (
        "The distribution for tests and intervals: normal; t, with as many degrees of freedom as "
        "independent units less coefficients; or bell-mccaffrey, which gives each estimate degrees "
        "of freedom of its own, and with se='kauermann-carroll' suits few or unequal clusters."
    ),
    "resamples": "The number of resamples for se='bootstrap'.",
    "seed": "The seed of the resamples for se='bootstrap'.",
    "max_iter": "The most iterations that the solver may take.",
    "tol": (
        "The fit has converged once no step exceeds `tol` times the estimate plus its standard "
        "error."
    ),
}


def with_shared_parameters(estimator: Estimator) -> Estimator:
    """Complete an estimator's docstring with the shared descriptions, and return the same function.

    The docstring must end with a Parameters section. An argument that is described there keeps its
    description. All are then listed in the order of the signature.
    """
    if estimator.__doc__ is None:  # python -OO removes docstrings.
        return estimator
    introduction, section = inspect.cleandoc(estimator.__doc__).split(_HEADING)
    descriptions = dict(_ENTRY.findall(section))
    entries = []
    for name in inspect.signature(estimator).parameters:
        if name in descriptions:
            description = descriptions[name].rstrip()
        else:
            lines = textwrap.fill(_SHARED_DESCRIPTIONS[name], _WIDTH - 4, break_on_hyphens=False)
            description = textwrap.indent(lines, "    ")
        entries.append(f"{name}\n{description}")
    estimator.__doc__ = introduction + _HEADING + "\n".join(entries)
    return estimator
