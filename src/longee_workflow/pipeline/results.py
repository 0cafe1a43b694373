"""Everything that one study's run has stored, for its tables, figures and claims to read."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from longee_workflow.declare import Settings, Study, load, scenario_name
from longee_workflow.pipeline.chunks import chunk_versions
from longee_workflow.pipeline.fits import fit_versions, read_fits
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.stored_replicates import StoredReplicates
from longee_workflow.reporting.ledger import Claim


class Results:
    """The stored results of one study's run.

    `withheld` names data sets whose stored results are absent, as in an artifact.

    `summaries` holds those experiments' measures that need not be computed from the replicates.
    """

    def __init__(
        self,
        study: Study,
        manifest: Manifest,
        root: Path,
        published: Path,
        withheld: frozenset[str] = frozenset(),
        summaries: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        self.manifest = manifest
        self.study = study
        self.paths = Paths(manifest.scale, root)
        self.withheld = withheld
        self._published = published / f"{manifest.study}.csv"
        self._fits: dict[str, dict[str, pd.DataFrame]] = {}
        self._summaries = dict(summaries or {})
        self._cells: dict[str, dict[tuple[str, str, str], Any]] = {}

    @classmethod
    def load(cls, study: Study, paths: Paths, published: Path) -> "Results":
        """A finished run, with its stored summaries."""
        manifest = Manifest.from_json(paths.manifest(study.name).read_text(encoding="utf-8"))
        stored = pd.read_csv(paths.summary(study.name), dtype={"term": str})
        summaries = {
            name: rows.drop(columns="experiment").reset_index(drop=True)
            for name, rows in stored.groupby("experiment")
        }
        return cls(study, manifest, paths.root, published, summaries=summaries)

    def has(self, *datasets: str) -> bool:
        """Whether the run has results for all of these data sets."""
        return all(name in self.manifest.sources.keys() - self.withheld for name in datasets)

    def is_synthetic(self, dataset: str) -> bool:
        return self.manifest.sources[dataset].kind == "synthetic"

    def describe(self, dataset: str) -> str:
        """A data set's title, with whether it is real or a synthetic stand-in."""
        title = self.study.dataset(dataset).title
        return {
            "synthetic": f"a SYNTHETIC stand-in for {title}",
            "public": f"{title} (real, public)",
            "real": f"{title} (real, from data_dir)",
        }[self.manifest.sources[dataset].kind]

    def fit(self, dataset: str, table: str) -> pd.DataFrame:
        """One named table from the stored fits to a data set."""
        if dataset not in self._fits:
            self._fits[dataset] = read_fits(self.paths.fit(self.study.name, dataset))
        return self._fits[dataset][table].copy()

    def printed(self, exhibit: str) -> pd.DataFrame:
        """The paper's numbers in one of its tables or sections, all as text."""
        table = pd.read_csv(self._published, dtype=str, keep_default_na=False)
        return table[table["exhibit"] == exhibit]

    def _scenarios(self, experiment: str, **settings: object) -> dict[str, Settings]:
        return {
            scenario_name(scenario): scenario
            for scenario in self.study.experiment(experiment).scenarios
            if all(scenario[name] == value for name, value in settings.items())
        }

    def stored(self, experiment: str) -> StoredReplicates:
        return StoredReplicates(self.manifest, self.paths, experiment)

    def replicates(self, experiment: str, **settings: object) -> pd.DataFrame:
        """The stored rows of the scenarios that have these settings."""
        return self.stored(experiment).rows(list(self._scenarios(experiment, **settings)))

    def measures(self, experiment: str) -> pd.DataFrame:
        """The experiment's performance measures, as they are stored."""
        if experiment not in self._summaries:
            summary = self.stored(experiment).summary()
            if set(summary["scenario"]) != self._scenarios(experiment).keys():
                raise self.stored(experiment).incomplete()
            self._summaries[experiment] = summary
        return self._summaries[experiment]

    def summary(self, experiment: str, **filters: object) -> pd.DataFrame:
        """The measures beside each scenario's settings.

        Each filter names a column, and gives the value or the list of values that a row must have there.
        """
        settings = pd.DataFrame.from_dict(self._scenarios(experiment), orient="index")
        table = self.measures(experiment).join(settings, on="scenario")
        for name, value in filters.items():
            table = table[table[name].isin(value if isinstance(value, list) else [value])]
        return table

    def cell(self, experiment: str, method: str, term: str, **settings: object) -> Any:
        """The measures, as attributes, for one method and term in the scenario with the settings."""
        if experiment not in self._cells:
            rows = self.measures(experiment).itertuples(index=False)
            self._cells[experiment] = {(row.scenario, row.method, row.term): row for row in rows}
        (scenario,) = self._scenarios(experiment, **settings)
        return self._cells[experiment][scenario, method, term]

    def versions(self) -> Iterator[Mapping[str, str]]:
        """The versions that computed each stored fit and chunk of replicates."""
        for dataset in self.manifest.sources:
            yield fit_versions(self.paths.fit(self.study.name, dataset))
        for stored in map(self.stored, self.manifest.chunks):
            yield from (chunk_versions(path, stored.fingerprint) for path in stored.files)

    @cached_property
    def claims(self) -> list[Claim]:
        groups = [group for group in self.study.claims if self.has(*group.data)]
        return [claim for group in groups for claim in load(group.build)(self)]
