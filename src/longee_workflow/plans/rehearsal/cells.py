"""A cell is one analysis in one scenario. Its replicates are stored under all that they depend on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longee_workflow.declare import Settings
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.functions import source_digests
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.libraries import function_libraries
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import sides_of

AS_DESIGNED = "as designed"
NO_EFFECT = "no effect"
AT_MARGIN = "at the margin"


@dataclass(frozen=True)
class MarginRun:
    """The hypothesis whose margin has a run of its own, with its analysis."""

    hypothesis: Hypothesis
    analysis: Analysis

    @property
    def claim(self) -> str:
        """All that the run's means depend on besides the design, as text for a digest."""
        return repr((self.hypothesis.claim, self.analysis.formula, self.analysis.options))


def margin_of(plan: Plan) -> MarginRun | None:
    """The first rehearsed hypothesis that has a margin on a contrast of the design's arms, if any has."""
    assert plan.simulation is not None
    design = next(plan.simulation.scenarios())[1]
    names = design.get("names")
    arm = names.get("arm", "arm") if isinstance(names, dict) else "arm"
    for hypothesis in plan.simulation.hypotheses if "function" not in design else ():
        if hypothesis.margin is not None and "contrast" in hypothesis.keys:
            first, second = sides_of(hypothesis.keys)
            if arm in first and first[arm] != second[arm]:
                return MarginRun(hypothesis, plan.analysis(hypothesis.analysis))
    return None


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
    margin: MarginRun | None = None

    @property
    def effects(self) -> list[str]:
        """The cell's runs. A design that is a function has only the first."""
        if "function" in self.design:
            return [AS_DESIGNED]
        return (
            [AS_DESIGNED, NO_EFFECT] if self.margin is None else [AS_DESIGNED, NO_EFFECT, AT_MARGIN]
        )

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
    margin = margin_of(plan)
    cells = []
    for settings, design in plan.simulation.scenarios():
        with plan.document.blaming(("simulation", "design", "function")):
            sources = source_digests(design["function"], folder) if "function" in design else None
        cells += [
            Cell(
                settings,
                design,
                analysis,
                digest(design_name(design), sources, analysis_digest),
                margin,
            )
            for analysis, analysis_digest in zip(chosen, digests, strict=True)
        ]
    return cells
