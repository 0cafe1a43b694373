"""What a study declares. The workflow reads this at every start, so it imports nothing heavy.

Functions are named by reference, as "package.module:function", and loaded only by the step that
runs them.
"""

import importlib
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

PAPER_REPLICATES = 1000
# Named by reference, so that only the results from real files depend on it.
READER = "longee.io.reader:read_table"

Settings = Mapping[str, Any]


def load(reference: str) -> Any:
    """Import and return what a "package.module:function" reference names."""
    module, _, name = reference.partition(":")
    return getattr(importlib.import_module(module), name)


def grid(**levels: Iterable[object]) -> tuple[Settings, ...]:
    """Every combination of the levels, with the last setting varying fastest."""
    return tuple(dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values()))


def scenario_name(settings: Settings) -> str:
    """The name under which a scenario is stored, and from which its random streams derive."""
    return ", ".join(f"{name}={value}" for name, value in settings.items())


@dataclass(frozen=True)
class Column:
    """A column that a data set must have."""

    name: str
    kind: Literal["label", "number", "binary", "count"] = "number"
    may_be_empty: bool = False
    # Values that must occur in the column, because the study selects rows by them.
    includes: tuple[object, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """A data set. A file called `filename` in `data_dir` replaces what `make(rng)` builds.

    Without `make` the set is used only if that file is there. `fit(data, rng)` returns the tables,
    by name, that the report needs from it. The first two columns identify a row.
    """

    name: str
    title: str
    filename: str | None
    columns: tuple[Column, ...]
    make: str | None
    fit: str
    default_kind: Literal["synthetic", "public"] = "synthetic"


@dataclass(frozen=True)
class Experiment:
    """A simulation. `setup(settings, context)` returns the function that runs one replicate.

    `share` is its number of replicates as a share of the configured number.
    """

    name: str
    setup: str
    scenarios: tuple[Settings, ...]
    data: str | None = None
    share: float = 1.0

    def replicates(self, configured: int) -> int:
        return max(2, math.ceil(configured * self.share))


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure, which `build(results)` makes. A figure has `alt` text.

    `data` names the data sets behind it; with none, it comes from simulations alone, and
    `also_simulated` marks one that shows both.
    """

    name: str
    label: str
    caption: str
    build: str
    data: tuple[str, ...] = ()
    alt: str | None = None
    also_simulated: bool = False

    @property
    def is_figure(self) -> bool:
        return self.alt is not None


@dataclass(frozen=True)
class Claims:
    """A group of the ledger's rows, which `build(results)` yields."""

    build: str
    data: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """A headline for the overview: `text(results)` gives its prose, beside one of the figures."""

    title: str
    text: str
    figure: str


@dataclass(frozen=True, kw_only=True)
class Paper:
    """A paper, and our conclusion about it. `lacks` is what our copy of its text omits.

    The conclusion opens with three sentences: the paper's `claim`, our `verdict` on whether it stands,
    and `evidence(results)`, which gives the one figure that shows it. `details(results)` follows.
    """

    citation: str
    lacks: str
    claim: str
    verdict: str
    evidence: str
    details: str


@dataclass(frozen=True, kw_only=True)
class Study:
    """A paper to reproduce, or a further simulation, with all that is run and reported for it.

    An `optional` study has no paper and no claims, and so no rows in the ledger.

    It is a target of its own, outside the default run, the overview and the artifact. `module` is
    where it is declared, whose source is part of what its summaries depend on.
    """

    name: str
    module: str
    title: str
    experiments: tuple[Experiment, ...]
    exhibits: tuple[Exhibit, ...]
    paper: Paper | None = None
    datasets: tuple[Dataset, ...] = ()
    claims: tuple[Claims, ...] = ()
    findings: tuple[Finding, ...] = ()
    optional: bool = False

    def dataset(self, name: str) -> Dataset:
        return {dataset.name: dataset for dataset in self.datasets}[name]

    def experiment(self, name: str) -> Experiment:
        return {experiment.name: experiment for experiment in self.experiments}[name]

    def exhibit(self, name: str) -> Exhibit:
        return {exhibit.name: exhibit for exhibit in self.exhibits}[name]
