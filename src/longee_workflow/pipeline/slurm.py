"""Following a run's Slurm jobs with squeue alone, whatever the cluster's MinJobAge.

Slurm forgets a job MinJobAge seconds after it ends. The Slurm plugin (2.8) then waits for it for
ever. It also loses every job when one query fails, and may turn to sacct, which needs accounting.
"""

import asyncio
import subprocess
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

_FAILED = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "TIMEOUT"}
# A preempted job that is to run again is PENDING or REQUEUED instead.
_FAILED |= {"PREEMPTED"}


def job_states(name: str) -> dict[str, str] | None:
    """The state of each job of this name that Slurm remembers, or None if it does not answer."""
    command = ["squeue", "--all", "--array", "--noheader", "--states=all", "--format=%i %T"]
    try:
        listed = subprocess.check_output([*command, "--name", name], encoding="utf-8", timeout=60)
    except subprocess.SubprocessError:
        return None
    return {words[0]: words[1] for words in map(str.split, listed.splitlines()) if len(words) == 2}


def follow_with_squeue(executor: Any) -> None:
    """Replace the status check of the Slurm plugin's executor."""
    settings = executor.workflow.executor_settings

    async def check_active_jobs(jobs: list[Any]) -> AsyncIterator[Any]:
        # None stands for --seconds-between-status-checks.
        executor.next_seconds_between_status_checks = None
        states = await asyncio.to_thread(job_states, executor.run_uuid) if jobs else None
        for job in jobs:
            state = "UNKNOWN" if states is None else states.get(job.external_jobid, "FORGOTTEN")
            log = Path(job.aux["slurm_logfile"])
            if state in _FAILED:
                message = f"Slurm job {job.external_jobid} ended as {state}. "
                executor.report_job_error(job, msg=message, aux_logs=[str(log)])
            elif state in ("COMPLETED", "FORGOTTEN"):
                # Snakemake goes on to look for the output, and retries the job if there is none.
                executor.report_job_success(job)
                if state == "COMPLETED" and not settings.keep_successful_logs:
                    log.unlink(missing_ok=True)
            else:
                yield job

    executor.check_active_jobs = check_active_jobs
