"""Replicates of the combined corrections, fitted as a user would fit them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from longee.errors import LongeeWarning
from longee.estimators.gee.api import gee
from longee.estimators.ipw.api import ipw_gee
from longee.estimators.misreport.api import misreport_gee
from longee.results.result import Result
from longee.simulate.diaries import misreported_use
from longee.simulate.imperfect import COEFFICIENTS, imperfect_trial
from longee_studies.validation.case import SUBJECTS, Options
from longee_studies.validation.cases import CASES, DAYS
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    SIMULATION_CONTROL,
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
)

_DIARY_TRUTH = {"Intercept": -0.5, "arm": -1.5}


def _diaries(design: Options, rng: np.random.Generator) -> pd.DataFrame:
    """Diaries of misreported use.

    With `heavy_denial`, the heavier half of the users deny that share more of their days.
    """
    options = dict(design)
    denial = options.pop("heavy_denial", 0)
    data = misreported_use(SUBJECTS, DAYS, dependence=0.5, seed=rng, **options)
    if denial:
        use = data.groupby("id")["use"].transform("mean")
        denied = (use > use.median()) & (data["use"] == 1) & (rng.random(len(data)) < denial)
        data["report"] *= ~denied
    return data


def _fit_diaries(data: pd.DataFrame, design: Options, **options: Any) -> Result:
    return misreport_gee(
        "report ~ arm", data, id="id", time="day", test="test", window=3, **options
    )


def _trial(design: Options, rng: np.random.Generator) -> pd.DataFrame:
    return imperfect_trial(SUBJECTS, seed=rng, **design)


def _fit_trial(data: pd.DataFrame, design: Options, **options: Any) -> Result:
    estimator: Callable[..., Result] = ipw_gee if "dropout" in options else gee
    family = design.get("family", "gaussian")
    return estimator("y ~ arm + time + x", data, id="id", time="time", family=family, **options)


def _replicate(
    experiment: str,
    settings: Settings,
    draw: Callable[[Options, np.random.Generator], pd.DataFrame],
    fit: Callable[..., Result],
    coefficients: Mapping[str, float],
) -> Replicate:
    cases, terms = CASES[experiment]
    design, fits, _ = cases[settings["case"]]
    truth = {term: coefficients[term] for term in terms}

    def values(data: pd.DataFrame, options: Options) -> Values:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LongeeWarning)
            result = fit(data, design, tol=SIMULATION_CONTROL.tol, **options)
        if not result.converged:
            raise NotConvergedError("The fit did not converge.")
        return Values(result.params[list(terms)].to_numpy(), result.bse[list(terms)].to_numpy())

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        data = draw(design, rng)
        for method, options in fits.items():
            yield attempt(method, truth, values, data, options)

    return replicate


def misreport(settings: Settings, context: Context) -> Replicate:
    return _replicate("misreport", settings, _diaries, _fit_diaries, _DIARY_TRUTH)


def noise(settings: Settings, context: Context) -> Replicate:
    return _replicate("noise", settings, _trial, _fit_trial, COEFFICIENTS)


def tilt(settings: Settings, context: Context) -> Replicate:
    return _replicate("tilt", settings, _trial, _fit_trial, COEFFICIENTS)
