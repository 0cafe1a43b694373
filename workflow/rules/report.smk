localrules:
    report_study,
    ledger,
    overview,


rule report_study:
    """Run a study's notebook, which saves its tables and figures, and export it."""
    input:
        notebook=SOURCE / "notebooks" / "{study}.ipynb",
        summary=PATHS.summary("{study}"),
        claims=PATHS.claims("{study}"),
        manifest=PATHS.manifest("{study}"),
    output:
        report(
            str(PATHS.page("{study}")),
            caption="../report/page.rst",
            category="{study}",
            subcategory="Report",
        ),
        PATHS.notebook("{study}"),
        report(
            directory(PATHS.tables("{study}")),
            patterns=["{name}.csv"],
            caption="../report/exhibit.rst",
            category="{study}",
            subcategory="Tables",
        ),
        report(
            directory(PATHS.figures("{study}")),
            patterns=["{name}.png"],
            caption="../report/exhibit.rst",
            category="{study}",
            subcategory="Figures",
        ),
    log:
        PATHS.log("report/{study}"),
    benchmark:
        PATHS.benchmark("report/{study}")
    priority: 1
    resources:
        mem_mb=memory("report/{study}"),
        runtime=minutes("report/{study}"),
    params:
        step="run_notebook",
        arguments=lambda w, input: arguments(
            scale=RUN.scale,
            name=w.study,
            studies=[w.study],
            source=input.notebook,
            published=PUBLISHED,
            digest=RUN.report_digest(w.study),
        ),
        captions=lambda w: captions(w.study),
    message:
        "Writing the report on {wildcards.study}"
    shell:
        STEP


rule ledger:
    """Join the studies' claims."""
    input:
        [PATHS.claims(study) for study in RUN.papers],
    output:
        report(str(PATHS.ledger), caption="../report/ledger.rst", category="Overview"),
    log:
        PATHS.log("ledger"),
    params:
        step="ledger",
        arguments=lambda w: arguments(scale=RUN.scale, studies=RUN.papers),
    shell:
        STEP


rule overview:
    """Run the notebook that gives the verdicts, the findings and the whole ledger."""
    input:
        notebook=SOURCE / "notebooks" / "overview.ipynb",
        ledger=PATHS.ledger,
        pages=[PATHS.page(study) for study in RUN.papers],
    output:
        report(str(PATHS.page("index")), caption="../report/overview.rst", category="Overview"),
        PATHS.notebook("index"),
    log:
        PATHS.log("report/index"),
    benchmark:
        PATHS.benchmark("report/index")
    resources:
        mem_mb=memory("report/index"),
        runtime=minutes("report/index"),
    params:
        step="run_notebook",
        arguments=lambda w, input: arguments(
            scale=RUN.scale,
            name="index",
            studies=RUN.papers,
            source=input.notebook,
            published=PUBLISHED,
            digest=RUN.report_digest(*RUN.papers),
        ),
    message:
        "Writing the overview"
    shell:
        STEP
