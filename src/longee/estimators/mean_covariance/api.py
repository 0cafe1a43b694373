"""`mean_covariance_gee`, from a formula and a table."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from scipy.linalg import block_diag

from longee.core.inference import InferenceOptions, Reference, StandardErrors, infer
from longee.core.links import LINKS
from longee.core.missingness_formula import dropout_model
from longee.core.resampling import one_at_a_time
from longee.core.solver import Control
from longee.errors import InputError
from longee.estimators.mean_covariance.equations import (
    GrowthData,
    GrowthSettings,
    MeanCovarianceMethod,
    VarianceCorrelation,
    fit_growth,
)
from longee.estimators.mean_covariance.grid import LAG, VisitGrid
from longee.estimators.mean_covariance.result import MeanCovarianceResult
from longee.options import choose, number_between, whole_number
from longee.panel.design import Design
from longee.panel.formula import Terms, parse_formula, parse_terms
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.panel.sources import Id, as_frame, with_arrays
from longee.results.model import Model
from longee.results.weighted import weight_designs, weight_details, weight_names


def mean_covariance_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    lag_degree: int = 3,
    variance_degree: int = 3,
    dropout: str | None = None,
    rho: float = 0.0,
    method: MeanCovarianceMethod = "innovation",
    link: str = "identity",
    lag_formula: str | None = None,
    variance_formula: str | None = None,
    variance_corr: VarianceCorrelation = "ar1",
    offset: Any = None,
    first_dropout: float | None = None,
    truncate_gaps: bool = False,
    max_weight: float | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 300,
    tol: float = 1e-8,
) -> MeanCovarianceResult:
    """Fit the mean and the covariance together, through the modified Cholesky decomposition.

    With residuals `r`, the innovations are `e_j = r_j - sum_(k<j) phi_jk r_k`, where `phi_jk = z_jk'gamma`,
    and their variances are `s2_j = exp(h_j'lambda)`. With `w` one over the chance of still being in the
    study, the default solves, over observed visits:

        sum w (x_j - sum_k phi_jk x_k) e_j / s2_j = 0
        sum w (sum_k z_jk r_k) e_j / s2_j = 0
        sum w h_j (e_j^2 / s2_j - 1) = 0

    It assumes dropout at random, and is consistent if either the dropout model is right or each response's
    mean and variance given the earlier ones are. Without `dropout` these are the equations of Ye and Pan,
    and with `rho=0` Gaussian maximum likelihood. method="published" puts root weights on both sides of
    each inverse covariance matrix, which is biased even with the right dropout model.

    Args:
        lag_degree: The degree of the polynomial in the time between two visits, for `phi`.
        variance_degree: The degree of the polynomial in time, for the log innovation variance.
        dropout: A one-sided formula for the log odds of leaving, with `lag(y)` for earlier responses.
        rho: The working correlation between successive squared innovations.
        method: innovation or published. They differ only with a `dropout` model.
        link: identity or log.
        lag_formula: Replaces `lag_degree`. `lag` is the time between the visits, and any other column is
            read at the later one, as in "~ arm * poly(lag, 2)".
        variance_formula: Replaces `variance_degree`, as in "~ arm * week".
        variance_corr: ar1, exchangeable or independence: the structure that `rho` belongs to.

    The other arguments are as in `ipw_gee`.
    """
    options = InferenceOptions.checked(se, reference, resamples, seed)
    settings = GrowthSettings(
        LINKS[choose("link", link, ["identity", "log"])],
        number_between("rho", rho, 0, 0.999),
        choose("variance_corr", variance_corr, get_args(VarianceCorrelation)),
        choose("method", method, get_args(MeanCovarianceMethod)),
        Control(max_iter, tol),
    )
    if settings.variance_corr == "independence" and rho:
        raise InputError("rho must be 0 with variance_corr='independence'.")
    if dropout is None and (first_dropout is not None or truncate_gaps or max_weight is not None):
        raise InputError(
            "first_dropout=, truncate_gaps= and max_weight= apply only with a dropout= model."
        )
    frame, names_given = with_arrays(as_frame(data), {"id": id, "offset": offset})
    id = names_given["id"]
    parsed = parse_formula(formula, frame, names_given["offset"])
    parsed.refuse_counts()
    with_lag = frame if lag_formula is None else frame.assign(**{LAG: 0.0})
    lags = _curve_model(lag_degree, lag_formula, "lag", with_lag)
    variances = _curve_model(variance_degree, variance_formula, "variance", frame)
    leaving = None if dropout is None else parse_terms(dropout, frame, "dropout=")
    extra = [terms for terms in (lags, variances, leaving) if isinstance(terms, Terms)]
    panel = Panel.for_formula(parsed, with_lag, id=id, time=time, terms=extra)
    missingness = None
    if leaving is None:
        panel = panel.complete()
        panel.require_distinct_times()
    else:
        schedule = Schedule.of(panel, parsed, list(panel.frame)).monotone(
            truncate_gaps=truncate_gaps
        )
        missingness = dropout_model(schedule, leaving, first_dropout, max_weight)
        panel = schedule.panel
        needed = list(parsed.terms.columns)
        needed += [name for terms in extra if terms is not leaving for name in terms.columns]
        panel.require_values(needed, np.ones(len(panel.frame), dtype=bool), "The model")

    y, _ = panel.response(parsed)
    if settings.link.name == "log" and not np.nanmean(y) > 0:
        raise InputError(f"link='log' needs {parsed.response_name!r} to have a positive mean.")
    design, rows = panel.design(parsed.terms)
    x = rows.x
    grid = VisitGrid.of(panel)
    (lag_curve, z), (variance_curve, h) = grid.lag_design(lags), grid.variance_design(variances)
    arrays = GrowthData(
        np.where(grid.filled, grid.spread(y), np.nan),
        grid.spread(x),
        z,
        h,
        (design.names, lag_curve.names, variance_curve.names),
        grid.spread(np.asarray(rows.offset)) if design.offsets else None,
        missingness,
    )

    fit = fit_growth(arrays, settings)
    values = fit.estimates.values
    refit = one_at_a_time(
        lambda ids: fit_growth(arrays.take(ids), settings, values).estimates, len(values)
    )
    stable = infer(fit.estimates, len(x), options, refit)
    raw = block_diag(
        np.eye(len(x)),
        lag_curve.to_raw,
        variance_curve.to_raw,
        np.eye(len(values) - len(fit.theta)),
    )
    names = [f"lag[{name}]" for name in lag_curve.names] + [
        f"log_variance[{name}]" for name in variance_curve.names
    ]
    details = {
        "Method": "unweighted" if leaving is None else settings.method,
        "Link": settings.link.name,
        "Lag model": f"degree {lags}" if isinstance(lags, int) else str(lags),
        "Variance model": f"degree {variances}" if isinstance(variances, int) else str(variances),
        "Squared innovations": f"{settings.variance_corr}, rho {rho:g}" if rho else "independence",
    }
    if missingness is not None and fit.weights is not None:
        names += weight_names(missingness)
        details |= {"Dropout model": str(leaving), **weight_details(fit.weights)}
    if fit.converged:
        details["Log-likelihood"] = f"{fit.log_likelihood:.2f}"
    return MeanCovarianceResult(
        Model(
            title="Joint mean-covariance GEE",
            formula=parsed,
            panel=panel,
            design=design,
            link=settings.link,
            rows=rows,
            y=y,
            details=details,
            other_designs=[
                *(one for one in (lag_curve, variance_curve) if isinstance(one, Design)),
                *weight_designs(missingness),
            ],
        ),
        fit.estimates,
        replace(stable, covariance=raw @ stable.covariance @ raw.T),
        dict(zip(names, (raw @ values)[len(x) :], strict=True)),
        names,
        fit,
        arrays,
        settings,
        grid,
        (lag_curve, variance_curve),
        stable.covariance,
    )._announced()


def _curve_model(degree: int, formula: str | None, name: str, frame: Any) -> int | Terms:
    if formula is None:
        return whole_number(f"{name}_degree", degree, 0)
    terms = parse_terms(formula, frame, f"{name}_formula=")
    if terms.lagged:
        raise InputError(
            f"lag() belongs in dropout=. In lag_formula=, {LAG} is the time between two visits."
        )
    return terms
