"""What the recipes of `gee` and `ipw_gee` share: a response of either kind, and covariate error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from longee.equations.families import resolve_family
from longee.equations.task import Solution
from longee.estimators.marginal.categorical.response import Categories
from longee.estimators.marginal.numbers import Numbers
from longee.estimators.shared.driver import R, Recipe
from longee.estimators.shared.noisy_covariates import ErrorArguments
from longee.inference.checks import Checks
from longee.numerics.solver import Control
from longee.results.model import Model


@dataclass(frozen=True, kw_only=True)
class MarginalRecipe(Recipe[R], ErrorArguments):
    family: Any
    link: Any
    corr: Any
    dispersion: float | None

    result_for_categories: ClassVar[type[Any]]

    @cached_property
    def response(self) -> Numbers | Categories:
        categories = Categories.named(self.family, self.link)
        return categories or Numbers(*resolve_family(self.family, self.link, self.dispersion))

    def result_type(self) -> type[Any]:
        return self.result if isinstance(self.response, Numbers) else self.result_for_categories

    def settings(self, control: Control) -> Any:
        if isinstance(self.response, Numbers):
            self.check_marginal(self.response.family, self.response.link, self.corr)
        else:
            self.response.check(vars(self))

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        return self.response.describe(model, solution)

    def checks(self, model: Model, solution: Solution[Any, Any]) -> Checks:
        return {**self.replicate_checks(model), **self.response.checks(model, solution)}
