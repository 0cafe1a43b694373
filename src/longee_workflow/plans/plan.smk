# Runs one plan. `longee run` starts it in NAME-results, where it has left its request.

from longee_workflow.plans.schedule import PlanSchedule

RUN = PlanSchedule()
if config:
    raise WorkflowError("A plan takes no --config. Its settings are in its file.")


include: "../rules/common.smk"
include: "../rules/steps.smk"


rule all:
    default_target: True
    input:
        RUN.outputs,
