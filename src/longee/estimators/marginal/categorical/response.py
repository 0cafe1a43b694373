"""A response with categories, as a recipe sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from longee.arrays import FloatArray
from longee.choices import canonical_name
from longee.equations.links import LINKS, Link
from longee.equations.task import Solution, Task
from longee.errors import AssumptionWarning, InputError
from longee.estimators.marginal.categorical.equations import (
    CategoricalSettings,
    association_name,
    fit_categorical,
)
from longee.estimators.marginal.categorical.predictions import CategoricalModel
from longee.estimators.marginal.categorical.proportional_odds import slope_check
from longee.estimators.marginal.equations import GeeData
from longee.formula.terms import Formula, Term
from longee.inference.checks import Checks
from longee.mean_models.categories import CATEGORY_MEANS
from longee.numerics.solver import Control
from longee.options import choose, listed
from longee.panel.categories import read_categories
from longee.panel.panel import Panel
from longee.results.model import FittedModel

_NO_CORRECTION = "no equation for categories is known to be unbiased under a covariate's error"
_NOT_FOR_CATEGORIES = {
    "trials": "a row holds one response; give counts of equal rows as weights=",
    "dispersion": "the probabilities fix the variance",
    "error_variance": _NO_CORRECTION,
    "replicates": _NO_CORRECTION,
}
_NOT_FOR_NOMINAL = {"tilt": "its categories have no higher and lower"}


@dataclass(frozen=True)
class CategoricalResponse:
    """The steps of a recipe that are particular to an ordinal or nominal response.

    `name` is ordinal or nominal. The class has the methods of `NumericResponse`, and also makes the
    task, since its equation differs.
    """

    name: str
    link: Link

    @classmethod
    def named(cls, family: Any, link: Any) -> "CategoricalResponse | None":
        """The response that `family` and `link` name, or None if the family has no categories."""
        name = canonical_name("family", family).casefold()
        if name not in CATEGORY_MEANS:
            return None
        links = CATEGORY_MEANS[name].links
        link = choose(
            "link", links[0] if link is None else canonical_name("link", link), list(LINKS)
        )
        if link not in links:
            raise InputError(
                f"link={link!r} does not suit family={name!r}. Choose from {listed(links)}."
            )
        return cls(name, LINKS[link])

    def check(self, options: Mapping[str, Any]) -> None:
        """Refuse the options that do not apply to this family."""
        refused = _NOT_FOR_CATEGORIES | (_NOT_FOR_NOMINAL if self.name == "nominal" else {})
        for option, reason in refused.items():
            if options.get(option) is not None:
                raise InputError(f"{option}= does not apply to family={self.name!r}: {reason}.")
        association_name(options["corr"])

    def adapted(self, formula: Formula) -> Formula:
        """The checked formula, which for an ordinal response always has an intercept."""
        formula.refuse_counts()
        if self.name == "ordinal":
            # The thresholds are its intercepts, whether or not the formula asks for one.
            slope_terms = (term for term in formula.terms.terms if term.factors)
            return replace(formula, terms=replace(formula.terms, terms=(Term(()), *slope_terms)))
        if formula.terms.offsets:
            raise InputError(
                "An offset does not apply to family='nominal', where it is unclear which "
                "categories it would move."
            )
        return formula

    def read(self, panel: Panel, formula: Formula) -> tuple[FloatArray, Callable[..., FittedModel]]:
        """The number of each row's category, and a function that makes the `CategoricalModel`."""
        categories = read_categories(panel, formula, is_ordinal=self.name == "ordinal")
        mean = CATEGORY_MEANS[self.name](len(categories.levels), self.link)
        return categories.codes, partial(
            CategoricalModel, link=self.link, mean=mean, levels=categories.levels
        )

    def as_number(self, missed_as: Any, panel: Panel, formula: Formula) -> float:
        """The number of the category that `missed_as` names."""
        levels = read_categories(panel, formula, is_ordinal=self.name == "ordinal").levels
        labels = [str(level).removesuffix(".0") for level in levels]
        missed_label = str(missed_as).removesuffix(".0")
        # The shell gives a label such as 1.10 as a number.
        for label in labels if isinstance(missed_as, float) and missed_label not in labels else ():
            if pd.to_numeric(label, errors="coerce") == missed_as:
                missed_label = label
        if missed_label not in labels:
            raise InputError(f"missed_as={missed_as!r} is none of the categories {listed(levels)}.")
        return labels.index(missed_label)

    def refuse_impossible(
        self, y: FloatArray, panel: Panel, formula: Formula, hint: str = ""
    ) -> None:
        """Refuse nothing, since any value can be a category."""

    def task(
        self, model: FittedModel, data: GeeData, corr: Any, control: Control
    ) -> Task[Any, Any]:
        assert isinstance(model, CategoricalModel)
        settings = CategoricalSettings(model.mean, association_name(corr), control=control)
        return Task(solve=fit_categorical, data=data, settings=settings)

    def checks(self, model: FittedModel, solution: Solution[Any, Any]) -> Checks:
        assert isinstance(model, CategoricalModel)
        if not (model.is_ordinal and len(model.levels) > 2 and len(model.x) > 1):
            return {}
        return {"proportional odds": partial(slope_check, model, solution.fit)}

    def describe(self, model: FittedModel, solution: Solution[Any, Any]) -> FittedModel:
        assert isinstance(model, CategoricalModel)
        first, *later_levels = map(str, model.levels)
        outcome = f"{', '.join(later_levels)}, each against {first}"
        if self.name == "ordinal":
            outcome = (
                f"{' < '.join([first, *later_levels])}; a positive slope means higher categories"
            )
        association = solution.fit.state.problem.association
        details = {
            "Outcome": outcome,
            "Family": f"{self.name}, {model.link.name} link",
            "Working correlation": "independence"
            if association is None
            else f"{association.name}, by local odds ratios",
        }
        nuisance = {} if association is None else association.named(model.levels)
        model = replace(model, details={**details, **model.details}, nuisance=nuisance)
        weights = model.prior_weights
        if solution.options.se != "model" or weights is None or abs(weights.mean() - 1) < 0.1:
            return model
        message = (
            "With categories, se='model' takes the weights as counts of equal rows, so it depends on "
            f"their scale, and they average {weights.mean():.3g}. For other weights use se='robust'."
        )
        return replace(model, cautions=(*model.cautions, AssumptionWarning(message)))
