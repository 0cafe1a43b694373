import atexit
import os
from pathlib import Path

import yaml

import longee_workflow
from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline.config import checked_config
from longee_workflow.pipeline.reproduction import Reproduction
from longee_workflow.reporting.counts import verdict_report

# Relative, so that no job's record holds a path of this machine.
SOURCE = Path(os.path.relpath(workflow.basedir))
SHARED_RULES = Path(longee_workflow.__file__).with_name("rules")
DOWNLOADS = Path("data", "real")

try:
    schema = yaml.safe_load(
        (SOURCE / "workflow/schemas/config.schema.yaml").read_text(encoding="utf-8")
    )
    RUN = Reproduction("longee_studies", STUDIES, checked_config(config, schema), SOURCE)
except ValueError as error:
    advice = ""
    if str(error).startswith(f"data_dir {str(DOWNLOADS)!r}"):
        advice = " To fetch the cattle, run ./reproduce download_cattle without data_dir."
    raise WorkflowError(f"In the configuration: {error}{advice}") from None


wildcard_constraints:
    study="|".join(STUDIES),
    dataset="|".join(RUN.datasets),
    fit="|".join(RUN.datasets),


def print_verdicts():
    if workflow.is_main_process:
        reported = [job.wildcards.study for job in workflow.dag.jobs if job.name == "report_study"]
        lines = [verdict_report(PATHS, RUN.papers)]
        lines += [f"Report: {PATHS.page(s)}" for s in reported if STUDIES[s].optional]
        # At exit, so that these are the last lines, after Snakemake's own.
        atexit.register(print, "\n".join(lines))
