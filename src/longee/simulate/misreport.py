"""Synthetic trials with daily self-reports and a sparse, accurate test."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.simulate.processes import binary_chain, long_table


class Reports(NamedTuple):
    use: BoolArray  # (subjects, days)
    report: BoolArray
    test: BoolArray  # (subjects, tests)


@dataclass(frozen=True)
class DiaryTrial:
    """A two-arm trial with a daily report of use, and a test every `test_every` days.

    `subject_sd` is the standard deviation of a normal term in each subject's log odds of use.

    `logit_dependence` replaces `dependence` by daily AR(1) noise of variance 0.01 in the log odds.
    """

    subjects: int
    days: int
    window: int
    false_positive: float
    false_negative: float
    dependence: float = 0.0
    honesty_sd: float = 0.0
    coefficients: tuple[float, float] = (-0.5, -1.5)
    test_every: int = 7
    subject_sd: float = 0.0
    logit_dependence: float | None = None

    @cached_property
    def arm(self) -> IntArray:
        return np.arange(self.subjects)[:, None] % 2

    @cached_property
    def test_days(self) -> IntArray:
        """The days of the tests, counted from zero. The first comes once a whole window has passed."""
        days = np.arange(self.test_every - 1, self.days, self.test_every)
        return days[days >= self.window - 1]

    def log_odds(self, arm: FloatArray, rng: np.random.Generator) -> FloatArray:
        eta = self.coefficients[0] + self.coefficients[1] * arm
        return eta + rng.normal(0, self.subject_sd, eta.shape) if self.subject_sd else eta

    def honesty(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        """The chance that a day of use is reported: one for all, or one for each subject."""
        honest = np.array(1 - self.false_negative)
        if not self.honesty_sd:
            return honest
        size = honest * (1 - honest) / self.honesty_sd**2 - 1
        return rng.beta(size * honest, size * (1 - honest), shape)

    def _use(self, rng: np.random.Generator) -> BoolArray:
        """Draw the true use, (subjects, days)."""
        eta = self.log_odds(self.arm, rng)
        if self.logit_dependence is None:
            return binary_chain(expit(eta), self.dependence, rng, self.days)
        shape = (self.days, self.subjects)
        rho = self.logit_dependence
        lag = 1
        noise = rng.standard_normal(shape).astype(np.float32)
        noise[1:] *= float(np.sqrt(1 - rho**2))
        # The recursion by doubling: each pass brings in twice as many earlier days.
        while rho**lag > 1e-7 and lag < self.days:
            noise[lag:] += rho**lag * noise[:-lag]
            lag *= 2
        odds_against = np.exp(-0.1 * noise - eta.T.astype(np.float32))
        return np.ascontiguousarray((rng.random(shape, np.float32) * (1 + odds_against) < 1).T)

    def draw(self, rng: np.random.Generator) -> Reports:
        use = self._use(rng)
        honest = self.honesty(self.arm.shape, rng)
        uniform = rng.random(use.shape, np.float32)
        report = (use & (uniform < honest.astype(np.float32))) | (
            ~use & (uniform < self.false_positive)
        )
        test = use[:, self.test_days]
        for back in range(1, self.window):
            test |= use[:, self.test_days - back]
        return Reports(use, report, test)

    def table(self, rng: np.random.Generator, names: tuple[str, str, str]) -> pd.DataFrame:
        """One draw in long form. `names` are those of the id, the report and the test."""
        use, report, results = self.draw(rng)
        test = np.full(use.shape, np.nan)
        test[:, self.test_days] = results
        columns = {
            "day": np.arange(1, self.days + 1),
            "arm": self.arm,
            names[1]: report.astype(int),
        }
        return long_table(use.shape, names[0], **columns, **{names[2]: test}, use=use.astype(int))


def scu(rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic stand-in for the SCU trial. data/README.md gives its truth."""
    trial = DiaryTrial(140, 180, 3, 0.02, 0.84, dependence=0.5, coefficients=(-1.02, -0.09))
    table = trial.table(rng, ("subject", "self_report", "urine")).drop(columns="use")
    table["urine"] = table["urine"].mask(rng.random(len(table)) < 0.4).astype("Int64")
    followed = np.repeat(rng.integers(30, 181, trial.subjects), trial.days)
    return table[table["day"] <= followed].reset_index(drop=True)
