"""The public function `count_error_gql`: its arguments and its documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

from longee.choices import CountMethod, Reference, StandardErrors
from longee.estimators.count_error.recipe import CountRecipe
from longee.estimators.count_error.result import CountErrorResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def count_error_gql(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    error_variance: Mapping[str, float | str] | None = None,
    error_correlation: Mapping[str, float | str] | None = None,
    method: CountMethod = "unbiased",
    replicates: Mapping[str, str | Sequence[str]] | None = None,
    offset: Any = None,
    cluster: Id | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 200,
    tol: float = 1e-8,
) -> CountErrorResult:
    """Fit an autoregressive Poisson mixed model to counts whose covariates are measured with error.

    Given a normal subject effect `g` with variance `s2`, a count is Poisson with mean `exp(z'b + g)`, and
    depends on the previous count by binomial thinning with probability `rho`. We see `x = z + v`. The errors
    `v` are normal, independent of everything else and between covariates, with variances `L` and covariances
    `L phi` between a subject's visits. With `C_rj` their covariance at visits r and j, the default solves

        sum w_rj [exp((x_r - x_j)'b/2 - b'(L - C_rj)b/4) (x_r - (L - C_rj)b/2) y_j
                  - exp((x_r + x_j)'b/2 + s2/2 - b'(L + C_rj)b/4) (x_r - (L + C_rj)b/2)] = 0

    with fixed weights `w`, and moment equations for `s2` and `rho` that are exactly unbiased too.
    method="published" is eq. 3.3, 3.7 and 3.10 of Oyet, which correct little unless `phi` is 1. With no
    error given, either is the naive fit. Visits must be missed for reasons unrelated to the counts.

    Parameters
    ----------
    formula
        The count on the left, and the terms of its log mean on the right, as in "y ~ arm + x".
    time
        The column of visit times, whose gaps must be whole multiples of the usual spacing.
    error_variance
        Each error-prone column's error variance, as in {"x": 0.3}, or "within-subject" for the
        paper's estimate. Such a column must be a term of its own, in no transform or interaction.
    error_correlation
        For each column in `error_variance`, the correlation `phi` of its errors between visits:
        from 0, the default, to 1; or "within-subject" for the paper's estimate.
    method
        unbiased, whose equation is above, or published.
    replicates
        For an error-prone column, the columns that measure the same value again. Its variance and
        `phi` are then estimated, and enter the standard errors. If no replicate is missing, their
        average with the first measurement is the covariate.
    max_iter
        The most cycles each time that the equations are solved. A cycle updates the coefficients,
        then `s2`, then `rho`.
    tol
        The fit has converged once the length of a cycle's step is at most `tol`, with each
        coefficient multiplied by the root mean square of its column.
    """
    return analyse(CommonArguments.from_locals(locals()), CountRecipe.from_locals(locals()))
