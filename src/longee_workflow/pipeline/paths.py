"""Where a run keeps its files. The two scales share none."""

from dataclasses import dataclass
from pathlib import Path

SCALES = ("paper", "quick")
# The workflow sets this variable for its notebooks. Without it they write nothing into `reports`.
SAVE_EXHIBITS = "LONGEE_SAVE_EXHIBITS"


@dataclass(frozen=True)
class Paths:
    """The places of a run's files.

    `scratch` is a folder that takes the tables and figures in place of `reports`.
    """

    scale: str
    root: Path = Path()
    scratch: Path | None = None

    def prepared(self, dataset: str) -> Path:
        return self.root / "data" / "prepared" / self.scale / f"{dataset}.csv"

    def results(self, study: str) -> Path:
        return self.root / "results" / self.scale / study

    def fit(self, study: str, dataset: str) -> Path:
        return self.results(study) / "fits" / f"{dataset}.json"

    def chunk(self, study: str, experiment: str, fingerprint: str, span: str) -> Path:
        """The path of a chunk. Other code or another seed gives another fingerprint, so none collide."""
        return self.results(study) / "replicates" / experiment / fingerprint / f"{span}.parquet"

    def manifest(self, study: str) -> Path:
        return self.results(study) / "run.json"

    def summary(self, study: str) -> Path:
        return self.results(study) / "summary.csv"

    def claims(self, study: str) -> Path:
        return self.results(study) / "claims.csv"

    def summaries(self, study: str) -> list[Path]:
        """The files that the step `summarise` writes."""
        return [self.summary(study), self.claims(study), self.manifest(study)]

    @property
    def reports(self) -> Path:
        return self.root / "reports" / ("" if self.scale == "paper" else self.scale)

    @property
    def ledger(self) -> Path:
        return self.reports / "claims.csv"

    def page(self, name: str) -> Path:
        return self.reports / f"{name}.html"

    def notebook(self, name: str) -> Path:
        return self.reports / f"{name}.ipynb"

    def tables(self, study: str) -> Path:
        return (self.scratch or self.reports) / "tables" / study

    def figures(self, study: str) -> Path:
        return (self.scratch or self.reports) / "figures" / study

    def exhibits(self, study: str) -> list[tuple[Path, str, str]]:
        """The folders that a report fills, each with its main files and what they are."""
        return [
            (self.tables(study), "{name}.csv", "Tables"),
            (self.figures(study), "{name}.png", "Figures"),
        ]

    @property
    def artifact(self) -> Path:
        return self.reports / "longee-artifact.zip"

    @property
    def stamps(self) -> Path:
        return self.results("stamps")

    def log(self, name: str) -> Path:
        return self.root / "logs" / self.scale / f"{name}.log"

    def benchmark(self, name: str) -> Path:
        return self.root / "logs" / self.scale / f"{name}.tsv"
