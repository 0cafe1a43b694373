"""How a recipe takes categories: it prepares its rows as usual, and swaps the mean model."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from longee.arrays import FloatArray
from longee.core.checks import Checks
from longee.core.links import LINKS, Link
from longee.core.solver import Control
from longee.core.spellings import our_name
from longee.core.task import Solution, Task
from longee.errors import InputError
from longee.estimators.categorical.equations import (
    CategoricalSettings,
    association_name,
)
from longee.estimators.categorical.predictions import CategoricalModel
from longee.estimators.categorical.proportional_odds import slope_check
from longee.estimators.driver import Inputs
from longee.mean_models.categories import CATEGORY_MEANS
from longee.options import choose, listed
from longee.panel.categories import read_categories
from longee.panel.formula import Formula, Term
from longee.panel.panel import Panel
from longee.results.model import Model

_NO_CORRECTION = "no equation for categories is known to be unbiased under a covariate's error"
_NOT_FOR_CATEGORIES = {
    "trials": "a row holds one response; give counts of equal rows as weights=",
    "dispersion": "the probabilities fix the variance",
    "error_variance": _NO_CORRECTION,
    "replicates": _NO_CORRECTION,
}
_NOT_FOR_NOMINAL = {"tilt": "its categories have no higher and lower"}


def has_categories(family: Any) -> bool:
    return our_name("family", family).casefold() in CATEGORY_MEANS


class ForCategories:
    """This comes first among a recipe's bases."""

    family: Any
    link: Any
    corr: Any

    @property
    def _name(self) -> str:
        return our_name("family", self.family).casefold()

    @property
    def _link(self) -> Link:
        links = CATEGORY_MEANS[self._name].links
        given = links[0] if self.link is None else our_name("link", self.link)
        if (link := choose("link", given, list(LINKS))) not in links:
            raise InputError(
                f"link={link!r} does not suit family={self._name!r}. Choose from {listed(links)}."
            )
        return LINKS[link]

    def _checked(self, recipe: Any, control: Control) -> Any:
        """Check the arguments, and give the settings with which `recipe` prepares the rows."""
        refused = _NOT_FOR_CATEGORIES | (_NOT_FOR_NOMINAL if self._name == "nominal" else {})
        for option, reason in refused.items():
            if getattr(self, option, None) is not None:
                raise InputError(f"{option}= does not apply to family={self._name!r}: {reason}.")
        plain = {"family": "gaussian", "link": None, "corr": association_name(self.corr)}
        return replace(recipe.among(vars(self) | plain).settings(control), link=self._link)

    def read_response(
        self, panel: Panel, formula: Formula, *, is_binary: bool
    ) -> tuple[FloatArray, str | None]:
        return read_categories(panel, formula, is_ordinal=self._name == "ordinal").codes, None

    def _with_categories(
        self,
        prepare: Callable[[Inputs, Any], tuple[Model, Task[Any, Any]]],
        solve: Callable[..., Any],
        inputs: Inputs,
        settings: Any,
    ) -> tuple[Model, Task[Any, Any]]:
        formula, is_ordinal = inputs.formula, self._name == "ordinal"
        formula.refuse_counts()
        if is_ordinal:
            # The thresholds are its intercepts, whether or not the formula asks for one.
            others = (term for term in formula.terms.terms if term.factors)
            formula = replace(formula, terms=replace(formula.terms, terms=(Term(()), *others)))
        elif formula.terms.offsets:
            raise InputError(
                "An offset does not apply to family='nominal', where it is unclear which "
                "categories it would move."
            )
        model, task = prepare(replace(inputs, formula=formula), settings)
        levels = read_categories(model.panel, formula, is_ordinal=is_ordinal).levels
        mean = CATEGORY_MEANS[self._name](len(levels), settings.link)
        own = CategoricalSettings(mean, settings.corr, control=settings.control)
        parts = {one.name: getattr(model, one.name) for one in fields(model)}
        return CategoricalModel(**parts, mean=mean, levels=levels), Task(
            solve=solve, data=task.data, settings=own
        )

    def checks(self, model: Model, solution: Solution[Any, Any]) -> Checks:
        assert isinstance(model, CategoricalModel)
        checks: Checks = super().checks(model, solution)  # type: ignore[misc]
        if not (model.is_ordinal and len(model.levels) > 2 and len(model.x) > 1):
            return checks
        return {**checks, "proportional odds": partial(slope_check, model, solution.fit.marginal)}

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        assert isinstance(model, CategoricalModel)
        first, *others = map(str, model.levels)
        outcome = f"{', '.join(others)}, each against {first}"
        if self._name == "ordinal":
            outcome = f"{' < '.join([first, *others])}; a positive slope means higher categories"
        association = solution.fit.marginal.state.problem.association
        details = {
            "Outcome": outcome,
            "Family": f"{self._name}, {model.link.name} link",
            "Working correlation": "independence"
            if association is None
            else f"{association.name}, by local odds ratios",
        }
        nuisance = {} if association is None else association.named(model.levels)
        return replace(model, details={**details, **model.details}, nuisance=nuisance)
