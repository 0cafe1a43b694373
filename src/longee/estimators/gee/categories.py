"""`gee` for ordinal and nominal responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.core.categorical import CategoricalFit, CategoricalProblem
from longee.core.correlations.odds_ratios import ASSOCIATIONS
from longee.core.solver import Control
from longee.core.task import Solution, Task
from longee.errors import AssumptionWarning
from longee.estimators.categorical.equations import CategoricalSettings, solve_categorical
from longee.estimators.categorical.recipe import ForCategories
from longee.estimators.categorical.result import CategoricalResult
from longee.estimators.driver import Inputs
from longee.estimators.gee.equations import GeeData
from longee.estimators.gee.recipe import GeeRecipe
from longee.estimators.gee.result import GeeResult
from longee.options import number_between
from longee.results.model import Model


def fit_categorical(
    data: GeeData, settings: CategoricalSettings, start: FloatArray | None = None
) -> CategoricalFit:
    """`data.y` numbers the categories from 0. For an ordinal fit, `data.x` starts with a constant."""
    problem = CategoricalProblem(
        y=data.y,
        x=data.x,
        layout=data.layout,
        mean=settings.mean,
        loadings=settings.mean.loadings(len(data.x)),
        offset=data.offset,
        precision=data.precision,
    )
    return solve_categorical(problem, data.names, settings, start)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoricalGeeResult(CategoricalResult, GeeResult):
    def _criteria_scale(self, scale: float | None) -> float:
        return 1.0 if scale is None else number_between("scale", scale, 0, ends=False)

    def _quasi_likelihood(self) -> float:
        terms = np.log((self._fitted_chances * self._model.indicators).sum(axis=0))
        weights = self._model.prior_weights
        return float(terms.sum() if weights is None else terms @ weights)

    def compare_correlations(self, structures: Sequence[str] | None = None) -> pd.DataFrame:
        """Refit under each association, and rank them by CIC."""
        has_time = self._model.panel.time_name is not None
        usable = ASSOCIATIONS if has_time else ASSOCIATIONS[:-1]
        return super().compare_correlations(usable if structures is None else structures)


@dataclass(frozen=True, kw_only=True)
class CategoricalGeeRecipe(ForCategories, GeeRecipe):
    result: ClassVar[type[Any]] = CategoricalGeeResult

    def settings(self, control: Control) -> Any:
        return self._checked(GeeRecipe, control)

    def prepare(self, inputs: Inputs, settings: Any) -> tuple[Model, Task[Any, Any]]:
        return self._with_categories(super().prepare, fit_categorical, inputs, settings)

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        model, weights = super().describe(model, solution), model.prior_weights
        if solution.options.se != "model" or weights is None or abs(weights.mean() - 1) < 0.1:
            return model
        message = (
            "With categories, se='model' takes the weights as counts of equal rows, so it depends on "
            f"their scale, and they average {weights.mean():.3g}. For other weights use se='robust'."
        )
        return replace(model, cautions=(*model.cautions, AssumptionWarning(message)))
