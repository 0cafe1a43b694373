"""`ipw_gee` for ordinal and nominal responses."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, get_args

from longee.arrays import FloatArray
from longee.core.categorical import CategoricalFit, CategoricalProblem
from longee.core.sandwich import Estimates
from longee.core.solver import Control
from longee.core.task import Solution, Task
from longee.corrections.weights import Weights
from longee.errors import InputError
from longee.estimators.categorical.equations import CategoricalSettings, solve_categorical
from longee.estimators.categorical.recipe import ForCategories
from longee.estimators.categorical.result import CategoricalResult
from longee.estimators.driver import Inputs
from longee.estimators.ipw.equations import IpwData, IpwMethod
from longee.estimators.ipw.recipe import IpwRecipe
from longee.estimators.ipw.result import IpwResult
from longee.options import choose
from longee.panel.layout import Layout
from longee.results.model import Model
from longee.results.weighted import weight_details


@dataclass(frozen=True, eq=False)
class WeightedCategoricalFit:
    marginal: CategoricalFit
    weights: Weights

    @property
    def estimates(self) -> Estimates:
        return self.marginal.estimates


def fit_weighted_categorical(
    data: IpwData, settings: CategoricalSettings, start: FloatArray | None = None
) -> WeightedCategoricalFit:
    problem = CategoricalProblem(
        y=data.y.ravel(),
        x=data.x.reshape(len(data.x), -1),
        layout=Layout.grid(len(data.y), data.times),
        mean=settings.mean,
        loadings=settings.mean.loadings(len(data.x)),
        offset=None if data.offset is None else data.offset.ravel(),
        weights=data.weights.weights.ravel(),
        corrections=[data.weights.correction],
    )
    return WeightedCategoricalFit(
        solve_categorical(problem, data.names, settings, start), data.weights
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoricalIpwResult(CategoricalResult, IpwResult):
    @property
    def _can_tilt(self) -> bool:
        return self._model.is_ordinal and super()._can_tilt

    def _tilts(self, among: Any) -> tuple[FloatArray, FloatArray]:
        if not self._model.is_ordinal:
            raise InputError("A tilt needs categories with a higher and a lower, not nominal ones.")
        return super()._tilts(among)


@dataclass(frozen=True, kw_only=True)
class CategoricalIpwRecipe(ForCategories, IpwRecipe):
    result: ClassVar[type[Any]] = CategoricalIpwResult

    def settings(self, control: Control) -> Any:
        if choose("method", self.method, get_args(IpwMethod)) != "residual":
            raise InputError(
                f"family={self._name!r} needs method='residual'. The other methods replace the "
                "response by a number, which is no category."
            )
        return self._checked(IpwRecipe, control)

    def prepare(self, inputs: Inputs, settings: Any) -> tuple[Model, Task[Any, Any]]:
        return self._with_categories(super().prepare, fit_weighted_categorical, inputs, settings)

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        model, weights = super().describe(model, solution), solution.fit.weights
        return replace(
            model,
            details={**model.details, **weight_details(weights)},
            nuisance={**model.nuisance, **weights.named},
            inverse_probabilities=weights.weights.ravel(),
        )
