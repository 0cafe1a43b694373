"""Synthetic trials with missing responses."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from longee.arrays import FloatArray
from longee.equations.families import resolve_family
from longee.options import choose, whole_number
from longee.simulate.processes import Seed, binary_chain, gaussian_chain, long_table, poisson_chain

Mechanism = Literal["covariates", "responses"]

TIMES = np.arange(4.0)
COEFFICIENTS = {"Intercept": 0.3, "arm": -0.5, "time": 0.2}
_RHO = 0.5

# For each family: its process, and the centre and spread that put a response on a common scale.
_PROCESSES = {
    "gaussian": (gaussian_chain, 0.25, 1.0),
    "binomial": (binary_chain, 0.55, 0.5),
    "poisson": (poisson_chain, 1.35, 1.2),
}


class Trial(NamedTuple):
    arm: FloatArray  # (subjects, 1)
    y: FloatArray  # (subjects, visits), NaN where missed


def chance_of_attending(arm: FloatArray) -> FloatArray:
    """The chance of each visit being observed, for a column of arms, when covariates alone decide it."""
    return expit(2.2 - 0.6 * arm - 0.4 * TIMES)


def draw_trial(
    subjects: int, family: str, mechanism: str, rng: np.random.Generator, selection: float = 0.6
) -> Trial:
    """Draw each subject's arm and responses, of which some are missed by this `mechanism`.

    `selection` is the rise in the log odds of leaving per standard deviation of the last response.
    """
    process, centre, spread = _PROCESSES[family]
    intercept, by_arm, by_time = COEFFICIENTS.values()
    arms = np.arange(2.0)[:, None]
    arm_number = np.arange(subjects) % 2
    arm = arms[arm_number]
    means, _ = resolve_family(family)[1].invert(intercept + by_arm * arms + by_time * TIMES)
    y = process(means.take(arm_number, axis=0), _RHO, rng).astype(float)
    uniform = rng.random(y.shape)
    if mechanism == "covariates":
        seen = uniform < chance_of_attending(arms).take(arm_number, axis=0)
    else:
        last = (y[:, :-1] - centre) / spread
        leaves = uniform[:, 1:] < expit(-1.9 + 0.3 * arm + selection * last)
        seen = np.ones(y.shape, dtype=bool)
        for visit, is_leaving in enumerate(leaves.T, 1):
            seen[:, visit] = seen[:, visit - 1] & ~is_leaving
    return Trial(arm, np.where(seen, y, np.nan))


def missing_responses(
    subjects: int = 250,
    *,
    family: str = "gaussian",
    mechanism: Mechanism = "responses",
    seed: Seed = 0,
) -> pd.DataFrame:
    """A two-arm trial with four visits, in columns id, time, arm and y. A missed y is empty.

    The linear predictor is `0.3 - 0.5 arm + 0.2 time`, and responses form a Markov chain with
    lag-one dependence 0.5.

    Parameters
    ----------
    subjects
        The number of subjects, who alternate between arms 0 and 1.
    family
        "gaussian", "binomial" or "poisson", each with its canonical link.
    mechanism
        What being missing depends on. With "covariates" each visit is missed independently, and
        `observed="~ arm + time"` is the right model. With "responses" subjects leave for good, and
        `dropout="~ arm + lag(y)"` is.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    trial = draw_trial(
        whole_number("subjects", subjects, 2),
        choose("family", family, list(_PROCESSES)),
        choose("mechanism", mechanism, get_args(Mechanism)),
        np.random.default_rng(seed),
    )
    return long_table(trial.y.shape, time=TIMES.astype(int), arm=trial.arm.astype(int), y=trial.y)


def indonesian(rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic stand-in for the 250 Indonesian children. data/README.md gives its truth."""
    children = 250
    months = np.arange(0, 18, 3)
    correlation = 0.49
    gender, vita = (rng.permutation(children)[:, None] < count for count in (135, 90))
    age = rng.integers(1, 8, size=(children, 1))
    mean = expit(-0.447 - 0.550 * gender + 0.256 * vita - 0.065 * age)
    # A beta-distributed risk per child gives exactly this mean and an exchangeable correlation.
    size = 1 / correlation - 1
    response = rng.random((children, len(months))) < rng.beta(size * mean, size * (1 - mean))
    columns = {"response": response, "time": months, "gender": gender, "vita": vita, "age": age}
    return long_table(response.shape, "id", **columns).astype(int)
