"""The recipe that turns the arguments of `gee` into a model and the arrays to fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations import is_nested, needs_time
from longee.equations.families import Binomial
from longee.equations.task import Task
from longee.errors import InputError
from longee.estimators.gee.result import CategoricalGeeResult, GeeResult
from longee.estimators.marginal.equations import GeeData, GeeSettings, batched_refit, fit_gee
from longee.estimators.marginal.numbers import NumericResponse
from longee.estimators.marginal.recipe import MarginalRecipe
from longee.estimators.shared.driver import Inputs
from longee.formula.terms import Formula
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.results.model import FittedModel

_TRIALS = "successes + failures"


@dataclass(frozen=True, kw_only=True)
class GeeRecipe(MarginalRecipe[GeeResult]):
    weights: Any
    trials: Any
    subtract_p: bool
    missed_as: Any

    result = GeeResult
    result_for_categories = CategoricalGeeResult
    takes_cbind = True

    def columns(self) -> Mapping[str, Any]:
        return {"weights": self.weights, "trials": self.trials, **self.replicate_columns()}

    def joins_subjects(self) -> bool:
        return is_nested(self.corr)

    @property
    def _is_binomial(self) -> bool:
        return isinstance(self.response, NumericResponse) and isinstance(
            self.response.family, Binomial
        )

    def prepare(self, inputs: Inputs, settings: None) -> tuple[FittedModel, Task[Any, Any]]:
        response = self.response
        weights = inputs.columns.get("weights")
        trials = inputs.columns.get("trials")
        formula = response.adapted(inputs.formula)
        if not self._is_binomial:
            formula.refuse_counts()
            if trials is not None:
                raise InputError("trials= applies only to family='binomial'.")
        self.check_noisy(formula, inputs.panel)
        if self.missed_as is None:
            panel = inputs.panel.complete([*formula.columns, *filter(None, (weights, trials))])
        else:
            panel = _with_missed_visits(inputs.panel, formula, weights, trials)
        if formula.failures is not None:
            panel = _with_trials(panel, formula, trials)
            trials = _TRIALS
        for name in filter(None, (weights, trials)):
            sizes = panel.numbers(name)
            panel.refuse(sizes < 0, sizes, name, "zero or more")
            if not sizes.any():
                raise InputError(f"Column {name!r} is zero in every row.")
            panel = panel.keep(sizes > 0)
        if panel.time_name is not None and needs_time(self.corr):
            panel.require_distinct_times()
        y, make_model = response.read(panel, formula)
        columns = {"Weights": weights, "Trials": trials}
        details = {heading: column for heading, column in columns.items() if column}
        if self.missed_as is not None:
            details["Missed visits"] = f"{np.isnan(y).sum()} count as {self.missed_as!r}"
            y = np.where(np.isnan(y), response.as_number(self.missed_as, panel, formula), y)
        precision = None if weights is None else panel.numbers(weights)
        if trials is None:
            hint = " (for counts of successes, give trials=)" if self._is_binomial else ""
            response.refuse_impossible(y, panel, formula, hint)
        else:
            y, sizes = _as_proportions(y, panel, formula, trials)
            precision = sizes if precision is None else sizes * precision
        if self.noisy and trials:
            raise InputError(
                "A covariate's error can be corrected only with one trial to a row, since trials "
                "that share a measurement share its error."
            )
        panel, replicate_sums = self.average_replicates(panel)
        design, rows = panel.design(formula.terms, keep_raw=self.noisy)
        model = make_model(
            title="Generalized estimating equations",
            formula=formula,
            panel=panel,
            design=design,
            rows=rows,
            y=y,
            details=details,
            prior_weights=precision,
        )
        layout = panel.layout
        if panel.clusters is not None:
            layout = replace(layout, cluster=panel.clusters.of_subject)
        data = GeeData(
            y, rows.x, layout, design.names, offset=rows.offset_or_none, precision=precision
        )
        if isinstance(response, NumericResponse):
            gee_settings = GeeSettings(
                response.family,
                response.link,
                self.corr,
                subtract_p=self.subtract_p,
                control=inputs.control,
            )
            task = Task(solve=fit_gee, data=data, settings=gee_settings, batched=batched_refit)
        else:
            task = response.task(model, data, self.corr, inputs.control)
        return model, task.corrected(*self.error_corrections(model, replicate_sums))


def _with_missed_visits(
    panel: Panel, formula: Formula, weights: str | None, trials: str | None
) -> Panel:
    """The panel with a row for every planned visit, which `missed_as` needs."""
    if trials is not None or formula.failures is not None:
        raise InputError("missed_as= needs one response to a visit, and not a count of trials.")
    if panel.time_name is None:
        raise InputError("missed_as= needs the planned visits. Name their column with time=.")
    covariates = [*formula.terms.columns, *filter(None, [weights])]
    panel = Schedule.of(panel, formula, covariates).planned_visits().panel
    panel.require_values(covariates, np.ones(len(panel.frame), dtype=bool), "missed_as=")
    return panel


def _with_trials(panel: Panel, formula: Formula, trials: str | None) -> Panel:
    """The panel with a column for the trials of `cbind(successes, failures)`."""
    if trials is not None:
        raise InputError("Give cbind(successes, failures) or trials=, not both.")
    assert formula.failures is not None
    successes = panel.response(formula)[0]
    failures = panel.response(replace(formula, response=formula.failures))[0]
    panel.refuse(failures < 0, failures, formula.failures.text, "zero or more")
    return replace(panel, frame=panel.frame.assign(**{_TRIALS: successes + failures}))


def _as_proportions(
    y: FloatArray, panel: Panel, formula: Formula, trials: str
) -> tuple[FloatArray, FloatArray]:
    """The checked successes as proportions, and the numbers of trials."""
    sizes = panel.numbers(trials)
    panel.refuse(sizes % 1 != 0, sizes, trials, "a whole number")
    rule = f"a whole number of successes from 0 to {trials!r}"
    panel.refuse((y < 0) | (y > sizes) | (y % 1 != 0), y, formula.response_name, rule)
    return y / sizes, sizes
