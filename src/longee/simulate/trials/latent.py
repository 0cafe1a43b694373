"""The correlations of the normals that give binary or count responses the stated ones.

A response that rises by 1 at each of some thresholds is a series in the Hermite polynomials of its
normal. If two have the normalised coefficients `a` and `b`, their correlation is `sum a_k b_k r^k`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import choose, number_between
from longee.simulate.trials.margins import Margin
from longee.simulate.trials.parts import Factor
from longee.simulate.trials.values import numbers

_LATENT = np.sin(np.linspace(-1, 1, 401) * np.arcsin(0.9995))
_MOST_TERMS = 4000
_LEAST_TERMS = 40
_WORK = 5e7
_COVARIATE_NODES = 9
_MOST_SHIFTS = 40


def stated_correlation(corr: object, correlation: object, visits: int) -> FloatArray:
    """The correlation matrix of a subject's responses, from a design's `corr` and `correlation`."""
    if not isinstance(corr, str):
        if correlation is not None:
            raise InputError("corr is a matrix, so do not give correlation too.")
        correlation = corr
        corr = "exchangeable"
    name = choose("corr", corr, ("exchangeable", "ar1"))
    if correlation is None and visits > 1:
        raise InputError(
            "Give the correlation between a subject's responses as correlation, even if 0."
        )
    stated = numbers("correlation", 0 if correlation is None else correlation)
    if stated.ndim == 0:
        lowest = -1 if name == "ar1" else -1 / max(visits - 1, 1)
        rho = number_between("correlation", float(stated), lowest, 1, ends=False)
        lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
        return rho ** (lags if name == "ar1" else np.minimum(lags, 1))
    if stated.shape != (visits, visits) or not (
        np.allclose(stated, stated.T) and np.allclose(stated.diagonal(), 1)
    ):
        raise InputError(
            f"A correlation matrix must be {visits} by {visits}, like the visits, and symmetric, with 1 "
            "on its diagonal."
        )
    smallest = np.linalg.eigvalsh(stated)[0]
    if smallest <= 0:
        raise InputError(
            f"No responses have this correlation matrix: its smallest eigenvalue is {smallest:.3g}, "
            "and must be above 0."
        )
    return stated


class Shifts(NamedTuple):
    """What the covariates add to the linear predictor, as a few `values` with their `weights`."""

    values: FloatArray
    weights: FloatArray


def shift_distribution(spread: float, factors: Iterable[Factor]) -> Shifts:
    """The distribution of the factors' effects plus a normal part with the SD `spread`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_COVARIATE_NODES if spread else 1)
    values = spread * nodes
    weights = weights / weights.sum()
    for factor in (factor for factor in factors if factor.shifts.any()):
        values = np.add.outer(values, factor.shifts).ravel()
        weights = np.outer(weights, factor.chances).ravel()
        # Near values are merged at their mean, or every factor would multiply their number.
        bins = np.unique(
            np.round(_MOST_SHIFTS * values / (np.ptp(values) or 1)), return_inverse=True
        )[1]
        totals = np.bincount(bins, weights).astype(float)
        values = np.bincount(bins, weights * values) / totals
        weights = totals
    return Shifts(values, weights)


class Curves:
    """For one arm, the correlation of two visits' responses as a function of that of their normals.

    It is averaged over the covariates' `shifts`.
    """

    def __init__(self, margin: Margin, eta: FloatArray, shifts: Shifts) -> None:
        distinct, self._mean_of_visit = np.unique(eta, return_inverse=True)
        self._weights = shifts.weights
        steps, sd = margin.steps(distinct[:, None] + shifts.values)
        terms = int(np.clip(_WORK / steps.size, _LEAST_TERMS, _MOST_TERMS))
        self._series = np.empty((*sd.shape, terms))
        previous = 0.0
        current = np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi)
        for k in range(terms):
            self._series[..., k] = current.sum(axis=-1) / sd / np.sqrt(k + 1)
            following = (steps * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
            previous = current
            current = following
        self._powers = np.cumprod(np.tile(_LATENT, (terms, 1)), axis=0)

    def within(self, stated: FloatArray, place: Callable[[int, int], str]) -> FloatArray:
        """The normals' correlation matrix that gives a subject's responses the `stated` matrix.

        `place` describes a pair of visits for an error message.
        """
        latent = np.eye(len(stated))
        for first, mean_number in enumerate(self._mean_of_visit[:-1]):
            products = np.einsum(
                "n,nk,vnk->vk", self._weights, self._series[mean_number], self._series
            )
            curves = products @ self._powers
            for second in range(first + 1, len(stated)):
                latent[first, second] = latent[second, first] = _latent_correlation(
                    curves[self._mean_of_visit[second]], stated[first, second], place(first, second)
                )
        return latent

    def between(self, stated: float, place: str) -> FloatArray:
        """At each visit, the normals' correlation that gives two subjects of a site the `stated` one."""
        curves = (self._weights @ self._series) ** 2 @ self._powers
        latent = np.array([_latent_correlation(curve, stated, place) for curve in curves])
        return latent[self._mean_of_visit]


def _latent_correlation(curve: FloatArray, stated: float, place: str) -> float:
    """The normals' correlation at which the curve reaches `stated`, or an error if it never does."""
    if not curve.min() <= stated <= curve.max():
        low = np.ceil(100 * curve.min()) / 100
        high = np.floor(100 * curve.max()) / 100
        raise InputError(
            f"Responses with these means cannot have a correlation of {stated:.3g} {place}. It can run "
            f"from {low:g} to {high:g}."
        )
    return float(np.interp(stated, np.maximum.accumulate(curve), _LATENT))
