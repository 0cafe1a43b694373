import atexit
import json
import math
import os
import shlex
import sys
from pathlib import Path

import yaml
from snakemake.exceptions import WorkflowError

from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline import recovery
from longee_workflow.pipeline.config import checked_config
from longee_workflow.pipeline.manifest import BadChunkError, span_range
from longee_workflow.pipeline.schedule import Schedule
from longee_workflow.pipeline.recovery import RECORD_STARTED
from longee_workflow.pipeline.slurm import follow_with_squeue
from longee_workflow.reporting.counts import verdict_report

# Relative, so that no job's record holds a path of this machine.
SOURCE = Path(os.path.relpath(workflow.basedir))
PUBLISHED = SOURCE / "data" / "published"
DOWNLOADS = Path("data", "real")

try:
    schema = yaml.safe_load(
        (SOURCE / "workflow/schemas/config.schema.yaml").read_text(encoding="utf-8")
    )
    CONFIG = checked_config(config, schema)
    RUN = Schedule(STUDIES, CONFIG, SOURCE / "workflow" / "costs.json")
except ValueError as error:
    advice = " To fetch the cattle, run ./reproduce download_cattle without data_dir."
    advice *= str(error).startswith(f"data_dir {str(DOWNLOADS)!r}")
    raise WorkflowError(f"In the configuration: {error}{advice}") from None
PATHS = RUN.paths
if workflow.is_main_process:
    recovery.start_record()
    if not workflow.output_settings.dryrun:
        recovery.clear_dead_locks()
        recovery.register_run()
STUDY_OF = {one.name: name for name, study in STUDIES.items() for one in study.datasets}

# Every rule runs one step of longee_studies. Its messages go to the log, and to the screen too if
# it fails.
STEP = (
    f"{shlex.quote(sys.executable)} -m longee_studies {{params.step}} {{params.arguments:q}}"
    " > {log:q} 2>&1 || (tail -n 30 {log:q} >&2; exit 1)"
)


wildcard_constraints:
    study="|".join(STUDIES),
    dataset="|".join(STUDY_OF),
    experiment=r"\w+",
    fingerprint="[0-9a-f]+",
    span=r"\d+-\d+",


def arguments(**values):
    """A step's arguments. They hold a digest of its code, so an edit shows as changed params."""
    return json.dumps(values, default=str)


def memory(step):
    return lambda wildcards, attempt: RUN.memory(step.format(**wildcards), attempt)


def minutes(step):
    """Three times the measured time plus two minutes, doubled on each retry."""

    def runtime(wildcards, attempt):
        seconds = RUN.cost(step.format(**wildcards))["seconds"]
        if "span" in wildcards.keys():
            seconds *= len(span_range(wildcards.span))
        return math.ceil(2 + 3 * seconds / 60) * 2 ** (attempt - 1)

    return runtime


def chunk_files(study):
    """For input functions only. Every job on a cluster reads this file, and must plan nothing."""
    files = RUN.chunk_files(study)
    workflow.dag.forcefiles.update(map(str, RUN.damaged))
    return files


def printed_numbers(study):
    return [] if STUDIES[study].optional else [PUBLISHED / f"{study}.csv"]


def study_outputs(study):
    """Intermediate files are named too, so that one that has gone missing is made again."""
    stored = [*chunk_files(study), *RUN.fit_files(study), PATHS.summary(study)]
    return [PATHS.page(study), PATHS.tables(study), PATHS.figures(study), *stored]


def experiment_data(wildcards):
    dataset = STUDIES[wildcards.study].experiment(wildcards.experiment).data
    # The fingerprint in the chunk's path covers the data, so the file's date does not matter.
    return [] if dataset is None else [ancient(str(PATHS.prepared(dataset)))]


def captions(study):
    return {one.name: f"{one.label}. {one.caption}" for one in STUDIES[study].exhibits}


def start_run():
    """What only a real run does, once it holds the folder's lock."""
    if not workflow.is_main_process:
        return
    recovery.remove_abandoned_files()
    for path in RUN.damaged:
        print(BadChunkError(path, "is cut short or from another run.").set_aside(), file=sys.stderr)
    if getattr(workflow.executor_settings, "status_command", None) == "squeue":
        follow_with_squeue(workflow.scheduler._executor)


def print_verdicts():
    if workflow.is_main_process:
        reported = [job.wildcards.study for job in workflow.dag.jobs if job.name == "report_study"]
        lines = [verdict_report(PATHS, RUN.papers)]
        lines += [f"Report: {PATHS.page(s)}" for s in reported if STUDIES[s].optional]
        # At exit, so that these are the last lines, after Snakemake's own.
        atexit.register(print, "\n".join(lines))
