"""`mmrm` beside nlme's gls, on one core: .venv/bin/python benchmarks/mmrm.py [--no-peer] [bcva_data.csv]

The trial has 1000 subjects at ten visits. It is synthetic, unless the file of the R package mmrm is
named. Times are CPU seconds: ours to Kenward-Roger standard errors, and gls's to plain ones. The output
is Markdown. gls needs about two minutes.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from peers import peak_bytes, timed  # It also limits NumPy to one thread, so it comes first.

# isort: split
import numpy as np
import pandas as pd

import longee

FORMULA = "y ~ base + group + arm * factor(visit)"
BCVA = {"USUBJID": "id", "VISITN": "visit", "ARMCD": "arm", "RACE": "group"}
BCVA |= {"BCVA_BL": "base", "BCVA_CHG": "y"}


def trial(subjects: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    id, visit = np.indices((subjects, 10)).reshape(2, -1)
    base = rng.normal(size=subjects)[id]
    errors = rng.normal(size=(subjects, 10)).cumsum(axis=1).ravel() + rng.normal(size=len(id))
    columns = {"id": id, "visit": visit + 1, "arm": id % 2, "group": np.array([*"abc"])[id % 3]}
    table = pd.DataFrame(columns).assign(base=base, y=base + 0.1 * visit * (id % 2) + errors)
    return table[rng.random(len(id)) > 0.03 * visit]


def ours(data: pd.DataFrame) -> Any:
    return longee.mmrm(FORMULA, data, id="id", time="visit")


def theirs(data: pd.DataFrame) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "trial.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), FORMULA]
        return [float(word) for word in subprocess.check_output(command, text=True).split()]


if __name__ == "__main__":
    files = [one for one in sys.argv[1:] if one != "--no-peer"]
    data = pd.read_csv(files[0]).rename(columns=BCVA) if files else trial(1000)
    seconds, fit = timed(partial(ours, data), 2)
    if "--no-peer" not in sys.argv:
        peer_seconds, llf = theirs(data)
        print("| ours, s | gls, s | ratio | our log-likelihood less gls's |\n" + "|---" * 4 + "|")
        print(
            f"| {seconds:.3f} | {peer_seconds:.0f} | {peer_seconds / seconds:.0f} | {fit.llf - llf:.1g} |\n"
        )
    print("| subjects (synthetic) | seconds | peak MB |\n" + "|---" * 3 + "|")
    for subjects in (1000, 4000, 16000):
        run = partial(ours, trial(subjects))
        print(f"| {subjects} | {timed(run, 1)[0]:.3f} | {peak_bytes(run) / 1e6:.0f} |", flush=True)
