"""What the steps `simulate` and `summarise` do for a simulation."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from longee.analysis.models import GEE
from longee.errors import InputError
from longee.output.atomic import write_atomically
from longee_workflow.pipeline.chunks import chunk_versions, write_chunk
from longee_workflow.pipeline.digest import code_digest, digest, versions_in_use
from longee_workflow.pipeline.manifest import (
    BadChunkError,
    Chunks,
    StoredResultError,
    span_name,
    span_range,
)
from longee_workflow.pipeline.schedule import stored_chunks
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.rehearsal.cells import AT_MARGIN, Cell, cells_of
from longee_workflow.plans.rehearsal.picture import one_trial
from longee_workflow.plans.rehearsal.replicates import Replicates, Row
from longee_workflow.plans.rehearsal.storage import REHEARSAL_CHUNKS
from longee_workflow.plans.rehearsal.summary import RehearsalSummary
from longee_workflow.plans.rehearsal.truth import truth_key, truths_of
from longee_workflow.plans.results.paths import STUDY, PlanPaths
from longee_workflow.plans.results.stored import Rehearsal, RunRequest, StoredTruths

_CHANGED = "The plan or a function changed during the run. Run the plan again."


def write_span(
    plan: Plan, folder: Path, paths: PlanPaths, experiment: str, fingerprint: str, span: str
) -> None:
    """Compute one chunk of a cell's replicates, and store it."""

    def find_cell() -> Cell:
        for cell in cells_of(plan, folder):
            if cell.experiment == experiment:
                return cell
        raise InputError(_CHANGED)

    def rows() -> Iterator[Row]:
        yield from replicates.rows(span_range(span))
        # A function that was edited meanwhile gives the cell another name, and so stops the chunk.
        find_cell()

    replicates = Replicates(plan, find_cell(), folder)
    origin = {"study": STUDY, "versions": find_cell().libraries(folder)}
    output = paths.chunk(STUDY, experiment, fingerprint, span)
    write_chunk(rows(), origin, fingerprint, output, REHEARSAL_CHUNKS)


def write_tables(plan: Plan, request: RunRequest, folder: Path, paths: PlanPaths) -> Rehearsal:
    cells = cells_of(plan, folder)
    if {cell.experiment for cell in cells} != request.cells.keys():
        raise InputError(_CHANGED)
    chunks = {name: asdict(_covering_chunks(paths, request, name)) for name in request.cells}
    rehearsal = Rehearsal(chunks=chunks, truths=_truths(cells, paths), obstacles=request.obstacles)
    try:
        summary = RehearsalSummary(plan, cells, rehearsal, paths)
    except BadChunkError as error:
        raise StoredResultError(f"{error.set_aside()} Run the plan once more.") from error
    for name, text in summary.tables().items():
        write_atomically(paths.root / name, text)
    trial = one_trial(plan, cells, folder)
    unknown = {}
    for cell in cells:
        for effect, by_target in rehearsal.truths[cell.experiment].items():
            reason = by_target[MAIN_TARGET]["reason"]
            if reason and effect != AT_MARGIN:
                unknown[cell.analysis.name] = reason
    return replace(summary.added_to(rehearsal), unknown_truths=unknown, trial=trial)


def _covering_chunks(paths: PlanPaths, request: RunRequest, experiment: str) -> Chunks:
    """The stored chunks that cover a cell's replicates, as far as they do so without a gap.

    Chunks may overlap, since a cluster's jobs outlive a killed run.
    """
    fingerprint = request.cells[experiment]
    spans = []
    covered = 0
    stored, _ = stored_chunks(
        paths.chunk(STUDY, experiment, fingerprint, "any").parent, fingerprint
    )
    while covered < request.replicates:
        candidates = [span for span in stored if covered in span]
        if not candidates:
            break
        longest = max(candidates, key=lambda span: (span.stop, span.start))
        spans.append(span_name(longest.start, longest.stop))
        covered = longest.stop
    return Chunks(fingerprint, request.replicates, spans)


def _truths(cells: list[Cell], paths: PlanPaths) -> dict[str, dict[str, Any]]:
    """The truths by cell, effect and target. Each is stored, since it takes a fit to a large trial."""
    code = code_digest(truths_of.__module__, GEE.estimator)

    def by_target(cell: Cell, effect: str) -> dict[str, dict[str, Any]]:
        path = paths.results() / "truths" / f"{digest(truth_key(cell, effect), code)}.json"
        stored = StoredTruths.if_usable(path)
        if stored is None:
            truths = {name: asdict(truth) for name, truth in truths_of(cell, effect).items()}
            stored = StoredTruths(by_target=truths, versions=versions_in_use())
            stored.save(path)
        return stored.by_target

    return {
        cell.experiment: {effect: by_target(cell, effect) for effect in cell.effects}
        for cell in cells
    }


def replicate_versions(rehearsal: Rehearsal, paths: PlanPaths) -> Iterator[dict[str, str]]:
    """The versions that computed each chunk of a simulation."""
    for experiment, chunks in rehearsal.chunks.items():
        for span in chunks["spans"]:
            path = paths.chunk(STUDY, experiment, chunks["fingerprint"], span)
            yield chunk_versions(path, chunks["fingerprint"], REHEARSAL_CHUNKS)
