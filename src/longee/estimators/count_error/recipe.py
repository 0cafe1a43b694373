"""The recipe that turns the arguments of `count_error_gql` into a model and the arrays to fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.choices import CountMethod
from longee.corrections.measurement import MeasurementErrors, within_subject
from longee.equations.correlations.autoregressive import Autoregressive
from longee.equations.families import FAMILIES
from longee.equations.identification import require_full_rank
from longee.equations.links import LINKS
from longee.equations.task import Solution, Task
from longee.errors import AssumptionWarning, InputError
from longee.estimators.count_error.checks import omitted_correlation
from longee.estimators.count_error.equations import (
    CountData,
    CountFit,
    CountSettings,
    NoisyCounts,
    fit_noisy_counts,
)
from longee.estimators.count_error.result import CountErrorResult
from longee.estimators.shared.driver import Inputs, Recipe
from longee.estimators.shared.noisy_covariates import ErrorArguments, by_column, require_plain_term
from longee.inference.checks import Checks
from longee.numerics.solver import Control
from longee.options import choose, number_between
from longee.panel.layout import Layout
from longee.panel.panel import Panel
from longee.results.model import FittedModel

WITHIN_SUBJECT = "within-subject"

_WITHIN_SUBJECT_WARNING = (
    "The paper's within-subject estimate assumes that the true covariate never changes within a subject, so "
    "it counts all real change as error. Its correlation is 1 / (visits - 1) whatever the data. Prefer a "
    "variance from a validation study, or replicates=."
)


@dataclass(frozen=True, kw_only=True)
class CountRecipe(Recipe[CountErrorResult], ErrorArguments):
    error_correlation: Mapping[str, float | str] | None
    method: str

    result = CountErrorResult

    @property
    def _correlations(self) -> dict[str, Any]:
        return by_column("error_correlation", self.error_correlation)

    def columns(self) -> Mapping[str, Any]:
        return self.replicate_columns()

    def settings(self, control: Control) -> CountSettings:
        return CountSettings(choose("method", self.method, get_args(CountMethod)), control)

    def prepare(
        self, inputs: Inputs, settings: CountSettings
    ) -> tuple[FittedModel, Task[NoisyCounts, CountFit]]:
        formula = inputs.formula
        variances = self.variances
        correlations = self._correlations
        self.check_noisy(formula, inputs.panel)
        for name in correlations.keys() - variances.keys():
            require_plain_term("error_correlation", name, formula)
            if name in self.repeats:
                raise InputError(
                    f"{name!r} has replicates=, which estimate its error. Do not also give it."
                )
            raise InputError(f"error_correlation names {name!r}, which has no error_variance.")
        panel = inputs.panel.complete(formula.columns)
        panel.require_distinct_times()
        y, _ = panel.response(formula)
        rule = "a count: a whole number, zero or more"
        panel.refuse((y < 0) | (y % 1 != 0), y, formula.response_name, rule)
        panel, sums = self.average_replicates(panel)
        design, rows = panel.design(formula.terms, keep_raw=self.noisy)
        require_full_rank(rows.x, design.names)
        counts = CountData(
            y, rows.x, _whole_visits(panel), design.names, np.zeros(len(y)) + rows.offset
        )
        errors = MeasurementErrors(
            _assumed_errors(counts, variances, correlations),
            panel.layout.n_subjects,
            {design.names.index(name): sums[name] for name in sums},
        )
        method = (
            settings.method if errors.matrix.any() else f"naive, by the {settings.method} equations"
        )
        uses_within_subject = WITHIN_SUBJECT in (*variances.values(), *correlations.values())
        model = FittedModel(
            title="Poisson mixed model with covariate error",
            formula=formula,
            panel=panel,
            design=design,
            family=FAMILIES["poisson"],
            link=LINKS["log"],
            rows=rows,
            y=y,
            details={"Method": method},
            cautions=(AssumptionWarning(_WITHIN_SUBJECT_WARNING),) if uses_within_subject else (),
        )
        return model, Task(
            solve=fit_noisy_counts, data=NoisyCounts(counts, errors), settings=settings
        )

    def describe(
        self, model: FittedModel, solution: Solution[NoisyCounts, CountFit]
    ) -> FittedModel:
        nuisance = solution.fit.estimates.named
        for name in self.noisy:
            variance, shared = solution.fit.errors.matrix[:, model.design.names.index(name)]
            nuisance |= {
                f"error_variance[{name}]": variance,
                f"error_correlation[{name}]": shared / (variance or 1),
            }
        return replace(model, nuisance=nuisance, error_variances=solution.fit.errors.matrix[0])

    def checks(self, model: FittedModel, solution: Solution[NoisyCounts, CountFit]) -> Checks:
        omitted = [
            name
            for name, variance in self.variances.items()
            if variance and name not in self._correlations
        ]
        check = partial(omitted_correlation, model, solution, omitted)
        return {
            **self.replicate_checks(model),
            **({"uncorrelated errors": check} if omitted else {}),
        }


def _whole_visits(panel: Panel) -> Layout:
    """The panel's layout, with times as whole numbers of steps since each subject's first visit."""
    spacing = Autoregressive(panel.layout)
    layout = panel.layout
    if layout.counts.max() < 2:
        raise InputError("No subject has two visits, so rho cannot be estimated.")
    time = layout.evenly(panel.time)
    steps = (time - layout.repeat(time[layout.starts])) / spacing.spacing
    rule = f"a whole number of steps of {spacing.spacing:g} after the subject's first visit"
    panel.refuse(np.abs(steps - steps.round()) > 1e-6, panel.time, str(panel.time_name), rule)
    return Layout(layout.counts, steps.round())


def _assumed_errors(
    data: CountData, variances: dict[str, Any], correlations: dict[str, Any]
) -> FloatArray:
    """The (2, p) array of the error variances, and their covariances between a subject's visits."""
    errors = np.zeros((2, len(data.x)))
    for name, variance in variances.items():
        term = data.names.index(name)
        phi = correlations.get(name, 0.0)
        if pd.api.types.is_list_like(variance) or pd.api.types.is_list_like(phi):
            raise InputError(f"The error in {name!r} has one variance and one correlation.")
        within_estimates = within_subject(data.x[term], data.layout)
        variance = (
            within_estimates[0]
            if variance == WITHIN_SUBJECT
            else number_between(f"error_variance[{name!r}]", variance, 0)
        )
        phi = (
            within_estimates[1]
            if phi == WITHIN_SUBJECT
            else number_between(f"error_correlation[{name!r}]", phi, 0, 1)
        )
        errors[:, term] = variance, variance * phi
    return errors
