# What the rules need. The Snakefile that includes this has made RUN, a JobSchedule.

import json
import math
import shlex
import sys

from longee_workflow.pipeline import recovery
from longee_workflow.pipeline.manifest import BadChunkError, span_range
from longee_workflow.pipeline.scheduling_by_content import schedule_by_content
from longee_workflow.pipeline.slurm import follow_with_squeue
from longee_workflow.pipeline.stamps import Stamps

PATHS = RUN.paths
# The study as it stands in a path.
STUDY = RUN.study
STUDY_IN_MESSAGE = STUDY.replace("{", "{wildcards.")
if workflow.is_main_process:
    schedule_by_content(Stamps(PATHS.stamps))
    if not workflow.output_settings.dryrun:
        recovery.clear_dead_locks()
        recovery.register_run()

# Every rule runs one step. Its messages go to the log, and to the screen too if it fails.
STEP = (
    f"{shlex.quote(sys.executable)} -m {RUN.steps} {{params.step}} {{params.arguments:q}}"
    " > {log:q} 2>&1 || (tail -n 30 {log:q} >&2; exit 1)"
)


wildcard_constraints:
    experiment=r"\w+",
    fingerprint="[0-9a-f]+",
    span=r"\d+-\d+",


def job_of(step, wildcards):
    return getattr(RUN, step)(**({} if "{" in STUDY else {"study": STUDY}), **wildcards)


def planned(files):
    """Return the files as a list, and force Snakemake to make damaged or failed outputs again.

    For input functions only. Every job on a cluster reads this file, and must plan nothing.
    """
    workflow.dag.forcefiles.update(map(str, [*RUN.damaged, *RUN.to_retry]))
    return list(files)


def inputs(step):
    def files(wildcards):
        job = job_of(step, wildcards)
        return planned(job.inputs) + [ancient(str(path)) for path in job.fingerprinted]

    return files


def arguments(step):
    return lambda wildcards: json.dumps(job_of(step, wildcards).arguments, default=str)


def memory(step):
    return lambda wildcards, attempt: RUN.memory(step.format(**wildcards), attempt)


def minutes(step):
    """A step's time limit: three times the measured time plus two minutes, doubled on each retry."""

    def runtime(wildcards, attempt):
        seconds = RUN.cost(step.format(**wildcards))["seconds"]
        if "span" in wildcards.keys():
            seconds *= len(span_range(wildcards.span))
        return math.ceil(2 + 3 * seconds / 60) * 2 ** (attempt - 1)

    return runtime


def start_run():
    """Clear what earlier runs left, and follow Slurm's jobs. A real run does so once it has the lock."""
    if not workflow.is_main_process:
        return
    recovery.remove_abandoned_files()
    for path in RUN.damaged:
        print(BadChunkError(path, "is cut short or from another run.").set_aside(), file=sys.stderr)
    if getattr(workflow.executor_settings, "status_command", None) == "squeue":
        follow_with_squeue(workflow.scheduler._executor)


onstart:
    start_run()
