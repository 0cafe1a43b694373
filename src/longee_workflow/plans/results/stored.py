"""What a plan's run stores. Each file is JSON with a version, and one of an earlier version is upgraded."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from longee.output.atomic import write_atomically
from longee_workflow.pipeline.digest import digest
from longee_workflow.pipeline.manifest import (
    StoredResultError,
    refuse_newer_format,
    require_format,
    require_plain_names,
)
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.results.paths import STUDY, PlanPaths

# In format 1, a fit and a truth were of one target, and only the record named any versions.
RESULTS_FORMAT = 2


class StoredJson:
    """A dataclass that is stored as JSON, with the version of its format."""

    def to_json(self: Any) -> str:
        content = {"format": RESULTS_FORMAT, **asdict(self)}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def save(self, path: Path) -> None:
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
            require_format(content, RESULTS_FORMAT, path)
            return cls._from_json(content if content.pop("format") > 1 else cls._upgraded(content))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise StoredResultError(f"{path} is damaged: {error}.") from error

    @classmethod
    def if_usable(cls, path: Path) -> Self | None:
        """The stored value, or None if it must be computed again. A file of a later release is refused."""
        refuse_newer_format(path, RESULTS_FORMAT)
        try:
            return cls.load(path)
        except (OSError, StoredResultError):
            return None

    @classmethod
    def _upgraded(cls, content: dict[str, Any]) -> dict[str, Any]:
        """The content of a file of format 1, as format 2 has it."""
        return content

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> Self:
        return cls(**content)


@dataclass(frozen=True, kw_only=True)
class RunRequest(StoredJson):
    """What `longee run` asks of the workflow. It has the plan's text, so the file may be edited meanwhile.

    `fits` gives each analysis the digest of all that it depends on, which names its stored fit.
    `cells` gives each cell of the simulation its fingerprint. Either is empty if that part is left out.
    `folder` is the plan's, from the results. `sizes` and `obstacles` are those of any `SizeSearch`.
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
    sizes: list[list[int]] = field(default_factory=list)
    obstacles: list[dict[str, str]] = field(default_factory=list)

    def plan(self) -> Plan:
        plan = Plan.of(self.text, self.name, with_simulation=bool(self.cells))
        return plan.with_sizes(self.sizes)

    def __post_init__(self) -> None:
        require_plain_names(self.fits.values(), "A fit")
        require_plain_names([*self.cells, *self.cells.values()], "A cell")

    @property
    def digest(self) -> str:
        return digest(self.name, self.text, self.code, self.fits, self.cells)


@dataclass(frozen=True, kw_only=True)
class RunRecord(RunRequest):
    """A finished request, with the description of the `subjects` and the fields of a `Rehearsal`.

    `versions` are those that made the tables, and `computed_with` adds those of each fit and replicate.
    """

    versions: dict[str, str]
    computed_with: dict[str, list[str]]
    subjects: dict[str, Any] | None
    rehearsal: dict[str, Any] | None

    def load_fits(self, paths: PlanPaths) -> dict[str, "StoredFit"]:
        return {name: StoredFit.load(paths.fit(STUDY, key)) for name, key in self.fits.items()}

    @classmethod
    def _upgraded(cls, content: dict[str, Any]) -> dict[str, Any]:
        for by_effect in (content["rehearsal"] or {}).get("truths", {}).values():
            by_effect.update({effect: {MAIN_TARGET: truth} for effect, truth in by_effect.items()})
        if subjects := content["subjects"]:
            subjects |= {"in_file": None, "baseline": [], "labels": {}}
            for arm in subjects["arms"]:
                observed = [
                    {"n": n}
                    | ({"mean": mean, "sd": error and error * n**0.5} if mean is not None else {})
                    for n, mean, error in zip(
                        arm["seen"], arm["mean"], arm["std_error"], strict=True
                    )
                ]
                arm |= {"in_file": None, "elsewhere": 0, "observed": observed}
        versions = content["versions"].items()
        return content | {"computed_with": {name: [version] for name, version in versions}}


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    """A finished simulation, whose `rows` are those of simulation.csv, and `decisions` of decisions.csv.

    `obstacles` are those of any `SizeSearch`.
    `chunks` are by cell, and `truths` by cell, effect and target. `messages`, `unknown_truths` and the
    counts of the uses of the `fallbacks` are by analysis. `trial` is the one that the report draws.
    """

    chunks: dict[str, dict[str, Any]]
    truths: dict[str, dict[str, Any]]
    rows: list[dict[str, Any]] = field(default_factory=list)
    decisions: list[dict[str, Any]] = field(default_factory=list)
    obstacles: list[dict[str, str]] = field(default_factory=list)
    fallbacks: dict[str, list[int]] = field(default_factory=dict)
    messages: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    unknown_truths: dict[str, str] = field(default_factory=dict)
    trial: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, chunks in self.chunks.items():
            require_plain_names([name, chunks["fingerprint"], *chunks["spans"]], "A chunk")


