"""`mixed` beside lmerTest, on one core: .venv/bin/python benchmarks/mixed.py [--no-peer]

The synthetic trial has about five irregular visits a subject. Times are CPU seconds: ours to a table with
Kenward-Roger standard errors, its check included, and lmer's to its Satterthwaite summary. The output is
Markdown.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from peers import peak_bytes, timed  # It also limits NumPy to one thread, so it comes first.

# isort: split
import numpy as np
import pandas as pd

import longee

FORMULA = "y ~ base + arm * week + (1 + week | id) + (1 | site)"


def trial(subjects: int, sites: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    id, visit = np.indices((subjects, 6)).reshape(2, -1)
    site = id % sites
    arm = id // sites % 2
    week = 2 * visit + rng.uniform(-0.5, 0.5, len(id))
    base, level, slope = rng.normal(size=(3, subjects))[:, id]
    effects = 0.5 * rng.normal(size=sites)[site] + level + (0.15 * slope + 0.05 * level) * week
    y = 0.5 * base - 0.05 * arm * week + effects + rng.normal(size=len(id))
    table = pd.DataFrame({"id": id, "site": site, "arm": arm, "week": week, "base": base, "y": y})
    return table[rng.random(len(id)) > 0.06 * visit]


def ours(data: pd.DataFrame) -> float:
    fit = longee.mixed(FORMULA, data, id="id")
    fit.tidy()
    return fit.llf


def lmer(data: pd.DataFrame) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "trial.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), FORMULA]
        return [float(word) for word in subprocess.check_output(command, text=True).split()]


if __name__ == "__main__":
    if "--no-peer" not in sys.argv:
        data = trial(2000, 50)
        seconds, llf = timed(partial(ours, data), 3)
        peer_seconds, peer_llf = lmer(data)
        print("| ours, s | lmer, s | ratio | our log-likelihood less lmer's |\n" + "|---" * 4 + "|")
        ratio = peer_seconds / seconds
        print(f"| {seconds:.3f} | {peer_seconds:.2f} | {ratio:.0f} | {llf - peer_llf:.1g} |\n")
    print("| subjects (synthetic) | sites | rows | seconds | peak MB |\n" + "|---" * 5 + "|")
    for subjects, sites in ((2000, 50), (12_500, 10), (50_000, 10), (50_000, 10_000)):
        data = trial(subjects, sites)
        run = partial(ours, data)
        cells = f"{timed(run, 1)[0]:.3f} | {peak_bytes(run) / 1e6:.0f}"
        print(f"| {subjects} | {sites} | {len(data)} | {cells} |", flush=True)
