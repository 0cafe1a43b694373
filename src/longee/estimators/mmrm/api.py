"""The public function `mmrm`: its arguments and its documentation."""

from typing import Any, Literal

from longee.estimators.mmrm.recipe import MmrmRecipe
from longee.estimators.mmrm.result import MmrmResult
from longee.estimators.mmrm.structures import MmrmCorrelation
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.inference.covariance import Reference, StandardErrors
from longee.panel.sources import Id


def mmrm(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    corr: MmrmCorrelation = "unstructured",
    equal_variances: bool = False,
    offset: Any = None,
    cluster: Id | None = None,
    se: StandardErrors | Literal["kenward-roger"] | None = None,
    reference: Reference | Literal["satterthwaite"] | None = None,
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> MmrmResult:
    """Fit the mixed model for repeated measures, for a continuous response.

    Solves `sum_i X_i' S_i^-1 (y_i - X_i b) = 0`, where `S_i` is the part at subject i's visits of one
    covariance matrix, which is estimated by restricted maximum likelihood. The estimates are
    consistent if the mean and the covariance are right, subjects are independent, and whether a visit
    is missed depends at most on the model's covariates and on the responses that were seen.

    Args:
        formula: The mean, as in "change ~ (base + arm) * C(visit)". Rows with a missing value are
            dropped and counted.
        data: A pandas, Polars or Arrow table with a row per visit, in any order.
        id: The column that identifies the subject, or a list of columns that do so together.
        time: The column of planned visits. One at which nobody has a response is no visit.
        corr: unstructured, toeplitz, ar1 or exchangeable. Toeplitz and ar1 count visits by position,
            whatever their times.
        equal_variances: Whether all visits share one variance.
        offset: A column or array that is added to the mean.
        cluster: The column of sites or other groups of subjects. They are then the independent
            units, for standard errors, tests, resampling and influence.
        se: kenward-roger, which is the default, or any of gee's. With `cluster` the default is
            kauermann-carroll.
        reference: satterthwaite, which is the default and gives each estimate degrees of freedom of
            its own; or any of gee's. For a sandwich, Satterthwaite's are those of bell-mccaffrey.
        resamples: The number of bootstrap resamples.
        seed: The bootstrap's seed.
        max_iter: The most Newton steps.
        tol: The fit has converged once no step exceeds this share of estimate plus standard error.
    """
    return analyse(CommonArguments.from_locals(locals()), MmrmRecipe.from_locals(locals()))
