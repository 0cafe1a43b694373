"""Fits to the cattle and to the PANSS trial. They keep curves and counts, and no subject's values."""

from typing import Any

import numpy as np
import pandas as pd

from longee.errors import EstimationError, InputError
from longee.estimators.mean_covariance.api import mean_covariance_gee

_ARMS = {"haloperidol": 1, "placebo": 2, "risperidone": 3}


def _curves(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The three fitted cubic curves with their bands, or one row with the reason why the fit failed."""
    try:
        fit = mean_covariance_gee("y ~ poly(time, 3)", data, id="id", time="time", **options)
        if not fit.converged:
            raise EstimationError("The fit did not converge.")
    except EstimationError as error:
        return pd.DataFrame({"curve": ["failed"], "note": str(error)})
    times = np.linspace(data["time"].min(), data["time"].max(), 41)
    lags = np.linspace(1, np.ptp(times), 41)
    curves = {
        "mean": fit.predict_interval({"time": times}).set_axis(times),
        "lag": fit.lag_curve(list(lags)),
        "log_variance": fit.variance_curve(list(times)),
    }
    return pd.concat(curves, names=["curve", "x"]).reset_index().assign(note="")


def cattle(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Group B's curves as the lightest animals leave after the fourth weighing, and Table 1's counts."""
    group = data[data["group"] == "B"].assign(
        y=lambda frame: frame["weight"], time=lambda frame: frame["day"] / 14
    )
    days = np.unique(group["day"])
    if len(days) < 5 or len(group) != len(days) * group["id"].nunique():
        raise InputError(
            "cattle.csv must have every animal of group B on each of at least five days."
        )
    fourth_weights = group[group["day"] == days[3]].sort_values(["weight", "id"])
    removals = []
    curves = [_curves(group, rho=0.2).assign(rate=0)]
    for rate in range(10, 100, 10):
        n_leavers = round(len(fourth_weights) * rate / 100)
        remaining = group[
            ~(group["id"].isin(fourth_weights["id"].iloc[:n_leavers]) & (group["day"] > days[3]))
        ]
        threshold = fourth_weights["weight"].iloc[n_leavers - 1 : n_leavers + 1].mean()
        removals.append({"rate": rate, "threshold": threshold})
        curves.append(_curves(remaining, rho=0.2).assign(rate=rate))
    weighted = _curves(remaining, rho=0.2, dropout="~ lag(y)", first_dropout=days[4] / 14)
    facts = {f"animals_{name}": data.loc[data["group"] == name, "id"].nunique() for name in "AB"}
    facts |= {
        "weighings": len(days),
        "days": np.ptp(days),
        "weighted_fit": weighted["note"].iloc[0],
    }
    thresholds = np.arange(200, 310, 10)
    n_below = fourth_weights["weight"].searchsorted(thresholds)
    return {
        "removals": pd.DataFrame(removals),
        "below": pd.DataFrame(
            {
                "threshold": thresholds,
                "animals": n_below,
                "rows": len(group) - n_below * (len(days) - 4),
            }
        ),
        "curves": pd.concat(curves, ignore_index=True),
        "facts": pd.DataFrame([facts]),
    }


def panss(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The risperidone arm's curves under the three methods, and the trial's counts of patients."""
    data = data[data["week"] >= 0].dropna(subset="panss")
    arm = data[data["treat"] == _ARMS["risperidone"]].assign(
        y=lambda frame: frame["panss"], time=lambda frame: frame["week"]
    )
    weighted = {"dropout": "~ lag(y) + lag(y, 2)", "truncate_gaps": True}
    methods = {
        "unweighted": {},
        "published": weighted | {"method": "published"},
        "innovation": weighted,
    }
    curves = [
        _curves(arm, rho=0.5, **options).assign(method=name) for name, options in methods.items()
    ]
    last_week = data.groupby("id")["week"].max()
    facts = {name: data.loc[data["treat"] == code, "id"].nunique() for name, code in _ARMS.items()}
    facts |= {
        "patients": len(last_week),
        "not_completing": (last_week < last_week.max()).sum(),
        "measurements": len(arm),
    }
    return {
        "curves": pd.concat(curves, ignore_index=True),
        "weeks": arm.groupby("week")["y"].agg(remaining="size", mean="mean").reset_index(),
        "facts": pd.DataFrame([facts]),
    }
