"""What a plan's replicate costs beside its fit: .venv/bin/python benchmarks/rehearsal.py

A replicate draws a trial, checks the plan's options, fits, finds the target and is stored. The fit is the
public estimator with its checks and the same target, on trials that are already drawn. The two take turns.
"""

import tempfile
import time
import warnings
from importlib.resources import files
from pathlib import Path

from longee_workflow.pipeline.worker import use_one_thread

_ROUNDS, _SAMPLE = 3, 5


def _ratios(plan, cell, scratch: Path) -> tuple[float, float, float]:
    """The fit's seconds, and the replicate's over those of the fit with and without its target."""
    from longee.analysis.targets import target_of
    from longee_workflow.pipeline.chunks import write_chunk
    from longee_workflow.plans.rehearsal.replicates import Replicates
    from longee_workflow.plans.rehearsal.storage import REHEARSAL_CHUNKS

    analysis, replicates = cell.analysis, Replicates(plan, cell, Path())
    model = analysis.model
    keywords = {key: one for key, one in analysis.stated.items() if key in model.keywords}
    tables = [replicates.trial(effect, n)[0] for n in range(_SAMPLE) for effect in cell.designs]
    list(replicates.rows([0]))
    whole = fitting = targeting = 0.0
    for _ in range(_ROUNDS):
        began = time.process_time()
        write_chunk(
            replicates.rows(range(_SAMPLE)), {}, "0", scratch / "0-1.parquet", REHEARSAL_CHUNKS
        )
        whole += time.process_time() - began
        for table in tables:
            began = time.process_time()
            result = model.function(analysis.formula, table, **keywords)
            fitted = time.process_time()
            target_of(result, analysis.options, plan.alpha)
            fitting += fitted - began
            targeting += time.process_time() - fitted
    return (
        (fitting + targeting) / _ROUNDS / len(tables),
        whole / (fitting + targeting),
        whole / fitting,
    )


def main() -> None:
    use_one_thread()
    from longee.cli.examples import REHEARSALS
    from longee_workflow.plans.language.plan import Plan
    from longee_workflow.plans.rehearsal.cells import cells_of

    warnings.simplefilter("ignore")
    print(f"{'':36} fit, ms  replicate / fit  without the fit's contrast")
    for name in REHEARSALS:
        text = (files("longee.cli.first_plan") / "rehearsals" / f"{name}.yaml").read_text("utf-8")
        plan = Plan.of(text, name)
        for cell in cells_of(plan, Path()):
            if cell.settings == plan.simulation.main_settings():
                with tempfile.TemporaryDirectory() as scratch:
                    seconds, ratio, bare = _ratios(plan, cell, Path(scratch))
                label = f"{name}, {cell.analysis.name}"
                print(f"{label:36} {1000 * seconds:7.1f} {ratio:16.2f} {bare:27.2f}")


if __name__ == "__main__":
    main()
