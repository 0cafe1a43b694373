"""Link functions."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr, ndtri

from longee.arrays import FloatArray


class Link(ABC):
    name: str
    has_pole = False  # Whether the mean is infinite at a linear predictor of zero.

    @abstractmethod
    def __call__(self, mean: FloatArray) -> FloatArray:
        """The linear predictor for a mean."""

    @abstractmethod
    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean for a linear predictor, and its derivative."""

    def limits(self, eta: FloatArray, margin: FloatArray) -> FloatArray:
        """The least and the greatest mean for linear predictors within `margin` of `eta`."""
        ends = np.array([eta - margin, eta + margin])
        if self.has_pole:
            ends = np.where(ends * eta <= 0, np.copysign(0, eta), ends)
        with np.errstate(all="ignore"):
            return np.sort(self.invert(ends)[0], axis=0)


class Identity(Link):
    name = "identity"

    def __call__(self, mean: FloatArray) -> FloatArray:
        return mean

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return eta, np.ones_like(eta)


class Log(Link):
    name = "log"

    def __call__(self, mean: FloatArray) -> FloatArray:
        return np.log(mean)

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = np.exp(eta)
        return mean, mean


# The three links for probabilities clip their argument, so that a variance never rounds to zero.
class Logit(Link):
    name = "logit"

    def __call__(self, mean: FloatArray) -> FloatArray:
        return np.log(mean / (1 - mean))

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = 1 / (1 + np.exp(-eta.clip(-33, 33)))
        return mean, mean * (1 - mean)


class Probit(Link):
    name = "probit"

    def __call__(self, mean: FloatArray) -> FloatArray:
        return ndtri(mean)

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        eta = eta.clip(-7.7, 7.7)
        return ndtr(eta), np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)


class ComplementaryLogLog(Link):
    name = "cloglog"

    def __call__(self, mean: FloatArray) -> FloatArray:
        return np.log(-np.log1p(-mean))

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        hazard = np.exp(eta.clip(-33, 3.5))
        return -np.expm1(-hazard), hazard * np.exp(-hazard)


class Inverse(Link):
    name = "inverse"
    has_pole = True

    def __call__(self, mean: FloatArray) -> FloatArray:
        return 1 / mean

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = 1 / eta
        return mean, -(mean**2)


class InverseSquared(Link):
    name = "inverse-squared"
    has_pole = True

    def __call__(self, mean: FloatArray) -> FloatArray:
        return 1 / mean**2

    def invert(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = 1 / np.sqrt(eta)
        return mean, -0.5 * mean**3


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Identity(),
        Log(),
        Logit(),
        Probit(),
        ComplementaryLogLog(),
        Inverse(),
        InverseSquared(),
    )
}
