"""Everything that one study's run has stored, for its tables, figures and claims to read."""

import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from longee_studies.declare import all_studies, load, scenario_name
from longee_studies.pipeline.chunks import read_chunk
from longee_studies.pipeline.fits import read_fits
from longee_studies.pipeline.manifest import Manifest, StoredResultError
from longee_studies.pipeline.paths import Paths
from longee_studies.pipeline.performance import summarise_replicates
from longee_studies.reporting.ledger import Claim

# Summaries read the scenarios in batches of about this many replicates, to bound their memory.
_BATCH_REPLICATES = 40_000


class Results:
    """`withheld` names data sets whose stored results are absent, as in an artifact."""

    def __init__(
        self,
        manifest: Manifest,
        root: Path,
        published: Path,
        withheld: frozenset[str] = frozenset(),
    ) -> None:
        self.manifest = manifest
        self.study = all_studies()[manifest.study]
        self.paths = Paths(manifest.scale, root)
        self.withheld = withheld
        self._published = published / f"{manifest.study}.csv"
        self._fits: dict[str, dict[str, pd.DataFrame]] = {}
        self._summaries: dict[str, pd.DataFrame] = {}
        self._cells: dict[str, dict[tuple[str, str, str], Any]] = {}

    @classmethod
    def load(cls, study: str, paths: Paths, published: Path) -> "Results":
        """A finished run, with its stored summaries."""
        results = cls(Manifest.from_json(paths.manifest(study).read_text()), paths.root, published)
        stored = pd.read_csv(paths.summary(study), dtype={"term": str})
        for name, rows in stored.groupby("experiment"):
            results._summaries[name] = rows.drop(columns="experiment").reset_index(drop=True)
        return results

    def has(self, *datasets: str) -> bool:
        return all(name in self.manifest.sources.keys() - self.withheld for name in datasets)

    def is_synthetic(self, dataset: str) -> bool:
        return self.manifest.sources[dataset].kind == "synthetic"

    def describe(self, dataset: str) -> str:
        title = self.study.dataset(dataset).title
        return {
            "synthetic": f"a SYNTHETIC stand-in for {title}",
            "public": f"{title} (real, public)",
            "real": f"{title} (real, from data_dir)",
        }[self.manifest.sources[dataset].kind]

    def fit(self, dataset: str, table: str) -> pd.DataFrame:
        if dataset not in self._fits:
            self._fits[dataset] = read_fits(self.paths.fit(self.study.name, dataset))
        return self._fits[dataset][table].copy()

    def printed(self, exhibit: str) -> pd.DataFrame:
        """The paper's numbers in one of its tables or sections, all as text."""
        table = pd.read_csv(self._published, dtype=str, keep_default_na=False)
        return table[table["exhibit"] == exhibit]

    def _scenarios(self, experiment: str, **settings: Any) -> dict[str, Any]:
        return {
            scenario_name(scenario): scenario
            for scenario in self.study.experiment(experiment).scenarios
            if all(scenario[name] == value for name, value in settings.items())
        }

    def _read(
        self, experiment: str, scenarios: list[str], numbers: list[int] | None = None
    ) -> pd.DataFrame:
        chunks = self.manifest.chunks[experiment]
        files = [
            self.paths.chunk(self.study.name, experiment, chunks.fingerprint, span)
            for span in chunks.spans
        ]
        number = pc.field("replicate")
        wanted = number < chunks.replicates if numbers is None else number.isin(numbers)
        wanted &= pc.field("scenario").isin(scenarios)
        table = pa.concat_tables(read_chunk(path, chunks.fingerprint, wanted) for path in files)
        order = pc.index_in(table["scenario"], pa.array(scenarios))
        # The sort is stable and the chunks are in order, so the rows never depend on chunk size.
        return table.take(pc.sort_indices(order)).to_pandas()

    def replicates(self, experiment: str, **settings: Any) -> pd.DataFrame:
        """The stored rows of the scenarios that have these settings."""
        return self._read(experiment, list(self._scenarios(experiment, **settings)))

    def numbered_replicates(self, experiment: str, numbers: list[int]) -> pd.DataFrame:
        return self._read(experiment, list(self._scenarios(experiment)), numbers)

    def _summarise(self, experiment: str) -> Iterator[pd.DataFrame]:
        scenarios, wanted = (
            list(self._scenarios(experiment)),
            self.manifest.chunks[experiment].replicates,
        )
        size = math.ceil(_BATCH_REPLICATES / wanted)
        for first in range(0, len(scenarios), size):
            batch = scenarios[first : first + size]
            summary = summarise_replicates(self._read(experiment, batch))
            if set(summary["scenario"]) != set(batch) or (summary["replicates"] != wanted).any():
                raise StoredResultError(f"The replicates of {experiment!r} are not all there.")
            yield summary

    def measures(self, experiment: str) -> pd.DataFrame:
        """The experiment's performance measures, as they are stored."""
        if experiment not in self._summaries:
            self._summaries[experiment] = pd.concat(self._summarise(experiment), ignore_index=True)
        return self._summaries[experiment]

    def summary(self, experiment: str, **wanted: Any) -> pd.DataFrame:
        """The measures beside each scenario's settings, for rows with these values or lists."""
        settings = pd.DataFrame.from_dict(self._scenarios(experiment), orient="index")
        table = self.measures(experiment).join(settings, on="scenario")
        for name, value in wanted.items():
            table = table[table[name].isin(value if isinstance(value, list) else [value])]
        return table

    def cell(self, experiment: str, method: str, term: str, **settings: Any) -> Any:
        """The measures, as attributes, for one method and term in the scenario with the settings."""
        if experiment not in self._cells:
            rows = self.measures(experiment).itertuples(index=False)
            self._cells[experiment] = {(row.scenario, row.method, row.term): row for row in rows}
        (scenario,) = self._scenarios(experiment, **settings)
        return self._cells[experiment][scenario, method, term]

    @cached_property
    def claims(self) -> list[Claim]:
        groups = [group for group in self.study.claims if self.has(*group.data)]
        return [claim for group in groups for claim in load(group.build)(self)]
