"""Our fits beside statsmodels, geepack and gee, on one core: .venv/bin/python benchmarks/peers.py

Times are median CPU seconds, from data frame and formula to robust standard errors. All data is
synthetic. The output is Markdown. Name parts to run only those: peers, clusters, rows, estimators.
"""

import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from longee_workflow.pipeline.hardware import hardware
from longee_workflow.pipeline.worker import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402 (NumPy reads the number of threads as it loads)
import pandas as pd  # noqa: E402

import longee  # noqa: E402

# Peers estimate AR(1) and unstructured correlations in their own ways, so only other fits can
# agree closely. Both limits are in standard errors.
CLOSE, ROUGH = 0.01, 0.25


class Case(NamedTuple):
    title: str
    data: pd.DataFrame
    family: str
    corr: str

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(name for name in self.data if name.startswith("x"))

    def ours(self, **options: Any) -> tuple[Any, Any]:
        settings = {"id": "id", "time": "time", "family": self.family, "corr": self.corr}
        fit = longee.gee(self.formula, self.data, **settings, **options)
        return fit.params.to_numpy(), fit.bse.to_numpy()


def panel(
    subjects: int, visits: int, terms: int, family: str, *, unequal: bool = False
) -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), subjects * visits
    data = {
        "id": np.repeat(np.arange(subjects), visits),
        "time": np.tile(np.arange(visits), subjects),
    }
    eta = np.repeat(rng.normal(0, 0.6, subjects), visits)
    for term in range(1, terms):
        data[f"x{term}"] = rng.standard_normal(rows)
        eta += 0.3 / term * data[f"x{term}"]
    data["y"] = (
        rng.poisson(np.exp(eta)) if family == "poisson" else (rng.logistic(eta) > 0).astype(int)
    )
    table = pd.DataFrame(data)
    # Visits stop early and leave no gaps, which is the only kind of imbalance that every peer reads.
    last = np.repeat(rng.integers(2, visits + 1, subjects), visits) if unequal else visits
    return table[table["time"] < last].reset_index(drop=True)


def timed(fit: Callable[[], Any], budget: float = 5.0) -> tuple[float, Any]:
    seconds: list[float] = []
    while len(seconds) < 30 and sum(seconds) < budget:
        start = time.process_time()
        answer = fit()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), answer


def peak_bytes(fit: Callable[[], Any]) -> int:
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_statsmodels(case: Case) -> tuple[float, Any] | str:
    if find_spec("statsmodels") is None:
        return "skipped: not installed"
    import statsmodels.api as sm

    def fit() -> tuple[Any, Any]:
        structure = {
            "exchangeable": sm.cov_struct.Exchangeable,
            "ar1": lambda: sm.cov_struct.Autoregressive(grid=True),
            "unstructured": sm.cov_struct.Unstructured,
        }[case.corr]()
        options = {"family": getattr(sm.families, case.family.title())(), "cov_struct": structure}
        result = sm.GEE.from_formula(
            case.formula, "id", case.data, time=case.data["time"].to_numpy(), **options
        ).fit()
        return result.params.to_numpy(), result.bse.to_numpy()

    return timed(fit)


def run_r(peer: str, case: Case) -> tuple[float, Any] | str:
    if shutil.which("Rscript") is None:
        return "skipped: R is not installed"
    with tempfile.TemporaryDirectory() as folder:
        case.data.to_csv(f"{folder}/data.csv", index=False)
        arguments = [peer, f"{folder}/data.csv", case.formula, case.family, case.corr]
        script = Path(__file__).with_suffix(".R")
        done = subprocess.run(
            ["Rscript", script, *arguments], capture_output=True, text=True, check=False
        )
    if done.returncode:
        return (
            "skipped: not installed" if "no package called" in done.stderr else "refuses this fit"
        )
    seconds, *answer = (np.array(line.split(), float) for line in done.stdout.splitlines()[-3:])
    return float(seconds[0]), answer


