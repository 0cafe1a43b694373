"""Synthetic trials whose response has ordered or unordered categories."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, softmax

from longee.arrays import FloatArray
from longee.options import choose, number_between, whole_number
from longee.simulate.processes import Seed, gaussian_chain, long_table

SLOPES = {"arm": -0.5, "time": 0.2}


def thresholds(categories: int) -> FloatArray:
    """The thresholds that make the categories equally likely in arm 0 at time 0."""
    return logit(np.arange(1, categories) / categories)


def draw_categories(
    shape: tuple[int, int], categories: int, family: str, rho: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Each subject's arm, (subjects, 1), and their categories from 0, (subjects, visits)."""
    arm = (np.arange(shape[0]) % 2)[:, None].astype(float)
    eta = (SLOPES["arm"] * arm + SLOPES["time"] * np.arange(shape[1]))[..., None]
    if family == "ordinal":
        below = expit(thresholds(categories) - eta)
    else:
        below = softmax(eta * np.linspace(0, 1, categories), axis=2).cumsum(axis=2)[..., :-1]
    uniform = ndtr(gaussian_chain(np.zeros(shape), rho, rng))
    return arm, (uniform[..., None] > below).sum(axis=2).astype(float)


def with_dropout(y: FloatArray, categories: int, rng: np.random.Generator) -> FloatArray:
    """The responses, with NaN from the visit at which each subject leaves.

    The log odds of leaving rise from -2.7 after the lowest category to -0.3 after the highest.
    """
    hazard = expit(-2.7 + 2.4 * y[:, :-1] / (categories - 1))
    left = np.logical_or.accumulate(rng.random(hazard.shape) < hazard, axis=1)
    return np.where(np.pad(left, ((0, 0), (1, 0))), np.nan, y)


def categorical_responses(
    subjects: int = 250,
    visits: int = 4,
    *,
    categories: int = 4,
    family: str = "ordinal",
    rho: float = 0.6,
    dropout: bool = False,
    seed: Seed = 0,
) -> pd.DataFrame:
    """A two-arm trial in columns id, time, arm and y, whose categories are numbered from 1.

    With `eta = -0.5 arm + 0.2 time` and K categories, an ordinal response has
    `logit P(y <= k) = logit(k / K) - eta`. A nominal one has the log odds `eta (k - 1) / (K - 1)`
    for category k against the first.

    Parameters
    ----------
    subjects
        The number of subjects, who alternate between arms 0 and 1.
    visits
        The number of visits, at times 0, 1, 2 and so on.
    categories
        The number of categories, K.
    family
        "ordinal" or "nominal".
    rho
        The correlation, from 0 to 1, of the latent normal AR(1) process that ties a subject's
        visits.
    dropout
        Whether subjects leave, which they do more often after a high category. A missed y is then
        empty, and `dropout="~ lag(y)"` is the right model.
    seed
        The seed of the random numbers, or a NumPy `Generator` to draw them from. With None, each
        call gives different data.
    """
    shape = whole_number("subjects", subjects, 2), whole_number("visits", visits, 1)
    categories = whole_number("categories", categories, 2)
    rng = np.random.default_rng(seed)
    family = choose("family", family, ["ordinal", "nominal"])
    arm, y = draw_categories(shape, categories, family, number_between("rho", rho, 0, 1), rng)
    y = with_dropout(y, categories, rng) if dropout else y.astype(int)
    return long_table(shape, time=np.arange(visits), arm=arm.astype(int), y=y + 1)
