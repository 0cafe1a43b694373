"""The public function `gee`: its arguments and its documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

from longee.choices import Reference, StandardErrors
from longee.estimators.gee.recipe import GeeRecipe
from longee.estimators.gee.result import GeeResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str | None = None,
    family: Any = "gaussian",
    link: Any = None,
    corr: Any = "independence",
    weights: Any = None,
    offset: Any = None,
    trials: Any = None,
    dispersion: float | None = None,
    subtract_p: bool = True,
    missed_as: Any = None,
    cluster: Id | None = None,
    error_variance: Mapping[str, float] | None = None,
    replicates: Mapping[str, str | Sequence[str]] | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> GeeResult:
    """Fit a marginal model by generalized estimating equations.

    Solves `sum_i D_i' V_i^-1 (y_i - mu_i) = 0` with `V_i = phi A_i^1/2 R_i A_i^1/2`, where `A_i`
    holds the family's variances and `R_i` is the working correlation. The estimates are consistent
    if the mean is right given all of a subject's covariates, subjects are independent, and whether
    a visit is missed does not depend on the responses. `R_i` need not be right.

    Parameters
    ----------
    time
        The column of visit times. Every `corr` needs it but independence, exchangeable and nested.
    corr
        The working correlation: independence, exchangeable, ar1, one-dependent, toeplitz,
        unstructured, or a matrix over the distinct times in increasing order. With `cluster` it can
        also be nested, which has one correlation within subjects and one between subjects of a
        cluster.
    weights
        A column or array of prior weights, which divide each row's variance.
    trials
        For the binomial family, a column or array with the number of trials. The response is then
        the number of successes, and predictions are proportions.
    subtract_p
        Whether moment estimates subtract the number of coefficients from each count, as R's gee and
        statsmodels do. False follows geepack and Stata.
    missed_as
        The response that every missed visit counts as, whether it is empty or has no row. With 0, a
        miss is a failure. It needs `time`.
    """
    return analyse(CommonArguments.from_locals(locals()), GeeRecipe.from_locals(locals()))
