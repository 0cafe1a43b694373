"""Fits to trials with daily reports and urine tests."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from longee.errors import EstimationError, InputError
from longee.estimators.misreport.api import misreport_gee
from longee.estimators.misreport.result import MisreportResult
from longee_studies.misreport.settings import RESAMPLES

_MODEL: dict[str, Any] = {
    "id": "subject",
    "time": "day",
    "test": "urine",
    "window": 3,
    "corr": "ar1",
}


def _fit(data: pd.DataFrame, **options: Any) -> MisreportResult:
    return misreport_gee("self_report ~ arm", data, **_MODEL, **options)


def _compare(
    data: pd.DataFrame,
    extra_methods: Mapping[str, Mapping[str, Any]] | None = None,
    **published_options: Any,
) -> tuple[dict[str, pd.DataFrame], dict[str, MisreportResult]]:
    """The tables of the three methods and any `extra_methods`, and each fit that succeeded."""
    rows = []
    fits = {}
    methods: dict[str, Mapping[str, Any]] = {
        "GEE": {"false_positive": 0, "false_negative": 0},
        "published": {"method": "published", **published_options},
        "pooled": {},
    }
    for method, options in {**methods, **(extra_methods or {})}.items():
        try:
            fit = _fit(data, **options)
        except EstimationError as error:
            if method == "GEE":
                raise
            rows.append(
                pd.DataFrame(
                    {"method": method, "term": ["intercept", "treatment"], "note": str(error)}
                )
            )
            continue
        fits[method] = fit
        tidy = fit.tidy().reset_index(names="column")
        tidy["term"] = ["intercept"] + ["treatment"] * (len(tidy) - 1)
        rates = fit.nuisance[["false_positive", "false_negative"]].to_dict()
        rows.append(tidy.assign(method=method, **rates, note=" ".join(fit.warnings)))
    fit = fits["GEE"]
    agreement = fit.agreement()
    mismatches = agreement.loc["negative"].iloc[1:].sum() + agreement.loc["positive", 0]
    facts = {
        "patients": fit.n_subjects,
        "mismatch": 100 * mismatches / agreement.to_numpy().sum(),
        "fewest_days": data.groupby("subject")["self_report"].count().min(),
        **fit.bounds().iloc[0],
    }
    tables = {
        "methods": pd.concat(rows, ignore_index=True),
        "agreement": agreement.rename(columns=str).reset_index(),
        "facts": pd.DataFrame([facts]),
    }
    return tables, fits


def scu(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    return _compare(data, se="bootstrap", resamples=RESAMPLES, seed=int(rng.integers(2**32)))[0]


def case_study(data: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The three methods, and fits with varying honesty or dropout weights, for the CTN-0027 trial."""
    with_dropout = {"dropout": "~ arm + C((day - 1) // 7) + last(urine)"}
    varying = {"method": "varying"}
    extra_methods = {
        "varying": varying,
        "pooled, with dropout": with_dropout,
        "varying, with dropout": varying | with_dropout,
    }
    tables, fits = _compare(data, extra_methods)
    facts = {"left": 100 * (data.groupby("subject")["day"].max() < data["day"].max()).mean()}
    with suppress(KeyError, InputError):  # A fit that failed has its reason in the table.
        facts |= fits["varying"].honesty().iloc[0].to_dict()
        test_effect = fits["pooled, with dropout"].tidy_nuisance().loc["dropout[last(urine)]"]
        facts |= {
            f"leaving_{name}": np.exp(test_effect[name]) for name in ("estimate", "lower", "upper")
        }
    tables["facts"] = tables["facts"].assign(**facts)
    return tables | {"sensitivity": fits.get("pooled", fits["GEE"]).sensitivity()}
