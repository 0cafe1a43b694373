from longee_workflow.artifact.sources import source_files


localrules:
    artifact,


rule artifact:
    """Pack the source, the results and the reports into one zip for reviewers."""
    input:
        PATHS.page("index"),
        PATHS.ledger,
        lambda w: [path for study in RUN.studies for path in study_outputs(study)],
        lambda w: source_files(SOURCE),
    output:
        PATHS.artifact,
    log:
        PATHS.log("artifact"),
    params:
        step="pack",
        arguments=lambda w: arguments(source=SOURCE, studies=RUN.studies, config=CONFIG),
    message:
        "Packing {output}"
    shell:
        STEP
