"""The steps that the workflow's rules run, as `python -m longee_studies STEP JSON`.

Each step imports what it needs when it starts, since most jobs are shorter than all the imports.
"""

from pathlib import Path

from longee_studies.catalogue import STUDIES
from longee_workflow.declare import load
from longee_workflow.pipeline.manifest import Manifest, span_range
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.worker import (
    collect_garbage_promptly,
    run_step,
)


def download_cattle(url: str | None, output: str) -> None:
    from longee_studies.dropout import download

    download.download_cattle(url or download.CATTLE_URL, download.CATTLE_SHA256, Path(output))


def prepare(scale: str, seed: int, study: str, dataset: str, real: list[str], digest: str) -> None:
    from longee_workflow.pipeline import datasets

    declared = STUDIES[study].dataset(dataset)
    real_file = Path(real[0]) if real else None
    datasets.prepare(declared, seed, real_file, Paths(scale).prepared(dataset))


def fit(scale: str, seed: int, study: str, dataset: str, digest: str) -> None:
    from longee_workflow.pipeline.fits import write_fits

    paths = Paths(scale)
    declared = STUDIES[study].dataset(dataset)
    write_fits(declared, paths.prepared(dataset), seed, digest, paths.fit(study, dataset))


def simulate(
    scale: str, seed: int, study: str, experiment: str, fingerprint: str, span: str
) -> None:
    from longee_workflow.pipeline.chunks import write_chunk
    from longee_workflow.pipeline.replicates import replicate_rows

    paths = Paths(scale)
    declared = STUDIES[study].experiment(experiment)
    data = None
    if declared.data is not None:
        from longee_workflow.pipeline.fits import read_prepared

        data = read_prepared(paths.prepared(declared.data))
    load(declared.setup)
    collect_garbage_promptly()
    rows = replicate_rows(study, declared, declared.scenarios, span_range(span), seed, data)
    origin = {"study": study, "experiment": experiment, "seed": seed}
    write_chunk(rows, origin, fingerprint, paths.chunk(study, experiment, fingerprint, span))


def summarise(manifest: str, published: str, digest: str) -> None:
    from longee_workflow.pipeline import summarise

    run = Manifest.from_json(manifest)
    summarise.summarise(STUDIES[run.study], run, Path(published))


def ledger(scale: str, studies: list[str], digest: str) -> None:
    """Join the studies' claims into one ledger, under a single header."""
    from longee.output.atomic import write_atomically

    paths = Paths(scale)
    headers_and_rows = [paths.claims(study).read_bytes().split(b"\n", 1) for study in studies]
    header = headers_and_rows[0][0]
    write_atomically(paths.ledger, header + b"\n" + b"".join(rows for _, rows in headers_and_rows))


def run_notebook(scale: str, studies: list[str], source: str, published: str, digest: str) -> None:
    _write_page(studies[0], scale, studies, source, {"published": published})


def overview(scale: str, studies: list[str], source: str, published: str, digest: str) -> None:
    _write_page("index", scale, studies, source, {"published": published, "studies": studies})


def _write_page(
    name: str, scale: str, studies: list[str], source: str, parameters: dict[str, object]
) -> None:
    """Run the notebook `source`, and write it as the page `name`."""
    from longee_workflow.reporting import execute

    paths = Paths(scale)
    runs = [
        Manifest.from_json(paths.manifest(study).read_text(encoding="utf-8")) for study in studies
    ]
    sources = [
        (STUDIES[run.study].dataset(dataset).title, origin.kind)
        for run in runs
        for dataset, origin in run.sources.items()
    ]
    parameters = {"scale": scale, **parameters}
    execute.run_notebook(
        Path(source), parameters, paths, name, "page.html", run=runs[0], sources=sources
    )


def pack(source: str, studies: list[str], config: dict[str, object]) -> None:
    from longee_workflow.artifact import pack

    pack.pack(Path(source), [STUDIES[study] for study in studies], config)


if __name__ == "__main__":
    run_step(
        download_cattle, prepare, fit, simulate, summarise, ledger, run_notebook, overview, pack
    )
