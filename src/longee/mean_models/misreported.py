"""A yes/no outcome with a logistic model, seen through reports with two rates of error."""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray


def report_moments(
    eta: FloatArray, false_positive: FloatArray, false_negative: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The chance of use, followed by the report's mean, its derivative by `eta`, and its variance."""
    use = 1 / (1 + np.exp(np.minimum(np.maximum(-eta, -33), 33)))
    excess = (1 - false_positive - false_negative) * use
    mean = false_positive + excess
    # A subject's own rates can put the mean at 0 or 1. The slope is then zero, and so is their score.
    return use, mean, excess * (1 - use), np.maximum(mean * (1 - mean), 1e-14)


@dataclass(frozen=True, eq=False)
class ReportMean:
    """The mean model of misreported yes/no responses.

    `rates` is (2, rows), false positives first. A missed day has a report of NaN.

    With `days`, a row stands for that many, and its report is their share with a report of use.
    """

    report: FloatArray
    rates: FloatArray
    days: FloatArray | None = None

    def _moments(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, ...]:
        use, mean, slope, variance = report_moments(eta, *self.rates[..., rows])
        return use, mean, slope, variance if self.days is None else variance / self.days[rows]

    def moments(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        _, mean, slope, variance = self._moments(eta, rows)
        return mean, slope, variance

    def standardise(self, eta: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        _, mean, slope, variance = self._moments(eta, rows)
        sd = np.sqrt(variance)
        report = self.report[rows]
        # Rows whose rates leave no information must not enter the scale or the correlation either.
        return slope / sd, np.where((slope != 0) & (report == report), (report - mean) / sd, 0)

    def residual_by(self, name: str, eta: FloatArray) -> FloatArray:
        use, _, _, variance = self._moments(eta, slice(None))
        return {"false_positive": use - 1, "false_negative": use}[name] / np.sqrt(variance)
