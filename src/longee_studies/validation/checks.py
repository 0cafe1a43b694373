"""How often each check of an assumption warns, and how often the subject variance's interval covers."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from longee.errors import LongeeWarning
from longee.estimators.count_error.api import count_error_gql
from longee.estimators.imputation.api import impute
from longee.estimators.imputation.imputations import Imputations
from longee.estimators.ipw.api import ipw_gee
from longee.estimators.misreport.api import misreport_gee
from longee.estimators.mixed.api import mixed
from longee.estimators.mmrm.api import mmrm
from longee.results.result import Result
from longee.simulate.count_error import noisy_counts
from longee.simulate.diaries import misreported_use
from longee.simulate.processes import long_table
from longee_studies.validation.check_cases import FAILS, HOLDS
from longee_studies.validation.unequal_arms import unequal_arms
from longee_workflow.declare import Settings
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
)

_VISITS = np.arange(5)
_SITES = 12


def _diaries(
    rng: np.random.Generator, deniers: float = 0.0, arm_denial: float = 0.0, **design: Any
) -> pd.DataFrame:
    """Diaries in which some subjects, or one arm, deny more of their days of use.

    The share `deniers` never report a day of use, and one arm denies `arm_denial` of its other reports.
    """
    data = misreported_use(
        200, 56, coefficients=(-1, -0.5), between_subjects=0.2, seed=rng, **design
    )
    denial = np.maximum(np.repeat(rng.random(200) < deniers, 56), arm_denial * data["arm"])
    return data.assign(
        report=data["report"] * ~((rng.random(len(data)) < denial) & (data["use"] == 1))
    )


def _trial(
    rng: np.random.Generator,
    *,
    subjects: int = 300,
    level: float = -2.0,
    selection: float = 0.5,
    trend: float = 0.0,
    tilt: float = 0.0,
    site_sd: float = 0.0,
    is_binary: bool = False,
) -> pd.DataFrame:
    """A trial with dropout.

    The log odds of leaving start from `level`, and `selection` is their slope by the last response.
    """
    shape = (subjects, len(_VISITS))
    site = np.arange(subjects)[:, None] % _SITES
    y = -0.2 * _VISITS + rng.normal(0, 0.8, (subjects, 1)) + rng.normal(0, 0.7, shape)
    y = np.where(y > 0.8, 1.0, 0.0) if is_binary else y
    log_odds = level + trend * (_VISITS[1:] - 2) + selection * y[:, :-1] + tilt * y[:, 1:]
    log_odds += rng.normal(0, site_sd, (_SITES, len(_VISITS) - 1))[site[:, 0]]
    has_left = np.logical_or.accumulate(rng.random(log_odds.shape) < expit(log_odds), axis=1)
    y[:, 1:][has_left] = np.nan
    return long_table(shape, time=_VISITS, site=site, y=y)


def _counts(rng: np.random.Generator) -> pd.DataFrame:
    """Counts with a covariate whose errors are correlated 0.5 between a subject's visits."""
    shape = 200, 4
    true, error = (rng.normal(size=(200, 1)) + rng.normal(size=shape) for _ in range(2))
    y = rng.poisson(np.exp(0.5 + 0.5 * 0.5**0.5 * true + rng.normal(0, 0.3**0.5, (200, 1))))
    return long_table(shape, time=np.arange(4), y=y, x=0.5**0.5 * true + 0.15**0.5 * error)


def _imputed(data: pd.DataFrame, id: str, tol: float) -> Imputations:
    """Two imputations, which are enough for their model's checks. `impute` has no tolerance to set."""
    return impute("y ~ arm * C(time)", data, id=id, time="time", draws=2)


_KINDS: dict[str, tuple[Callable[..., pd.DataFrame], Callable[..., Any]]] = {
    "mmrm": (unequal_arms, partial(mmrm, "y ~ arm * C(time)", time="time")),
    "mixed": (unequal_arms, partial(mixed, "y ~ arm * time + (1 | id)")),
    "imputation": (unequal_arms, _imputed),
    "diaries": (
        _diaries,
        partial(misreport_gee, "report ~ arm", time="day", test="test", window=3),
    ),
    "trial": (_trial, partial(ipw_gee, "y ~ time", time="time")),
    "counts": (_counts, partial(count_error_gql, "y ~ x", time="time", error_variance={"x": 0.3})),
}


def _converged_fit(estimator: Callable[..., Result], data: pd.DataFrame, **options: Any) -> Result:
    with warnings.catch_warnings(action="ignore", category=LongeeWarning):
        result = estimator(data, id="id", tol=SIMULATION_CONTROL.tol, **options)
    if not getattr(result, "converged", True):
        raise NotConvergedError("The fit did not converge.")
    return result


def alarms(settings: Settings, context: Context) -> Replicate:
    """Each replicate fits one data set, and stores 1 for each check that failed.

    `constrained` marks a fit in which a check could not be made.
    """
    case = (HOLDS | FAILS)[settings["case"]]
    draw, estimator = _KINDS[case.kind]

    def values(data: pd.DataFrame) -> Values:
        check_results = _converged_fit(estimator, data, **case.options).checks()["result"]
        verdicts = [check_results[name] for name in case.checks]
        return Values(
            [float(verdict == "failed") for verdict in verdicts],
            constrained="not tested" in verdicts,
        )

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        yield attempt(
            "checks", dict.fromkeys(case.checks, np.nan), values, draw(rng, **case.design)
        )

    return replicate


def subject_variance(settings: Settings, context: Context) -> Replicate:
    """Each replicate stores 1 for each of the subject variance's two intervals that covers the truth."""
    truth = settings["variance"]
    estimator = partial(
        count_error_gql,
        "y ~ x1 + x2",
        time="time",
        error_variance={"x1": 0.5, "x2": 0.2},
        error_correlation={"x1": 0.25, "x2": 0.5},
    )

    def values(data: pd.DataFrame) -> Values:
        row = _converged_fit(estimator, data).tidy_nuisance().loc["subject_variance"].to_numpy()
        estimate, se, lower, upper = row
        return Values([float(abs(estimate - truth) <= Z_95 * se), float(lower <= truth <= upper)])

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = noisy_counts(100, subject_variance=truth, seed=rng)
        yield attempt("unbiased", dict.fromkeys(["symmetric", "reported"], np.nan), values, data)

    return replicate
