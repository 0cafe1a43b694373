"""Packing a finished reproduction, with the project's source."""

import re
import subprocess
import tomllib
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import yaml

from longee_workflow.artifact import metadata
from longee_workflow.artifact.description import DESCRIPTION, Description
from longee_workflow.artifact.sources import source_files
from longee_workflow.artifact.zipping import Entries, write_zip
from longee_workflow.declare import Study
from longee_workflow.pipeline.digest import combined_versions
from longee_workflow.pipeline.hardware import hardware
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.results import Results
from longee_workflow.pipeline.timings import timings
from longee_workflow.reporting.rendering import render

_REAL_DATA = "data/real"
_ANONYMOUS = "Anonymous"


def pack(source: Path, studies: list[Study], config: Mapping[str, Any]) -> None:
    """Write the artifact of these studies' finished runs. `source` is the project's folder."""
    study_names = [study.name for study in studies]
    paths = Paths(config["scale"])
    runs = [Results.load(study, paths, source / "data" / "published") for study in studies]
    real_files = {
        name: {"file": str(results.study.dataset(name).filename), "sha256": origin.digest}
        for results in runs
        for name, origin in results.manifest.sources.items()
        if origin.kind == "real"
    }
    included = real_files if config["include_data"] else {}
    withheld = {} if config["include_data"] else real_files
    commit = None if config["anonymous"] else _commit(source)
    description = Description(
        version=runs[0].manifest.version,
        scale=paths.scale,
        studies=study_names,
        withheld=withheld,
        withheld_experiments=[
            f"{results.study.name}/{experiment.name}"
            for results in runs
            for experiment in results.study.experiments
            if experiment.data in withheld
        ],
        commit=commit,
    )

    entries: Entries = {path.relative_to(source).as_posix(): path for path in source_files(source)}
    result_files = [paths.ledger, paths.page("index"), paths.notebook("index")]
    result_files += [path for results in runs for path in _result_files(results, description)]
    entries |= {path.as_posix(): path for path in result_files}
    for data_file in included.values():
        entries[f"{_REAL_DATA}/{data_file['file']}"] = (
            Path(config["data_dir"]).expanduser() / data_file["file"]
        )
    settings = {**config, "studies": study_names, "data_dir": _REAL_DATA if included else None}
    entries["config/config.yaml"] = yaml.safe_dump(settings, sort_keys=False)

    project = tomllib.loads((source / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    authors = [author["name"] for author in project["authors"]]
    if config["anonymous"]:
        entries |= _without_authors(source)
        authors = [_ANONYMOUS]
    entries[DESCRIPTION] = description.to_json()
    entries["REVIEWERS.md"] = _reviewers_guide(description, runs)
    entries["codecheck.yml"] = metadata.codecheck(runs, authors)
    finished = max(paths.manifest(study).stat().st_mtime for study in study_names)
    date = datetime.fromtimestamp(finished, UTC).date().isoformat()
    entries["ro-crate-metadata.json"] = metadata.ro_crate(
        sorted(entries), authors, description.version, date
    )
    write_zip(entries, paths.artifact, _private_paths(source))


def _result_files(results: Results, description: Description) -> Iterator[Path]:
    """The files of one study's run, except those that come from withheld data."""
    paths = results.paths
    manifest = results.manifest
    study = results.study.name
    yield from (paths.manifest(study), paths.summary(study), paths.claims(study))
    yield from (paths.page(study), paths.notebook(study))
    for folder in (paths.tables(study), paths.figures(study)):
        yield from folder.glob("[!.]*")
    for dataset in manifest.sources.keys() - description.withheld.keys():
        yield from (paths.prepared(dataset), paths.fit(study, dataset))
    for name in manifest.chunks:
        if f"{study}/{name}" not in description.withheld_experiments:
            yield from results.stored(name).files


def _commit(source: Path) -> str | None:
    if not (source / ".git").exists():
        return None
    command = ["git", "-C", str(source), "describe", "--always", "--dirty", "--abbrev=12"]
    try:
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, encoding="utf-8").strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def _without_authors(source: Path) -> Entries:
    """Anonymous versions of the files that name the authors."""
    citation = yaml.safe_load((source / "CITATION.cff").read_text(encoding="utf-8"))
    anonymous_keys = ("cff-version", "message", "title", "abstract", "type", "version", "license")
    citation = {key: citation[key] for key in anonymous_keys if key in citation} | {
        "authors": [{"name": _ANONYMOUS}]
    }
    project = re.sub(
        r"(?ms)^authors = \[.*?\]$",
        f'authors = [{{ name = "{_ANONYMOUS}" }}]',
        (source / "pyproject.toml").read_text(encoding="utf-8"),
    )
    licence = re.sub(
        r"(?m)^(Copyright \(c\) \d+) .*",
        rf"\1 {_ANONYMOUS}",
        (source / "LICENSE").read_text(encoding="utf-8"),
    )
    return {
        "CITATION.cff": yaml.safe_dump(citation, sort_keys=False),
        "pyproject.toml": project,
        "LICENSE": licence,
    }


def _reviewers_guide(description: Description, runs: list[Results]) -> str:
    paths = runs[0].paths
    return render(
        "reviewers.md",
        description=description,
        run=runs[0].manifest,
        runs=runs,
        paths=paths,
        outputs=list(metadata.outputs(runs)),
        timings=timings(paths, [results.manifest for results in runs]),
        hardware=hardware(),
        versions=combined_versions(versions for results in runs for versions in results.versions()),
    )


def _private_paths(source: Path) -> re.Pattern[bytes]:
    """A pattern for paths in the working, project and home folders, which no artifact may show."""
    folders = {Path.cwd(), source.resolve(), Path.home()} - {Path("/")}
    return re.compile(
        rb"(?<![\w./}])(?:%b)/" % b"|".join(re.escape(bytes(folder)) for folder in folders)
    )