@dataclass(frozen=True, kw_only=True)
class StoredTruths(StoredJson):
    """The true values of one analysis's targets in one design, each as the fields of a `Truth`."""

    by_target: dict[str, dict[str, Any]]
    versions: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class SizeSearch(StoredJson):
    """The `sizes` to simulate in each scenario, after this many `rounds` of adding more.

    By scenario, and by the analysis or the hypothesis that a size is for, `guesses` has the pilot's size,
    and `obstacles` the reason why no size can give the power.
    """

    sizes: list[list[int]]
    guesses: list[dict[str, int]]
    obstacles: list[dict[str, str]]
    rounds: int = 0


@dataclass(frozen=True, kw_only=True)
class Costs(StoredJson):
    """What each cell costs, by its fingerprint: `seconds` for a replicate, and `mem_mb`.

    `has_passed` says whether any of the fits that were timed succeeded.
    """

    cells: dict[str, dict[str, float]] = field(default_factory=dict)

    @classmethod
    def known(cls, paths: PlanPaths) -> "Costs":
        return cls.if_usable(paths.costs) or cls()


@dataclass(frozen=True, kw_only=True)
class StoredTarget:
    """One thing that a fit estimates. It has a `failure`, or `numbers`, as text since they may be infinite.

    `sides` describe the groups that it is about, the control first. Unless it `compares_sides`, it is a
    coefficient of another kind, and they are just the arms.
    """

    label: str
    failure: str = ""
    numbers: dict[str, str] = field(default_factory=dict)
    sides: list[dict[str, Any]] = field(default_factory=list)
    compares_sides: bool = False

    def number(self, name: str) -> float:
        return float(self.numbers[name])


@dataclass(frozen=True, kw_only=True)
class StoredFit(StoredJson):
    """One analysis of the data, with its `targets` by name and the `versions` that computed it.

    `analysed` counts its subjects by arm, and `labels` has the file's words for its columns.
    `in_full` has the messages from which something was masked. It never enters a report or an artifact.
    `fallback_reasons` says why each version of the analysis before the one that was used failed. `dunnett`
    has, by hypothesis, the p-values of that test. A fit that `can_retry` failed for a reason outside the
    plan and the data, so each run tries it again.
    """

    targets: dict[str, StoredTarget]
    subjects: int | None = None
    analysed: dict[str, int] = field(default_factory=dict)
    title: str = ""
    event_level: str | None = None
    labels: dict[str, dict[str, Any]] = field(default_factory=dict)
    subgroups: list[dict[str, Any]] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    plots: list[dict[str, str]] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    in_full: dict[str, str] = field(default_factory=dict)
    fallback_reasons: list[str] = field(default_factory=list)
    dunnett: dict[str, float] = field(default_factory=dict)
    can_retry: bool = False
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def target(self) -> StoredTarget:
        """The target that the analysis itself states."""
        return self.targets[MAIN_TARGET]

    @property
    def failure(self) -> str:
        return self.target.failure

    @property
    def has_failure(self) -> bool:
        """Whether any of its targets failed."""
        return any(target.failure for target in self.targets.values())

    @property
    def fallback(self) -> int | None:
        """The number of the fallback that was used, 0 for the analysis as written, or None if all failed."""
        return None if self.failure else len(self.fallback_reasons)

    @classmethod
    def _upgraded(cls, content: dict[str, Any]) -> dict[str, Any]:
        # The report now words the target itself.
        del content["meaning"], content["ratio_name"]
        target = {key: content.pop(key) for key in ("failure", "numbers")}
        target["label"] = content.pop("target")
        content["can_retry"] = content.pop("may_pass")
        return content | {"targets": {MAIN_TARGET: target}}

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> Self:
        targets = {name: StoredTarget(**target) for name, target in content["targets"].items()}
        return cls(**content | {"targets": targets})
