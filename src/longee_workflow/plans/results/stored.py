"""What a plan's run stores, and where. Each file is JSON with a version."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from longee.output.atomic import write_atomically
from longee_workflow.pipeline.digest import digest
from longee_workflow.pipeline.manifest import StoredResultError, require_format, require_plain_names
from longee_workflow.pipeline.paths import Paths

RESULTS_FORMAT = 1
# Every plan's study has this name, so that renaming its file changes no random stream.
STUDY = "plan"
TABLES = ("estimates.csv", "simulation.csv", "sample_size.csv")


@dataclass(frozen=True)
class PlanPaths(Paths):
    """`root` is NAME-results, or an unpacked artifact."""

    scale: str = ""
    # Those of TABLES that this run writes.
    written: tuple[str, ...] = ()

    def results(self, study: str = STUDY) -> Path:
        return self.root / "stored"

    def summaries(self, study: str = STUDY) -> list[Path]:
        return [*(self.root / name for name in self.written), self.record]

    def exhibits(self, study: str) -> list[tuple[Path, str, str]]:
        return []

    def page(self, name: str = STUDY) -> Path:
        return self.root / "index.html"

    def notebook(self, name: str = STUDY) -> Path:
        return self.root / "index.ipynb"

    @property
    def artifact(self) -> Path:
        return self.root / "artifact.zip"

    @property
    def estimates(self) -> Path:
        return self.root / "estimates.csv"

    @property
    def request(self) -> Path:
        return self.results() / "request.json"

    @property
    def costs(self) -> Path:
        return self.results() / "costs.json"

    @property
    def record(self) -> Path:
        return self.results() / "record.json"


class _Stored:
    def to_json(self: Any) -> str:
        content = {"format": RESULTS_FORMAT, **asdict(self)}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def save(self, path: Path) -> None:
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: Path) -> Self:
        content = json.loads(path.read_bytes())
        require_format(content, RESULTS_FORMAT, path.name)
        del content["format"]
        return cls(**content)


@dataclass(frozen=True, kw_only=True)
class RunRequest(_Stored):
    """What `longee run` asks of the workflow. It has the plan's text, so the file may be edited meanwhile.

    `fits` gives each analysis the digest of all that it depends on, which names its stored fit.
    `cells` gives each cell of the simulation its fingerprint. Either is empty if that part is left out.
    `folder` is the plan's, from the results.
    """

    name: str
    folder: str
    text: str
    fingerprint: str
    data_sha256: str
    code: str
    fits: dict[str, str]
    cells: dict[str, str]
    replicates: int
    tables: list[str]

    def __post_init__(self) -> None:
        require_plain_names(self.fits.values(), "A fit")
        require_plain_names([*self.cells, *self.cells.values()], "A cell")

    @property
    def digest(self) -> str:
        return digest(self.name, self.text, self.code, self.fits, self.cells)


@dataclass(frozen=True, kw_only=True)
class RunRecord(RunRequest):
    """A finished request. `subjects` is the description of the data, and `rehearsal` a Rehearsal."""

    versions: dict[str, str]
    subjects: dict[str, Any] | None
    rehearsal: dict[str, Any] | None

    def load_fits(self, paths: Paths) -> dict[str, "StoredFit"]:
        return {name: StoredFit.load(paths.fit(STUDY, key)) for name, key in self.fits.items()}


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    """A finished simulation. `chunks` and `truths` are by cell, and `rows` are those of simulation.csv.

    `messages` and `unknown_truths` are by analysis, and `trial` is the one that the report draws.
    """

    chunks: dict[str, dict[str, Any]]
    truths: dict[str, dict[str, Any]]
    rows: list[dict[str, Any]] = field(default_factory=list)
    messages: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    unknown_truths: dict[str, str] = field(default_factory=dict)
    trial: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, one in self.chunks.items():
            require_plain_names([name, one["fingerprint"], *one["spans"]], "A chunk")


@dataclass(frozen=True, kw_only=True)
class Costs(_Stored):
    """By a cell's fingerprint: `seconds` for a replicate, `mem_mb`, and whether any fit `has_passed`."""

    cells: dict[str, dict[str, float]] = field(default_factory=dict)

    @classmethod
    def known(cls, paths: PlanPaths) -> "Costs":
        try:
            return cls.load(paths.costs)
        except (OSError, ValueError, TypeError, StoredResultError):
            return cls()


@dataclass(frozen=True, kw_only=True)
class StoredFit(_Stored):
    """One analysis. It has a `failure` or the target's `numbers`, as text since they may be infinite.

    `in_full` has the messages from which something was masked. It never enters a report or an artifact.
    A fit that `may_pass` failed for a reason outside the plan and the data, so each run tries it again.
    """

    target: str
    failure: str = ""
    numbers: dict[str, str] = field(default_factory=dict)
    meaning: str = ""
    ratio_name: str = ""
    subjects: int | None = None
    title: str = ""
    details: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    plots: list[dict[str, str]] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    in_full: dict[str, str] = field(default_factory=dict)
    may_pass: bool = False

    def number(self, name: str) -> float:
        return float(self.numbers[name])
