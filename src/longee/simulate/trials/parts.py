"""The parts of a design that have keys of their own: covariates, sites, misreporting and names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from longee.arrays import FloatArray, IntArray
from longee.errors import InputError
from longee.options import choose, number_between, whole_number
from longee.simulate.trials.values import labelled_column, mapping


@dataclass(frozen=True)
class Covariate:
    """A normal covariate of the subject. `sd` is that of its true value, without the error."""

    mean: float = 0.0
    sd: float = 1.0
    slope: float = 0.0
    error_variance: float = 0.0

    def __post_init__(self) -> None:
        number_between("A covariate's mean", self.mean, -np.inf, ends=False)
        number_between("A covariate's sd", self.sd, 0, ends=False)
        number_between("A covariate's slope", self.slope, -np.inf, ends=False)
        number_between("A covariate's error_variance", self.error_variance, 0)


@dataclass(frozen=True)
class Factor:
    """A factor of the subject, with each level's share, and what it adds on the link's scale."""

    shares: Mapping[Any, float]
    effects: Mapping[Any, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (isinstance(self.shares, Mapping) and len(self.shares) > 1):
            raise InputError("A factor's shares must be by level, as in {'F': 0.5, 'M': 0.5}.")
        total = sum(
            number_between("A level's share", share, 0, 1, ends=False)
            for share in self.shares.values()
        )
        if abs(total - 1) > 0.011:
            raise InputError(f"A factor's shares must sum to 1, not {total:g}.")
        for effect in mapping("A factor's effects", self.effects, list(self.shares), []).values():
            number_between("A level's effect", effect, -np.inf, ends=False)

    @property
    def chances(self) -> FloatArray:
        shares = np.array(list(self.shares.values()))
        return shares / shares.sum()

    @property
    def shifts(self) -> FloatArray:
        return np.array([self.effects.get(level, 0) for level in self.shares], float)

    def codes(self, uniform: FloatArray) -> IntArray:
        """The numbers of the levels at these quantiles."""
        return self.chances.cumsum()[:-1].searchsorted(uniform)

    def column(self, codes: IntArray) -> np.ndarray | pd.Categorical:
        return labelled_column(list(self.shares), codes)


@dataclass(frozen=True)
class Sites:
    """A trial's sites.

    `correlation` is that between the responses of two subjects of a site at one visit. `persistence` is
    that between a site's effects at two visits.
    """

    number: int
    correlation: float = 0.0
    size_cv: float = 0.0
    randomised: str = "subject"
    persistence: float = 1.0

    def __post_init__(self) -> None:
        whole_number("sites.number", self.number, 2)
        number_between("sites.correlation", self.correlation, 0, 0.99)
        number_between("sites.persistence", self.persistence, 0, 1)
        number_between("sites.size_cv", self.size_cv, 0, round(0.9 * np.sqrt(self.number - 1), 2))
        object.__setattr__(
            self, "randomised", choose("sites.randomised", self.randomised, ("subject", "site"))
        )

    def effects(self, common: FloatArray, visits: int, rng: np.random.Generator) -> FloatArray:
        """Each site's standard normal at each visit, from the one that its visits have in `common`."""
        if self.persistence == 1:
            return common[:, None]
        passing = rng.standard_normal((len(common), visits))
        return np.sqrt(self.persistence) * common[:, None] + np.sqrt(1 - self.persistence) * passing

    @cached_property
    def shares(self) -> FloatArray:
        """The sites' relative sizes: evenly spaced gamma quantiles, with the stated `size_cv`."""
        if self.size_cv < 1e-3:
            return np.ones(self.number)
        from scipy.optimize import brentq  # Slow to import.

        def sizes(log_shape: float) -> FloatArray:
            return gammaincinv(np.exp(log_shape), (np.arange(self.number) + 0.5) / self.number)

        lowest = np.log(0.02 / self.number)
        return sizes(
            brentq(
                lambda log_shape: sizes(log_shape).std() / sizes(log_shape).mean() - self.size_cv,
                lowest,
                15,
            )
        )


@dataclass(frozen=True)
class Misreport:
    """How a diary's use is misreported, and how it is tested.

    A test on every `test_every`th day covers that day and the `window - 1` before it.
    """

    false_positive: float = 0.0
    false_negative: float = 0.0
    honesty_sd: float = 0.0
    window: int = 3
    test_every: int = 7
    missed_tests: float = 0.0
    test_sensitivity: float = 1.0
    test_specificity: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("window", "test_every"):
                whole_number(f"misreport.{name}", value, 1)
            else:
                number_between(f"misreport.{name}", value, 0, 1)
        most = np.sqrt(self.false_negative * (1 - self.false_negative))
        if self.honesty_sd and self.honesty_sd >= most:
            raise InputError(
                f"With a false_negative of {self.false_negative:g}, misreport.honesty_sd must be under "
                f"{most:.3g}."
            )
        if self.false_positive + self.false_negative >= 1:
            raise InputError(
                "misreport's false_positive and false_negative must sum to less than 1."
            )

    def reports(self, use: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw each day's report, 0 or 1, from the true use."""
        honest = np.full((len(use), 1), 1 - self.false_negative)
        if self.honesty_sd:
            size = honest * (1 - honest) / self.honesty_sd**2 - 1
            honest = rng.beta(size * honest, size * (1 - honest))
        return (rng.random(use.shape) < np.where(use == 1, honest, self.false_positive)) * 1.0

    def tests(self, use: FloatArray, rng: np.random.Generator, *, is_ideal: bool) -> FloatArray:
        """Draw each day's test result, NaN on days without one. Ideal tests are never wrong or missed."""
        days = np.arange(self.test_every - 1, use.shape[1], self.test_every)
        days = days[days >= self.window - 1]
        results = use[:, days[:, None] - np.arange(self.window)].max(axis=2)
        if not is_ideal:
            chance = np.where(results == 1, self.test_sensitivity, 1 - self.test_specificity)
            results = (rng.random(results.shape) < chance) * 1.0
            results[rng.random(results.shape) < self.missed_tests] = np.nan
        tests = np.full(use.shape, np.nan)
        tests[:, days] = results
        return tests


@dataclass(frozen=True)
class Names:
    """The names of a trial's columns."""

    id: str = "id"
    time: str = "time"
    arm: str = "arm"
    response: str = "y"
    site: str = "site"
    test: str = "test"
