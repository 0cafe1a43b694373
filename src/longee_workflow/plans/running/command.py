"""`longee run`, which the command line finds through the `longee.commands` entry point."""

from pathlib import Path
from typing import Annotated

import typer

_AN_ANALYSIS_FAILED = 3


def run(
    plan: Annotated[
        Path,
        typer.Argument(exists=True, dir_okay=False, metavar="PLAN", help="The plan's YAML file."),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TARGET] [ARGUMENTS]",
            help="The target analyses or simulation runs one part, and artifact also packs the "
            "results. The rest goes to Snakemake, as in --cores 2, -n or --profile slurm.",
        ),
    ] = None,
) -> None:
    """Run a plan's analyses and its simulation, into a report in NAME-results beside it.

    To start one: longee example plan, or longee inspect FILE --plan plan.yaml
    """
    from longee_workflow.pipeline.worker import use_one_thread

    use_one_thread()
    from longee_workflow.plans.running.run import run_plan

    if not run_plan(plan, arguments or []):
        raise typer.Exit(_AN_ANALYSIS_FAILED)


# The flags that it does not know are Snakemake's.
run.context_settings = {"ignore_unknown_options": True}  # type: ignore[attr-defined]
