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


def pack(source: Path, declared: list[Study], config: Mapping[str, Any]) -> None:
    studies = [study.name for study in declared]
    paths = Paths(config["scale"])
    runs = [Results.load(study, paths, source / "data" / "published") for study in declared]
    real = {
        name: {"file": str(results.study.dataset(name).filename), "sha256": origin.digest}
        for results in runs
        for name, origin in results.manifest.sources.items()
        if origin.kind == "real"
    }
    included, withheld = (real, {}) if config["include_data"] else ({}, real)
    commit = None if config["anonymous"] else _commit(source)
    about = Description(
        version=runs[0].manifest.version,
        scale=paths.scale,
        studies=studies,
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
    made = [paths.ledger, paths.page("index"), paths.notebook("index")]
    made += [path for results in runs for path in _made_files(results, about)]
    entries |= {path.as_posix(): path for path in made}
    for one in included.values():
        entries[f"{_REAL_DATA}/{one['file']}"] = Path(config["data_dir"]).expanduser() / one["file"]
    settings = {**config, "studies": studies, "data_dir": _REAL_DATA if included else None}
    entries["config/config.yaml"] = yaml.safe_dump(settings, sort_keys=False)

    authors = [
        one["name"]
        for one in tomllib.loads((source / "pyproject.toml").read_text(encoding="utf-8"))[
            "project"
        ]["authors"]
    ]
    if config["anonymous"]:
        entries |= _without_authors(source)
        authors = [_ANONYMOUS]
    entries[DESCRIPTION] = about.to_json()
    entries["REVIEWERS.md"] = _guide(about, runs)
    entries["codecheck.yml"] = metadata.codecheck(runs, authors)
    finished = max(paths.manifest(study).stat().st_mtime for study in studies)
    date = datetime.fromtimestamp(finished, UTC).date().isoformat()
    entries["ro-crate-metadata.json"] = metadata.ro_crate(
        sorted(entries), authors, about.version, date
    )
    write_zip(entries, paths.artifact, _private_paths(source))


def _made_files(results: Results, about: Description) -> Iterator[Path]:
    paths = results.paths
    manifest = results.manifest
    study = results.study.name
    yield from (paths.manifest(study), paths.summary(study), paths.claims(study))
    yield from (paths.page(study), paths.notebook(study))
    for folder in (paths.tables(study), paths.figures(study)):
        yield from folder.glob("[!.]*")
    for dataset in manifest.sources.keys() - about.withheld.keys():
        yield from (paths.prepared(dataset), paths.fit(study, dataset))
    for name in manifest.chunks:
        if f"{study}/{name}" not in about.withheld_experiments:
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
    citation = yaml.safe_load((source / "CITATION.cff").read_text(encoding="utf-8"))
    kept = ("cff-version", "message", "title", "abstract", "type", "version", "license")
    citation = {key: citation[key] for key in kept if key in citation} | {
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


def _guide(about: Description, runs: list[Results]) -> str:
    paths = runs[0].paths
    return render(
        "reviewers.md",
        about=about,
        run=runs[0].manifest,
        runs=runs,
        paths=paths,
        outputs=list(metadata.outputs(runs)),
        timings=timings(paths, [results.manifest for results in runs]),
        hardware=hardware(),
        versions=combined_versions(versions for results in runs for versions in results.versions()),
    )


def _private_paths(source: Path) -> re.Pattern[bytes]:
    folders = {Path.cwd(), source.resolve(), Path.home()} - {Path("/")}
    return re.compile(rb"(?<![\w./}])(?:%b)/" % b"|".join(re.escape(bytes(one)) for one in folders))
