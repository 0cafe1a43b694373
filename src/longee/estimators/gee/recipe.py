"""From `gee`'s arguments to its arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from longee.arrays import FloatArray
from longee.core.correlations import is_nested, needs_time
from longee.core.families import Binomial, Family, resolve_family
from longee.core.solver import Control
from longee.core.task import Solution, Task
from longee.errors import InputError
from longee.estimators.driver import Inputs, Recipe
from longee.estimators.gee.equations import GeeData, GeeSettings, batched_refit, fit_gee
from longee.estimators.gee.result import GeeResult
from longee.estimators.noisy_covariates import ErrorArguments
from longee.panel.formula import Formula
from longee.panel.panel import Panel
from longee.results.glm import glm_details, glm_nuisance
from longee.results.model import Model

_TRIALS = "successes + failures"


@dataclass(frozen=True, kw_only=True)
class GeeRecipe(Recipe[GeeResult], ErrorArguments):
    family: Any
    link: Any
    corr: Any
    weights: Any
    trials: Any
    dispersion: float | None
    subtract_p: bool

    result: ClassVar[type[Any]] = GeeResult
    takes_cbind = True

    def columns(self) -> Mapping[str, Any]:
        return {"weights": self.weights, "trials": self.trials, **self.replicate_columns()}

    def joins_subjects(self) -> bool:
        return is_nested(self.corr)

    def settings(self, control: Control) -> GeeSettings:
        family, link = resolve_family(self.family, self.link, self.dispersion)
        self.check_marginal(family, link, self.corr)
        return GeeSettings(family, link, self.corr, subtract_p=self.subtract_p, control=control)

    def prepare(self, inputs: Inputs, settings: GeeSettings) -> tuple[Model, Task[Any, Any]]:
        formula, weights, trials = inputs.formula, *map(inputs.columns.get, ("weights", "trials"))
        self.check_noisy(formula, inputs.panel)
        panel = inputs.panel.complete([*formula.columns, *filter(None, (weights, trials))])
        if formula.failures is not None:
            panel, trials = _with_trials(panel, formula, settings.family, trials), _TRIALS
        for name in filter(None, (weights, trials)):
            sizes = panel.numbers(name)
            panel.refuse(sizes < 0, sizes, name, "zero or more")
            if not sizes.any():
                raise InputError(f"Column {name!r} is zero in every row.")
            panel = panel.keep(sizes > 0)
        if panel.time_name is not None and needs_time(self.corr):
            panel.require_distinct_times()
        y, level = self.read_response(
            panel, formula, is_binary=isinstance(settings.family, Binomial)
        )
        y, precision = _with_precision(y, panel, formula, settings.family, weights, trials)
        if self.noisy and trials:
            raise InputError(
                "A covariate's error can be corrected only with one trial to a row, since trials "
                "that share a measurement share its error."
            )
        panel, sums = self.average_replicates(panel)
        design, rows = panel.design(formula.terms, keep_raw=self.noisy)
        model = Model(
            title="Generalized estimating equations",
            formula=formula,
            panel=panel,
            design=design,
            link=settings.link,
            rows=rows,
            y=y,
            event_level=level,
            details={name: one for name, one in (("Weights", weights), ("Trials", trials)) if one},
            prior_weights=precision,
        )
        layout = panel.layout
        if panel.clusters is not None:
            layout = replace(layout, cluster=panel.clusters.of_subject)
        data = GeeData(
            y,
            rows.x,
            layout,
            design.names,
            offset=rows.any_offset,
            precision=precision,
            errors=self.marginal_errors(model, settings.family, sums),
        )
        return model, Task(solve=fit_gee, data=data, settings=settings, batched=batched_refit)

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        details = {**glm_details(solution.fit), **model.details}
        model = replace(model, details=details, nuisance=glm_nuisance(solution.fit))
        return self.with_errors(model, solution.task.data.errors)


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


def _with_precision(
    y: FloatArray,
    panel: Panel,
    formula: Formula,
    family: Family,
    weights: str | None,
    trials: str | None,
) -> tuple[FloatArray, FloatArray | None]:
    """The checked response, as a proportion if there are trials, and each row's precision."""
    is_binomial = isinstance(family, Binomial)
    precision = None if weights is None else panel.numbers(weights)
    if trials is None:
        rule = f"{family.support} for family={family.name!r}"
        hint = " (for counts of successes, give trials=)" if is_binomial else ""
        panel.refuse(family.impossible(y), y, formula.response_name, rule + hint)
        return y, precision
    if not is_binomial:
        raise InputError("trials= applies only to family='binomial'.")
    sizes = panel.numbers(trials)
    panel.refuse(sizes % 1 != 0, sizes, trials, "a whole number")
    rule = f"a whole number of successes from 0 to {trials!r}"
    panel.refuse((y < 0) | (y > sizes) | (y % 1 != 0), y, formula.response_name, rule)
    return y / sizes, sizes if precision is None else sizes * precision
