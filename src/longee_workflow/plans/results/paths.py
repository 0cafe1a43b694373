"""Where a plan's results are."""

from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from longee_workflow.pipeline.paths import Paths
from longee_workflow.plans.language.plan import Plan

# Every plan's study has this name, so that renaming its file changes no random stream.
STUDY = "plan"
OF_DATA = ("estimates.csv", "hypotheses.csv", "subgroups.csv", "baseline.csv")
TABLES = (*OF_DATA, "simulation.csv", "decisions.csv", "sample_size.csv")


def tables_of(plan: Plan, *, fits: bool, simulates: bool) -> list[str]:
    """The names in TABLES that a run writes, if it `fits` the data, `simulates`, or both."""
    simulation = plan.simulation if simulates else None
    is_written = (
        fits,
        fits and plan.hypotheses,
        fits and any(analysis.subgroups for analysis in plan.analyses),
        fits,
        simulation,
        simulation and simulation.hypotheses,
        simulation and simulation.finds_size,
    )
    return list(compress(TABLES, is_written))


@dataclass(frozen=True)
class PlanPaths(Paths):
    """The files of one plan. `root` is NAME-results, or an unpacked artifact."""

    scale: str = ""
    # The names in TABLES that this run writes.
    written: tuple[str, ...] = ()

    def results(self, study: str = STUDY) -> Path:
        return self.root / "stored"

    def summaries(self, study: str = STUDY) -> list[Path]:
        return [*(self.root / name for name in self.written), self.record]

    def tables(self, study: str = STUDY) -> Path:
        return self.root / "tables"

    def figures(self, study: str = STUDY) -> Path:
        return self.root / "figures"

    def page(self, name: str = STUDY) -> Path:
        return self.root / "index.html"

    def notebook(self, name: str = STUDY) -> Path:
        return self.root / "index.ipynb"

    @property
    def stamps(self) -> Path:
        return self.results() / "stamps"

    @property
    def artifact(self) -> Path:
        return self.root / "artifact.zip"

    @property
    def request(self) -> Path:
        return self.results() / "request.json"

    def size_search(self, key: str) -> Path:
        return self.results() / "sizes" / f"{key}.json"

    @property
    def costs(self) -> Path:
        return self.results() / "costs.json"

    @property
    def record(self) -> Path:
        return self.results() / "record.json"
