"""The recipe that turns the arguments of `mixed` into a model and the arrays to fit."""

from dataclasses import dataclass, replace

import numpy as np

from longee.equations.links import LINKS
from longee.equations.task import Solution, Task
from longee.errors import AssumptionWarning, InputError, LongeeWarning
from longee.estimators.mixed.equations import MixedSettings, fit_mixed
from longee.estimators.mixed.result import MixedResult
from longee.estimators.reml.checks import standard_error_checks
from longee.estimators.reml.fit import RemlFit
from longee.estimators.reml.levels import RemlData, random_level, site_level
from longee.estimators.reml.recipe import RemlRecipe
from longee.estimators.reml.result import components_of, named_components
from longee.estimators.shared.driver import Inputs
from longee.inference.checks import Checks
from longee.inference.covariance import MODEL_BASED
from longee.numerics.solver import Control
from longee.results.model import FittedModel


@dataclass(frozen=True, kw_only=True)
class MixedRecipe(RemlRecipe[MixedResult]):
    result = MixedResult

    def settings(self, control: Control) -> None:
        return None

    def prepare(
        self, inputs: Inputs, settings: None
    ) -> tuple[FittedModel, Task[RemlData, RemlFit]]:
        formula = inputs.formula
        hierarchy = inputs.hierarchy
        subject_name = ":".join(map(str, inputs.panel.ids.names))
        if hierarchy is None:
            raise InputError(
                f"mixed needs a random term in the formula, such as + (1 | {subject_name}). For a model "
                "without one, use mmrm or gee."
            )
        panel = inputs.panel.complete(formula.columns)
        panel = replace(panel, notes=panel.notes + hierarchy.notes)
        y = panel.response(formula)[0]
        design, rows = panel.design(formula.terms)
        subject, z = random_level(hierarchy.of_subject, panel, panel.ids)
        site, site_z, layout = site_level(inputs, panel)
        cautions: list[LongeeWarning] = []
        if subject is None and layout.counts.max() > 1:
            message = (
                f"The subjects have no random term, so given {site} their responses count as independent. "
                f"Add (1 | {subject_name})."
            )
            cautions.append(AssumptionWarning(message))
        if len(np.unique(y)) == 2:
            message = (
                f"{formula.response_name} has two values, and mixed is for a continuous response. Use gee "
                "with family='binomial'."
            )
            cautions.append(AssumptionWarning(message))
        model = FittedModel(
            title="Linear mixed model",
            formula=formula,
            panel=panel,
            design=design,
            link=LINKS["identity"],
            rows=rows,
            y=y,
            details={"Covariance": f"{' + '.join(map(str, formula.terms.random))}, by REML"},
            cautions=tuple(cautions),
        )
        data = RemlData(
            y,
            rows.x,
            layout,
            design.names,
            offset=rows.offset_or_none,
            z=z,
            site_z=site_z,
            group=np.zeros(layout.n_subjects, int),
        )
        mixed_settings = MixedSettings(subject=subject, site=site, control=inputs.control)
        return model, Task(solve=fit_mixed, data=data, settings=mixed_settings)

    def describe(self, model: FittedModel, solution: Solution[RemlData, RemlFit]) -> FittedModel:
        fit = solution.fit
        nuisance = named_components(components_of(fit.levels))
        return replace(model, nuisance=nuisance | {"residual variance": float(fit.values[0])})

    def checks(self, model: FittedModel, solution: Solution[RemlData, RemlFit]) -> Checks:
        return (
            standard_error_checks(model, solution.fit) if solution.options.se in MODEL_BASED else {}
        )
