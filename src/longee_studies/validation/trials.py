"""Replicates of a trial with gaps and dropout, fitted by the public estimators."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import longee
from longee.simulate.trials.design import TrialDesign
from longee_studies.validation.case import Options
from longee_studies.validation.cases import CASES
from longee_studies.validation.trial_cases import DRAWS, TERMS, TRIAL
from longee_workflow.declare import Settings
from longee_workflow.pipeline.measures import Z_95
from longee_workflow.pipeline.replicates import (
    Context,
    NotConvergedError,
    Outcome,
    Replicate,
    Values,
    attempt,
)

_FORMULA = "y ~ 0 + C(time) + C(time):arm + base"
_COEFFICIENTS = ["C(time)[4]", "C(time)[4]:arm"]
_LAST_VISIT = 4


def _with_defect(trial: pd.DataFrame, defect: str | None, rng: np.random.Generator) -> pd.DataFrame:
    """The trial with the visits removed that a `defect` skips or ends, and each subject's planned `end`."""
    y = trial["y"].to_numpy().reshape(-1, _LAST_VISIT)
    time = np.arange(1, _LAST_VISIT + 1)
    end = np.full(len(y), _LAST_VISIT)
    skipped = np.zeros(y.shape, dtype=bool)
    if defect == "late entry":
        end = rng.choice([2, 3, 4], len(y), p=[0.25, 0.25, 0.5])
    elif defect == "high ended":
        end[y[:, 0] > 0.5] = 3
    elif defect == "last skipped":
        skipped[:, -1] = rng.random(len(y)) < 0.15
    elif defect == "high skipped":
        skipped[:, 1:] = (y[:, 1:] > 1) & (rng.random(y[:, 1:].shape) < 0.4)
    y = np.where(skipped | (time > end[:, None]), np.nan, y)
    return trial.assign(y=y.ravel(), end=end.repeat(_LAST_VISIT))


def _values(trial: pd.DataFrame, options: Options, seed: int) -> Values:
    """Fit the trial, and return the control mean and the effect at the last visit.

    Each `se` is the interval's half-width over 1.96, which coverage is taken from.
    """
    arguments: dict[str, Any] = {"id": "id", "time": "time", **options}
    with warnings.catch_warnings(action="ignore", category=longee.LongeeWarning):
        if "strategy" in arguments:
            tables = longee.impute(
                _FORMULA, trial, control={"arm": 0}, draws=DRAWS, seed=seed, **arguments
            )
            fit: longee.Result | longee.Pooled = tables.fit(longee.gee)
        else:
            formula = f"{_FORMULA} + {arguments.pop('random')}" if "random" in options else _FORMULA
            fit = getattr(longee, arguments.pop("estimator"))(formula, trial, **arguments)
    if not fit.converged:
        raise NotConvergedError("The fit did not converge.")
    estimate, upper = fit.tidy().loc[_COEFFICIENTS, ["estimate", "upper"]].to_numpy().T
    return Values(estimate, (upper - estimate) / Z_95)


def _setup(experiment: str, settings: Settings, context: Context) -> Replicate:
    case = CASES[experiment][0][settings["case"]]
    keys = {**TRIAL, **case.design}
    defect = keys.pop("defect", None)
    design = TrialDesign(**keys)
    control, drug = design.means[:, -1]
    # If those who leave fall back to the control's mean, only the others keep the effect.
    retained_share = design.attendance.retention[1, -1] if defect == "effect lost" else 1
    truth = dict(zip(TERMS, (control, retained_share * (drug - control)), strict=True))

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        trial = _with_defect(design.draw(rng), defect, rng)
        seed = int(rng.integers(2**31))
        for method, options in case.fits.items():
            yield attempt(method, truth, _values, trial, options, seed)

    return replicate


mmrm = partial(_setup, "mmrm")
mixed = partial(_setup, "mixed")
imputation = partial(_setup, "imputation")
gaps = partial(_setup, "gaps")
