"""From `ipw_gee`'s arguments to its arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, get_args

import numpy as np

from longee.arrays import FloatArray
from longee.core.checks import Check, Checks
from longee.core.correlations import is_independence
from longee.core.families import Binomial, Family, resolve_family
from longee.core.links import LINKS, Link
from longee.core.solver import Control
from longee.core.task import Solution, Task
from longee.errors import InputError
from longee.estimators.driver import Inputs, Recipe
from longee.estimators.ipw.equations import IpwData, IpwMethod, IpwSettings, fit_ipw
from longee.estimators.ipw.result import IpwResult
from longee.estimators.ipw.tilt import Tilt, tilt_by_row, tilt_column, tilt_text
from longee.estimators.missingness import DropoutArguments, observation_model, stand_in
from longee.estimators.missingness_checks import follows_last_response, weight_checks
from longee.estimators.noisy_covariates import ErrorArguments
from longee.options import choose
from longee.panel.design import Design
from longee.panel.formula import Formula, Term, Terms
from longee.panel.schedule import Schedule
from longee.panel.syntax import Expression
from longee.results.glm import glm_details, glm_nuisance
from longee.results.model import Model
from longee.results.weighted import weight_designs, weight_details

_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


@dataclass(frozen=True, kw_only=True)
class IpwRecipe(Recipe[IpwResult], DropoutArguments, ErrorArguments):
    observed: str | None
    family: Any
    link: Any
    corr: Any
    method: str
    dispersion: float | None
    outcome: str | None
    outcome_link: str | None
    tilt: Tilt

    result: ClassVar[type[Any]] = IpwResult

    def formulas(self) -> Mapping[str, str | None]:
        return {"observed": self.observed, "dropout": self.dropout, "outcome": self.outcome}

    def columns(self) -> Mapping[str, Any]:
        return {"tilt": tilt_column(self.tilt), **self.replicate_columns()}

    def settings(self, control: Control) -> IpwSettings:
        method = choose("method", self.method, get_args(IpwMethod))
        family, link = resolve_family(self.family, self.link, self.dispersion)
        outcome = self.outcome or self.outcome_link
        _check_method(method, family, link, self.observed, self.dropout, outcome)
        self.check_dropout(caps_other_weights=True)
        self.check_marginal(family, link, self.corr)
        if self.noisy and method != "residual":
            raise InputError(
                "error_variance= and replicates= need method='residual'. The other methods replace "
                "the response by one that shares the covariate's error, or that is not 0 or 1."
            )
        if self.tilt is not None and (self.dropout is None or method != "residual"):
            raise InputError(
                "tilt= needs a dropout= model and method='residual'. An outcome model fitted to "
                "those who stayed does not describe those who left for the unseen value."
            )
        outcome_link = _outcome_link(family, self.outcome_link, self.dropout is not None)
        return IpwSettings(family, link, self.corr, method, outcome_link, control)

    def prepare(self, inputs: Inputs, settings: IpwSettings) -> tuple[Model, Task[Any, Any]]:
        formula, method, is_dropout = inputs.formula, settings.method, self.dropout is not None
        missing_terms = inputs.terms.get("dropout") or inputs.terms.get("observed")
        missing_terms = missing_terms or formula.terms.joined((), formula.terms.option)
        outcome_terms = inputs.terms.get("outcome") or _default_outcome(
            formula, missing_terms, is_dropout
        )
        self.check_noisy(formula, inputs.panel)
        covariates = [*formula.terms.columns, *missing_terms.required, *outcome_terms.required]
        covariates += filter(None, [inputs.columns.get("tilt")])
        schedule = Schedule.of(
            inputs.panel, formula, covariates, missing_terms.lagged | outcome_terms.lagged
        )
        if is_dropout:
            schedule, missingness = self.dropout_model(schedule, missing_terms)
        else:
            missingness = observation_model(
                schedule, missing_terms, self.max_weight, every_visit=method == "published"
            )
        # Only under independence does a weighted residual leave the missed visits out of the equation.
        is_sparse = method == "residual" and is_independence(self.corr)
        if is_sparse:
            schedule = schedule.blank_where_undefined(formula.terms)

        (panel, sums), shape, family = (
            self.average_replicates(schedule.panel),
            schedule.observed.shape,
            settings.family,
        )
        if self.tilt is not None:
            missingness = replace(missingness, tilt=tilt_by_row(self.tilt, panel).reshape(shape))
        y, level = self.read_response(panel, formula, is_binary=isinstance(family, Binomial))
        rule = f"{family.support} for family={family.name!r}"
        panel.refuse(family.impossible(y), y, formula.response_name, rule)
        needed = panel.present(formula.terms.columns) if is_sparse else np.ones(len(y), bool)
        design, rows = panel.design(formula.terms, needed, keep_raw=self.noisy)
        details = {"Dropout model" if is_dropout else "Observed model": str(missing_terms)}
        details |= {} if self.tilt is None else {"Tilt": tilt_text(self.tilt)}
        others, outcomes = weight_designs(missingness), None
        if method == "doubly-robust":
            outcome_design, outcomes = _outcome_design(schedule, outcome_terms, is_dropout)
            others += [outcome_design] * (self.outcome is not None)
            details["Outcome model"] = str(outcome_terms)
        model = Model(
            title="Inverse-probability-weighted GEE",
            formula=formula,
            panel=panel,
            design=design,
            link=settings.link,
            rows=rows,
            y=y,
            event_level=level,
            details=details,
            other_designs=others,
        )
        data = IpwData(
            y.reshape(shape),
            stand_in(rows.x, needed).reshape(-1, *shape),
            schedule.times,
            design.names,
            missingness,
            outcome=outcomes,
            offset=stand_in(rows.offset, needed).reshape(shape) if design.offsets else None,
            monthly_from=panel.layout.monthly_from,
            errors=self.marginal_errors(model, family, sums),
        )
        return model, Task(solve=fit_ipw, data=data, settings=settings)

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        fit = solution.fit
        details = {"Method": solution.task.settings.method, **glm_details(fit.marginal)}
        model = replace(
            model,
            details={**details, **model.details, **weight_details(fit.weights)},
            nuisance=glm_nuisance(fit.marginal) | fit.weights.named,
            inverse_probabilities=fit.weights.weights.ravel(),
        )
        return self.with_errors(model, solution.task.data.errors)

    def checks(self, model: Model, solution: Solution[Any, Any]) -> Checks:
        settings, weights = solution.task.settings, solution.fit.weights
        is_numeric = isinstance(settings, IpwSettings)
        is_augmented = is_numeric and settings.method == "doubly-robust"
        can_augment = is_numeric and not (is_augmented or self.noisy) and self.tilt is None
        checks = weight_checks(model, weights, can_augment=can_augment, is_augmented=is_augmented)
        if self.dropout is not None or not checks:
            return checks
        return {
            "missingness by covariates alone": partial(_by_covariates, model, solution),
            **checks,
        }


def _by_covariates(model: Model, solution: Solution[Any, Any]) -> Check:
    data, fit = solution.task.data, solution.fit
    y = data.y
    if isinstance(solution.task.settings, IpwSettings):
        eta = fit.marginal.state.problem.linear_predictor(fit.marginal.beta)
        y = y - model.link.invert(eta)[0].reshape(y.shape)
    return follows_last_response(model, fit.weights, y, data.x)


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
