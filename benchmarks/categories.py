"""Ordinal and nominal fits beside statsmodels, on one core: .venv/bin/python benchmarks/categories.py

Times are median CPU seconds, from data frame and formula to robust standard errors. All data is
synthetic. The output is Markdown. statsmodels needs about four minutes; name a family to run only that.
"""

import sys
import warnings
from functools import partial
from typing import Any

from peers import peak_bytes, timed  # It also limits NumPy to one thread, so it comes first.

# isort: split
import numpy as np
import pandas as pd
import statsmodels.api as sm

import longee

SUBJECTS = 5000


def trial(subjects: int, family: str) -> pd.DataFrame:
    data = longee.simulate.categorical_responses(subjects, 4, categories=5, family=family)
    return data.assign(x=np.random.default_rng(1).standard_normal(len(data)))


def ours(data: pd.DataFrame, family: str, corr: str) -> Any:
    return longee.gee("y ~ arm + time + x", data, id="id", time="time", family=family, corr=corr)


def theirs(data: pd.DataFrame, family: str, corr: str) -> Any:
    """Its nearest association is one global odds ratio, so the estimates are close and not equal."""
    structure = sm.cov_struct.Independence()
    if corr == "exchangeable":
        structure = sm.cov_struct.GlobalOddsRatio(family)
    if family == "ordinal":
        model = sm.OrdinalGEE.from_formula(
            "y ~ 0 + arm + time + x", "id", data, cov_struct=structure
        )
    else:
        # Its baseline is the last category.
        turned = data.assign(y=-data["y"])
        model = sm.NominalGEE.from_formula("y ~ arm + time + x", "id", turned, cov_struct=structure)
    return model.fit()


def gap(own: Any, peer: Any, family: str) -> float:
    """The largest difference between slopes, in standard errors."""
    values = np.asarray(peer.params)
    if family == "nominal":
        values = values.reshape(4, -1)[::-1].ravel()
    is_slope = ~own.params.index.str.startswith(("threshold", "Intercept"))
    return float(((own.params - values).abs() / own.bse)[is_slope].max())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading = "fit | ours, s | statsmodels, s | ratio | largest gap, in SEs | at 10x: time | memory"
    print(f"| {heading} |\n" + "|---" * 7 + "|")
    for family in sys.argv[1:] or ("ordinal", "nominal"):
        data, larger = trial(SUBJECTS, family), trial(10 * SUBJECTS, family)
        for corr in ("independence", "exchangeable"):
            small, large = (partial(ours, one, family, corr) for one in (data, larger))
            seconds, own = timed(small, 2)
            peer_seconds, peer = timed(partial(theirs, data, family, corr))
            print(
                f"| {family}, {corr} | {seconds:.3f} | {peer_seconds:.1f} | "
                f"{peer_seconds / seconds:.0f} | {gap(own, peer, family):.1g} | "
                f"{timed(large, 2)[0] / seconds:.1f} | {peak_bytes(large) / peak_bytes(small):.1f} |",
                flush=True,
            )
