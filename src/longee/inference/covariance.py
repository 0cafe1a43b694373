"""The one choice of covariance and reference distribution behind every interval and test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from scipy import special

from longee.arrays import FloatArray
from longee.choices import Reference, RemlReference, RemlStandardErrors, StandardErrors
from longee.errors import (
    ConvergenceWarning,
    InputError,
    LongeeWarning,
    SmallSampleWarning,
)
from longee.inference.reml_degrees import RemlDegrees
from longee.inference.resampling import Refit, bootstrap, jackknife
from longee.inference.sandwich import DeletionError, Estimates, corrected_influence
from longee.inference.satterthwaite import LEVERAGE_POWERS, Satterthwaite
from longee.options import choose, listed, number_between, whole_number

# One number, one for each estimate, or None for the normal distribution.
DegreesOfFreedom = float | FloatArray | None

# The standard errors that take the working covariance to be right.
MODEL_BASED = ("model", "kenward-roger")

_FEW_UNITS = 30
_FOR_FEW_CLUSTERS = "se='kauermann-carroll' with reference='bell-mccaffrey'"


@dataclass(frozen=True)
class InferenceOptions:
    se: RemlStandardErrors = "robust"
    reference: RemlReference = "normal"
    resamples: int = 1000
    seed: int = 0

    @classmethod
    def checked(
        cls, se: str, reference: str, resamples: int, seed: int, *, has_reml: bool = False
    ) -> "InferenceOptions":
        """The options as a user gave them, validated. `has_reml` allows the choices that need REML."""
        for option, value, reml_choice in (
            ("se", se, "kenward-roger"),
            ("reference", reference, "satterthwaite"),
        ):
            if not has_reml and str(value).casefold() == reml_choice:
                raise InputError(
                    f"{option}={reml_choice!r} is for mmrm and mixed. With few subjects or clusters, this "
                    f"estimator has {_FOR_FEW_CLUSTERS}."
                )
        se_choices = get_args(RemlStandardErrors if has_reml else StandardErrors)
        reference_choices = get_args(RemlReference if has_reml else Reference)
        options = cls(
            choose("se", se, se_choices),
            choose("reference", reference, reference_choices),
            whole_number("resamples", resamples, 2),
            whole_number("seed", seed, 0),
        )
        if options.reference == "bell-mccaffrey" and options.se not in LEVERAGE_POWERS:
            raise InputError(
                f"reference='bell-mccaffrey' is derived for se={listed(LEVERAGE_POWERS)}, not for "
                f"{options.se!r}. It is meant to go with se='kauermann-carroll'."
            )
        return options


def critical_value(alpha: float, df: DegreesOfFreedom) -> Any:
    """The two-sided quantile of t with one or many `df`, or of the normal if `df` is None."""
    upper = 1 - number_between("alpha", alpha, 0, 1, ends=False) / 2
    return special.ndtri(upper) if df is None else special.stdtrit(df, upper)


def two_sided_p(statistic: FloatArray, df: DegreesOfFreedom) -> FloatArray:
    tail = -np.abs(statistic)
    return 2 * (special.ndtr(tail) if df is None else special.stdtr(df, tail))


@dataclass(frozen=True)
class Inference:
    """The covariance of all stacked values, and the t degrees of freedom, or None for normal.

    With `by_contrast`, each function of the coefficients has degrees of freedom of its own, and `df`
    serves the other values. `rank` is the most equations that the covariance can test at once.
    """

    method: str
    covariance: FloatArray
    df: int | None
    resamples: int = 0
    failed_resamples: int = 0
    notes: tuple[LongeeWarning, ...] = ()
    by_contrast: Satterthwaite | RemlDegrees | None = None
    rank: int | None = None

    def df_of(self, gradient: FloatArray | None) -> DegreesOfFreedom:
        """The degrees of freedom for each column of a gradient by the leading stacked values."""
        if self.by_contrast is None or gradient is None or not gradient.shape[1]:
            return self.df
        with np.errstate(all="ignore"):
            contrast_df = self.by_contrast.each(gradient)
        return np.where(np.isnan(contrast_df), float(self.df or 1), contrast_df)


def infer(
    estimates: Estimates, terms: int, options: InferenceOptions, refit: Callable[[], Refit]
) -> Inference:
    """The chosen covariance for a fit with `terms` coefficients. It is NaN without convergence.

    `refit` is called only if the options ask for resampling.
    """
    units, size = estimates.influence.shape
    unit = estimates.unit
    if units < 2 and options.se not in MODEL_BASED:
        column = "id" if unit == "subject" else unit
        raise InputError(f"Standard errors need at least two {unit}s. Check the {column} column.")
    df = {"normal": None, "t": units - terms}.get(options.reference, max(units - 1, 1))
    if df is not None and df < 1:
        raise InputError(
            f"reference='t' needs more {unit}s ({units}) than coefficients ({terms}). Use "
            f"{_FOR_FEW_CLUSTERS}."
        )
    if not estimates.converged:
        return Inference(options.se, np.full((size, size), np.nan), df)
    if options.se in ("bootstrap", "jackknife"):
        inference = _resampled_inference(options, refit(), estimates, df)
    else:
        inference = Inference(options.se, _covariance(estimates, options), df)
    by_contrast: Satterthwaite | RemlDegrees | None = None
    if options.reference == "bell-mccaffrey":
        by_contrast = Satterthwaite.of(estimates.shares(), LEVERAGE_POWERS[options.se])
    elif options.reference == "satterthwaite":
        assert estimates.reml is not None
        by_contrast = replace(estimates.reml, is_adjusted=options.se == "kenward-roger")
    return replace(
        inference,
        notes=(*_few_units_warnings(units, unit, terms, options), *inference.notes),
        by_contrast=by_contrast,
        rank=None if options.se in MODEL_BASED else units - 1,
    )


def _covariance(estimates: Estimates, options: InferenceOptions) -> FloatArray:
    """The chosen covariance, where that needs no resampling."""
    if options.se == "robust":
        return estimates.robust_covariance
    if options.se == "kenward-roger":
        assert estimates.reml is not None
        return estimates.reml.kenward_roger
    if options.se != "model":
        is_tolerant = options.reference == "bell-mccaffrey"
        influence = corrected_influence(estimates, options.se, skip_full_leverage=is_tolerant)
        return influence.T @ influence
    if estimates.model_covariance is None:
        raise InputError(
            "se='model' is not valid for this estimator, whose working covariance is not that "
            "of its estimating equation. Use se='robust'."
        )
    return estimates.model_covariance


def _few_units_warnings(
    units: int, unit: str, terms: int, options: InferenceOptions
) -> tuple[LongeeWarning, ...]:
    if units <= terms and options.se not in MODEL_BASED and options.reference != "bell-mccaffrey":
        message = (
            f"With {units} {unit}s for {terms} coefficients the standard errors cannot be "
            f"trusted: their covariance matrix is singular. Use {_FOR_FEW_CLUSTERS}."
        )
    elif units < _FEW_UNITS and options.se in ("robust", "bootstrap"):
        remedy = _FOR_FEW_CLUSTERS
        if unit == "subject" and options.reference != "bell-mccaffrey":
            remedy = "se='mancl-derouen' with reference='t'"
        message = (
            f"With only {units} {unit}s, {options.se} standard errors are too small. Use the "
            f"small-sample correction {remedy}."
        )
    else:
        return ()
    return (SmallSampleWarning(message),)


def _resampled_inference(
    options: InferenceOptions, refit: Refit, estimates: Estimates, df: int | None
) -> Inference:
    units = len(estimates.influence)
    if options.se == "bootstrap":
        draws = bootstrap(refit, units, options.resamples, np.random.default_rng(options.seed))
    else:
        draws = jackknife(refit, units, estimates.unit)
    fitted_draws = draws[np.isfinite(draws).all(axis=1)]
    failed = len(draws) - len(fitted_draws)
    if len(fitted_draws) < max(2, len(draws) / 2):
        raise DeletionError(
            f"{failed} of {len(draws)} {options.se} samples could not be fitted. Simplify the "
            f"model, or use {_FOR_FEW_CLUSTERS}.",
            estimates,
        )
    message = (
        f"{failed} of {len(draws)} {options.se} samples could not be fitted. The standard "
        "errors come from the others, and may be too small."
    )
    covariance = np.atleast_2d(np.cov(fitted_draws, rowvar=False))
    if options.se == "jackknife":
        covariance *= (units - 1) ** 2 / units
    notes = (ConvergenceWarning(message),) if failed else ()
    return Inference(options.se, covariance, df, len(draws), failed, notes)
