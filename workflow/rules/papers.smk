# The rules that only the papers have.


localrules:
    download_cattle,
    prepare,
    ledger,
    overview,


rule download_cattle:
    """Fetch the real cattle. No other rule needs it, so no other run uses the network."""
    output:
        DOWNLOADS / "cattle.csv",
    log:
        "logs/download_cattle.log",
    params:
        step="download_cattle",
        arguments=lambda w, output: json.dumps(
            {"url": RUN.config["cattle_url"], "output": output[0]}
        ),
        is_stamped=False,
    message:
        f"Downloading {{output}}. To use it: ./reproduce --config data_dir={DOWNLOADS}"
    shell:
        STEP


rule prepare:
    """Build a data set from its seed, or validate the real file that replaces it."""
    input:
        inputs("prepare"),
    output:
        PATHS.prepared("{dataset}"),
    log:
        PATHS.log("prepare/{dataset}"),
    benchmark:
        PATHS.benchmark("prepare/{dataset}")
    resources:
        mem_mb=memory("prepare/{dataset}"),
        runtime=minutes("prepare/{dataset}"),
    params:
        step="prepare",
        arguments=arguments("prepare"),
    shell:
        STEP


rule ledger:
    """Join the studies' claims."""
    input:
        inputs("ledger"),
    output:
        report(str(PATHS.ledger), caption="../report/ledger.rst", category="Overview"),
    log:
        PATHS.log("ledger"),
    params:
        step="ledger",
        arguments=arguments("ledger"),
    shell:
        STEP


rule overview:
    """Run the notebook that gives the verdicts, the findings and the whole ledger."""
    input:
        inputs("overview"),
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
        step="overview",
        arguments=arguments("overview"),
    message:
        "Writing the overview"
    shell:
        STEP
