"""The fit from two sums per subject, for many sets of rates or many resamples at once.

It applies under independence when no covariate changes within a subject.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.core.sandwich import Estimates, stacked_influence
from longee.core.solver import Control
from longee.estimators.misreport.rates import Rates

_LARGEST_STEP = 2.0
_LARGEST_LOG_ODDS = 25.0


def report_moments(eta: Any, false_positive: Any, false_negative: Any) -> tuple[Any, Any, Any, Any]:
    """The chance of use; and the report's mean, its derivative by `eta`, and its variance."""
    use = 1 / (1 + np.exp(-eta))
    information = 1 - false_positive - false_negative
    mean = false_positive + information * use
    # A subject's own rates can put the mean at 0 or 1. The slope is then zero, and so is their score.
    return use, mean, information * use * (1 - use), np.maximum(mean * (1 - mean), 1e-14)


def _eliminate(system: FloatArray) -> bool:
    """Turn [H | u] into [I | H^-1 u] in place, for a positive definite H. False if it is singular."""
    size = len(system)
    for pivot in range(size):
        scale = system[pivot, pivot]
        if not scale > 1e-12:
            return False
        for column in range(pivot, size + 1):
            system[pivot, column] /= scale
        for row in range(size):
            factor = 0.0 if row == pivot else system[row, pivot]
            for column in range(pivot, size + 1):
                system[row, column] -= factor * system[pivot, column]
    return True


def _score_all(
    subjects: FloatArray,
    rates: FloatArray,
    times: FloatArray,
    beta: FloatArray,
    most: int,
    tol: float,
) -> FloatArray:
    """Fisher scoring on each row of `beta` in place. Returns each one's steps, or -1 if it failed.

    A row of `subjects` holds the design, the offset, the days and the share of reports.
    """
    batch, p = beta.shape
    steps, system = np.full(batch, -1), np.empty((p, p + 1))
    for b in range(batch):
        own = b if rates.shape[1] > 1 else 0
        for iteration in range(most):
            system[:] = 0.0
            extreme = 0.0
            for i in range(len(subjects)):
                if times[b, i] == 0:
                    continue
                eta = subjects[i, p]
                for j in range(p):
                    eta += subjects[i, j] * beta[b, j]
                extreme = max(extreme, abs(eta))
                _, mean, slope, variance = report_moments(eta, rates[0, own, i], rates[1, own, i])
                weight = times[b, i] * subjects[i, p + 1] * slope / variance
                for j in range(p):
                    system[j, p] += weight * (subjects[i, p + 2] - mean) * subjects[i, j]
                    for k in range(p):
                        system[j, k] += weight * slope * subjects[i, j] * subjects[i, k]
            if extreme > _LARGEST_LOG_ODDS or not _eliminate(system):
                break
            reach = 0.0
            for i in range(len(subjects)):
                change = 0.0
                for j in range(p):
                    change += subjects[i, j] * system[j, p]
                reach = max(reach, abs(change))
            for j in range(p):
                beta[b, j] += system[j, p] * _LARGEST_STEP / max(reach, _LARGEST_STEP)
            if reach <= tol:
                steps[b] = iteration + 1
                break
    return steps


@cache
def _kernel() -> Any:
    """Compiled on first use, so that a fit without resampling never pays for loading Numba."""
    from longee.core.compiled import compiled, inner

    inner(report_moments)
    inner(_eliminate)
    return compiled(_score_all)


@dataclass(frozen=True, eq=False)
class SubjectSums:
    """`x` is (p, subjects). `share` is the share of each subject's `days` with a report of use."""

    x: FloatArray
    days: FloatArray
    share: FloatArray
    offset: FloatArray | float = 0.0

    def solve(
        self, rates: FloatArray, times: FloatArray, start: FloatArray, control: Control
    ) -> tuple[FloatArray, FloatArray]:
        """The roots (B, p) of B problems, and the steps that each took, or -1 if it failed.

        `rates` is (2, B or 1, subjects), and `times` (B, subjects) counts how often a subject is
        used. A problem has converged once a step moves no log odds by more than the tolerance.
        """
        subjects, beta = (
            np.empty((len(self.days), len(start) + 3)),
            np.empty((len(times), len(start))),
        )
        subjects[:, :-3], subjects[:, -3], beta[:] = self.x.T, self.offset, start
        subjects[:, -2], subjects[:, -1] = self.days, self.share
        rates = np.array(rates, dtype=float, order="C")
        return beta, _kernel()(subjects, rates, times, beta, control.max_iter, control.tol)

    def _pieces(self, eta: FloatArray, rates: FloatArray) -> tuple[FloatArray, ...]:
        """Per subject and unit of the design: the score, its weight, the information, and use."""
        use, mean, slope, variance = report_moments(eta, *rates)
        weight = self.days * slope / variance
        return weight * (self.share - mean), weight, weight * slope, use

    def fit(
        self, all_rates: Sequence[Rates], start: FloatArray, control: Control
    ) -> list[Estimates]:
        """One fit for each set of rates, with the stacked sandwich."""
        rates = np.array([one.rates for one in all_rates]).swapaxes(0, 1)
        betas, steps = self.solve(rates, np.ones(rates.shape[1:]), start, control)
        eta, fits = betas @ self.x + self.offset, []
        pieces = zip(all_rates, *self._pieces(eta, rates), strict=True)
        for b, (one, score, weight, slope, use) in enumerate(pieces):
            scores = (self.x * score).T
            if one.are_individual:
                slope = (self._pieces(eta[b] - 1e-6, one.rates)[0] - score) / 1e-6
            if one.gradient is not None:
                moved = (1 - use) * one.gradient[0] - use * one.gradient[1]
                scores = scores - one.influence @ (moved @ (self.x * weight).T)
            influence = stacked_influence(scores, (self.x * slope) @ self.x.T)
            if one.influence is not None:
                influence = np.concatenate([influence, one.influence], axis=1)
            values = np.concatenate([betas[b], one.values])
            fits.append(Estimates(values, influence, bool(steps[b] > 0), int(steps[b])))
        return fits
