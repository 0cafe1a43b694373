# Runs one plan. `longee run` starts it in NAME-results, where it has left its request.

from pathlib import Path

from longee.errors import InputError
from longee_workflow.plans.schedule import PlanSchedule
from longee_workflow.plans.stored import PlanPaths, Request

try:
    RUN = PlanSchedule(Request.load(PlanPaths().request), Path(), config)
except InputError as error:
    raise WorkflowError(str(error)) from None


include: "../rules/common.smk"
include: "../rules/steps.smk"


rule all:
    default_target: True
    input:
        lambda wildcards: planned(RUN.outputs),
