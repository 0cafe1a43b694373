"""The public function `ipw_gee`: its arguments and its documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

from longee.choices import IpwMethod, Reference, StandardErrors
from longee.estimators.ipw.recipe import IpwRecipe
from longee.estimators.ipw.result import IpwResult
from longee.estimators.ipw.tilt import Tilt
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def ipw_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    observed: str | None = None,
    dropout: str | None = None,
    family: Any = "gaussian",
    corr: Any = "independence",
    method: IpwMethod = "residual",
    link: Any = None,
    offset: Any = None,
    dispersion: float | None = None,
    outcome: str | None = None,
    outcome_link: str | None = None,
    first_dropout: float | None = None,
    truncate_gaps: bool = False,
    max_weight: float | None = None,
    planned_end: Any = None,
    cluster: Id | None = None,
    tilt: Tilt = None,
    error_variance: Mapping[str, float] | None = None,
    replicates: Mapping[str, str | Sequence[str]] | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> IpwResult:
    """Fit a marginal model to responses that are missing at random, by inverse weighting.

    With `pi` the fitted probability of seeing a response, `I` its indicator, and `V` the working
    covariance over all scheduled visits, the methods solve:

    - residual: `sum D' V^-1 diag(I / pi) (y - mu) = 0`. It needs the model for `pi` to be right.
    - doubly-robust: `sum D' V^-1 (y~ - mu) = 0`, where `y~` adds to `I y / pi` an augmentation from
      an outcome model. It needs either that model or the one for `pi` to be right.
    - published: `sum D' V*^-1 (I y / pi - mu) = 0`, eq. 17 of Balan and Jankovic. It allows `pi`
      to depend on covariates only, takes the scale as 1 and `pi` as known, and changes when a
      constant is added to the response.

    All assume that every `pi` stays clear of zero, and that missingness does not depend on the
    missing value itself, except through a known `tilt`. The first two carry the fitted models into
    their standard errors.

    Parameters
    ----------
    time
        The column of planned visit times. A missed visit is an empty response or no row.
    observed
        A one-sided formula in covariates, for the log odds of being observed. Without it or
        `dropout`, the terms of `formula` are used. Beside `dropout` it models the gaps of those who
        have not left, and may use `last(y)`; by default the gaps have an intercept for each visit.
    dropout
        A one-sided formula for the log odds of leaving for good after an attended visit, in which
        `lag(y)` and `lag(y, 2)` are the responses at that visit and at the attended one before.
    method
        residual, doubly-robust or published, as above. Only residual takes categories, `tilt`,
        `error_variance` or `replicates`. Published takes no `dropout`, and under `dropout`,
        doubly-robust needs `truncate_gaps` if anybody returns after a missed visit.
    outcome
        A one-sided formula for the doubly robust method's outcome model. By default it has the
        terms of `formula` and of the model for missingness, and under `dropout` the previous
        response.
    outcome_link
        The outcome model's link: identity, log or logit. By default it is the one that suits the
        family, but identity in place of log under `dropout`.
    tilt
        What a unit of the visit's own response, seen or not, adds to the log odds of leaving. It
        needs `dropout`, and the data cannot estimate it. Give a number, a column, or a number for
        each level of a column, as in {"arm": {"drug": 0.5}}; a level that is left out has 0.
    """
    return analyse(CommonArguments.from_locals(locals()), IpwRecipe.from_locals(locals()))
