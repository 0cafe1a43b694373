"""The public function `mean_covariance_gee`: its arguments and its documentation."""

from typing import Any

from longee.choices import MeanCovarianceMethod, Reference, StandardErrors, VarianceCorrelation
from longee.estimators.mean_covariance.recipe import MeanCovarianceRecipe
from longee.estimators.mean_covariance.result import MeanCovarianceResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def mean_covariance_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    lag_degree: int = 3,
    variance_degree: int = 3,
    dropout: str | None = None,
    rho: float = 0.0,
    method: MeanCovarianceMethod = "innovation",
    link: str = "identity",
    lag_formula: str | None = None,
    variance_formula: str | None = None,
    variance_corr: VarianceCorrelation = "ar1",
    offset: Any = None,
    first_dropout: float | None = None,
    truncate_gaps: bool = False,
    max_weight: float | None = None,
    planned_end: Any = None,
    cluster: Id | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 300,
    tol: float = 1e-8,
) -> MeanCovarianceResult:
    """Fit the mean and the covariance together, through the modified Cholesky decomposition.

    With residuals `r`, the innovations are `e_j = r_j - sum_(k<j) phi_jk r_k`, where `phi_jk = z_jk'gamma`,
    and their variances are `s2_j = exp(h_j'lambda)`. With `w` the inverse probability of still being in the
    study, the default solves, over observed visits:

        sum w (x_j - sum_k phi_jk x_k) e_j / s2_j = 0
        sum w (sum_k z_jk r_k) e_j / s2_j = 0
        sum w h_j (e_j^2 / s2_j - 1) = 0

    It assumes dropout at random, and is consistent if either the dropout model is right or each response's
    mean and variance given the earlier ones are. Without `dropout` these are the equations of Ye and Pan,
    and with `rho=0` Gaussian maximum likelihood. method="published" puts square-root weights on both
    sides of each inverse covariance matrix, which is biased even with the right dropout model.

    Parameters
    ----------
    time
        The column of visit times. They may differ between subjects, unless there is a `dropout`
        model, which needs a shared schedule.
    lag_degree
        The degree of the polynomial in the time between two visits, for `phi`.
    variance_degree
        The degree of the polynomial in time, for the log innovation variance.
    dropout
        A one-sided formula for the log odds of leaving for good, with `lag(y)` for earlier
        responses. Nobody may then return after a missed visit, unless `truncate_gaps` is set.
    rho
        The working correlation between successive squared innovations, from 0 to 0.999.
    method
        innovation, whose equations are above, or published. They differ only with a `dropout`
        model, and published takes no `planned_end`.
    link
        The mean's link: identity or log.
    lag_formula
        A one-sided formula that replaces `lag_degree`. `lag` is the time between the two visits,
        and any other column is read at the later one, as in "~ arm * poly(lag, 2)".
    variance_formula
        A one-sided formula that replaces `variance_degree`, as in "~ arm * week".
    variance_corr
        The structure that `rho` belongs to: ar1, exchangeable or independence.
    max_iter
        The most scoring steps. If they do not converge, up to as many Newton steps follow.
    """
    return analyse(
        CommonArguments.from_locals(locals()), MeanCovarianceRecipe.from_locals(locals())
    )
