"""The public function `ipw_gee`: its arguments and its documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

from longee.estimators.ipw.equations import IpwMethod
from longee.estimators.ipw.recipe import IpwRecipe
from longee.estimators.ipw.result import IpwResult
from longee.estimators.ipw.tilt import Tilt
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.inference.covariance import Reference, StandardErrors
from longee.panel.sources import Id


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
    missing value itself, except through a known `tilt`. The first two
    carry the fitted models into their standard errors.

    Args:
        time: The column of planned visit times. A missed visit is an empty response or no row.
        observed: A one-sided formula in covariates, for the log odds of being observed. Without it
            or `dropout`, the terms of `formula` are used. Beside `dropout` it models the gaps of those who
            have not left, and may use `last(y)`; by default they have an intercept for each visit.
        dropout: A one-sided formula for the log odds of leaving for good after an attended visit, in
            which `lag(y)` and `lag(y, 2)` are the responses at that one and the attended one before.
        method: residual, doubly-robust or published.
        outcome: The doubly robust method's outcome model. By default it has the terms of the other
            two formulas, and under `dropout` the previous response.
        outcome_link: identity, log or logit. By default the one that suits the family, but identity in
            place of log under dropout.
        first_dropout: The earliest time at which a subject can be lost. By default the second visit.
        truncate_gaps: Under `dropout`, treat a subject's first missed visit as leaving, and drop
            their later responses. The doubly robust method needs that if anybody returns.
        max_weight: A cap on the weights.
        planned_end: The column of each subject's last planned time. Later visits are not missed.
        tilt: What a unit of the visit's own response, seen or not, adds to the log odds of leaving. The
            data cannot estimate it. Give a number, a column, or one for each level of a column, as in
            {"arm": {"drug": 0.5}}; a level that is left out has 0.

    The other arguments are as in `gee`.
    """
    return analyse(CommonArguments.from_locals(locals()), IpwRecipe.from_locals(locals()))
