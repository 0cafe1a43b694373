"""Checking an artifact of any release, without running its code.

Checksums and summaries need only what the artifact stores. Replicates and tables are recomputed with
the installed code, so a mismatch there is a difference only if that code is the artifact's own.
"""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from longee._version import __version__
from longee.errors import InputError, LongeeError
from longee_workflow.artifact import unpack
from longee_workflow.artifact.comparison import (
    REFIT_TOLERANCE,
    SUMMARY_TOLERANCE,
    TABLE_TOLERANCE,
    as_text,
    differences,
    has_same_code,
)
from longee_workflow.artifact.description import ARTIFACT_FORMAT, DESCRIPTION, Description
from longee_workflow.declare import Experiment, Study, scenario_name
from longee_workflow.pipeline.chunks import as_table, chunk_versions
from longee_workflow.pipeline.fits import read_prepared
from longee_workflow.pipeline.manifest import Manifest, StoredResultError
from longee_workflow.pipeline.measures import KEYS
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.replicates import replicate_rows
from longee_workflow.pipeline.results import Results
from longee_workflow.pipeline.stored_replicates import StoredReplicates
from longee_workflow.reporting.exhibits import table_files
from longee_workflow.reporting.ledger import ledger_csv

_CLAIM = ["exhibit", "quantity"]
_OTHER_CODE = "the code that made them has changed"
_UNREADABLE = (
    LongeeError,
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
)
_WITH_ITS_OWN_SOURCE = """\
To recompute the rest, use the artifact's own source, if you trust it. In the unpacked folder, run:
    python3 scripts/make_venv.py
    .venv/bin/longee verify ."""


def verify(
    artifact: Path,
    studies: Mapping[str, Study],
    sample: int,
    seed: int,
    say: Callable[[str], None],
    gaps: list[str] | None = None,
    data: Path | None = None,
) -> Iterator[str]:
    """Yield each difference in a zip or an unpacked folder. What was not recomputed goes in `gaps`.

    `data` is the file that a plan's artifact leaves out.
    """
    gaps = [] if gaps is None else gaps
    with tempfile.TemporaryDirectory(prefix="longee") as temporary:
        folder = artifact if artifact.is_dir() else Path(temporary)
        present = set() if artifact.is_dir() else unpack.extract(artifact, folder)
        sums = unpack.listed_checksums(folder)
        yield from unpack.checksum_differences(folder, sums, present)
        say(f"Checked the checksums of {len(sums)} files.")
        if _is_of_a_plan(folder):
            yield from _plan_differences(folder, data, sample, seed, say, gaps)
            return
        if data is not None:
            raise InputError("--data is for the artifact of a plan, and this is a reproduction's.")
        description = _read_description(folder)
        if description.version != __version__:
            say(f"The artifact is from longee {description.version}, and this is {__version__}.")
        for name, data_file in description.withheld.items():
            say(
                f"Not checked: results from {data_file['file']!r} ({name}), which the artifact leaves out."
            )
        rng = np.random.default_rng(seed)
        for study in description.studies:
            check = _StudyCheck(
                study,
                studies.get(study),
                description,
                Paths(description.scale, folder),
                sample,
                rng,
            )
            try:
                yield from check.differences()
            except _UNREADABLE as error:
                # Whatever is wrong with a stored file, it is a finding, and the other studies go on.
                problem = str(error).replace(temporary, "")
                yield f"{study}: the stored results cannot be read: {problem}"
                continue
            say(f"Recomputed {study}: {'; '.join(check.recomputed)}.")
            for reason, skipped in check.skipped.items():
                gaps.append(f"Not recomputed in {study}, since {reason}: {'; '.join(skipped)}.")
                say(gaps[-1])
        if gaps:
            say(_WITH_ITS_OWN_SOURCE)


def _is_of_a_plan(folder: Path) -> bool:
    with suppress(*_UNREADABLE):
        stored = json.loads((folder / DESCRIPTION).read_bytes())
        # A newer format is refused with the description.
        return stored["kind"] == "plan" and stored["format"] <= ARTIFACT_FORMAT
    return False


def _plan_differences(
    folder: Path,
    data: Path | None,
    sample: int,
    seed: int,
    say: Callable[[str], None],
    gaps: list[str],
) -> Iterator[str]:
    from longee_workflow.plans.artifact.verify import plan_differences

    try:
        yield from plan_differences(folder, data, sample, seed, say, gaps)
    except _UNREADABLE as error:
        yield f"The stored results cannot be read: {str(error).replace(str(folder), '')}"
    for gap in gaps:
        say(gap)


def _read_description(folder: Path) -> Description:
    try:
        description = Description.from_json((folder / DESCRIPTION).read_bytes())
        if not (
            description.studies
            and all("file" in data_file for data_file in description.withheld.values())
        ):
            raise ValueError("it names no study, or a withheld data set without its file")
    except _UNREADABLE as error:
        raise InputError(f"The artifact's {DESCRIPTION} cannot be read: {error}") from error
    return description


