"""Checks of a fit's assumptions against its own data. The driver runs them once, after the fit."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from longee.arrays import FloatArray
from longee.errors import AssumptionWarning

# A warning that is often there is ignored, so a test fails only below this p-value.
LEVEL = 0.01

# With fewer units, skewed totals make Hotelling's test reject about twice as often as it should.
_FEW_UNITS = 30

TOO_LITTLE = "The data hold too little to test it."


@dataclass(frozen=True, kw_only=True)
class Check:
    """What the data say of one assumption. A rule of thumb has no p-value.

    `advice` is the text of the warning: what was found, and the argument that answers it. Where the
    data cannot tell, the statistic is NaN and `advice` says why. `run_checks` supplies the name. With
    `is_beyond_remedy`, the failure is so grave that no other warning should offer a remedy.
    """

    statistic: float
    failed: bool
    advice: str
    p_value: float = math.nan
    name: str = ""
    is_beyond_remedy: bool = False

    @classmethod
    def tested(cls, statistic: float, p_value: float, advice: str) -> "Check":
        """The check from a test, which fails below `LEVEL`. With a p-value of NaN it is untestable."""
        if math.isnan(p_value):
            return cls.untestable(TOO_LITTLE)
        return cls(statistic=statistic, p_value=p_value, failed=p_value < LEVEL, advice=advice)

    @classmethod
    def untestable(cls, reason: str) -> "Check":
        return cls(statistic=math.nan, failed=False, advice=reason)

    @property
    def result(self) -> str:
        return "failed" if self.failed else "not tested" if math.isnan(self.statistic) else "passed"

    @property
    def warning(self) -> AssumptionWarning:
        evidence = "" if math.isnan(self.p_value) else f" (p = {self.p_value:.2g})"
        evidence = " (p < 0.0001)" if self.p_value < 1e-4 else evidence
        return AssumptionWarning(f"The check of {self.name} failed{evidence}. {self.advice}")


Checks = Mapping[str, Callable[[], Check]]


def run_checks(checks: Checks) -> tuple[Check, ...]:
    return tuple(replace(_check_or_reason(compute), name=name) for name, compute in checks.items())


def _check_or_reason(compute: Callable[[], Check]) -> Check:
    """Compute a check quietly. If that raises an error, the check is untestable and says why."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return compute()
    except Exception as error:  # The fit stands even if a check breaks, and the table says so.
        return Check.untestable(f"It could not be computed: {error}")


def score_check(scores: FloatArray, advice: str, covariance: FloatArray | None = None) -> Check:
    """Hotelling's test that the columns of `scores`, a row for each independent unit, have mean zero.

    The scores must already allow for whatever was estimated. Their spread understates the variance
    where a rare event happened not to occur, so give the `covariance` of their total under the model
    too. The more cautious of the two tests is then reported.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", scores, scores))
    if not (np.isfinite(lengths).all() and lengths.any()):
        return Check.untestable(TOO_LITTLE)
    total = scores.sum(axis=0)
    units = len(scores)
    statistic, df = _chi_square(total, scores.T @ scores)
    if df >= units:
        return Check.untestable("The independent units are too few to test it.")
    p_value = float(special.betainc((units - df) / 2, df / 2, max(1 - statistic / units, 0)))
    if units < _FEW_UNITS:
        p_value = min(2 * p_value, 1)
    if covariance is not None:
        model_statistic, df = _chi_square(total, covariance)
        p_value, statistic = max(
            (p_value, statistic), (float(special.chdtrc(df, model_statistic)), model_statistic)
        )
    return Check.tested(statistic, p_value, advice)


def _chi_square(total: FloatArray, covariance: FloatArray) -> tuple[float, int]:
    """The chi-square statistic of a total and its degrees of freedom, in the directions that vary."""
    if len(total) == 1:
        return (float(total[0] ** 2 / covariance[0, 0]), 1) if covariance[0, 0] > 0 else (0.0, 0)
    scale = np.sqrt(covariance.diagonal())
    scale[~(scale > 0)] = np.inf
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    has_variance = eigenvalues > 1e-9
    return float(
        ((total / scale @ vectors[:, has_variance]) ** 2 / eigenvalues[has_variance]).sum()
    ), int(has_variance.sum())
