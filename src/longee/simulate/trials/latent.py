"""The correlations of the normals that give binary or count responses the stated ones.

A response that rises by 1 at each of some thresholds is a series in the Hermite polynomials of its
normal. If two have the normalised coefficients `a` and `b`, their correlation is `sum a_k b_k r^k`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import choose, number_between
from longee.simulate.trials.margins import Margin
from longee.simulate.trials.values import numbers

_LATENT = np.sin(np.linspace(-1, 1, 401) * np.arcsin(0.9995))
_MOST_TERMS = 4000
_LEAST_TERMS = 40
_WORK = 5e7
_COVARIATE_NODES = 9


def stated_correlation(corr: Any, correlation: Any, visits: int) -> FloatArray:
    if not isinstance(corr, str):
        if correlation is not None:
            raise InputError("corr is a matrix, so do not give correlation too.")
        corr, correlation = "exchangeable", corr
    name = choose("corr", corr, ("exchangeable", "ar1"))
    if correlation is None and visits > 1:
        raise InputError(
            "Give the correlation between a subject's responses as correlation, even if 0."
        )
    given = numbers("correlation", 0 if correlation is None else correlation)
    if given.ndim == 0:
        lowest = -1 if name == "ar1" else -1 / max(visits - 1, 1)
        rho = number_between("correlation", float(given), lowest, 1, ends=False)
        lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
        return rho ** (lags if name == "ar1" else np.minimum(lags, 1))
    if given.shape != (visits, visits) or not (
        np.allclose(given, given.T) and np.allclose(given.diagonal(), 1)
    ):
        raise InputError(
            f"A correlation matrix must be {visits} by {visits}, like the visits, and symmetric, with 1 "
            "on its diagonal."
        )
    if (smallest := np.linalg.eigvalsh(given)[0]) <= 0:
        raise InputError(
            f"No responses have this correlation matrix: its smallest eigenvalue is {smallest:.3g}, "
            "and must be above 0."
        )
    return given


class Curves:
    """For one arm, the correlation of two visits' responses as a function of that of their normals.

    It is averaged over the covariates, whose part of the linear predictor has the SD `spread`.
    """

    def __init__(self, margin: Margin, eta: FloatArray, spread: float) -> None:
        distinct, self._kind = np.unique(eta, return_inverse=True)
        nodes, weights = np.polynomial.hermite_e.hermegauss(_COVARIATE_NODES if spread else 1)
        self._weights = weights / weights.sum()
        steps, sd = margin.steps(distinct[:, None] + spread * nodes)
        terms = int(np.clip(_WORK / steps.size, _LEAST_TERMS, _MOST_TERMS))
        self._series = np.empty((*sd.shape, terms))
        before = 0.0
        now = np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi)
        for k in range(terms):
            self._series[..., k] = now.sum(axis=-1) / sd / np.sqrt(k + 1)
            before, now = now, (steps * now - np.sqrt(k) * before) / np.sqrt(k + 1)
        self._powers = np.cumprod(np.tile(_LATENT, (terms, 1)), axis=0)

    def within(self, stated: FloatArray, place: Callable[[int, int], str]) -> FloatArray:
        latent = np.eye(len(stated))
        for first, kind in enumerate(self._kind[:-1]):
            products = np.einsum("n,nk,vnk->vk", self._weights, self._series[kind], self._series)
            curves = products @ self._powers
            for second in range(first + 1, len(stated)):
                latent[first, second] = latent[second, first] = _inverted(
                    curves[self._kind[second]], stated[first, second], place(first, second)
                )
        return latent

    def between(self, stated: float, place: str) -> float:
        """For two subjects of a site, on average over their pairs of visits."""
        average = self._weights @ self._series[self._kind].mean(axis=0)
        return _inverted(average**2 @ self._powers, stated, place)


def _inverted(curve: FloatArray, stated: float, place: str) -> float:
    if not curve.min() <= stated <= curve.max():
        low = np.ceil(100 * curve.min()) / 100
        high = np.floor(100 * curve.max()) / 100
        raise InputError(
            f"Responses with these means cannot have a correlation of {stated:.3g} {place}. It can run "
            f"from {low:g} to {high:g}."
        )
    return float(np.interp(stated, np.maximum.accumulate(curve), _LATENT))
