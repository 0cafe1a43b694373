"""This code's speed as a ratio to the last release's: .venv/bin/python benchmarks/release.py

Both run in this environment, on one core, turn about. Times are CPU seconds, and all data is
synthetic. The output is Markdown. Name parts to run only those: fits, papers. LONGEE_AGAINST names
another commit to compare with.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from io import BytesIO
from pathlib import Path
from statistics import median
from typing import Any

RELEASE = os.environ.get("LONGEE_AGAINST", "70951ff")
ROOT = Path(__file__).resolve().parents[1]
TURNS = 41

# For each fit: the subjects, visits, terms and family of its data, and its options.
FITS = {
    "logistic, exchangeable, 20000 x 6": ((20000, 6, 5, "binomial"), {"corr": "exchangeable"}),
    "logistic, exchangeable, 200 x 4": ((200, 4, 3, "binomial"), {"corr": "exchangeable"}),
    "1000 bootstrap resamples of that": (
        (200, 4, 3, "binomial"),
        {"corr": "exchangeable", "se": "bootstrap"},
    ),
    "Poisson, unstructured, 5000 x 2 to 8": ((5000, 8, 4, "poisson"), {"corr": "unstructured"}),
}


def serve() -> None:
    """Time each fit that is named on standard input, with whichever longee is first on the path."""
    from peers import Case, panel

    warnings.simplefilter("ignore")
    cases = {
        title: Case(
            title, panel(*shape, unequal="unstructured" in title), shape[-1], options["corr"]
        )
        for title, (shape, options) in FITS.items()
    }
    for title in map(str.strip, sys.stdin):
        start, count = time.process_time(), 0
        while time.process_time() - start < 0.03:
            cases[title].ours(se=FITS[title][1].get("se", "robust"))
            count += 1
        print((time.process_time() - start) / count, flush=True)


def fits(released: Path) -> dict[str, tuple[float, float]]:
    """The two versions take short turns, so that whatever else the machine does slows both."""

    def worker(source: Path) -> subprocess.Popen[str]:
        return subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )

    def timed(process: Any, title: str) -> float:
        print(title, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    seconds = {}
    with worker(released) as old, worker(ROOT / "src") as new:
        for title in FITS:
            turns = [
                (timed(old, title), timed(new, title))
                for _ in range(3 if "1000" in title else TURNS)
            ]
            seconds[title] = median(one for one, _ in turns), median(one for _, one in turns)
    return seconds


def papers(released: Path) -> dict[str, tuple[float, float]]:
    from replicates import ratio

    return {"the papers' simulations at paper scale, projected": ratio(released)}


def main(parts: list[str]) -> None:
    source = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if source.returncode:
        sys.exit(f"This needs a git clone that has commit {RELEASE}.")
    if hasattr(os, "sched_setaffinity"):
        # The cores of a virtual machine differ in speed, so both versions must get the same one.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(source.stdout)) as archive:
            archive.extractall(folder, filter="data")
        print("| work | released, s | now, s | times as fast |\n" + "|---" * 4 + "|")
        for part in (one for one in (fits, papers) if one.__name__ in parts or not parts):
            for title, (old, new) in part(Path(folder, "src")).items():
                print(f"| {title} | {old:.3g} | {new:.3g} | {old / new:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main(sys.argv[1:])
