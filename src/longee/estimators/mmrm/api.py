"""The public function `mmrm`: its arguments and its documentation."""

from typing import Any

from longee.choices import MmrmCorrelation, RemlReference, RemlStandardErrors
from longee.estimators.mmrm.recipe import MmrmRecipe
from longee.estimators.mmrm.result import MmrmResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def mmrm(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    corr: MmrmCorrelation = "unstructured",
    equal_variances: bool = False,
    covariance_by: str | None = None,
    offset: Any = None,
    cluster: Id | None = None,
    se: RemlStandardErrors | None = None,
    reference: RemlReference | None = None,
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> MmrmResult:
    """Fit the mixed model for repeated measures, for a continuous response.

    Solves `sum_i X_i' S_i^-1 (y_i - X_i b) = 0`, where `S_i` is the part at subject i's visits of their
    group's covariance matrix, which is estimated by restricted maximum likelihood. The estimates are
    consistent if the mean and the covariance are right, subjects are independent, and whether a visit
    is missed depends at most on the model's covariates and on the responses that were seen.

    Parameters
    ----------
    formula
        The model for the mean, as in "change ~ (base + arm) * C(visit)". It may have random terms
        for one level that holds whole subjects, such as `(1 | site)` in a cluster trial.
    time
        The column of planned visits. One at which nobody has a response is no visit.
    corr
        The correlation between visits: unstructured, toeplitz, ar1 or exchangeable. Toeplitz and
        ar1 count visits by position, whatever their times.
    se
        The kind of standard error: kenward-roger, which is the default; model; or as in `gee`,
        robust, mancl-derouen, kauermann-carroll, fay-graubard, jackknife or bootstrap. With
        `cluster` the first two are refused, and the default is kauermann-carroll.
    reference
        The distribution for tests and intervals: satterthwaite, which is the default and gives each
        estimate degrees of freedom of its own; or as in `gee`, normal, t or bell-mccaffrey. For a
        sandwich, Satterthwaite's are those of bell-mccaffrey. With `cluster`, the default for
        fay-graubard and bootstrap is t.
    max_iter
        The most Newton steps for the covariance's parameters.
    """
    return analyse(CommonArguments.from_locals(locals()), MmrmRecipe.from_locals(locals()))
