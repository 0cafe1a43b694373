"""The public simulator of daily reports, with the other defects that such a trial can have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from longee.arrays import BoolArray, FloatArray
from longee.options import number_between, whole_number
from longee.simulate.misreport import DiaryTrial
from longee.simulate.processes import Seed, binary_chain


@dataclass(frozen=True)
class _UnequalUse(DiaryTrial):
    """A diary trial in which the share `between_subjects` of the variance of use is between subjects."""

    between_subjects: float = 0.0

    def _use(self, rng: np.random.Generator) -> BoolArray:
        if not self.between_subjects:
            return super()._use(rng)
        # A beta-distributed chance keeps the mean, and so the marginal model, exactly.
        mean = expit(self.coefficients[0] + self.coefficients[1] * self.arm)
        size = 1 / self.between_subjects - 1
        subject_chance = rng.beta(size * mean, size * (1 - mean)).clip(1e-6, 1 - 1e-6)
        return binary_chain(subject_chance, self.dependence, rng, self.days)


def _days_after_leaving(test: FloatArray, rng: np.random.Generator) -> BoolArray:
    """Mark the days from each subject's leaving on. The hazard of leaving follows the latest test."""
    latest = pd.DataFrame(test).ffill(axis=1).fillna(0).to_numpy()[:, :-1]
    hazard = expit(np.log(0.35 / test.shape[1]) + 1.5 * latest)
    return np.pad(
        np.logical_or.accumulate(rng.random(hazard.shape) < hazard, axis=1), ((0, 0), (1, 0))
    )


def misreported_use(
    subjects: int = 200,
    days: int = 140,
    *,
    window: int = 3,
    test_every: int = 7,
    false_positive: float = 0.05,
    false_negative: float = 0.25,
    dependence: float = 0.0,
    honesty_sd: float = 0.0,
    coefficients: tuple[float, float] = (-0.5, -1.5),
    between_subjects: float = 0.0,
    dropout: bool = False,
    test_sensitivity: float = 1.0,
    test_specificity: float = 1.0,
    seed: Seed = 0,
) -> pd.DataFrame:
    """A two-arm trial in columns id, day, arm, report, test and use, which is the hidden truth.

    Parameters
    ----------
    subjects
        The number of subjects, who alternate between arms 0 and 1.
    days
        The number of days in each subject's diary, numbered from 1.
    window
        The number of days that a test covers: its own, and those just before.
    test_every
        The number of days from one test to the next. On other days, test is empty.
    false_positive
        The chance that use is reported on a day without any.
    false_negative
        The chance that a day of use is not reported.
    dependence
        The correlation of use from one day to the next within a subject, from 0 to 1.
    honesty_sd
        If above 0, each subject's false-negative rate is drawn from a beta distribution with the
        mean `false_negative` and this standard deviation.
    coefficients
        The log odds of use are `coefficients[0] + coefficients[1] * arm`.
    between_subjects
        The share of the variance of use that lies between subjects, from 0 to 0.99.
    dropout
        Whether subjects leave. About half then do, sooner after a positive test, so that
        `dropout="~ last(test)"` is the right model. Their later reports and tests are empty.
    test_sensitivity
        The chance of a positive test when there was use in its window.
    test_specificity
        The chance of a negative test when there was no use in its window.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    miss_rate = number_between("false_negative", false_negative, 0, 1)
    rng = np.random.default_rng(seed)
    if honesty_sd:
        number_between(
            "honesty_sd", honesty_sd, 0, np.sqrt(miss_rate * (1 - miss_rate)), ends=False
        )
    trial = _UnequalUse(
        subjects=whole_number("subjects", subjects, 2),
        days=whole_number("days", days, 1),
        window=whole_number("window", window, 1),
        false_positive=number_between("false_positive", false_positive, 0, 1),
        false_negative=miss_rate,
        dependence=number_between("dependence", dependence, 0, 1),
        honesty_sd=honesty_sd,
        coefficients=coefficients,
        test_every=whole_number("test_every", test_every, 1),
        between_subjects=number_between("between_subjects", between_subjects, 0, 0.99),
    )
    table = trial.table(rng, ("id", "report", "test"))
    specificity = number_between("test_specificity", test_specificity, 0, 1)
    sensitivity = number_between("test_sensitivity", test_sensitivity, 0, 1)
    if min(specificity, sensitivity) < 1:
        test = table["test"].to_numpy()
        is_correct = rng.random(len(test)) < np.where(test == 1, sensitivity, specificity)
        table["test"] = np.where(is_correct, test, 1 - test)
    if dropout:
        lost = _days_after_leaving(table["test"].to_numpy().reshape(subjects, days), rng).ravel()
        table = table.assign(report=table["report"].mask(lost), test=table["test"].mask(lost))
    return table
