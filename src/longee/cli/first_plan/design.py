"""A design for `longee.simulate.trial` that resembles a file."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.cli.first_plan.writing import plan_value
from longee.columns import is_text
from longee.privacy import FEWEST_SUBJECTS

_MOST_LISTED = 15
_MOST_LEVELS = 20
_MOST_COVARIATES = 12
_FEWEST_FOR_SPREAD = 10


def _rounded(values: Any) -> Any:
    """A number, or each number in a sequence, to three significant digits."""
    if np.ndim(values):
        return [_rounded(value) for value in values]
    value = float(f"{values:.3g}")
    return int(value) if value.is_integer() else value


def estimated_design(
    y: FloatArray,
    times: FloatArray,
    arm: pd.Series,
    levels: list[Any],
    family: str,
    baseline: pd.Series | None,
) -> dict[str, Any]:
    """The arguments of `simulate.trial` that are estimated from the responses `y`.

    `y` is subjects by visits, with NaN for a missed visit, and `arm` has each subject's arm. The
    means are the observed means, and so are biased if dropout depends on the responses. No figure
    rests on only a few subjects. With a `baseline`, a normal response also has the key `slope`.
    """
    table = pd.DataFrame(y)
    is_diary = len(times) > _MOST_LISTED and (np.diff(times) == 1).all()
    rows = {level: (arm == level).to_numpy(bool, na_value=False) for level in levels}
    means = {level: _means_by_visit(table[in_arm]) for level, in_arm in rows.items()}
    residuals = pd.concat([table[in_arm] - means[level] for level, in_arm in rows.items()])
    # A mean that stands in for a few subjects' own must not be recoverable from the spread.
    for in_arm in rows.values():
        residuals.loc[table.index[in_arm], table[in_arm].count() < FEWEST_SUBJECTS] = np.nan
    if baseline is not None and family == "gaussian":
        centred = (baseline - baseline.mean()).fillna(0).astype(float)
        squares = (residuals.count(axis=1) * centred**2).sum()
        slope = residuals.mul(centred, axis=0).sum().sum() / squares
        adjusted = table.sub(slope * centred, axis=0).to_numpy()
        return estimated_design(adjusted, times, arm, levels, family, None) | {
            "slope": _rounded(slope)
        }
    # A subject is still in the study until their last response.
    staying = np.maximum.accumulate(~np.isnan(y[:, ::-1]), axis=1)[:, ::-1]
    staying = staying[staying[:, 0]]
    design: dict[str, Any] = {
        "subjects": len(y),
        "times": {"days": len(times)}
        if is_diary
        else [int(t) if t % 1 == 0 else t for t in times.tolist()],
        "family": family,
        "means": {
            level: _rounded(means[level].mean() if is_diary else means[level]) for level in levels
        },
    }
    sizes = np.array([in_arm.sum() for in_arm in rows.values()])
    if sizes.max() > 1.2 * sizes.min():
        design["allocation"] = _rounded(sizes / sizes.sum())
    if family == "gaussian":
        sd = residuals.std()
        design["sd"] = _rounded(sd.median() if is_diary else sd.where(sd > 0, sd.mean()))
    if family == "poisson":
        mean = table.mean().mean()
        dispersion = (residuals.var().mean() - mean) / mean**2
        if dispersion > 0.01:
            design |= {"family": "negative-binomial", "dispersion": _rounded(dispersion)}
    design |= _correlation(residuals)
    if not staying.all():
        design["retention"] = _rounded(staying.mean(axis=0))
    # A missed visit is a gap only if it lies between the first visit and a later response.
    returns_later = staying[:, 2:]
    if returns_later.any():
        is_missed = np.isnan(y[~np.isnan(y).all(axis=1), 1:-1])
        gap_share = is_missed[returns_later].mean()
        if gap_share >= 0.005:
            design["gaps"] = round(float(gap_share), 2)
    return design


def _means_by_visit(table: pd.DataFrame) -> pd.Series:
    """An arm's mean at each visit. Where only a few were seen, it is that of the nearest visit before."""
    return table.mean().where(table.count() >= FEWEST_SUBJECTS).ffill().bfill().fillna(0)


def estimated_covariates(
    by_subject: pd.DataFrame, baseline: str | None
) -> dict[str, dict[str, Any]]:
    """The first few columns of the subject as a design's covariates, each with no effect."""
    covariates: dict[str, dict[str, Any]] = {}
    for name, column in by_subject.items():
        counts = column.value_counts(sort=False).sort_index()
        shared = counts[counts >= FEWEST_SUBJECTS]
        is_number = column.dtype.kind in "iuf"
        has_few_values = 1 < len(shared) <= _MOST_LEVELS and shared.sum() > 0.9 * counts.sum()
        if has_few_values and (is_text(column) or (is_number and name != baseline)):
            shares = dict(
                zip(map(plan_value, shared.index), _rounded(shared / shared.sum()), strict=True)
            )
            covariates[str(name)] = {"shares": shares}
        elif (
            is_number
            and column.count() >= _FEWEST_FOR_SPREAD
            and len(shared if len(counts) < 3 else counts) > 1
        ):
            covariates[str(name)] = {"mean": _rounded(column.mean()), "sd": _rounded(column.std())}
    return dict(itertools.islice(covariates.items(), _MOST_COVARIATES))


def _correlation(residuals: pd.DataFrame) -> dict[str, Any]:
    """The correlation structure, ar1 or exchangeable, that is nearer to the observed, and its value."""
    observed = residuals.corr(min_periods=3).to_numpy()
    first, second = np.triu_indices(len(observed), 1)
    known = ~np.isnan(observed[first, second])
    lag = (second - first)[known]
    values = observed[first, second][known]
    if not (lag == 1).any():
        return {"corr": "exchangeable", "correlation": 0}
    exchangeable = values.mean()
    lag_one = values[lag == 1].mean()
    is_decaying = ((values - lag_one**lag) ** 2).sum() < ((values - exchangeable) ** 2).sum()
    return {
        "corr": "ar1" if is_decaying else "exchangeable",
        "correlation": round(float(np.clip(lag_one if is_decaying else exchangeable, 0, 0.98)), 2),
    }
