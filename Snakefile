# Reproduces the papers. ./reproduce builds the environment and runs this file.

from snakemake.utils import min_version

min_version("9.0")


configfile: f"{workflow.basedir}/config/config.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/artifact.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        PATHS.page("index"),
        PATHS.ledger,
        [study_outputs(study) for study in PLAN.studies],
    message:
        "All reports are up to date"


for study in all_studies():

    rule:
        name:
            study
        input:
            study_outputs(study),
        message:
            f"The report on {study} is up to date"


onsuccess:
    print_verdicts()
