"""The public function `misreport_gee`: its arguments and its documentation."""

from typing import Any

from longee.choices import MisreportMethod, Reference, StandardErrors
from longee.estimators.misreport.recipe import MisreportRecipe, Rate
from longee.estimators.misreport.result import MisreportResult
from longee.estimators.shared.driver import CommonArguments, analyse
from longee.estimators.shared.parameters import with_shared_parameters
from longee.panel.sources import Id


@with_shared_parameters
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
    dropout: str | None = None,
    max_weight: float | None = None,
    planned_end: Any = None,
    test_sensitivity: float = 1.0,
    test_specificity: float = 1.0,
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
      likelihood estimate from the number of reports before positive ones. It assumes a test of known
      accuracy, errors independent across days given the truth, and rates shared within a stratum. It
      assumes nothing about how use on one day depends on another.
    - varying: as pooled, but the log odds of reporting a day of use are normal across subjects, and
      independent of how much they use. `g` is the share of all days of use that go unreported.
    - published: eq. 7 and 8 of Li et al., for each subject. It assumes that days of use are
      independent, and is biased if they are not or if subjects have few tests.

    All assume that missed tests and missed days are unrelated to use and to misreporting. With
    `dropout`, each day and each test is weighted by the inverse probability of still being in the study.
    Standard errors allow for the estimation of the rates and the weights.

    Parameters
    ----------
    formula
        The 0/1 self-report on the left, and the terms for real use on the right.
    time
        The column of days, as whole numbers or dates.
    test
        The column of 0/1 test results, empty on days without a test. It is needed unless both rates
        are given.
    window
        The number of days that a test covers, up to 31: its own, and the `window - 1` before.
    false_positive
        The known probability of reporting use on a day without it, or a column of them.
    false_negative
        The known probability of reporting none on a day of use, or a column of them. With only one
        rate given, as a number, pooled estimates the other. Varying takes only `false_positive`.
    method
        How the rates that are not given are estimated: pooled, varying or published, as above.
    strata
        A column, constant within subjects, in whose levels pooled and varying estimate separate
        rates.
    dropout
        A one-sided formula for the daily log odds of leaving for good, in which `last(test)` is the
        latest earlier result. Everybody is due to report until their `planned_end`, or else the
        last day in the data, and leaves after their last report.
    test_sensitivity
        The known probability of a positive test if there was use in its window.
    test_specificity
        The known probability of a negative test if there was no use in its window.
    """
    return analyse(CommonArguments.from_locals(locals()), MisreportRecipe.from_locals(locals()))
