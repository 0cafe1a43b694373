localrules:
    download_cattle,
    prepare,
    fit,


rule download_cattle:
    """Fetch the real cattle. No other rule needs it, so no other run uses the network."""
    output:
        DOWNLOADS / "cattle.csv",
    log:
        "logs/download_cattle.log",
    params:
        step="download_cattle",
        arguments=lambda w, output: arguments(url=CONFIG["cattle_url"], output=output[0]),
    message:
        f"Downloading {{output}}. To use it: ./reproduce --config data_dir={DOWNLOADS}"
    shell:
        STEP


rule prepare:
    """Build a data set from its seed, or validate the real file that replaces it."""
    input:
        RECORD_STARTED,
        # The digest in the arguments covers the file's content, so its date does not matter.
        lambda w: [ancient(str(path)) for path in RUN.real_file(w.dataset)],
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
        arguments=lambda w: arguments(
            scale=RUN.scale,
            seed=RUN.seed,
            study=STUDY_OF[w.dataset],
            dataset=w.dataset,
            real=RUN.real_file(w.dataset),
            digest=RUN.data_digest(w.dataset),
        ),
    shell:
        STEP


rule fit:
    """Fit a study's models to one data set."""
    input:
        PATHS.prepared("{dataset}"),
    output:
        PATHS.fit("{study}", "{dataset}"),
    log:
        PATHS.log("fit/{study}/{dataset}"),
    benchmark:
        PATHS.benchmark("fit/{study}/{dataset}")
    resources:
        mem_mb=memory("fit/{study}/{dataset}"),
        runtime=minutes("fit/{study}/{dataset}"),
    params:
        step="fit",
        arguments=lambda w: arguments(
            scale=RUN.scale, seed=RUN.seed, digest=RUN.fit_digest(w.dataset), **w
        ),
    shell:
        STEP
