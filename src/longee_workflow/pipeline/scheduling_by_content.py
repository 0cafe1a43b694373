"""Having Snakemake rerun a job only if an output is missing, its stamp is stale, or an input is redone.

Snakemake has no setting that leaves out the dates of files, so this replaces four of its own methods.
"""

from snakemake.dag import DAG
from snakemake.io import _IOFile
from snakemake.jobs import GroupJob, Job
from snakemake_interface_common.exceptions import WorkflowError

from longee_workflow.pipeline.manifest import StoredResultError
from longee_workflow.pipeline.stamps import Stamps


def _stamped_step(job: Job) -> tuple[str, list[str], list[str]] | None:
    """A job's arguments, inputs and outputs, or None if it has no stamp."""
    if not (job.output and job.params.get("is_stamped", True)):
        return None
    return job.params["arguments"], list(map(str, job.input)), list(map(str, job.output))


def schedule_by_content(stamps: Stamps) -> None:
    """Replace Snakemake's methods, so that `stamps` decide what reruns.

    Call this while the main process reads the Snakefile.
    """
    update_needrun = DAG.update_needrun
    finish = DAG.finish
    judged: set[Job] = set()

    async def force_stale_jobs(dag: DAG, *arguments: object, **keywords: object) -> None:
        dag.workflow.dag_settings.rerun_triggers = frozenset()
        for job in set(dag.jobs) - judged:
            judged.add(job)
            try:
                if (step := _stamped_step(job)) and not stamps.is_current(*step):
                    dag.forcefiles.update(job.output)
            except StoredResultError as error:
                raise WorkflowError(str(error)) from None
        await update_needrun(dag, *arguments, **keywords)

    async def stamp_and_finish(
        dag: DAG, job: Job | GroupJob, *arguments: object, **keywords: object
    ) -> object:
        if not dag.workflow.dryrun:
            for step in filter(None, map(_stamped_step, job if job.is_group() else [job])):
                stamps.write(*step)
        return await finish(dag, job, *arguments, **keywords)

    async def ignore_dates(*_: object) -> bool:
        return False

    DAG.update_needrun = force_stale_jobs
    DAG.finish = stamp_and_finish
    DAG.check_output_mtime = ignore_dates
    _IOFile.is_newer = ignore_dates
