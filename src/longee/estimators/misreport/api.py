"""`misreport_gee`, from a formula and a table."""

from typing import Any

from longee.core.inference import Reference, StandardErrors
from longee.estimators.driver import Request, analyse
from longee.estimators.misreport.equations import MisreportMethod
from longee.estimators.misreport.recipe import MisreportRecipe, Rate
from longee.estimators.misreport.result import MisreportResult
from longee.panel.sources import Id


def misreport_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    test: str | None = None,
    window: int = 1,
    false_positive: Rate = None,
    false_negative: Rate = None,
    corr: Any = "independence",
    method: MisreportMethod = "pooled",
    strata: str | None = None,
    offset: Any = None,
    cluster: Id | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> MisreportResult:
    """Fit a logistic model for real use to daily self-reports that may be wrong.

    With false-positive rate `f`, false-negative rate `g` and `logit(mu) = x'beta`, a report has mean
    `m = f + (1 - f - g) mu`. The fit solves `sum D' V^-1 (z - m) = 0` with variance `m (1 - m)`. Rates
    that are not given come from a test that is positive if there was any use in its window:

    - pooled: `f` is the share of days with a report before negative tests, and `g` the maximum
      likelihood estimate from the number of reports before positive ones. It assumes an accurate
      test, errors independent across days given the truth, and rates shared within a stratum. It
      assumes nothing about how use on one day depends on another.
    - published: eq. 7 and 8 of Li et al., for each subject. It assumes that days of use are
      independent, and is biased if they are not or if subjects have few tests.

    Both assume that missed tests and missed days are unrelated to misreporting. Standard errors
    allow for the estimation of the rates.

    Args:
        formula: The 0/1 self-report on the left, and the terms for real use on the right.
        time: The day, as whole numbers or dates.
        test: The column of 0/1 test results, empty on days without a test.
        window: The days that a test covers: its own, and the `window - 1` before.
        false_positive: The known chance of reporting use on a day without it, or a column of them.
        false_negative: The known chance of reporting none on a day of use, or a column of them.
            With only one rate given, as a number, `pooled` estimates the other.
        method: pooled or published.
        strata: A column, constant within subjects, in whose levels `pooled` estimates the rates.

    The other arguments are as in `gee`.
    """
    return analyse(Request.among(locals()), MisreportRecipe.among(locals()))
