"""The fit from two sums per subject, for many sets of rates or many resamples at once.

It applies under independence when no covariate changes within a subject.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.core.differences import slopes_along
from longee.core.inversion import invert_in_place
from longee.core.sandwich import Estimates, stacked_influence
from longee.core.solver import Control
from longee.corrections.misreporting.rates import Rates
from longee.mean_models.misreported import moments_given_use, report_moments

_LARGEST_STEP = 2.0
_LARGEST_LOG_ODDS = 25.0


def _score_all(
    subjects: FloatArray,
    rates: FloatArray,
    uses: FloatArray,
    beta: FloatArray,
    most: int,
    tol: float,
) -> FloatArray:
    """Fisher scoring on each row of `beta` in place. Returns each one's steps, or -1 if it failed.

    A row of `subjects` holds the design, the offset, the days and the share of reports. Successive
    subjects with the same design and offset form a run, whose chance of use is computed once.
    """
    batch, p = beta.shape
    steps, information = np.full(batch, -1), np.empty(p * p)
    score, move = np.empty(p), np.empty(p)
    edges, runs = np.full(len(subjects) + 1, len(subjects)), 0
    for i in range(len(subjects)):
        is_new = i == 0
        for j in range(p + 1):
            is_new |= subjects[i, j] != subjects[i - 1, j]
        if is_new:
            edges[runs], runs = i, runs + 1
    for b in range(batch):
        own = b if rates.shape[1] > 1 else 0
        for iteration in range(most):
            information[:], score[:], move[:] = 0.0, 0.0, 0.0
            extreme = 0.0
            for run in range(runs):
                row, eta = edges[run], subjects[edges[run], p]
                for j in range(p):
                    eta += subjects[row, j] * beta[b, j]
                use, used, pull, curvature = 1 / (1 + np.exp(-eta)), 0.0, 0.0, 0.0
                for i in range(np.uint64(row), np.uint64(edges[run + 1])):
                    _, mean, slope, variance = moments_given_use(
                        use, rates[0, own, i], rates[1, own, i]
                    )
                    weight = uses[b, i] * subjects[i, p + 1] * slope / variance
                    pull += weight * (subjects[i, p + 2] - mean)
                    curvature, used = curvature + weight * slope, used + uses[b, i]
                if used == 0:
                    continue
                extreme = max(extreme, abs(eta))
                for j in range(p):
                    score[j] += pull * subjects[row, j]
                    for k in range(p):
                        information[j * p + k] += curvature * subjects[row, j] * subjects[row, k]
            if extreme > _LARGEST_LOG_ODDS or not invert_in_place(information, 0, p) > 1e-12:
                break
            for j in range(p):
                for k in range(p):
                    move[j] += information[j * p + k] * score[k]
            reach = 0.0
            for run in range(runs):
                change = 0.0
                for j in range(p):
                    change += subjects[edges[run], j] * move[j]
                reach = max(reach, abs(change))
            for j in range(p):
                beta[b, j] += move[j] * _LARGEST_STEP / max(reach, _LARGEST_STEP)
            if reach <= tol:
                steps[b] = iteration + 1
                break
    return steps


@cache
def _kernel() -> Any:
    """Compiled on first use, so that a fit without resampling never pays for loading Numba."""
    from longee.core.compiled import compiled, inner

    inner(moments_given_use)
    return compiled(_score_all)


@dataclass(frozen=True, eq=False)
class SubjectSums:
    """`x` is (p, subjects). `share` is the share of each subject's `days` with a report of use."""

    x: FloatArray
    days: FloatArray
    share: FloatArray
    offset: FloatArray | float = 0.0

    def solve(
        self, rates: FloatArray, uses: FloatArray, start: FloatArray, control: Control
    ) -> tuple[FloatArray, FloatArray]:
        """The roots (B, p) of B problems, and the steps that each took, or -1 if it failed.

        `rates` is (2, B or 1, subjects), and `uses` (B, subjects) counts how often a subject is
        used. A problem has converged once a step moves no log odds by more than the tolerance.
        """
        subjects, beta = (
            np.empty((len(self.days), len(start) + 3)),
            np.empty((len(uses), len(start))),
        )
        subjects[:, :-3], subjects[:, -3], beta[:] = self.x.T, self.offset, start
        subjects[:, -2], subjects[:, -1] = self.days, self.share
        rates = np.array(rates, dtype=float, order="C")
        return beta, _kernel()(subjects, rates, uses, beta, control.max_iter, control.tol)

    def _pieces(self, eta: FloatArray, rates: FloatArray) -> tuple[FloatArray, ...]:
        """Per subject and unit of the design: the score, its weight, the information, and use."""
        use, mean, slope, variance = report_moments(eta, *rates)
        weight = self.days * slope / variance
        return weight * (self.share - mean), weight, weight * slope, use

    def _score(self, rates: FloatArray, eta: FloatArray) -> FloatArray:
        return self._pieces(eta, rates)[0]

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
                (slope,) = slopes_along(
                    partial(self._score, one.rates), eta[b], [-1], [1e-6], score
                )
            if one.gradient is not None:
                moved = (1 - use) * one.gradient[0] - use * one.gradient[1]
                scores = scores - one.influence @ (moved @ (self.x * weight).T)
            influence = stacked_influence(scores, (self.x * slope) @ self.x.T)
            if one.influence is not None:
                influence = np.concatenate([influence, one.influence], axis=1)
            values = np.concatenate([betas[b], one.values])
            fits.append(
                Estimates(
                    values=values,
                    influence=influence,
                    converged=bool(steps[b] > 0),
                    iterations=int(steps[b]),
                )
            )
        return fits
