"""The recipe that turns the arguments of `ipw_gee` into a model and the arrays to fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from longee.arrays import FloatArray
from longee.choices import IpwMethod
from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.design.matrix import Design
from longee.equations.correlations import is_independence
from longee.equations.families import Family
from longee.equations.links import LINKS, Link
from longee.equations.task import Solution, Task
from longee.errors import InputError
from longee.estimators.ipw.equations import IpwData, IpwSettings, fit_ipw
from longee.estimators.ipw.result import CategoricalIpwResult, IpwResult
from longee.estimators.ipw.tilt import Tilt, tilt_by_row, tilt_column, tilt_text
from longee.estimators.marginal.numbers import NumericResponse
from longee.estimators.marginal.recipe import MarginalRecipe
from longee.estimators.shared.driver import Inputs
from longee.estimators.shared.missingness import (
    DropoutArguments,
    fill_ignored_rows,
    gap_model,
    observation_model,
)
from longee.estimators.shared.missingness_checks import follows_last_response, weight_checks
from longee.formula.syntax import Expression
from longee.formula.terms import Formula, Term, Terms
from longee.inference.checks import Check, Checks
from longee.numerics.solver import Control
from longee.options import choose
from longee.panel.schedule import Schedule
from longee.results.model import FittedModel

_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


@dataclass(frozen=True, kw_only=True)
class IpwRecipe(MarginalRecipe[IpwResult], DropoutArguments):
    observed: str | None
    method: str
    outcome: str | None
    outcome_link: str | None
    tilt: Tilt

    result = IpwResult
    result_for_categories = CategoricalIpwResult

    @property
    def _method(self) -> IpwMethod:
        return choose("method", self.method, get_args(IpwMethod))

    def formulas(self) -> Mapping[str, str | None]:
        return {"observed": self.observed, "dropout": self.dropout, "outcome": self.outcome}

    def columns(self) -> Mapping[str, Any]:
        return {
            "tilt": tilt_column(self.tilt),
            "planned_end": self.planned_end,
            **self.replicate_columns(),
        }

    def settings(self, control: Control) -> IpwSettings | None:
        method = self._method
        response = self.response
        if method != "residual" and not isinstance(response, NumericResponse):
            raise InputError(
                f"family={response.name!r} needs method='residual'. The other methods replace the "
                "response by a number, which is no category."
            )
        _check_method(method, self.dropout, self.outcome or self.outcome_link)
        if self.truncate_gaps and self.dropout is not None and self.observed is not None:
            raise InputError(
                "Beside dropout=, observed= models the gaps that truncate_gaps= removes."
            )
        self.check_dropout(caps_other_weights=True)
        super().settings(control)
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
        if not isinstance(response, NumericResponse):
            return None
        family = response.family
        link = response.link
        if method == "published" and _CANONICAL_LINKS.get(family.name) != link.name:
            raise InputError(
                "method='published' is defined for the gaussian, binomial and poisson families with "
                f"their usual links, not for family={family.name!r} with link={link.name!r}."
            )
        outcome_link = _outcome_link(family, self.outcome_link, self.dropout is not None)
        return IpwSettings(
            family, link, self.corr, method=method, outcome_link=outcome_link, control=control
        )

    def prepare(
        self, inputs: Inputs, settings: IpwSettings | None
    ) -> tuple[FittedModel, Task[Any, Any]]:
        response = self.response
        method = self._method
        is_dropout = self.dropout is not None
        formula = response.adapted(inputs.formula)
        missing_terms = inputs.terms.get("dropout") or inputs.terms.get("observed")
        missing_terms = missing_terms or formula.terms.joined((), formula.terms.option)
        outcome_terms = inputs.terms.get("outcome") or _default_outcome(
            formula, missing_terms, is_dropout
        )
        self.check_noisy(formula, inputs.panel)
        gap_terms = inputs.terms.get("observed") if is_dropout else None
        auxiliary_terms = [missing_terms, outcome_terms, *filter(None, [gap_terms])]
        covariates = list(formula.terms.columns)
        covariates += [name for terms in auxiliary_terms for name in terms.required]
        lagged = {name for terms in auxiliary_terms for name in terms.lagged}
        end = inputs.columns.get("planned_end")
        schedule = Schedule.of(inputs.panel, formula, covariates, lagged, end).planned_visits()
        if is_dropout:
            gapless_method = "method='doubly-robust'" if method == "doubly-robust" else None
            schedule, missingness = self.dropout_model(
                schedule, missing_terms, without_gaps=gapless_method
            )
            due = None if schedule.due.all() else schedule.due
            missingness = replace(missingness, gaps=gap_model(schedule, gap_terms), due=due)
        else:
            missingness = observation_model(
                schedule, missing_terms, self.max_weight, every_visit=method == "published"
            )
        # Only under independence does a weighted residual leave the missed visits out of the equation.
        skips_missed = method == "residual" and is_independence(self.corr)
        if skips_missed:
            schedule = schedule.blank_where_undefined(formula.terms)

        panel, replicate_sums = self.average_replicates(schedule.panel.keep(schedule.due.ravel()))
        if self.tilt is not None:
            tilts = missingness.on_grid(tilt_by_row(self.tilt, panel))
            missingness = replace(missingness, tilt=tilts)
        y, make_model = response.read(panel, formula)
        response.refuse_impossible(y, panel, formula)
        needed = panel.present(formula.terms.columns) if skips_missed else np.ones(len(y), bool)
        design, rows = panel.design(formula.terms, needed, keep_raw=self.noisy)
        details = {"Dropout model" if is_dropout else "Observed model": str(missing_terms)}
        if missingness.gaps is not None:
            details["Model for gaps"] = str(gap_terms or "an intercept for each visit")
        if end is not None:
            details["Planned end"] = end
        if self.tilt is not None:
            details["Tilt"] = tilt_text(self.tilt)
        other_designs = missingness.designs
        outcomes = None
        if method == "doubly-robust":
            outcome_design, outcomes = _outcome_design(schedule, outcome_terms, is_dropout)
            if self.outcome is not None:
                other_designs += [outcome_design]
            details["Outcome model"] = str(outcome_terms)
        model = make_model(
            title="Inverse-probability-weighted GEE",
            formula=formula,
            panel=panel,
            design=design,
            rows=rows,
            y=y,
            details=details,
            other_designs=other_designs,
        )
        offset = fill_ignored_rows(rows.offset, needed) if design.offsets else None
        data = IpwData(
            y,
            fill_ignored_rows(rows.x, needed),
            panel.layout,
            design.names,
            offset=offset,
            outcome=outcomes,
        )
        if isinstance(response, NumericResponse):
            task = Task(solve=fit_ipw, data=data, settings=settings)
        else:
            task = response.task(model, data, self.corr, inputs.control)
        errors = self.error_corrections(model, replicate_sums)
        y = missingness.on_grid(y, np.nan)
        return model, task.corrected(fit_weights(missingness, ~np.isnan(y), y), *errors)

    def describe(self, model: FittedModel, solution: Solution[Any, Any]) -> FittedModel:
        model = super().describe(model, solution)
        if not isinstance(self.response, NumericResponse):
            return model
        return replace(model, details={"Method": self._method, **model.details})

    def checks(self, model: FittedModel, solution: Solution[Any, Any]) -> Checks:
        weights = solution.task.corrections[0]
        is_numeric = isinstance(self.response, NumericResponse)
        assert isinstance(weights, Weights)
        is_augmented = self._method == "doubly-robust"
        can_augment = is_numeric and not (is_augmented or self.noisy or weights.model.gaps)
        can_augment &= self.tilt is None

        def task_with(missingness: MissingnessModel) -> Task[Any, Any]:
            new_weights = fit_weights(missingness, weights.weights > 0, weights.y)
            return replace(solution.task, corrections=[new_weights, *solution.task.corrections[1:]])

        checks = weight_checks(
            model, solution, weights, task_with, can_augment=can_augment, is_augmented=is_augmented
        )
        check = partial(_check_last_response, model, solution, weights, is_numeric)
        if weights.gap_hazard is not None:
            assert weights.model.gaps is not None
            if not weights.model.gaps.uses_history:
                checks = {"gaps by covariates alone": check, **checks}
        elif self.dropout is None and checks:
            checks = {"missingness by covariates alone": check, **checks}
        return {**checks, **super().checks(model, solution)}


def _check_last_response(
    model: FittedModel, solution: Solution[Any, Any], weights: Weights, is_numeric: bool
) -> Check:
    """Check that missingness, which the weights tie to covariates alone, ignores the last response."""
    fit = solution.fit
    on_grid = weights.model.on_grid
    y = model.y
    if is_numeric:
        y = y - model.link.invert(fit.state.problem.linear_predictor(fit.beta))[0]
    return follows_last_response(model, weights, on_grid(y, np.nan), on_grid(solution.task.data.x))


def _check_method(method: str, dropout: str | None, outcome: str | None) -> None:
    if outcome is not None and method != "doubly-robust":
        raise InputError("outcome= and outcome_link= apply only to method='doubly-robust'.")
    if method == "published" and dropout is not None:
        raise InputError(
            "method='published' lets missingness depend on covariates only, so it takes observed=. "
            "For dropout=, use method='residual' or 'doubly-robust'."
        )


def _outcome_link(family: Family, name: str | None, is_dropout: bool) -> Link:
    """The outcome model's link: the one named, or else a default that suits the family."""
    if name is None:
        usual = _CANONICAL_LINKS.get(family.name, "log")
        # A log link would make a count exponential in the one before, and extrapolate wildly.
        return LINKS["identity" if is_dropout and usual == "log" else usual]
    return LINKS[choose("outcome_link", name, list(_CANONICAL_LINKS.values()))]


def _default_outcome(formula: Formula, missing_terms: Terms, is_dropout: bool) -> Terms:
    """The default outcome model: the terms of both formulas, and under dropout the last response."""
    lags = [Expression.lag(name) for name in formula.response_columns if is_dropout]
    terms = [*missing_terms.terms, *(Term((lag,)) for lag in lags)]
    return formula.terms.joined(terms, "outcome=")


def _outcome_design(
    schedule: Schedule, terms: Terms, is_dropout: bool
) -> tuple[Design, FloatArray]:
    """The outcome model's design, and its (q, subjects, visits) array."""
    if not is_dropout and terms.lagged & set(schedule.responses):
        raise InputError("outcome= can use earlier responses only with a dropout= model.")
    needed = schedule.at_risk() if is_dropout else np.ones_like(schedule.observed)
    design, z = schedule.history_design(terms, needed)
    return design, z.reshape(-1, *needed.shape)