@dataclass
class _StudyCheck:
    """The verification of one study in an artifact.

    `recomputed` collects what was recomputed, and `skipped`, by reason, what was not.
    """

    name: str
    study: Study | None
    description: Description
    paths: Paths
    sample: int
    rng: np.random.Generator
    recomputed: list[str] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)

    def differences(self) -> Iterator[str]:
        manifest = Manifest.from_json(self.paths.manifest(self.name).read_text(encoding="utf-8"))
        if (manifest.study, manifest.scale) != (self.name, self.description.scale):
            raise StoredResultError("its manifest is that of another run.")
        stored = as_text(self.paths.summary(self.name))
        summaries = {}
        refitted = []
        if set(stored["experiment"]) != manifest.chunks.keys():
            yield f"{self.name}: its summary and its manifest do not list the same experiments."
        for experiment in manifest.chunks:
            place = f"{self.name}/{experiment}"
            if self.description.withheld and place in self.description.withheld_experiments:
                self.skipped.setdefault("the artifact leaves out their data", []).append(
                    f"the summary and replicates of {experiment}"
                )
                continue
            replicates = StoredReplicates(manifest, self.paths, experiment)
            summaries[experiment] = replicates.summary()
            stored_summary = stored[stored["experiment"] == experiment].drop(columns="experiment")
            # A later release may compute more measures than the artifact has.
            recomputed_summary = as_text(
                summaries[experiment].reindex(columns=stored_summary.columns).to_csv(index=False)
            )
            yield from differences(
                f"{place}, summary", stored_summary, recomputed_summary, KEYS, SUMMARY_TOLERANCE
            )
            mismatches = self._replicate_differences(
                replicates, list(summaries[experiment]["scenario"].unique())
            )
            if mismatches is not None:
                refitted.append(experiment)
                yield from mismatches
        self.recomputed.append(f"the summaries of {', '.join(summaries)}")
        if refitted:
            self.recomputed.append(
                f"{self.sample} replicates per scenario of {', '.join(refitted)}"
            )
        yield from self._table_differences(manifest, summaries)

    def _replicate_differences(
        self, stored: StoredReplicates, scenarios: list[str]
    ) -> list[str] | None:
        """The differences in a sample of replicates, or None if this code cannot judge them."""
        study = self.study
        declared = (
            {experiment.name: experiment for experiment in study.experiments} if study else {}
        )
        experiment = declared.get(stored.experiment)
        reason = _OTHER_CODE
        if study is not None and experiment is not None:
            code = (experiment.setup, replicate_rows.__module__, study.module)
            if has_same_code(self.paths.root, code):
                stored_numpy = chunk_versions(stored.files[0], stored.fingerprint)["numpy"]
                # NumPy may change what a seed draws in a minor release, but not in a patch.
                if stored_numpy.split(".")[:2] == np.__version__.split(".")[:2]:
                    return self._sample_differences(stored, experiment)
                reason = f"NumPy {stored_numpy} drew them, and this is {np.__version__}"
            # Other code that gives the same replicates confirms them. Other replicates show nothing.
            with suppress(*_UNREADABLE):
                has_same_scenarios = scenarios == [
                    scenario_name(settings) for settings in experiment.scenarios
                ]
                if has_same_scenarios and not self._sample_differences(stored, experiment):
                    return []
        self.skipped.setdefault(reason, []).append(f"replicates of {stored.experiment}")
        return None

    def _sample_differences(self, stored: StoredReplicates, experiment: Experiment) -> list[str]:
        size = min(self.sample, stored.count)
        numbers = sorted(self.rng.choice(stored.count, size, replace=False).tolist())
        data = read_prepared(self.paths.prepared(experiment.data)) if experiment.data else None
        scenarios = experiment.scenarios
        seed = stored.manifest.seed
        rows = replicate_rows(self.name, experiment, scenarios, numbers, seed, data)
        tables = (
            stored.rows([scenario_name(settings) for settings in scenarios], numbers),
            as_table(list(rows)).to_pandas(),
        )
        stored_rows, recomputed_rows = (
            as_text(table.assign(failure=table["failure"].notna()).to_csv(index=False))
            for table in tables
        )
        place = f"{self.name}/{experiment.name}"
        return list(
            differences(place, stored_rows, recomputed_rows, ["replicate", *KEYS], REFIT_TOLERANCE)
        )

    def _table_differences(
        self, manifest: Manifest, summaries: dict[str, pd.DataFrame]
    ) -> Iterator[str]:
        paths = self.paths
        place = f"{self.name}, ledger"
        ledger = as_text(paths.ledger)
        ledger = ledger[ledger["study"] == self.name]
        study_claims = as_text(paths.claims(self.name))
        yield from differences(
            f"{place} against its own claims.csv", ledger, study_claims, _CLAIM, 0.0
        )

        study = self.study
        tables = [exhibit for exhibit in study.exhibits if not exhibit.is_figure] if study else []
        code = [table_files.__module__, *(table.build for table in tables)]
        code += [study.module, *(group.build for group in study.claims)] if study else []
        if study is None or not has_same_code(paths.root, code):
            self.skipped.setdefault(_OTHER_CODE, []).append("the tables and the ledger")
            return
        published = paths.root / "data" / "published"
        withheld = frozenset(self.description.withheld)
        results = Results(study, manifest, paths.root, published, withheld, summaries)
        for exhibit in (table for table in tables if results.has(*table.data)):
            path = paths.tables(self.name) / f"{exhibit.name}.csv"
            recomputed_table = as_text(table_files(results, exhibit)[1][path.name])
            name = path.relative_to(paths.root).as_posix()
            yield from differences(name, as_text(path), recomputed_table, [], TABLE_TOLERANCE)
        recomputed_claims = as_text(ledger_csv(self.name, results.claims))
        if withheld & manifest.sources.keys():
            ledger = ledger.merge(recomputed_claims[_CLAIM])
        yield from differences(place, ledger, recomputed_claims, _CLAIM, TABLE_TOLERANCE)
        self.recomputed.append("the tables and the ledger")
