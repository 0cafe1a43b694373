"""A yes/no outcome with a logistic model, seen through reports with two rates of error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from longee.arrays import FloatArray


def report_moments(eta: Any, false_positive: Any, false_negative: Any) -> tuple[Any, Any, Any, Any]:
    """The chance of use; and the report's mean, its derivative by `eta`, and its variance."""
    return moments_given_use(1 / (1 + np.exp(-eta)), false_positive, false_negative)


def moments_given_use(
    use: Any, false_positive: Any, false_negative: Any
) -> tuple[Any, Any, Any, Any]:
    information = 1 - false_positive - false_negative
    mean = false_positive + information * use
    # A subject's own rates can put the mean at 0 or 1. The slope is then zero, and so is their score.
    return use, mean, information * use * (1 - use), np.maximum(mean * (1 - mean), 1e-14)


@dataclass(frozen=True, eq=False)
class ReportMean:
    """`rates` is (2, rows), false positives first. A missed day has a report of NaN."""

    report: FloatArray
    rates: FloatArray

    def moments(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        return report_moments(eta.clip(-33, 33), *self.rates[:, rows])[1:]

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        mean, slope, variance = self.moments(eta, rows)
        sd, report = np.sqrt(variance), self.report[rows]
        # Rows whose rates leave no information must not enter the scale or the correlation either.
        return slope / sd, np.where((slope != 0) & (report == report), (report - mean) / sd, 0)

    def residual_by(self, name: str, eta: FloatArray) -> FloatArray:
        use, _, _, variance = report_moments(eta.clip(-33, 33), *self.rates)
        return {"false_positive": use - 1, "false_negative": use}[name] / np.sqrt(variance)
