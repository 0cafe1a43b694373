"""Checking an artifact's stored results against the installed code."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from longee._version import __version__
from longee.errors import InputError
from longee_studies.artifact import unpack
from longee_studies.artifact.description import DESCRIPTION, Description
from longee_studies.declare import all_studies
from longee_studies.pipeline.chunks import as_table
from longee_studies.pipeline.fits import read_prepared
from longee_studies.pipeline.manifest import Manifest, StoredResultError
from longee_studies.pipeline.paths import Paths
from longee_studies.pipeline.performance import KEYS
from longee_studies.pipeline.replicates import replicate_rows
from longee_studies.pipeline.results import Results
from longee_studies.reporting.exhibits import table_files
from longee_studies.reporting.ledger import ledger_csv

# Two numbers agree if they differ by at most the tolerance times (1 + their size). A refit on other
# hardware may stop one step sooner; a summary repeats only arithmetic; a table has six digits.
REFIT_TOLERANCE = 1e-4
SUMMARY_TOLERANCE = 1e-10
TABLE_TOLERANCE = 1e-5

_MOST_NAMED = 5


def verify(artifact: Path, sample: int, seed: int, say: Callable[[str], None]) -> Iterator[str]:
    """Yield each difference that is found in a zip or an unpacked folder."""
    if artifact.is_dir():
        yield from _verify_folder(artifact, set(), sample, seed, say)
        return
    with tempfile.TemporaryDirectory(prefix="longee") as folder:
        yield from _verify_folder(
            Path(folder), unpack.extract(artifact, Path(folder)), sample, seed, say
        )


def _verify_folder(
    folder: Path, present: set[str], sample: int, seed: int, say: Callable[[str], None]
) -> Iterator[str]:
    sums = unpack.listed_checksums(folder)
    yield from unpack.checksum_differences(folder, sums, present)
    say(f"Checked the checksums of {len(sums)} files.")
    about = _description(folder)
    if about.version != __version__:
        say(
            f"The artifact is from longee {about.version}, and this is {__version__}: results may differ."
        )
    for name, left_out in about.withheld.items():
        say(
            f"Not checked: results from {left_out['file']!r} ({name}), which the artifact leaves out."
        )
    paths, rng = Paths(about.scale, folder), np.random.default_rng(seed)
    for study in about.studies:
        try:
            manifest = Manifest.from_json(paths.manifest(study).read_text())
            if (manifest.study, manifest.scale) != (study, about.scale):
                raise StoredResultError("its manifest is that of another run.")
            results = Results(
                manifest, folder, folder / "data" / "published", frozenset(about.withheld)
            )
            yield from _experiment_differences(results, sample, rng)
            yield from _table_differences(results)
        except (
            StoredResultError,
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
        ) as error:
            # Whatever is wrong with a stored file, it is a finding, and the other studies go on.
            yield f"{study}: the stored results cannot be read: {error}".replace(f"{folder}/", "")
        say(
            f"Recomputed {study}: {sample} replicates of each experiment, the summaries and the tables."
        )


def _description(folder: Path) -> Description:
    try:
        about = Description.from_json((folder / DESCRIPTION).read_bytes())
        is_known = about.scale in ("paper", "quick") and set(about.studies) <= all_studies().keys()
        if not (
            is_known and about.studies and all("file" in one for one in about.withheld.values())
        ):
            raise ValueError(
                "it names no study, or a scale or study that this longee does not have"
            )
    except (StoredResultError, OSError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"The artifact's {DESCRIPTION} cannot be read: {error}") from error
    return about


def _experiment_differences(
    results: Results, sample: int, rng: np.random.Generator
) -> Iterator[str]:
    study, manifest = results.study, results.manifest
    summaries = _as_text(results.paths.summary(study.name).read_text())
    for experiment in study.experiments:
        if experiment.data in results.withheld:
            continue
        place, total = (
            f"{study.name}/{experiment.name}",
            manifest.chunks[experiment.name].replicates,
        )
        ours = _as_text(results.measures(experiment.name).to_csv(index=False))
        stored = summaries[summaries["experiment"] == experiment.name][ours.columns]
        yield from _differences(f"{place}, summary", stored, ours, KEYS, SUMMARY_TOLERANCE)

        numbers = sorted(rng.choice(total, min(sample, total), replace=False).tolist())
        data = (
            None
            if experiment.data is None
            else read_prepared(results.paths.prepared(experiment.data))
        )
        rows = replicate_rows(
            study.name, experiment, experiment.scenarios, numbers, manifest.seed, data
        )
        pair = (
            results.numbered_replicates(experiment.name, numbers),
            as_table(list(rows)).to_pandas(),
        )
        stored, ours = (
            _as_text(t.assign(failure=t["failure"].notna()).to_csv(index=False)) for t in pair
        )
        yield from _differences(place, stored, ours, ["replicate", *KEYS], REFIT_TOLERANCE)


def _table_differences(results: Results) -> Iterator[str]:
    paths, study = results.paths, results.study
    for exhibit in study.exhibits:
        if not exhibit.is_figure and results.has(*exhibit.data):
            path = paths.tables(study.name) / f"{exhibit.name}.csv"
            ours = _as_text(table_files(results, exhibit)[1][path.name])
            place = path.relative_to(paths.root).as_posix()
            yield from _differences(place, _as_text(path.read_text()), ours, [], TABLE_TOLERANCE)
    ours, keys = _as_text(ledger_csv(study.name, results.claims)), ["exhibit", "quantity"]
    stored = _as_text(paths.ledger.read_text()).query("study == @study.name")
    if results.withheld & results.manifest.sources.keys():
        stored = stored.merge(ours[keys])
    yield from _differences(f"{study.name}, ledger", stored, ours, keys, TABLE_TOLERANCE)


def _as_text(csv: str) -> pd.DataFrame:
    return pd.read_csv(StringIO(csv), dtype=str, keep_default_na=False)


def _differences(
    place: str, stored: pd.DataFrame, ours: pd.DataFrame, keys: Sequence[str], tolerance: float
) -> Iterator[str]:
    if stored.shape != ours.shape or list(stored.columns) != list(ours.columns):
        yield f"{place}: the stored rows or columns are not the recomputed ones."
        return
    a, b = (t.apply(pd.to_numeric, errors="coerce").to_numpy(float) for t in (stored, ours))
    agrees = (stored.to_numpy() == ours.to_numpy()) | np.isclose(
        a, b, rtol=tolerance, atol=tolerance
    )
    rows = np.flatnonzero(~agrees.all(axis=1)).tolist()
    for row in rows[:_MOST_NAMED]:
        column = int(agrees[row].argmin())
        where = "; ".join(f"{key} {ours[key].iloc[row]}" for key in keys) or f"row {row + 1}"
        yield (
            f"{place} ({where}): {ours.columns[column]} is stored as {stored.iat[row, column]!r} and "
            f"recomputed as {ours.iat[row, column]!r}."
        )
    if len(rows) > _MOST_NAMED:
        yield f"{place}: {len(rows) - _MOST_NAMED} more rows differ."
