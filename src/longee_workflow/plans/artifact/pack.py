"""A plan's artifact. It has the layout of NAME-results, with the plan and what the plan allows."""

import json
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

from longee_workflow.artifact.description import ARTIFACT_FORMAT, DESCRIPTION
from longee_workflow.artifact.zipping import Entries, write_zip
from longee_workflow.plans.language.functions import source_modules
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.paths import STUDY, PlanPaths
from longee_workflow.plans.results.stored import RunRecord
from longee_workflow.reporting.rendering import render


def pack_plan(plan: Plan, paths: PlanPaths, folder: Path) -> None:
    """Write a plan's artifact. `folder` is the plan's, with its functions."""
    record = RunRecord.load(paths.record)
    result_files = [paths.page(), paths.notebook(), *paths.summaries()]
    result_files += [
        path for folder, _, _ in paths.exhibits(STUDY) for path in sorted(folder.glob("[!.]*"))
    ]
    entries: Entries = {path.relative_to(paths.root).as_posix(): path for path in result_files}
    for name, fit in record.load_fits(paths).items():
        fit_file = paths.fit(STUDY, record.fits[name]).relative_to(paths.root)
        entries[fit_file.as_posix()] = replace(fit, in_full={}).to_json()
    references = [analysis.function for analysis in plan.analyses]
    if record.rehearsal is not None:
        assert plan.simulation is not None
        references += [design.get("function") for _, design in plan.simulation.scenarios()]
        for name, chunks in record.rehearsal["chunks"].items():
            files = (
                paths.chunk(STUDY, name, chunks["fingerprint"], span) for span in chunks["spans"]
            )
            entries |= {path.relative_to(paths.root).as_posix(): path for path in files}
    for reference in filter(None, dict.fromkeys(references)):
        for path in source_modules(reference, folder).values():
            entries[f"functions/{path.relative_to(folder).as_posix()}"] = path
    data_description = None
    if record.fits:
        data = plan.data_file(folder)
        data_description = {
            "file": data.name,
            "sha256": record.data_sha256,
            "included": plan.include_data,
        }
        if plan.include_data:
            entries[f"data/{data.name}"] = data
    description = {
        "format": ARTIFACT_FORMAT,
        "kind": "plan",
        "version": record.versions["longee"],
        "fingerprint": record.fingerprint,
        "data_fingerprint": plan.data_fingerprint,
        "data": data_description,
    }
    entries |= {
        "plan.yaml": record.text,
        "versions.txt": _versions(record),
        "README.md": render("referees.md", plan=plan, record=record, has_functions=any(references)),
        DESCRIPTION: json.dumps(description, indent=1) + "\n",
    }
    write_zip(entries, paths.artifact)


def _versions(record: RunRecord) -> str:
    """The text of versions.txt, which lists every installed package.

    A package that had a part in the results is listed in the versions that computed them.
    """
    computed = {
        canonicalize_name(name): releases for name, releases in record.computed_with.items()
    }
    # In reverse, so that of two copies on the path the first one counts, as it does for an import.
    installed = {
        package.name: package.version for package in reversed(list(metadata.distributions()))
    }
    lines = {
        f"{name}=={version}\n"
        for name in filter(None, installed)
        for version in computed.get(canonicalize_name(name), [installed[name]])
    }
    return "".join(sorted(lines, key=str.casefold))
