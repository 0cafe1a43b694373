"""The artifact's metadata for machines: a CODECHECK manifest and a Workflow Run RO-Crate."""

import json
import mimetypes
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml
from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from longee_workflow.declare import Exhibit
from longee_workflow.pipeline.results import Results

TITLE = "longee: a reproduction of papers on GEE for imperfect longitudinal data"

_PROFILES = {
    "https://w3id.org/ro/wfrun/process/0.5": "Process Run Crate",
    "https://w3id.org/ro/wfrun/workflow/0.5": "Workflow Run Crate",
    "https://w3id.org/workflowhub/workflow-ro-crate/1.0": "Workflow RO-Crate",
}


# Only Python's own table is used, since the system's differs between machines.
_MEDIA_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".parquet": "application/vnd.apache.parquet"
}


class Output(NamedTuple):
    results: Results
    exhibit: Exhibit
    file: str


def outputs(runs: Iterable[Results]) -> Iterator[Output]:
    """Each table and figure of the run, with its main file."""
    for results in runs:
        paths = results.paths
        study = results.study
        for exhibit in study.exhibits:
            if set(exhibit.data) <= results.manifest.sources.keys():
                folder, suffix = (
                    (paths.figures, "pdf") if exhibit.is_figure else (paths.tables, "csv")
                )
                yield Output(
                    results, exhibit, (folder(study.name) / f"{exhibit.name}.{suffix}").as_posix()
                )


def codecheck(runs: Sequence[Results], authors: Sequence[str]) -> str:
    """The text of codecheck.yml. The checker's own fields are left for them to fill in."""
    manifest = [{"file": runs[0].paths.ledger.as_posix(), "comment": "The claims ledger"}]
    manifest += [
        {"file": file, "comment": f"{results.study.title}, {exhibit.label}"}
        for results, exhibit, file in outputs(runs)
    ]
    content = {
        "version": "https://codecheck.org.uk/spec/config/1.0/",
        "manifest": manifest,
        "paper": {"title": TITLE, "authors": [{"name": name} for name in authors]},
        "codechecker": [],
        "report": None,
    }
    return yaml.safe_dump(content, sort_keys=False, explicit_start=True, allow_unicode=True)


def ro_crate(names: Sequence[str], authors: Sequence[str], version: str, date: str) -> str:
    """The text of ro-crate-metadata.json, for an artifact with the files of these `names`."""
    # The profiles that it claims are built on version 1.1.
    crate = ROCrate(version="1.1")

    def add(identifier: str, kind: str, **properties: object) -> ContextEntity:
        return crate.add(ContextEntity(crate, identifier, {"@type": kind, **properties}))

    workflow = crate.add_workflow(dest_path="Snakefile", main=True, lang="snakemake", gen_cwl=False)
    files = {
        name: crate.add_file(
            dest_path=name,
            properties={"encodingFormat": _MEDIA_TYPES.get(Path(name).suffix, "text/plain")},
        )
        for name in names
        if name != "Snakefile"
    }
    result_folders = ("data/prepared/", "results/", "reports/")
    run = add(
        "#run",
        "CreateAction",
        name="The run of the workflow",
        endTime=date,
        instrument=workflow,
        object=[files["config/config.yaml"]],
        result=[
            file
            for name, file in files.items()
            if name.startswith(result_folders) and "README" not in name
        ],
        actionStatus="http://schema.org/CompletedActionStatus",
    )
    root = crate.root_dataset
    root["name"] = TITLE
    root["version"] = version
    root["datePublished"] = date
    root["description"] = (
        "The source, the results and the reports of one run. Start with REVIEWERS.md."
    )
    root["license"] = add("https://spdx.org/licenses/MIT", "CreativeWork", name="MIT License")
    root["author"] = [
        add(f"#author-{number}", "Organization", name=name) for number, name in enumerate(authors)
    ]
    root["conformsTo"] = [add(url, "CreativeWork", name=name) for url, name in _PROFILES.items()]
    root["mentions"] = [run]
    return json.dumps(crate.metadata.generate(), indent=1, sort_keys=True) + "\n"
