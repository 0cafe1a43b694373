"""The public function `gee`: its arguments and its documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

from longee.estimators.gee.recipe import GeeRecipe
from longee.estimators.gee.result import GeeResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.inference.covariance import Reference, StandardErrors
from longee.panel.sources import Id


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

    Args:
        formula: The mean, as in "y ~ arm * week". Rows with a missing value are dropped and counted.
        data: A pandas, Polars or Arrow table with a row per visit, in any order.
        id: The column that identifies the subject, or a list of columns that do so together.
        time: The column of visit times. Every `corr` needs it but independence, exchangeable
            and nested.
        family: gaussian, binomial, poisson, negative-binomial, gamma or inverse-gaussian; or for
            categories, ordinal, with `link P(y <= k) = threshold_k - x'b`, or nominal, with the log
            odds of each against the first. Their `corr` is independence, exchangeable or
            unstructured, by local odds ratios, and they predict a probability for each category.
        link: identity, log, logit, probit, cloglog, inverse or inverse-squared. The default is the
            family's usual one.
        corr: independence, exchangeable, ar1, one-dependent, toeplitz, unstructured, or a matrix
            over the distinct times in increasing order. With `cluster` also nested, which has one
            correlation within subjects and one between subjects of a cluster.
        weights: A column or array of prior weights, which divide each row's variance.
        offset: A column or array that is added to the linear predictor.
        trials: For the binomial family, a column with the number of trials. The response is then
            the number of successes, and predictions are proportions.
        dispersion: The negative binomial's `k` in `mu + k mu^2`. By default it is estimated.
        subtract_p: Whether moment estimates subtract the number of coefficients from each count,
            as gee and statsmodels do. False follows geepack and Stata.
        missed_as: The response that every missed visit counts as, whether it is empty or has no row. With
            0, a miss is a failure. It needs `time`.
        cluster: The column of sites or other groups of subjects. They are then the independent
            units, for standard errors, tests, resampling and influence.
        error_variance: For each covariate that is measured with error, that error's variance. Under
            working independence, for the gaussian, poisson and binomial families with their usual
            links, the equation is then corrected. The errors must be normal, and independent of the
            true covariates and the response; they may be correlated between visits.
        replicates: For such a covariate, the columns that measure the same value again, from which the
            variance is estimated. If none is missing, their average is the covariate.
        se: robust, model, mancl-derouen, kauermann-carroll, fay-graubard, jackknife or bootstrap.
        reference: normal; t, with as many degrees of freedom as independent units less
            coefficients; or bell-mccaffrey, which gives each estimate degrees of freedom of its
            own, and with se='kauermann-carroll' suits few or unequal clusters.
        resamples: The number of bootstrap resamples.
        seed: The bootstrap's seed.
        max_iter: The most scoring steps.
        tol: The fit has converged once no step exceeds this share of estimate plus standard error.
    """
    return analyse(CommonArguments.from_locals(locals()), GeeRecipe.from_locals(locals()))
