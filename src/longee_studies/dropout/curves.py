"""Stored results, arranged as curves."""

from typing import Any

import pandas as pd

from longee_studies.pipeline.results import Results

# Each covariance curve's name, and what we take as a substantial change in it.
CURVES = {
    "lag": ("autoregressive parameters", 0.1),
    "log_variance": ("log innovation variances", 0.25),
}


def simulated(results: Results, curve: str, **wanted: Any) -> pd.DataFrame:
    """One curve's measures, with the time or lag of each point as `x`."""
    rows = results.summary("growth", **wanted)
    rows = rows[rows["term"].str.startswith(f"{curve}[")]
    return rows.assign(x=rows["term"].str.extract(r"\[(.*)\]")[0].astype(float))


def fitted(
    results: Results, dataset: str, curve: str, by: str, value: str = "estimate"
) -> pd.DataFrame:
    """One curve of a data set's fits, with a column for each fit. One that failed is NaN."""
    rows = results.fit(dataset, "curves")
    wide = rows[rows["curve"] == curve].pivot(index="x", columns=by, values=value)
    return wide.reindex(columns=rows[by].unique())
