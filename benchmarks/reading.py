"""`read_table` beside `pandas.read_csv`, on one core: .venv/bin/python benchmarks/reading.py

Each reading has a fresh process. Time is its CPU seconds, and memory the growth of its peak resident
size, both as the median of five. All data is synthetic. The output is Markdown. It needs Linux.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from longee_workflow.pipeline.hardware import hardware
from longee_workflow.pipeline.worker import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402 (NumPy reads the number of threads as it loads)
import pandas as pd  # noqa: E402

from longee import read_table  # noqa: E402

ROWS = 1_000_000
READERS = {"longee": read_table, "pandas": pd.read_csv}
# The options with which pandas writes each form, and those that it needs to read it.
FORMS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "plain": ({}, {}),
    "semicolons, decimal commas": ({"sep": ";", "decimal": ","},) * 2,
    "R's quotes and NA, CRLF": (
        {"quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA", "lineterminator": "\r\n"},
        {},
    ),
    "text ids and dates": ({}, {"parse_dates": ["date"]}),
}


def trial(form: str) -> pd.DataFrame:
    rng, row = np.random.default_rng(0), np.arange(ROWS)
    table = pd.DataFrame(
        {
            "id": row // 5 + 1,
            "week": row % 5,
            "arm": rng.choice(["Drug", "Placebo"], ROWS),
            "bmi": rng.normal(26, 4, ROWS).round(2),
            "y": np.where(rng.random(ROWS) < 0.05, np.nan, rng.normal(size=ROWS)),
        }
    )
    if form == "text ids and dates":
        table["id"] = table["id"].map("01-701-{:06}".format)
        table["date"] = np.datetime64("2024-01-01") + rng.integers(700, size=ROWS)
    return table


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text(encoding="ascii").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measure(reader: str, form: str, folder: str) -> None:
    options = FORMS[form][1] if reader == "pandas" else {}
    READERS[reader](Path(folder, "start.csv"), **options)  # Libraries load on first use.
    before, start = megabytes("VmRSS"), time.process_time()
    READERS[reader](Path(folder, "trial.csv"), **options)
    print(json.dumps([time.process_time() - start, megabytes("VmHWM") - before]))


def compare(form: str, folder: str) -> str:
    table, path = trial(form), Path(folder, "trial.csv")
    table.head(300).to_csv(Path(folder, "start.csv"), index=False, **FORMS[form][0])
    table.to_csv(path, index=False, **FORMS[form][0])
    pd.testing.assert_frame_equal(read_table(path), table, check_dtype=False, check_exact=True)
    runs = [
        [
            json.loads(subprocess.check_output([sys.executable, __file__, one, form, folder]))
            for one in READERS
        ]
        for _ in range(5)
    ]
    (seconds, memory), (peer_seconds, peer_memory) = np.median(runs, axis=0)
    return (
        f"| {form} | {seconds:.2f} | {peer_seconds:.2f} | {seconds / peer_seconds:.1f} "
        f"| {memory:.0f} | {peer_memory:.0f} | {memory / peer_memory:.1f} |"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        print(f"{hardware()}; pandas {pd.__version__}\n")
        print("| file | ours, s | pandas, s | ratio | ours, MB | pandas, MB | ratio |")
        print("|---" * 7 + "|")
        with tempfile.TemporaryDirectory() as scratch:
            for name in FORMS:
                print(compare(name, scratch), flush=True)
