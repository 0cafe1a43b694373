# The rules of every study, be it a paper or a plan.


localrules:
    fit,
    summarise,
    report_study,
    artifact,


rule fit:
    """Fit a paper's models to one data set, or one analysis of a plan."""
    input:
        inputs("fit"),
    output:
        PATHS.fit(STUDY, "{fit}"),
    log:
        PATHS.log(f"fit/{STUDY}/{{fit}}"),
    benchmark:
        PATHS.benchmark(f"fit/{STUDY}/{{fit}}")
    resources:
        mem_mb=memory(f"fit/{STUDY}/{{fit}}"),
        runtime=minutes(f"fit/{STUDY}/{{fit}}"),
    params:
        step="fit",
        arguments=arguments("fit"),
    shell:
        STEP


rule simulate:
    """Run one chunk of replicates, in every scenario of an experiment."""
    input:
        inputs("simulate"),
    output:
        PATHS.chunk(STUDY, "{experiment}", "{fingerprint}", "{span}"),
    log:
        PATHS.log(f"simulate/{STUDY}/{{experiment}}/{{fingerprint}}/{{span}}"),
    benchmark:
        PATHS.benchmark(f"simulate/{STUDY}/{{experiment}}/{{fingerprint}}/{{span}}")
    resources:
        mem_mb=memory(f"simulate/{STUDY}/{{experiment}}"),
        runtime=minutes(f"simulate/{STUDY}/{{experiment}}"),
    params:
        step="simulate",
        arguments=arguments("simulate"),
        # A chunk's path and metadata hold its fingerprint, so it is never stale.
        is_stamped=False,
    message:
        f"Simulating {STUDY_IN_MESSAGE}/{{wildcards.experiment}}, replicates {{wildcards.span}}"
    shell:
        STEP


rule summarise:
    """Turn a study's replicates and fits into its tables of results."""
    input:
        inputs("summarise"),
    output:
        PATHS.summaries(STUDY),
    log:
        PATHS.log(f"summarise/{STUDY}"),
    benchmark:
        PATHS.benchmark(f"summarise/{STUDY}")
    priority: 1
    resources:
        mem_mb=memory(f"summarise/{STUDY}"),
        runtime=minutes(f"summarise/{STUDY}"),
    params:
        step="summarise",
        arguments=arguments("summarise"),
    message:
        f"Summarising {STUDY_IN_MESSAGE}"
    shell:
        STEP


rule report_study:
    """Run a study's notebook, which saves its tables and figures, and export it."""
    input:
        inputs("report"),
    output:
        report(
            str(PATHS.page(STUDY)),
            caption="captions/page.rst",
            category=STUDY,
            subcategory="Report",
        ),
        PATHS.notebook(STUDY),
        [
            report(
                directory(folder),
                patterns=[files],
                caption="captions/exhibit.rst",
                category=STUDY,
                subcategory=kind,
            )
            for folder, files, kind in PATHS.exhibits(STUDY)
        ],
    log:
        PATHS.log(f"report/{STUDY}"),
    benchmark:
        PATHS.benchmark(f"report/{STUDY}")
    priority: 1
    resources:
        mem_mb=memory(f"report/{STUDY}"),
        runtime=minutes(f"report/{STUDY}"),
    params:
        step="run_notebook",
        arguments=arguments("report"),
        captions=lambda wildcards: RUN.captions(wildcards.get("study", STUDY)),
    message:
        f"Writing the report on {STUDY_IN_MESSAGE}"
    shell:
        STEP


rule artifact:
    """Pack the results and the reports into one zip for reviewers."""
    input:
        inputs("pack"),
    output:
        PATHS.artifact,
    log:
        PATHS.log("artifact"),
    params:
        step="pack",
        arguments=arguments("pack"),
    message:
        "Packing {output}"
    shell:
        STEP
