"""Stored results, arranged as curves."""

import pandas as pd

from longee_studies.dropout.settings import ANY_TIME
from longee_workflow.pipeline.results import Results

# Each covariance curve's name, and what we take as a substantial change in it.
CURVES = {
    "lag": ("autoregressive parameters", 0.1),
    "log_variance": ("log innovation variances", 0.25),
}


def simulated_curve(
    results: Results, curve: str, experiment: str = "growth", **filters: object
) -> pd.DataFrame:
    """One curve's measures in an experiment, with the time or lag of each point as `x`."""
    rows = results.summary(experiment, **filters)
    rows = rows[rows["term"].str.startswith(f"{curve}[")]
    return rows.assign(x=rows["term"].str.extract(r"\[(.*)\]")[0].astype(float))


def variant_curve(
    results: Results, curve: str, method: str, n: int, slope: float, leave: str = ANY_TIME
) -> pd.DataFrame:
    """One curve's measures under the variant of the paper's estimator that `method` names."""
    return simulated_curve(
        results, curve, "conventions", method=method, n=n, slope=slope, leave=leave
    )


def largest_bias(rows: pd.DataFrame, *, in_sds: bool = False) -> tuple[float, float]:
    """The size of the largest bias along a curve, and its Monte Carlo error."""
    unit = rows["empirical_se"] if in_sds else 1
    sizes = (rows["bias"] / unit).abs().to_numpy()
    return sizes.max(), (rows["bias_mcse"] / unit).iloc[sizes.argmax()]


def fitted_curve(
    results: Results, dataset: str, curve: str, by: str, value: str = "estimate"
) -> pd.DataFrame:
    """One curve of a data set's fits, with a column for each level of `by`. A failed fit's is NaN."""
    rows = results.fit(dataset, "curves")
    wide = rows[rows["curve"] == curve].pivot(index="x", columns=by, values=value)
    return wide.reindex(columns=rows[by].unique())
