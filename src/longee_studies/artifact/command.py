"""`longee verify`, which the command line finds through the `longee.commands` entry point."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from longee.output.screen import show
from longee_workflow.pipeline.worker import use_one_thread


def verify(
    artifact: Annotated[
        Path, typer.Argument(exists=True, help="The zip, or the folder it was unpacked in.")
    ],
    sample: Annotated[int, typer.Option(min=1, help="Replicates to recompute per experiment.")] = 2,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Chooses them. By default it is random.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            metavar="FILE",
            help="The file that a plan's artifact leaves out.",
        ),
    ] = None,
) -> None:
    """Check the artifact of a plan or of the reproduction, and recompute what it allows.

    No code from the artifact is run. Example: longee verify reports/longee-artifact.zip
    """
    use_one_thread()
    from longee_studies.catalogue import STUDIES
    from longee_workflow.artifact import verify as checks

    seed = secrets.randbelow(10**6) if seed is None else seed
    n_differences = 0
    gaps: list[str] = []
    for difference in checks.verify(artifact, STUDIES, sample, seed, show, gaps, data):
        n_differences += 1
        show(f"DIFFERS {difference}")
    if n_differences:
        noun = "differences" if n_differences > 1 else "difference"
        show(f"Not verified: {n_differences} {noun} (--seed {seed}).", to_stderr=True)
        raise typer.Exit(1)
    scope = ", but for what was not recomputed" if gaps else ""
    show(f"Verified{scope} (--seed {seed}; refits agree within {checks.REFIT_TOLERANCE:g}).")
