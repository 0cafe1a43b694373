"""Finding a run's results from a notebook, whichever folder Jupyter started it in."""

import os
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from IPython.display import Markdown, display

from longee.errors import LongeeError
from longee_workflow.declare import Study
from longee_workflow.pipeline.paths import SAVE_EXHIBITS, SCALES, Paths
from longee_workflow.pipeline.results import Results


class NoResultsError(LongeeError):
    def _render_traceback_(self) -> list[str]:
        """Jupyter shows these lines in place of a traceback."""
        return [str(self)]


def open_study(study: Study, scale: str, published: str) -> Results:
    """A study's results. Tables and figures replace those in reports/ only within the workflow."""
    paths, _ = _find_finished([study], scale, needs_page=False)
    results = Results.load(study, paths, paths.root / published)
    _require_fits(results)
    if SAVE_EXHIBITS not in os.environ:
        results.paths = Paths(paths.scale, paths.root, Path(_scratch().name))
    return results


def open_studies(studies: Sequence[Study], scale: str, published: str) -> list[Results]:
    """The results of each of these studies that has been reported."""
    paths, finished = _find_finished(studies, scale, needs_page=True)
    if missing := [study.name for study in studies if study not in finished]:
        display(Markdown(f"*Left out, for want of results: {', '.join(missing)}.*"))
    runs = [Results.load(study, paths, paths.root / published) for study in finished]
    for results in runs:
        _require_fits(results)
    return runs


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="longee")


def _root() -> Path:
    """The folder that the workflow ran in, or else the project's, at or above this one."""
    here = Path.cwd()
    for folder in (here, *here.parents):
        has_run = any((folder / "results" / scale).is_dir() for scale in SCALES)
        if has_run or (folder / "Snakefile").is_file():
            return folder
    return here


def _find_finished(
    studies: Sequence[Study], scale: str, *, needs_page: bool
) -> tuple[Paths, list[Study]]:
    """The paths of a scale, and the studies that have results there.

    The scale is the one asked for or, if no study has results at it, the other.
    """
    for tried_scale in sorted(SCALES, key=lambda candidate: candidate != scale):
        paths = Paths(tried_scale, _root())
        finished = [
            study
            for study in studies
            if paths.manifest(study.name).exists()
            and (paths.page(study.name).exists() or not needs_page)
        ]
        if finished:
            if tried_scale != scale:
                note = f"There are no results at the {scale} scale, so these are at the {tried_scale} scale."
                if tried_scale == "quick":
                    note += " They are not the reproduction."
                display(Markdown(f"**{note}**"))
            return paths, finished
    command = f"./reproduce {studies[0].name}" if len(studies) == 1 else "./reproduce"
    raise NoResultsError(
        f"There are no results yet. In the project's folder, run `{command}`, or "
        f"`{command} --config scale=quick` for a short trial. Then run this notebook again."
    )


def _require_fits(results: Results) -> None:
    study = results.study
    manifest = results.manifest
    absent = [name for name in manifest.sources if not results.paths.fit(study.name, name).exists()]
    if absent:
        titles = " and ".join(study.dataset(name).title for name in absent)
        raise NoResultsError(
            f"The fits to {titles} are not here; an artifact leaves out what comes from real files. "
            f"Run `./reproduce --config scale={manifest.scale}` to use stand-ins, and add "
            "`data_dir=FOLDER` if you have the files. Then run this notebook again."
        )
