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
        about = _description(folder)
        if about.version != __version__:
            say(f"The artifact is from longee {about.version}, and this is {__version__}.")
        for name, one in about.withheld.items():
            say(
                f"Not checked: results from {one['file']!r} ({name}), which the artifact leaves out."
            )
        rng = np.random.default_rng(seed)
        for study in about.studies:
            check = _StudyCheck(
                study, studies.get(study), about, Paths(about.scale, folder), sample, rng
            )
            try:
                yield from check.differences()
            except _UNREADABLE as error:
                # Whatever is wrong with a stored file, it is a finding, and the other studies go on.
                problem = str(error).replace(temporary, "")
                yield f"{study}: the stored results cannot be read: {problem}"
                continue
            say(f"Recomputed {study}: {'; '.join(check.done)}.")
            for reason, parts in check.skipped.items():
                gaps.append(f"Not recomputed in {study}, since {reason}: {'; '.join(parts)}.")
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


def _description(folder: Path) -> Description:
    try:
        about = Description.from_json((folder / DESCRIPTION).read_bytes())
        if not (about.studies and all("file" in one for one in about.withheld.values())):
            raise ValueError("it names no study, or a withheld data set without its file")
    except _UNREADABLE as error:
        raise InputError(f"The artifact's {DESCRIPTION} cannot be read: {error}") from error
    return about


@dataclass
class _StudyCheck:
    """`done` collects what was recomputed, and `skipped`, by reason, what was not."""

    name: str
    study: Study | None
    about: Description
    paths: Paths
    sample: int
    rng: np.random.Generator
    done: list[str] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)

    def differences(self) -> Iterator[str]:
        manifest = Manifest.from_json(self.paths.manifest(self.name).read_text(encoding="utf-8"))
        if (manifest.study, manifest.scale) != (self.name, self.about.scale):
            raise StoredResultError("its manifest is that of another run.")
        stored = as_text(self.paths.summary(self.name))
        summaries = {}
        refitted = []
        if set(stored["experiment"]) != manifest.chunks.keys():
            yield f"{self.name}: its summary and its manifest do not list the same experiments."
        for experiment in manifest.chunks:
            place = f"{self.name}/{experiment}"
            if self.about.withheld and place in self.about.withheld_experiments:
                self.skipped.setdefault("the artifact leaves out their data", []).append(
                    f"the summary and replicates of {experiment}"
                )
                continue
            replicates = StoredReplicates(manifest, self.paths, experiment)
            summaries[experiment] = replicates.summary()
            theirs = stored[stored["experiment"] == experiment].drop(columns="experiment")
            # A later release may compute more measures than the artifact has.
            ours = as_text(
                summaries[experiment].reindex(columns=theirs.columns).to_csv(index=False)
            )
            yield from differences(f"{place}, summary", theirs, ours, KEYS, SUMMARY_TOLERANCE)
            found = self._refit(replicates, list(summaries[experiment]["scenario"].unique()))
            if found is not None:
                refitted.append(experiment)
                yield from found
        self.done.append(f"the summaries of {', '.join(summaries)}")
        if refitted:
            self.done.append(f"{self.sample} replicates per scenario of {', '.join(refitted)}")
        yield from self._tables(manifest, summaries)

    def _refit(self, stored: StoredReplicates, scenarios: list[str]) -> list[str] | None:
        """The differences in a sample of replicates, or None if this code cannot judge them."""
        study = self.study
        declared = {one.name: one for one in study.experiments} if study else {}
        experiment = declared.get(stored.experiment)
        reason = _OTHER_CODE
        if study is not None and experiment is not None:
            code = (experiment.setup, replicate_rows.__module__, study.module)
            if has_same_code(self.paths.root, code):
                theirs = chunk_versions(stored.files[0], stored.fingerprint)["numpy"]
                # NumPy may change what a seed draws in a minor release, but not in a patch.
                if theirs.split(".")[:2] == np.__version__.split(".")[:2]:
                    return self._sample_differences(stored, experiment)
                reason = f"NumPy {theirs} drew them, and this is {np.__version__}"
            # Other code that gives the same replicates confirms them. Other replicates show nothing.
            with suppress(*_UNREADABLE):
                is_like = scenarios == [scenario_name(one) for one in experiment.scenarios]
                if is_like and not self._sample_differences(stored, experiment):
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
        pair = (
            stored.rows([scenario_name(one) for one in scenarios], numbers),
            as_table(list(rows)).to_pandas(),
        )
        theirs, ours = (
            as_text(t.assign(failure=t["failure"].notna()).to_csv(index=False)) for t in pair
        )
        place = f"{self.name}/{experiment.name}"
        return list(differences(place, theirs, ours, ["replicate", *KEYS], REFIT_TOLERANCE))

    def _tables(self, manifest: Manifest, summaries: dict[str, pd.DataFrame]) -> Iterator[str]:
        paths = self.paths
        place = f"{self.name}, ledger"
        ledger = as_text(paths.ledger)
        ledger = ledger[ledger["study"] == self.name]
        own = as_text(paths.claims(self.name))
        yield from differences(f"{place} against its own claims.csv", ledger, own, _CLAIM, 0.0)

        study = self.study
        tables = [one for one in study.exhibits if not one.is_figure] if study else []
        code = [table_files.__module__, *(one.build for one in tables)]
        code += [study.module, *(group.build for group in study.claims)] if study else []
        if study is None or not has_same_code(paths.root, code):
            self.skipped.setdefault(_OTHER_CODE, []).append("the tables and the ledger")
            return
        published = paths.root / "data" / "published"
        withheld = frozenset(self.about.withheld)
        results = Results(study, manifest, paths.root, published, withheld, summaries)
        for exhibit in (one for one in tables if results.has(*one.data)):
            path = paths.tables(self.name) / f"{exhibit.name}.csv"
            ours = as_text(table_files(results, exhibit)[1][path.name])
            name = path.relative_to(paths.root).as_posix()
            yield from differences(name, as_text(path), ours, [], TABLE_TOLERANCE)
        ours = as_text(ledger_csv(self.name, results.claims))
        if withheld & manifest.sources.keys():
            ledger = ledger.merge(ours[_CLAIM])
        yield from differences(place, ledger, ours, _CLAIM, TABLE_TOLERANCE)
        self.done.append("the tables and the ledger")
