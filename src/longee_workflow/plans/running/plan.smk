# Runs one plan. `longee run` starts it in NAME-results, where it has left its request.

from pathlib import Path

from longee.errors import LongeeError
from longee_workflow.plans.running.schedule import PlanSchedule
from longee_workflow.plans.results.paths import PlanPaths
from longee_workflow.plans.results.stored import RunRequest

try:
    RUN = PlanSchedule(RunRequest.load(PlanPaths().request), Path(), config)
except LongeeError as error:
    raise WorkflowError(str(error)) from None


include: "../../rules/common.smk"
include: "../../rules/steps.smk"


rule all:
    default_target: True
    input:
        lambda wildcards: planned(RUN.outputs),
