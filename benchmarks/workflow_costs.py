"""Record what a paper-scale run cost: .venv/bin/python benchmarks/workflow_costs.py

Run it in the project's folder after ./reproduce. It rewrites workflow/costs.json, from which chunk
sizes and the cluster's memory and time requests follow, and prints each study's totals as Markdown.
"""

import json
from pathlib import Path

from longee_studies.catalogue import STUDIES
from longee_workflow.pipeline.hardware import hardware
from longee_workflow.pipeline.manifest import Manifest
from longee_workflow.pipeline.paths import Paths
from longee_workflow.pipeline.timings import timings

COSTS = Path(__file__).parents[1] / "workflow" / "costs.json"

paths = Paths("paper")
studies = [name for name in STUDIES if paths.manifest(name).exists()]
manifests = [
    Manifest.from_json(paths.manifest(name).read_text(encoding="utf-8")) for name in studies
]
measured = timings(paths, manifests)
experiments = {
    f"simulate/{name}/{one.name}" for name, study in STUDIES.items() for one in study.experiments
}
steps = {
    step: cost
    for step, cost in json.loads(COSTS.read_text(encoding="utf-8"))["steps"].items()
    if step in experiments or not step.startswith("simulate/")
} | {
    one.step: {
        "seconds": round(one.seconds / max(one.replicates, 1), 4),
        "mem_mb": round(one.mem_mb),
    }
    for one in measured
}
COSTS.write_text(
    json.dumps({"hardware": hardware(), "steps": steps}, indent=1, sort_keys=True) + "\n",
    encoding="utf-8",
)

print("| study | jobs | simulation, s | other steps, s | largest job, MB |\n|---|---|---|---|---|")
for study in dict.fromkeys(one.study for one in measured):
    own = [one for one in measured if one.study == study]
    simulation, other = (
        sum(one.seconds for one in own if bool(one.replicates) == kind) for kind in (1, 0)
    )
    jobs, memory = sum(one.jobs for one in own), max(one.mem_mb for one in own)
    print(f"| {study} | {jobs} | {simulation:.0f} | {other:.0f} | {memory:.0f} |")