def peers() -> None:
    print("| fit | ours, s | peer | peer, s | ratio | largest gap, in SEs |\n" + "|---" * 6 + "|")
    for case in (
        Case(
            "logistic, exchangeable, 20000 x 6, 5 terms",
            panel(20000, 6, 5, "binomial"),
            "binomial",
            "exchangeable",
        ),
        Case(
            "logistic, AR(1), 100 x 140, 2 terms", panel(100, 140, 2, "binomial"), "binomial", "ar1"
        ),
        Case(
            "Poisson, unstructured, 5000 x 2 to 8, 4 terms",
            panel(5000, 8, 4, "poisson", unequal=True),
            "poisson",
            "unstructured",
        ),
        Case(
            "logistic, exchangeable, 200 x 4, 3 terms",
            panel(200, 4, 3, "binomial"),
            "binomial",
            "exchangeable",
        ),
    ):
        ours, (params, bse) = timed(case.ours)
        others = {"statsmodels": run_statsmodels(case)} | {
            name: run_r(name, case) for name in ("geepack", "gee")
        }
        for name, other in others.items():
            row = f"| {case.title} | {ours:.4f} | {name} |"
            if isinstance(other, str):
                print(f"{row} {other} | | |")
                continue
            gap = (np.abs(np.array(other[1]) - [params, bse]) / bse).max()
            print(f"{row} {other[0]:.3f} | {other[0] / ours:.1f} | {gap:.1g} |")
            if not gap < (CLOSE if case.corr == "exchangeable" else ROUGH):
                sys.exit(f"{name} disagrees with longee.")


def clusters() -> None:
    case = Case("", panel(30, 10000, 5, "binomial"), "binomial", "exchangeable")

    def fit() -> Any:
        return case.ours(se="mancl-derouen")

    seconds, peak = timed(fit, 2)[0], peak_bytes(fit) / 1e6
    print(
        f"30 clusters x 10000 with Mancl-DeRouen: {seconds:.2f} s, peak {peak:.0f} MB. "
        "One cluster-sized matrix would take 800 MB."
    )


def rows() -> None:
    print("| rows, 10 terms | seconds | peak memory over the design matrix |\n|---|---|---|")
    for size in (10**6, 10**7):
        case = Case("", panel(size // 10, 10, 10, "binomial"), "binomial", "exchangeable")
        print(
            f"| {size} | {timed(case.ours, 12)[0]:.2f} | {peak_bytes(case.ours) / (80 * size):.2f} |"
        )


def estimators() -> None:
    simulate, common = longee.simulate, {"id": "id", "time": "time"}
    cases: dict[str, tuple[int, Callable[[int], Any], Callable[[Any], Any]]] = {
        "ipw_gee": (
            10000,
            simulate.missing_responses,
            lambda d: longee.ipw_gee(
                "y ~ arm + time", d, **common, dropout="~ arm + lag(y)", corr="ar1"
            ),
        ),
        "misreport_gee": (
            1000,
            simulate.misreported_use,
            lambda d: longee.misreport_gee(
                "report ~ arm", d, id="id", time="day", test="test", window=3
            ),
        ),
        "mean_covariance_gee": (
            2000,
            simulate.dropout_trial,
            lambda d: longee.mean_covariance_gee(
                "y ~ poly(time, 3)", d, **common, dropout="~ lag(y)"
            ),
        ),
        "count_error_gql": (
            5000,
            simulate.noisy_counts,
            lambda d: longee.count_error_gql(
                "y ~ x1 + x2", d, **common, error_variance={"x1": 0.5}
            ),
        ),
    }
    print("| estimator | subjects | seconds | at 10x | ratio | memory ratio |\n" + "|---" * 6 + "|")
    for name, (subjects, make, fit) in cases.items():
        small, large = (partial(fit, make(size)) for size in (subjects, 10 * subjects))
        small()  # Compiled kernels load on first use.
        first, second = timed(small, 1)[0], timed(large, 3)[0]
        memory = peak_bytes(large) / peak_bytes(small)
        print(
            f"| {name} | {subjects} | {first:.3f} | {second:.3f} | {second / first:.1f} | {memory:.1f} |"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (peers, clusters, rows, estimators)}
    print(f"{hardware()}; Python {platform.python_version()}, NumPy {version('numpy')}")
    for chosen in sys.argv[1:] or parts:
        print()
        parts[chosen]()
