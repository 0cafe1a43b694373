# Reproduces the papers. ./reproduce builds the environment and runs this file.

from snakemake.utils import min_version

min_version("9.27")


configfile: f"{workflow.basedir}/config/config.yaml"


include: "workflow/rules/setup.smk"
include: SHARED_RULES / "common.smk"
include: SHARED_RULES / "steps.smk"
include: "workflow/rules/papers.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        lambda w: planned(RUN.outputs),
    message:
        "All reports are up to date"


for study in STUDIES:

    rule:
        name:
            study
        input:
            lambda w, study=study: planned(RUN.study_outputs(study)),
        message:
            f"The report on {study} is up to date"


onsuccess:
    print_verdicts()
