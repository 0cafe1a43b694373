"""`gee`, from a formula and a table."""

from dataclasses import replace
from typing import Any

from longee.arrays import FloatArray
from longee.core.families import Binomial, Family, resolve_family
from longee.core.inference import InferenceOptions, Reference, StandardErrors, infer
from longee.core.patterned import needs_time
from longee.core.resampling import one_at_a_time
from longee.core.solver import Control
from longee.errors import InputError
from longee.estimators.gee.equations import GeeData, GeeSettings, fit_gee
from longee.estimators.gee.result import GeeResult
from longee.panel.formula import Formula, parse_formula
from longee.panel.panel import Panel
from longee.panel.sources import Id, as_frame, with_arrays
from longee.results.glm import glm_details, glm_nuisance
from longee.results.model import Model

_TRIALS = "successes + failures"


def gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str | None = None,
    family: Any = "gaussian",
    link: Any = None,
    corr: Any = "independence",
    weights: Any = None,
    offset: Any = None,
    trials: Any = None,
    dispersion: float | None = None,
    subtract_p: bool = True,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> GeeResult:
    """Fit a marginal model by generalized estimating equations.

    Solves `sum_i D_i' V_i^-1 (y_i - mu_i) = 0` with `V_i = phi A_i^1/2 R_i A_i^1/2`, where `A_i`
    holds the family's variances and `R_i` is the working correlation. The estimates are consistent
    if the mean is right given all of a subject's covariates, subjects are independent, and whether
    a visit is missed does not depend on the responses. `R_i` need not be right.

    Args:
        formula: The mean, as in "y ~ arm * week". Rows with a missing value are dropped and counted.
        data: A pandas, Polars or Arrow table with a row per visit, in any order.
        id: The column that identifies the subject.
        time: The column of visit times. Every `corr` needs it but independence and exchangeable.
        family: gaussian, binomial, poisson, negative-binomial, gamma or inverse-gaussian.
        link: identity, log, logit, probit, cloglog, inverse or inverse-squared. The default is the
            family's usual one.
        corr: independence, exchangeable, ar1, one-dependent, toeplitz, unstructured, or a matrix
            over the distinct times in increasing order.
        weights: A column of prior weights, which divide each row's variance.
        offset: A column that is added to the linear predictor.
        trials: For the binomial family, a column with the number of trials. The response is then
            the number of successes, and predictions are proportions.
        dispersion: The negative binomial's `k` in `mu + k mu^2`. By default it is estimated.
        subtract_p: Whether moment estimates subtract the number of coefficients from each count,
            as gee and statsmodels do. False follows geepack and Stata.
        se: robust, model, mancl-derouen, kauermann-carroll, fay-graubard, jackknife or bootstrap.
        reference: normal, or t with as many degrees of freedom as subjects less coefficients.
        resamples: The number of bootstrap resamples.
        seed: The bootstrap's seed.
        max_iter: The most scoring steps.
        tol: The fit has converged once no step exceeds this share of estimate plus standard error.
    """
    options = InferenceOptions.checked(se, reference, resamples, seed)
    settings = GeeSettings(
        *resolve_family(family, link, dispersion), corr, subtract_p, Control(max_iter, tol)
    )
    given = {"id": id, "weights": weights, "offset": offset, "trials": trials}
    frame, columns = with_arrays(as_frame(data), given)
    id, weights, trials = columns.pop("id"), columns["weights"], columns["trials"]
    parsed = parse_formula(formula, frame, columns.pop("offset"))
    panel = Panel.for_formula(parsed, frame, id=id, time=time, columns=columns).complete()
    if parsed.failures is not None:
        panel, trials = _with_trials(panel, parsed, settings.family, trials), _TRIALS
    for name in filter(None, (weights, trials)):
        sizes = panel.numbers(name)
        panel.refuse(sizes < 0, sizes, name, "zero or more")
        if not sizes.any():
            raise InputError(f"Column {name!r} is zero in every row.")
        panel = panel.keep(sizes > 0)
    if time is not None and needs_time(corr):
        panel.require_distinct_times()
    y, level, precision = _response(panel, parsed, settings.family, weights, trials)
    design, rows = panel.design(parsed.terms)
    x, offsets = rows.x, rows.any_offset
    arrays = GeeData(y, x, panel.layout, design.names, offsets, precision)

    fit = fit_gee(arrays, settings)
    refit = one_at_a_time(
        lambda ids: fit_gee(arrays.take(ids), settings, fit.beta).estimates, len(x)
    )
    inference = infer(fit.estimates, len(x), options, refit)
    details = glm_details(settings.family, settings.link.name, fit)
    details |= {
        name: column for name, column in (("Weights", weights), ("Trials", trials)) if column
    }
    model = Model(
        title="Generalized estimating equations",
        formula=parsed,
        panel=panel,
        design=design,
        link=settings.link,
        rows=rows,
        y=y,
        event_level=level,
        details=details,
        prior_weights=precision,
    )
    nuisance = glm_nuisance(fit)
    return GeeResult(
        model, fit.estimates, inference, nuisance, (), fit, arrays, settings
    )._announced()


def _with_trials(panel: Panel, formula: Formula, family: Family, trials: str | None) -> Panel:
    """The panel with a column for the trials of `cbind(successes, failures)`."""
    if not isinstance(family, Binomial):
        formula.refuse_counts()
    if trials is not None:
        raise InputError("Give cbind(successes, failures) or trials=, not both.")
    assert formula.failures is not None
    parts = [
        panel.response(replace(formula, response=one))[0]
        for one in (formula.response, formula.failures)
    ]
    panel.refuse(parts[1] < 0, parts[1], formula.failures.text, "zero or more")
    return replace(panel, frame=panel.frame.assign(**{_TRIALS: parts[0] + parts[1]}))


def _response(
    panel: Panel, formula: Formula, family: Family, weights: str | None, trials: str | None
) -> tuple[FloatArray, str | None, FloatArray | None]:
    """The response, as a proportion if there are trials; its event level; and each row's precision."""
    is_binomial = isinstance(family, Binomial)
    y, level = panel.response(formula, is_binary=is_binomial)
    precision = None if weights is None else panel.numbers(weights)
    if trials is None:
        rule = f"{family.support} for family={family.name!r}"
        hint = " (for counts of successes, give trials=)" if is_binomial else ""
        panel.refuse(family.impossible(y), y, formula.response_name, rule + hint)
        return y, level, precision
    if not is_binomial:
        raise InputError("trials= applies only to family='binomial'.")
    sizes = panel.numbers(trials)
    panel.refuse(sizes % 1 != 0, sizes, trials, "a whole number")
    rule = f"a whole number of successes from 0 to {trials!r}"
    panel.refuse((y < 0) | (y > sizes) | (y % 1 != 0), y, formula.response_name, rule)
    return y / sizes, level, sizes if precision is None else sizes * precision
