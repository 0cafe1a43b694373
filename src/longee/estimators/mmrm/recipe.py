"""The recipe that turns the arguments of `mmrm` into a model and the arrays to fit."""

from dataclasses import dataclass, replace

import numpy as np

from longee.choices import MmrmCorrelation, mmrm_correlation
from longee.equations.links import LINKS
from longee.equations.reml.structures import Structure
from longee.equations.task import Solution, Task
from longee.errors import InputError
from longee.estimators.mmrm.checks import covariance_checks
from longee.estimators.mmrm.equations import fit_mmrm, on_grid
from longee.estimators.mmrm.estimation import MmrmSettings
from longee.estimators.mmrm.groups import covariance_groups
from longee.estimators.mmrm.result import MmrmResult
from longee.estimators.mmrm.visits import Visits
from longee.estimators.reml.checks import standard_error_checks
from longee.estimators.reml.fit import RemlFit
from longee.estimators.reml.levels import RemlData, site_level
from longee.estimators.reml.recipe import RemlRecipe
from longee.estimators.reml.result import components_of, named_components
from longee.estimators.shared.driver import Inputs
from longee.inference.checks import Checks
from longee.inference.covariance import MODEL_BASED
from longee.numerics.solver import Control
from longee.panel.panel import Panel
from longee.panel.unscheduled import unscheduled_doubt
from longee.results.model import FittedModel


@dataclass(frozen=True, kw_only=True)
class MmrmRecipe(RemlRecipe[MmrmResult]):
    corr: str
    equal_variances: bool
    covariance_by: str | None

    result = MmrmResult

    def settings(self, control: Control) -> MmrmCorrelation:
        if self.equal_variances not in (True, False):
            raise InputError(f"equal_variances is True or False, not {self.equal_variances!r}.")
        return mmrm_correlation("corr", self.corr)

    def unscheduled_visits(self, panel: Panel, visits: Visits) -> tuple[str, ...]:
        """A warning of any visit that few subjects have. A row with no response counts too."""
        is_visit = np.isin(panel.time, visits.times)
        return unscheduled_doubt(panel, is_visit, "It counts as a visit of the covariance.")

    def prepare(
        self, inputs: Inputs, settings: MmrmCorrelation
    ) -> tuple[FittedModel, Task[RemlData, RemlFit]]:
        formula = inputs.formula
        if inputs.hierarchy is not None and inputs.hierarchy.of_subject:
            raise InputError(
                f"The formula has the random term {inputs.hierarchy.of_subject[0]}, but the covariance "
                "over visits already describes the subject. Leave it out, or use mixed. A site's term, "
                "such as (1 | site), can stay."
            )
        panel = inputs.panel.complete(formula.columns)
        panel.require_distinct_times()
        y = panel.response(formula)[0]
        visits = Visits.of(panel)
        design, rows = panel.design(formula.terms)
        groups, group = covariance_groups(self.covariance_by, inputs.data, panel, len(visits.times))
        site, site_z, layout = site_level(inputs, panel)
        data = RemlData(
            y,
            rows.x,
            layout,
            design.names,
            offset=rows.offset_or_none,
            z=site_z[:0],
            site_z=site_z,
            group=group,
        )
        responses = on_grid(y, data, visits, np.nan)
        visits.refuse_constant(responses, formula.response_name)
        doubts = visits.baseline_doubt(
            responses, on_grid(rows.x.T, data, visits, 0.0), formula.response_name
        )
        doubts += self.unscheduled_visits(inputs.panel, visits)
        panel = replace(panel, doubts=panel.doubts + doubts)
        structure = Structure(settings, bool(self.equal_variances), len(visits.times))
        steps = np.diff(panel.layout.evenly(visits.times))
        if settings in ("ar1", "toeplitz") and not np.allclose(steps, steps[:1]):
            note = f"corr={settings!r} counts visits by position, though they are unevenly spaced."
            panel = replace(panel, notes=(*panel.notes, note))
        mmrm_settings = MmrmSettings(
            structure=structure,
            visits=visits,
            groups=groups,
            site=site,
            control=inputs.control,
            doubts=panel.doubts,
        )
        model = FittedModel(
            title="Mixed model for repeated measures",
            formula=formula,
            panel=panel,
            design=design,
            link=LINKS["identity"],
            rows=rows,
            y=y,
            details={"Covariance": f"{mmrm_settings}, by REML"},
        )
        return model, Task(solve=fit_mmrm, data=data, settings=mmrm_settings)

    def describe(self, model: FittedModel, solution: Solution[RemlData, RemlFit]) -> FittedModel:
        settings = solution.task.settings
        groups = settings.groups
        nuisance = {
            name if groups.column is None else f"{groups.label(group)}: {name}": value
            for group, theta in enumerate(solution.fit.likelihood.covariance.thetas)
            for name, value in settings.structure.named(theta, settings.visits.labels).items()
        }
        return replace(
            model, nuisance=nuisance | named_components(components_of(solution.fit.levels))
        )

    def checks(self, model: FittedModel, solution: Solution[RemlData, RemlFit]) -> Checks:
        is_model_based = solution.options.se in MODEL_BASED
        checks = covariance_checks(
            model, solution.fit.likelihood, self.covariance_by, is_model_based=is_model_based
        )
        if solution.fit.levels and is_model_based:
            return {**checks, **standard_error_checks(model, solution.fit)}
        return checks
