"""The four papers' simulations against a release: .venv/bin/python benchmarks/replicates.py ITS/src

Each version runs a sample of its own experiments, in every scenario, and its CPU time is scaled up to
the paper's number of replicates. The two take turns, so that a busy machine slows both alike. Imports,
compiling and the set-up of a scenario, which do not grow with the replicates, are left out.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from importlib import import_module
from pathlib import Path
from types import ModuleType

CURRENT = Path(__file__).parents[1] / "src"
STUDIES = ("ipw", "dropout", "misreport", "count_error")
_ROUNDS, _SAMPLE = 2, 20


def _engine(module: str) -> ModuleType:
    """Up to 0.2.0, the engine was part of the studies' package."""
    is_apart = Path(os.environ["PYTHONPATH"], "longee_workflow", "declare.py").exists()
    return import_module(f"longee_{'workflow' if is_apart else 'studies'}.{module}")


def _sampled(name: str, first: int) -> dict[str, float]:
    """Each experiment's projected seconds, with whichever version is on this process's path."""
    load = _engine("declare").load
    as_table, stream = _engine("pipeline.chunks").as_table, _engine("pipeline.streams").stream
    replicate_rows = _engine("pipeline.replicates").replicate_rows

    study, projected = load(f"longee_studies.{name}.study:STUDY"), {}
    for one in study.experiments:
        data = one.data and load(study.dataset(one.data).make)(stream(1, one.data))
        size = max(1, round(_SAMPLE * one.share))

        def seconds(numbers: range, one=one, data=data) -> float:
            began = time.process_time()
            if rows := list(replicate_rows(name, one, one.scenarios, numbers, 1, data)):
                as_table(rows)
            return time.process_time() - began

        if not first:
            seconds(range(1))
        set_up = seconds(range(0))
        spent = seconds(range(first * size, (first + 1) * size)) - set_up
        projected[f"{name}/{one.name}"] = (
            spent / size * one.replicates(_engine("declare").PAPER_REPLICATES)
        )
    return projected


def _serve() -> None:
    _engine("pipeline.worker").use_one_thread()
    import scipy.optimize  # noqa: F401 (few replicates need it, and its import is not theirs)

    for line in sys.stdin:
        print(json.dumps(_sampled(*json.loads(line))), flush=True)


def _start(source: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(source.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )


def by_experiment(released_src: Path) -> tuple[Counter[str], Counter[str]]:
    if not (released_src / "longee_studies").is_dir():
        raise SystemExit(f"{released_src} is not the src folder of a checkout of longee.")
    totals = Counter(), Counter()
    with _start(released_src) as released, _start(CURRENT) as current:
        for turn in range(_ROUNDS):
            for study in STUDIES:
                for version, total in zip((released, current), totals, strict=True):
                    print(json.dumps([study, turn]), file=version.stdin, flush=True)
                    found = json.loads(version.stdout.readline())
                    total.update({name: cost / _ROUNDS for name, cost in found.items()})
    return totals


def ratio(released_src: Path) -> tuple[float, float]:
    """The projected CPU seconds of all the simulations at paper scale: (released, current)."""
    released, current = by_experiment(released_src)
    return released.total(), current.total()


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        _serve()
    elif len(sys.argv) != 2:
        raise SystemExit(__doc__)
    else:
        old, new = by_experiment(Path(sys.argv[1]))
        print("| experiment | released, s | current, s |\n|---|---|---|")
        for name in sorted(old.keys() | new.keys()):
            print(
                f"| {name} |", *(f"{one[name]:.0f} |" if name in one else "|" for one in (old, new))
            )
        print(f"| all | {old.total():.0f} | {new.total():.0f} |")
        print(f"\n{old.total() / new.total():.2f} times faster")
