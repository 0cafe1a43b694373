"""The one choice of covariance and reference distribution behind every interval and test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from longee.arrays import FloatArray
from longee.core.resampling import Refit, bootstrap, jackknife
from longee.core.sandwich import Estimates, corrected_influence
from longee.errors import (
    ConvergenceWarning,
    EstimationError,
    InputError,
    LongeeWarning,
    SmallSampleWarning,
)
from longee.options import choose, number_between, whole_number

StandardErrors = Literal[
    "robust",
    "model",
    "mancl-derouen",
    "kauermann-carroll",
    "fay-graubard",
    "jackknife",
    "bootstrap",
]
Reference = Literal["normal", "t"]

_FEW_SUBJECTS = 30


@dataclass(frozen=True)
class InferenceOptions:
    se: StandardErrors = "robust"
    reference: Reference = "normal"
    resamples: int = 1000
    seed: int = 0

    @classmethod
    def checked(cls, se: str, reference: str, resamples: int, seed: int) -> "InferenceOptions":
        return cls(
            choose("se", se, get_args(StandardErrors)),
            choose("reference", reference, get_args(Reference)),
            whole_number("resamples", resamples, 2),
            whole_number("seed", seed, 0),
        )


@dataclass(frozen=True)
class Inference:
    """The covariance of all stacked values, and the t degrees of freedom, or None for normal."""

    method: str
    covariance: FloatArray
    df: int | None
    resamples: int = 0
    failed_resamples: int = 0
    notes: tuple[LongeeWarning, ...] = ()

    def critical_value(self, alpha: float) -> float:
        upper = 1 - number_between("alpha", alpha, 0, 1, ends=False) / 2
        return float(special.ndtri(upper) if self.df is None else special.stdtrit(self.df, upper))

    def two_sided_p(self, statistic: FloatArray) -> FloatArray:
        tail = -np.abs(statistic)
        return 2 * (special.ndtr(tail) if self.df is None else special.stdtr(self.df, tail))

    def joint_p(self, chi_square: float, df: int) -> float:
        if self.df is None:
            return float(special.chdtrc(df, chi_square))
        return float(special.fdtrc(df, self.df, chi_square / df))


def infer(
    estimates: Estimates, terms: int, options: InferenceOptions, refit: Callable[[], Refit]
) -> Inference:
    """The chosen covariance for a fit with `terms` coefficients. It is NaN without convergence.

    `refit` is called only if the options ask for resampling.
    """
    subjects, size = estimates.influence.shape
    if subjects < 2 and options.se != "model":
        raise InputError("Standard errors need at least two subjects. Check the id column.")
    df = None
    if options.reference == "t":
        df = subjects - terms
        if df < 1:
            raise InputError(
                f"reference='t' needs more subjects ({subjects}) than coefficients ({terms})."
            )
    if not estimates.converged:
        return Inference(options.se, np.full((size, size), np.nan), df)
    notes = _few_subjects(subjects, terms, options)
    if options.se in ("bootstrap", "jackknife"):
        return _resampled(options, refit(), subjects, df, notes)
    if options.se == "robust":
        covariance = estimates.robust_covariance
    elif options.se == "model":
        if estimates.model_covariance is None:
            raise InputError(
                "se='model' is not valid for this estimator, whose working covariance is not that "
                "of its estimating equation. Use se='robust'."
            )
        covariance = estimates.model_covariance
    else:
        influence = corrected_influence(estimates, options.se)
        covariance = influence.T @ influence
    return Inference(options.se, covariance, df, notes=notes)


def _few_subjects(
    subjects: int, terms: int, options: InferenceOptions
) -> tuple[LongeeWarning, ...]:
    if subjects <= terms and options.se != "model":
        message = (
            f"With {subjects} subjects for {terms} coefficients the standard errors cannot be "
            "trusted: their covariance matrix is singular."
        )
    elif subjects < _FEW_SUBJECTS and options.se in ("robust", "bootstrap"):
        message = (
            f"With only {subjects} subjects, {options.se} standard errors are too small. Use the "
            "small-sample correction se='mancl-derouen' with reference='t'."
        )
    else:
        return ()
    return (SmallSampleWarning(message),)


def _resampled(
    options: InferenceOptions,
    refit: Refit,
    subjects: int,
    df: int | None,
    notes: tuple[LongeeWarning, ...],
) -> Inference:
    if options.se == "bootstrap":
        draws = bootstrap(refit, subjects, options.resamples, np.random.default_rng(options.seed))
    else:
        draws = jackknife(refit, subjects)
    good = draws[np.isfinite(draws).all(axis=1)]
    failed = len(draws) - len(good)
    if len(good) < max(2, len(draws) / 2):
        raise EstimationError(
            f"{failed} of {len(draws)} {options.se} samples could not be fitted. Simplify the "
            "model, or use se='robust'."
        )
    if failed:
        message = (
            f"{failed} of {len(draws)} {options.se} samples could not be fitted. The standard "
            "errors come from the others, and may be too small."
        )
        notes = (*notes, ConvergenceWarning(message))
    covariance = np.atleast_2d(np.cov(good, rowvar=False))
    if options.se == "jackknife":
        covariance *= (subjects - 1) ** 2 / subjects
    return Inference(options.se, covariance, df, len(draws), failed, notes)
