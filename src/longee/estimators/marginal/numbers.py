"""A response that is a number, with a family and a link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.columns import is_text
from longee.design.response import evaluate
from longee.equations.families import Binomial, Family
from longee.equations.links import Link
from longee.equations.task import Solution
from longee.errors import InputError
from longee.formula.terms import Formula
from longee.inference.checks import Checks
from longee.options import number_between, suggestion
from longee.panel.panel import Panel
from longee.privacy import private
from longee.results.glm import glm_details, glm_nuisance
from longee.results.model import FittedModel


@dataclass(frozen=True)
class NumericResponse:
    """The steps of a recipe that are particular to a numeric response.

    `CategoricalResponse` has the same methods for a response with categories.
    """

    family: Family
    link: Link

    def adapted(self, formula: Formula) -> Formula:
        return formula

    def read(self, panel: Panel, formula: Formula) -> tuple[FloatArray, Callable[..., FittedModel]]:
        """The response as numbers, and a function that makes the `FittedModel` from its other fields."""
        y, level = panel.response(formula, is_binary=isinstance(self.family, Binomial))
        return y, partial(FittedModel, family=self.family, link=self.link, event_level=level)

    def as_number(self, missed_as: Any, panel: Panel, formula: Formula) -> float:
        """The value of `missed_as`, which is a number that the family allows, or a binary level."""
        if isinstance(missed_as, str):
            return self._level_number(missed_as, panel, formula)
        value = number_between(
            "missed_as", int(missed_as) if isinstance(missed_as, bool) else missed_as, -np.inf
        )
        if self.family.impossible(np.array([value])).any():
            raise InputError(
                f"missed_as must be {self.family.support} for family={self.family.name!r}."
            )
        return value

    def _level_number(self, level: str, panel: Panel, formula: Formula) -> float:
        """The 0 or 1 that stands for a level of a binary response."""
        column = evaluate(formula, panel.frame, panel.origins).column
        if not (isinstance(self.family, Binomial) and is_text(column)):
            raise InputError(f"missed_as must be a number, such as 0 for no event, not {level!r}.")
        has_level = (column.astype(str) == level).to_numpy() & column.notna().to_numpy()
        if not has_level.any():
            raise InputError(
                f"missed_as={level!r} is no level of {formula.response_name!r}. "
                + private(suggestion(level, column.dropna().unique()))
            )
        return float(self.read(panel, formula)[0][has_level][0])

    def refuse_impossible(
        self, y: FloatArray, panel: Panel, formula: Formula, hint: str = ""
    ) -> None:
        rule = f"{self.family.support} for family={self.family.name!r}{hint}"
        panel.refuse(self.family.impossible(y), y, formula.response_name, rule)

    def describe(self, model: FittedModel, solution: Solution[Any, Any]) -> FittedModel:
        details = {**glm_details(solution.fit), **model.details}
        return replace(model, details=details, nuisance=glm_nuisance(solution.fit))

    def checks(self, model: FittedModel, solution: Solution[Any, Any]) -> Checks:
        return {}
