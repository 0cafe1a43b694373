"""`ipw_gee`, from a formula and a table."""

from typing import Any, get_args

import numpy as np

from longee.arrays import FloatArray
from longee.core.families import Binomial, Family, resolve_family
from longee.core.inference import InferenceOptions, Reference, StandardErrors, infer
from longee.core.links import LINKS, Link
from longee.core.missingness_formula import dropout_model, observation_model
from longee.core.patterned import is_independence
from longee.core.resampling import one_at_a_time
from longee.core.solver import Control
from longee.errors import InputError
from longee.estimators.ipw.equations import IpwData, IpwMethod, IpwSettings, fit_ipw
from longee.estimators.ipw.result import IpwResult
from longee.options import choose
from longee.panel.design import Design
from longee.panel.formula import Formula, Term, Terms, parse_formula, parse_terms
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.panel.sources import Id, as_frame, with_arrays
from longee.panel.syntax import Expression
from longee.results.glm import glm_details, glm_nuisance
from longee.results.model import Model
from longee.results.weighted import weight_designs, weight_details, weight_names

_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


def ipw_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    observed: str | None = None,
    dropout: str | None = None,
    family: Any = "gaussian",
    corr: Any = "independence",
    method: IpwMethod = "residual",
    link: Any = None,
    offset: Any = None,
    dispersion: float | None = None,
    outcome: str | None = None,
    outcome_link: str | None = None,
    first_dropout: float | None = None,
    truncate_gaps: bool = False,
    max_weight: float | None = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> IpwResult:
    """Fit a marginal model to responses that are missing at random, by inverse weighting.

    With `pi` the fitted probability of seeing a response, `I` its indicator, and `V` the working
    covariance over all scheduled visits, the methods solve:

    - residual: `sum D' V^-1 diag(I / pi) (y - mu) = 0`. It needs the model for `pi` to be right.
    - doubly-robust: `sum D' V^-1 (y~ - mu) = 0`, where `y~` adds to `I y / pi` an augmentation from
      an outcome model. It needs either that model or the one for `pi` to be right.
    - published: `sum D' V*^-1 (I y / pi - mu) = 0`, eq. 17 of Balan and Jankovic. It allows `pi`
      to depend on covariates only, takes the scale as 1 and `pi` as known, and changes when a
      constant is added to the response.

    All assume that every `pi` stays clear of zero, and that missingness does not depend on the
    missing value itself. The first two carry the fitted models into their standard errors.

    Args:
        time: The column of planned visit times. A missed visit is an empty response or no row.
        observed: A one-sided formula in covariates, for the log odds of being observed. Without it
            or `dropout`, the terms of `formula` are used.
        dropout: A one-sided formula for the log odds of leaving for good, in which `lag(y)` and
            `lag(y, 2)` are earlier responses.
        method: residual, doubly-robust or published.
        outcome: The doubly robust method's outcome model. By default it has the terms of the other
            two formulas, and under `dropout` the previous response.
        outcome_link: identity, log or logit. By default the one that suits the family, but identity in
            place of log under dropout.
        first_dropout: The earliest time at which a subject can be lost. By default the second visit.
        truncate_gaps: Under `dropout`, treat a subject's first missed visit as leaving, and drop
            their later responses. Otherwise a return is an error.
        max_weight: A cap on the weights.

    The other arguments are as in `gee`.
    """
    options = InferenceOptions.checked(se, reference, resamples, seed)
    method = choose("method", method, get_args(IpwMethod))
    chosen, chosen_link = resolve_family(family, link, dispersion)
    _check_method(method, chosen, chosen_link, observed, dropout, outcome or outcome_link)
    if dropout is None and (first_dropout is not None or truncate_gaps):
        raise InputError("first_dropout= and truncate_gaps= apply only with a dropout= model.")
    control = Control(max_iter, tol)
    settings = IpwSettings(
        chosen,
        chosen_link,
        corr,
        method,
        _outcome_link(chosen, outcome_link, dropout is not None),
        control,
    )

    frame, names_given = with_arrays(as_frame(data), {"id": id, "offset": offset})
    id = names_given["id"]
    parsed = parse_formula(formula, frame, names_given["offset"])
    parsed.refuse_counts()
    missing_terms = parsed.terms.joined((), parsed.terms.option)
    for option, text in (("observed=", observed), ("dropout=", dropout)):
        if text is not None:
            missing_terms = parse_terms(text, frame, option)
    if outcome is None:
        outcome_terms = _default_outcome(parsed, missing_terms, dropout is not None)
    else:
        outcome_terms = parse_terms(outcome, frame, "outcome=")
    panel = Panel.for_formula(
        parsed,
        frame,
        id=id,
        time=time,
        terms=[missing_terms, outcome_terms],
    )
    covariates = [*parsed.terms.columns, *missing_terms.columns, *outcome_terms.columns]
    schedule = Schedule.of(panel, parsed, covariates)
    if dropout is None:
        missingness = observation_model(
            schedule, missing_terms, max_weight, every_visit=method == "published"
        )
    else:
        schedule = schedule.monotone(truncate_gaps=truncate_gaps)
        missingness = dropout_model(schedule, missing_terms, first_dropout, max_weight)

    panel, shape = schedule.panel, schedule.observed.shape
    y, level = panel.response(parsed, is_binary=isinstance(chosen, Binomial))
    rule = f"{chosen.support} for family={chosen.name!r}"
    panel.refuse(chosen.impossible(y), y, parsed.response_name, rule)
    # Only under independence does a weighted residual leave the missed visits out of the equation.
    sparse = method == "residual" and is_independence(corr)
    needed = panel.present(parsed.terms.columns) if sparse else np.ones(len(y), bool)
    design, rows = panel.design(parsed.terms, needed)
    x, others = rows.x, weight_designs(missingness)
    outcomes = None
    if method == "doubly-robust":
        outcome_design, outcomes = _outcome_design(schedule, outcome_terms, dropout is not None)
        others += [outcome_design] * (outcome is not None)
    arrays = IpwData(
        y.reshape(shape),
        _stand_in(x, needed).reshape(-1, *shape),
        schedule.times,
        design.names,
        missingness,
        outcomes,
        _stand_in(rows.offset, needed).reshape(shape) if design.offsets else None,
        panel.layout.monthly_from,
    )

    fit = fit_ipw(arrays, settings)
    refit = one_at_a_time(
        lambda ids: fit_ipw(arrays.take(ids), settings, fit.marginal.beta).estimates,
        len(fit.estimates.values),
    )
    inference = infer(fit.estimates, len(x), options, refit)
    details = {
        "Method": method,
        **glm_details(chosen, chosen_link.name, fit.marginal),
        "Observed model" if dropout is None else "Dropout model": str(missing_terms),
        **({"Outcome model": str(outcome_terms)} if method == "doubly-robust" else {}),
        **weight_details(fit.weights),
    }
    title = "Inverse-probability-weighted GEE"
    model = Model(
        title=title,
        formula=parsed,
        panel=panel,
        design=design,
        link=chosen_link,
        rows=rows,
        y=y,
        event_level=level,
        details=details,
        other_designs=others,
        inverse_probabilities=fit.weights.weights.ravel(),
    )
    names = weight_names(missingness)
    nuisance = glm_nuisance(fit.marginal) | dict(zip(names, fit.weights.coefficients, strict=True))
    stacked = () if method == "published" else names
    return IpwResult(
        model, fit.estimates, inference, nuisance, stacked, fit.marginal, fit.weights
    )._announced()


