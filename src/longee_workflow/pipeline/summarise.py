"""The step from a study's replicates and fits to its summaries and its part of the ledger."""

from pathlib import Path

import pandas as pd

from longee.output.atomic import write_atomically
from longee_workflow.declare import Study
from longee_workflow.pipeline.manifest import BadChunkError, Manifest, StoredResultError
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import ledger_csv


def summarise(declared: Study, manifest: Manifest, published: Path) -> None:
    results = Results(declared, manifest, Path(), published)
    study = manifest.study
    try:
        measures = {name: results.measures(name) for name in manifest.chunks}
    except BadChunkError as error:
        raise StoredResultError(f"{error.set_aside()} Run the workflow once more.") from error
    table = pd.concat(measures, names=["experiment", None]).reset_index("experiment")
    write_atomically(results.paths.summary(study), table.to_csv(index=False, lineterminator="\n"))
    write_atomically(results.paths.claims(study), ledger_csv(study, results.claims))
    write_atomically(results.paths.manifest(study), manifest.to_json(indent=1))
