"""This code's speed as a ratio to the first release's: .venv/bin/python benchmarks/release.py

Both run in this environment, on one core, turn about. Times are CPU seconds, and all data is
synthetic. The output is Markdown. Name parts to run only those: fits, papers.
"""

import json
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

RELEASE = "f3e766d"
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3

# For each fit: the subjects, visits, terms and family of its data, and its options.
FITS = {
    "logistic, exchangeable, 20000 x 6": ((20000, 6, 5, "binomial"), {"corr": "exchangeable"}),
    "logistic, exchangeable, 200 x 4": ((200, 4, 3, "binomial"), {"corr": "exchangeable"}),
    "1000 bootstrap resamples of that": ((200, 4, 3, "binomial"), {"corr": "exchangeable", "se": "bootstrap"}),
    "Poisson, unstructured, 5000 x 2 to 8": ((5000, 8, 4, "poisson"), {"corr": "unstructured"}),
}


def time_fits() -> dict[str, float]:
    """The median time of each fit, with whichever longee is first on the path."""
    from peers import Case, panel

    warnings.simplefilter("ignore")
    seconds = {}
    for title, (shape, options) in FITS.items():
        data = panel(*shape, unequal=options["corr"] == "unstructured")
        case, times = Case(title, data, shape[-1], options["corr"]), []
        while len(times) < 2 or sum(times) < 0.7:
            start = time.process_time()
            case.ours(se=options.get("se", "robust"))
            times.append(time.process_time() - start)
        seconds[title] = median(times)
    return seconds


def fits(released: Path) -> dict[str, tuple[float, float]]:
    def timed(source: Path) -> dict[str, float]:
        environment = os.environ | {"PYTHONPATH": str(source)}
        command = [sys.executable, __file__, "--time-fits"]
        return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)

    rounds = [(timed(released), timed(ROOT / "src")) for _ in range(ROUNDS)]
    return {
        title: (median(old[title] for old, _ in rounds), median(new[title] for _, new in rounds))
        for title in FITS
    }


def papers(released: Path) -> dict[str, tuple[float, float]]:
    from replicates import ratio

    return {"the papers' simulations at paper scale, projected": ratio(released)}


def main(parts: list[str]) -> None:
    source = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if source.returncode:
        sys.exit(f"This needs a git clone that has commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(source.stdout)) as archive:
            archive.extractall(folder, filter="data")
        print("| work | first release, s | now, s | times as fast |\n" + "|---" * 4 + "|")
        for part in (one for one in (fits, papers) if one.__name__ in parts or not parts):
            for title, (old, new) in part(Path(folder, "src")).items():
                print(f"| {title} | {old:.3g} | {new:.3g} | {old / new:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--time-fits"]:
        print(json.dumps(time_fits()))
    else:
        main(sys.argv[1:])
