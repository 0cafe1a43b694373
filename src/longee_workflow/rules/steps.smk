localrules:
    summarise,


rule simulate:
    """Run one chunk of replicates, in every scenario of an experiment."""
    input:
        experiment_data,
    output:
        PATHS.chunk("{study}", "{experiment}", "{fingerprint}", "{span}"),
    log:
        PATHS.log("simulate/{study}/{experiment}/{fingerprint}/{span}"),
    benchmark:
        PATHS.benchmark("simulate/{study}/{experiment}/{fingerprint}/{span}")
    resources:
        mem_mb=memory("simulate/{study}/{experiment}"),
        runtime=minutes("simulate/{study}/{experiment}"),
    params:
        step="simulate",
        arguments=lambda w: arguments(scale=RUN.scale, seed=RUN.seed, **w),
    message:
        "Simulating {wildcards.study}/{wildcards.experiment}, replicates {wildcards.span}"
    shell:
        STEP


rule summarise:
    """Turn a study's replicates into performance measures, and judge its claims."""
    input:
        record=RECORD_STARTED,
        chunks=lambda w: chunk_files(w.study),
        fits=lambda w: RUN.fit_files(w.study),
        printed=lambda w: printed_numbers(w.study),
    output:
        PATHS.summary("{study}"),
        PATHS.claims("{study}"),
        PATHS.manifest("{study}"),
    log:
        PATHS.log("summarise/{study}"),
    benchmark:
        PATHS.benchmark("summarise/{study}")
    priority: 1
    resources:
        mem_mb=memory("summarise/{study}"),
        runtime=minutes("summarise/{study}"),
    params:
        step="summarise",
        arguments=lambda w: arguments(
            manifest=RUN.manifest(w.study).to_json(),
            published=PUBLISHED,
            digest=RUN.summary_digest(w.study),
        ),
    message:
        "Summarising {wildcards.study}"
    shell:
        STEP
