"""A cell is one analysis in one scenario. Its replicates are stored under all that they depend on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longee_workflow.declare import Settings
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.functions import source_digests
from longee_workflow.plans.language.libraries import function_libraries
from longee_workflow.plans.language.plan import Plan

AS_DESIGNED = "as designed"
NO_EFFECT = "no effect"


@dataclass(frozen=True)
class Cell:
    """One analysis in one scenario.

    `experiment` is the cell's name in paths. It stays the same when the analysis is renamed or
    another key is varied.
    """

    settings: Settings
    design: dict[str, Any]
    analysis: Analysis
    experiment: str

    @property
    def designs(self) -> dict[str, dict[str, Any]]:
        """The cell's designs by effect: as designed and, unless the design is a function, with no effect."""
        if "function" in self.design:
            return {AS_DESIGNED: self.design}
        means = self.design["means"]
        equal_means = dict.fromkeys(means, next(iter(means.values())))
        return {AS_DESIGNED: self.design, NO_EFFECT: self.design | {"means": equal_means}}

    @property
    def functions(self) -> list[str]:
        """The references of the user's functions that draw or analyse its trials."""
        return list(filter(None, [self.design.get("function"), self.analysis.function]))

    def libraries(self, folder: Path) -> dict[str, str]:
        """The versions of the libraries that the cell's user functions import."""
        by_function = (function_libraries(reference, folder) for reference in self.functions)
        return {name: version for versions in by_function for name, version in versions.items()}


def design_name(design: dict[str, Any]) -> str:
    """A digest that names a design.

    Only the outer keys are sorted, since the order of the arms says which is the control.
    """
    return digest(sorted((str(key), repr(value)) for key, value in design.items()))


def cells_of(plan: Plan, folder: Path) -> list[Cell]:
    """A simulation's cells, by scenario and then by analysis. `folder` has the plan's functions."""
    assert plan.simulation is not None
    chosen = [analysis for analysis in plan.analyses if analysis.name in plan.simulation.analyses]
    digests = [plan.analysis_digest(analysis, folder) for analysis in chosen]
    cells = []
    for settings, design in plan.simulation.scenarios():
        with plan.document.blaming(("simulation", "design", "function")):
            sources = source_digests(design["function"], folder) if "function" in design else None
        cells += [
            Cell(settings, design, analysis, digest(design_name(design), sources, analysis_digest))
            for analysis, analysis_digest in zip(chosen, digests, strict=True)
        ]
    return cells
