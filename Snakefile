# Reproduces the papers. ./reproduce builds the environment and runs this file.

from snakemake.utils import min_version

min_version("9.27")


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
        lambda w: [path for study in RUN.studies for path in study_outputs(study)],
    message:
        "All reports are up to date"


for study in STUDIES:

    rule:
        name:
            study
        input:
            lambda w, study=study: study_outputs(study),
        message:
            f"The report on {study} is up to date"


onstart:
    start_run()


onsuccess:
    print_verdicts()
