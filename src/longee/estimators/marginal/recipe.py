"""What the recipes of `gee` and `ipw_gee` share: a response of either kind, and covariate error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from longee.equations.families import resolve_family
from longee.equations.task import Solution
from longee.estimators.marginal.categorical.response import CategoricalResponse
from longee.estimators.marginal.numbers import NumericResponse
from longee.estimators.shared.driver import R, Recipe
from longee.estimators.shared.noisy_covariates import ErrorArguments
from longee.inference.checks import Checks
from longee.numerics.solver import Control
from longee.results.model import FittedModel


@dataclass(frozen=True, kw_only=True)
class MarginalRecipe(Recipe[R], ErrorArguments):
    """A recipe for a marginal model, whose `response` is numeric or has categories."""

    family: Any
    link: Any
    corr: Any
    dispersion: float | None

    result_for_categories: ClassVar[type[Any]]

    @cached_property
    def response(self) -> NumericResponse | CategoricalResponse:
        categories = CategoricalResponse.named(self.family, self.link)
        return categories or NumericResponse(
            *resolve_family(self.family, self.link, self.dispersion)
        )

    def result_type(self) -> type[Any]:
        return (
            self.result
            if isinstance(self.response, NumericResponse)
            else self.result_for_categories
        )

    def settings(self, control: Control) -> Any:
        if isinstance(self.response, NumericResponse):
            self.check_marginal(self.response.family, self.response.link, self.corr)
        else:
            self.response.check(vars(self))

    def describe(self, model: FittedModel, solution: Solution[Any, Any]) -> FittedModel:
        return self.response.describe(model, solution)

    def checks(self, model: FittedModel, solution: Solution[Any, Any]) -> Checks:
        return {**self.replicate_checks(model), **self.response.checks(model, solution)}
