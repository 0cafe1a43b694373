"""Families: how the variance depends on the mean, and which responses are possible."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, get_args

import numpy as np
from scipy.special import betaln, gammaln, xlogy

from longee.arrays import BoolArray, FloatArray
from longee.choices import FamilyName, LinkName, canonical_name, is_statsmodels
from longee.equations.links import LINKS, Link
from longee.errors import InputError
from longee.options import choose, listed, number_between


class Family(ABC):
    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # The first is the default.
    support: ClassVar[str]
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    # The ends of the mean's range that a response can reach, and so where separation can occur.
    edges: ClassVar[tuple[float, ...]] = ()

    @abstractmethod
    def variance(self, mean: FloatArray) -> FloatArray:
        """The variance function. It is not positive where the mean is impossible."""

    @abstractmethod
    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        """The integral of (y - m) / variance(m) up to the mean, without terms in y alone."""

    @abstractmethod
    def impossible(self, y: FloatArray) -> BoolArray: ...

    def starting_mean(self, y: FloatArray) -> FloatArray:
        return y


class Gaussian(Family):
    name = "gaussian"
    links = ("identity", "log", "inverse")
    support = "finite"
    mean_range = (-np.inf, np.inf)

    def variance(self, mean: FloatArray) -> FloatArray:
        return np.ones_like(mean)

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return -0.5 * (y - mean) ** 2

    def impossible(self, y: FloatArray) -> BoolArray:
        return np.isinf(y)


class Binomial(Family):
    name = "binomial"
    links = ("logit", "probit", "cloglog", "log", "identity")
    support = "between 0 and 1"
    mean_range = (0.0, 1.0)
    edges = (0.0, 1.0)

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean * (1 - mean)

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return xlogy(y, mean) + xlogy(1 - y, 1 - mean)

    def impossible(self, y: FloatArray) -> BoolArray:
        return (y < 0) | (y > 1)

    def starting_mean(self, y: FloatArray) -> FloatArray:
        return (y.clip(0, 1) + 0.5) / 2


class Poisson(Family):
    name = "poisson"
    links = ("log", "identity", "inverse")
    support = "zero or more"
    edges = (0.0,)

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return xlogy(y, mean) - mean

    def impossible(self, y: FloatArray) -> BoolArray:
        return y < 0

    def starting_mean(self, y: FloatArray) -> FloatArray:
        return y.clip(0) + 0.5


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Variance `mean + dispersion * mean**2`. A dispersion of None is still to be estimated."""

    dispersion: float | None = None
    name = "negative-binomial"

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean * (1 + (self.dispersion or 0.0) * np.abs(mean))

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        if not self.dispersion:
            return super().quasi_likelihood(y, mean)
        return xlogy(y, mean) - (y + 1 / self.dispersion) * np.log1p(self.dispersion * mean)

    def normaliser(self, y: FloatArray) -> FloatArray:
        """The log-likelihood's terms in the dispersion but not the mean. They vanish with it."""
        if not self.dispersion:
            return np.zeros_like(y)
        size = 1 / self.dispersion
        return gammaln(y + 1) - betaln(size, y + 1) - np.log(size + y) - y * np.log(size)


class Gamma(Family):
    name = "gamma"
    links = ("inverse", "log", "identity")
    support = "above zero"

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean * np.abs(mean)

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return -y / mean - np.log(mean)

    def impossible(self, y: FloatArray) -> BoolArray:
        return y <= 0


class InverseGaussian(Family):
    name = "inverse-gaussian"
    links = ("inverse-squared", "inverse", "log", "identity")
    support = "above zero"

    def variance(self, mean: FloatArray) -> FloatArray:
        return mean**3

    def quasi_likelihood(self, y: FloatArray, mean: FloatArray) -> FloatArray:
        return 1 / mean - y / (2 * mean**2)

    def impossible(self, y: FloatArray) -> BoolArray:
        return y <= 0


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Binomial(),
        Poisson(),
        NegativeBinomial(),
        Gamma(),
        InverseGaussian(),
    )
}

# These have a mean model of their own, with several chances to a row.
CATEGORICAL = ("ordinal", "nominal")


def resolve_family(
    family: Any, link: object = None, dispersion: float | None = None
) -> tuple[Family, Link]:
    """The family and link that a user's options name."""
    name = choose("family", canonical_name("family", family), get_args(FamilyName))
    if name in CATEGORICAL:
        raise InputError(f"family={name!r} is only for gee and ipw_gee.")
    chosen = FAMILIES[name]
    if is_statsmodels(family):
        family = family() if isinstance(family, type) else family
        link = family.link if link is None else link
        dispersion = getattr(family, "alpha", None) if dispersion is None else dispersion
    link = (
        chosen.links[0]
        if link is None
        else choose("link", canonical_name("link", link), get_args(LinkName))
    )
    if link not in chosen.links:
        raise InputError(
            f"link={link!r} does not suit family={chosen.name!r}. Choose from {listed(chosen.links)}."
        )
    if dispersion is not None:
        if not isinstance(chosen, NegativeBinomial):
            raise InputError("dispersion= applies only to family='negative-binomial'.")
        chosen = NegativeBinomial(number_between("dispersion", dispersion, 0))
    return chosen, LINKS[link]