def _check_method(
    method: str, family: Family, link: Link, observed: Any, dropout: Any, outcome: Any
) -> None:
    if observed is not None and dropout is not None:
        raise InputError(
            "Give observed= (missingness that depends on covariates) or dropout= (leaving for good, "
            "which may depend on earlier responses), not both."
        )
    if outcome is not None and method != "doubly-robust":
        raise InputError("outcome= and outcome_link= apply only to method='doubly-robust'.")
    if method != "published":
        return
    if dropout is not None:
        raise InputError(
            "method='published' lets missingness depend on covariates only, so it takes observed=. "
            "For dropout=, use method='residual' or 'doubly-robust'."
        )
    if _CANONICAL_LINKS.get(family.name) != link.name:
        raise InputError(
            "method='published' is defined for the gaussian, binomial and poisson families with "
            f"their usual links, not for family={family.name!r} with link={link.name!r}."
        )


def _outcome_link(family: Family, given: str | None, is_dropout: bool) -> Link:
    if given is None:
        usual = _CANONICAL_LINKS.get(family.name, "log")
        # A log link would make a count exponential in the one before, and extrapolate wildly.
        return LINKS["identity" if is_dropout and usual == "log" else usual]
    return LINKS[choose("outcome_link", given, list(_CANONICAL_LINKS.values()))]


def _default_outcome(formula: Formula, missing_terms: Terms, is_dropout: bool) -> Terms:
    lags = [Expression.lag(name) for name in formula.response_columns if is_dropout]
    terms = [*missing_terms.terms, *(Term((lag,)) for lag in lags)]
    return formula.terms.joined(terms, "outcome=")


def _outcome_design(
    schedule: Schedule, terms: Terms, is_dropout: bool
) -> tuple[Design, FloatArray]:
    if not is_dropout and terms.lagged & set(schedule.responses):
        raise InputError("outcome= can use earlier responses only with a dropout= model.")
    needed = schedule.at_risk() if is_dropout else np.ones_like(schedule.observed)
    design, z = schedule.history_design(terms, needed)
    return design, z.reshape(-1, *needed.shape)


def _stand_in(values: Any, needed: FloatArray) -> FloatArray:
    """Give the rows that the equation ignores a real row's values, so their means are possible."""
    return values if needed.all() else np.where(needed, values, values[..., [np.argmax(needed)]])
