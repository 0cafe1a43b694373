"""Fits to the patent counts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.corrections.measurement import MeasurementErrors
from longee.errors import EstimationError
from longee.estimators.count_error.api import count_error_gql
from longee.estimators.count_error.equations import CountData, CountFit, fit_counts
from longee.estimators.count_error.result import CountErrorResult
from longee.numerics.solver import Control
from longee.results.view import ResultView

_SPENDING = ["log_rd", "log_rd_lag1", "log_rd_lag2", "log_rd_lag3"]
_FIXED = ["scientific", "log_capital"]
_WITHIN_SUBJECT = dict.fromkeys(_SPENDING, "within-subject")
_PAPERS_ERROR: dict[str, Any] = {
    "error_variance": _WITHIN_SUBJECT,
    "error_correlation": _WITHIN_SUBJECT,
}
# The paper's estimates and error variances, as inputs to single steps of its method.
_PRINTED = np.array([0.4394, -0.1058, -0.0033, 0.0006, 0.2672, 0.2104, 0.3598, 0.0671])
_HALF_A_DIGIT = 0.00005
_PRINTED_ERRORS = (0.0855, 0.0807, 0.0921, 0.0996, 0, 0)
_MULTIPLES = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)


def _fit(data: pd.DataFrame, **options: Any) -> CountErrorResult:
    formula = "patents ~ 0 + " + " + ".join(_SPENDING + _FIXED)
    fit = count_error_gql(formula, data, id="firm", time="year", max_iter=1000, **options)
    if not fit.converged:
        raise EstimationError("The fit to the patents did not converge.")
    return fit


def _estimates(fit: CountErrorResult) -> pd.DataFrame:
    return pd.concat([fit.tidy(), fit.tidy_nuisance()])[["estimate", "std_error"]].rename_axis(
        "term"
    )


def _uncorrected_moments(data: pd.DataFrame, theta: FloatArray) -> pd.DataFrame:
    """Table 7's fitted rows as they seem to have been made, with no factor for the covariates' error."""
    variance = theta[-2]
    mean = np.exp(data[_SPENDING + _FIXED].astype(float) @ theta[:-2] + variance / 2)
    moments = {"Fitted mean": mean, "Fitted SD": np.sqrt(mean + mean**2 * np.expm1(variance))}
    return pd.DataFrame(moments).groupby(data["year"]).mean()


def patents(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    published = _fit(data, method="published", **_PAPERS_ERROR)
    variances = {name: published.nuisance[f"error_variance[{name}]"] for name in _SPENDING}
    # The default cannot hold the paper's whole error, so its curve is scaled up from a tenth of it.
    with_a_tenth = _fit(
        data,
        error_variance={name: variance / 10 for name, variance in variances.items()},
        error_correlation=_WITHIN_SUBJECT,
    )
    curve = with_a_tenth.sensitivity([10 * multiple for multiple in _MULTIPLES])
    fits = {
        "naive": _fit(data, method="published"),
        "published": published,
        "unbiased": with_a_tenth,
    }
    moments = published.fitted_moments()
    rows = data.assign(fitted=moments["mean"], sd=np.sqrt(moments["variance"]))
    years = rows.groupby("year").agg(
        **{
            "Mean": ("patents", "mean"),
            "SD": ("patents", "std"),
            "Fitted mean": ("fitted", "mean"),
            "Fitted SD": ("sd", "mean"),
        }
    )
    uncorrected = _uncorrected_moments(data, _PRINTED)
    rounding = sum(
        (_uncorrected_moments(data, _PRINTED + step) - uncorrected).abs()
        for step in _HALF_A_DIGIT * np.eye(len(_PRINTED))
    )
    years = years.join(uncorrected.add_suffix(", uncorrected"))
    years = years.join(pd.DataFrame(rounding).add_suffix(", input rounding"))
    return {
        "estimates": pd.concat(
            {name: _estimates(fit) for name, fit in fits.items()}, names=["method"]
        ).reset_index(),
        "years": years.reset_index(),
        "sensitivity": curve.assign(multiple=curve["multiple"] / 10),
        "first_firm": data[data["firm"] == data["firm"].iloc[0]].drop(columns="firm"),
        "counts": pd.DataFrame([{"firms": published.n_subjects, "years": len(years)}]),
        "probes": pd.DataFrame([_probe_the_variance(ResultView(published).solved_equations)]),
    }


def synthetic_patents(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The tables of `patents`, and the influence function, which is by firm and so is kept only here."""
    influence = _fit(data, method="published", **_PAPERS_ERROR).influence_function()
    return patents(data, rng) | {"influence": influence.reset_index(drop=True)}


def _probe_the_variance(fit: CountFit) -> dict[str, float]:
    """Estimates under each way in which the printed subject variance might have arisen."""
    data = fit.data
    errors = fit.errors
    control = Control(max_iter=1000, tol=1e-6)

    def refit(
        data: CountData, errors: MeasurementErrors, start: FloatArray, free: int = 2
    ) -> FloatArray:
        refitted = fit_counts(data, errors, "published", control, start, free)
        return refitted.theta if refitted.converged else np.full(len(start), np.nan)

    def root(parameter: int, grid: FloatArray) -> float:
        """The root of one parameter's equation, with all the other parameters at their printed values."""
        is_varied = np.arange(len(_PRINTED)) == len(_PRINTED) + parameter
        thetas = (np.where(is_varied, value, _PRINTED) for value in grid)
        scores = [-replace(fit, theta=theta).scores[:, parameter].sum() for theta in thetas]
        return float(np.interp(0, scores, grid))

    all_firms = np.arange(data.layout.n_subjects)
    without_each_firm = [
        refit(data.take(firms), errors.take(firms), fit.theta)[-2]
        for firms in (np.delete(all_firms, firm) for firm in all_firms)
    ]
    held = refit(data, errors, _PRINTED, free=0)
    printed_errors = replace(errors, known=np.outer([1, 0.2], _PRINTED_ERRORS))
    slip_fit = fit_counts(data, errors, "published", control, fit.theta, slip=True)
    slip_estimates = zip((*data.names, "subject_variance", "rho"), slip_fit.theta, strict=True)
    return {
        **{
            f"slip[{name}]": value if slip_fit.converged else np.nan
            for name, value in slip_estimates
        },
        "with_printed_errors": refit(data, printed_errors, fit.theta)[-2],
        "with_printed_rho": refit(data, errors, _PRINTED, free=1)[-2],
        "at_printed_coefficients": root(-2, np.linspace(0, 2, 201)),
        "rho_at_printed": root(-1, np.linspace(0, 0.5, 11)),
        "coefficient_gap_if_held": np.abs(held - _PRINTED).max(),
        **{f"held[{name}]": value for name, value in zip(data.names, held, strict=False)},
        "lowest_without_one_firm": np.nanmin(without_each_firm),
    }
