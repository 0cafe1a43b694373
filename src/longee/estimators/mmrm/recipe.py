"""The recipe that turns the arguments of `mmrm` into a model and the arrays to fit."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from longee.choices import MmrmCorrelation
from longee.equations.links import LINKS
from longee.equations.task import Solution, Task
from longee.errors import InputError
from longee.estimators.marginal.equations import GeeData
from longee.estimators.mmrm.equations import MmrmFit, MmrmSettings, fit_mmrm, on_grid
from longee.estimators.mmrm.result import MmrmResult
from longee.estimators.mmrm.structures import Structure
from longee.estimators.mmrm.visits import Visits
from longee.estimators.shared.driver import CommonArguments, Inputs, Recipe
from longee.inference.covariance import MODEL_BASED, InferenceOptions
from longee.inference.satterthwaite import LEVERAGE_POWERS
from longee.numerics.solver import Control
from longee.options import choose
from longee.results.model import FittedModel


@dataclass(frozen=True, kw_only=True)
class MmrmRecipe(Recipe[MmrmResult]):
    corr: str
    equal_variances: bool

    result = MmrmResult

    def inference(self, request: CommonArguments) -> InferenceOptions:
        """The checked `se` and `reference`, with defaults that depend on whether there are clusters."""
        has_clusters = request.cluster is not None
        default_se = "kauermann-carroll" if has_clusters else "kenward-roger"
        options = InferenceOptions.checked(
            default_se if request.se is None else request.se,
            "satterthwaite" if request.reference is None else request.reference,
            request.resamples,
            request.seed,
            has_reml=True,
        )
        if has_clusters and options.se in MODEL_BASED:
            raise InputError(
                f"se={options.se!r} would ignore cluster=, since it takes subjects to be "
                "independent. Leave se out, which gives 'kauermann-carroll'."
            )
        if options.reference != "satterthwaite":
            return options
        if options.se in LEVERAGE_POWERS:
            # These are Satterthwaite's degrees of freedom for a sandwich.
            return replace(options, reference="bell-mccaffrey")
        if has_clusters and request.reference is not None:
            raise InputError(
                f"With cluster=, se={options.se!r} has no Satterthwaite degrees of freedom. Use "
                "reference='t', or se='kauermann-carroll'."
            )
        return replace(options, reference="t") if has_clusters else options

    def settings(self, control: Control) -> MmrmCorrelation:
        if self.equal_variances not in (True, False):
            raise InputError(f"equal_variances is True or False, not {self.equal_variances!r}.")
        return choose("corr", self.corr, get_args(MmrmCorrelation))

    def prepare(
        self, inputs: Inputs, settings: MmrmCorrelation
    ) -> tuple[FittedModel, Task[GeeData, MmrmFit]]:
        formula = inputs.formula
        panel = inputs.panel.complete(formula.columns)
        panel.require_distinct_times()
        y = panel.response(formula)[0]
        visits = Visits.of(panel)
        design, rows = panel.design(formula.terms)
        data = GeeData(y, rows.x, panel.layout, design.names, offset=rows.offset_or_none)
        visits.refuse_constant(on_grid(y, data, visits, np.nan), formula.response_name)
        structure = Structure(settings, bool(self.equal_variances), len(visits.times))
        steps = np.diff(panel.layout.evenly(visits.times))
        if settings in ("ar1", "toeplitz") and not np.allclose(steps, steps[:1]):
            note = f"corr={settings!r} counts visits by position, though they are unevenly spaced."
            panel = replace(panel, notes=(*panel.notes, note))
        model = FittedModel(
            title="Mixed model for repeated measures",
            formula=formula,
            panel=panel,
            design=design,
            link=LINKS["identity"],
            rows=rows,
            y=y,
            details={"Covariance": f"{structure}, by REML"},
        )
        mmrm_settings = MmrmSettings(structure, visits, inputs.control)
        return model, Task(solve=fit_mmrm, data=data, settings=mmrm_settings)

    def describe(self, model: FittedModel, solution: Solution[GeeData, MmrmFit]) -> FittedModel:
        fit = solution.fit
        labels = solution.task.settings.visits.labels
        return replace(model, nuisance=fit.structure.named(fit.theta, labels))
