"""The public function `mixed`: its arguments and its documentation."""

from typing import Any

from longee.choices import RemlReference, RemlStandardErrors
from longee.estimators.mixed.recipe import MixedRecipe
from longee.estimators.mixed.result import MixedResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
def mixed(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str | None = None,
    offset: Any = None,
    cluster: Id | None = None,
    se: RemlStandardErrors | None = None,
    reference: RemlReference | None = None,
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> MixedResult:
    """Fit a linear mixed model, for a continuous response at each subject's own times.

    The model is `y_i = X_i b + Z_i g_i + W_i h_s + e_i`, for subject i of site s. The subjects' effects
    `g`, the sites' `h` and the errors `e` are independent and normal, and the errors have one variance.
    Their covariances are estimated by restricted maximum likelihood, and `b` by generalized least
    squares. The estimates are consistent if the mean and the random terms are right, and whether a
    visit is missed depends at most on the model's covariates and on the responses that were seen. Means
    and predictions are for the population, in which the random effects average zero.

    Parameters
    ----------
    formula
        The mean and the random terms, as lme4 writes them: "y ~ arm * week + (1 + week | id) +
        (1 | site)". There can be terms for the subject, and for one level that holds whole subjects.
    time
        The column of visit times, for plots and to find repeated rows. The model does not need it.
    cluster
        The column of groups that are the independent units for a sandwich or a resample. By default
        they are the highest level with a random term.
    se
        The kind of standard error: kenward-roger, which is the default; model; or as in `gee`,
        robust, mancl-derouen, kauermann-carroll, fay-graubard, jackknife or bootstrap. With
        `cluster` the default is kauermann-carroll, and the first two need a random term for it.
    reference
        The distribution for tests and intervals: satterthwaite, which is the default and gives each
        estimate degrees of freedom of its own; or as in `gee`, normal, t or bell-mccaffrey. For a
        sandwich, Satterthwaite's are those of bell-mccaffrey.
    max_iter
        The most Newton steps for the variances.
    tol
        The fit has converged once the next step would be under `tol` standard errors.
    """
    return analyse(CommonArguments.from_locals(locals()), MixedRecipe())
