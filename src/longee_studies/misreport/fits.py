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
    data: pd.DataFrame, others: Mapping[str, Mapping[str, Any]] | None = None, **published: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, MisreportResult]]:
    """The tables of the three methods and any `others`, and each fit that succeeded."""
    rows = []
    fits = {}
    methods: dict[str, Mapping[str, Any]] = {
        "GEE": {"false_positive": 0, "false_negative": 0},
        "published": {"method": "published", **published},
        "pooled": {},
    }
    for method, options in {**methods, **(others or {})}.items():
        try:
            fit = fits[method] = _fit(data, **options)
        except EstimationError as error:
            if method == "GEE":
                raise
            rows.append(
                pd.DataFrame(
                    {"method": method, "term": ["intercept", "treatment"], "note": str(error)}
                )
            )
            continue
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
    leaving = {"dropout": "~ arm + C((day - 1) // 7) + last(urine)"}
    varying = {"method": "varying"}
    others = {
        "varying": varying,
        "pooled, with dropout": leaving,
        "varying, with dropout": varying | leaving,
    }
    tables, fits = _compare(data, others)
    facts = {"left": 100 * (data.groupby("subject")["day"].max() < data["day"].max()).mean()}
    with suppress(KeyError, InputError):  # A fit that failed has its reason in the table.
        facts |= fits["varying"].honesty().iloc[0].to_dict()
        weighted = fits["pooled, with dropout"].tidy_nuisance().loc["dropout[last(urine)]"]
        facts |= {
            f"leaving_{name}": np.exp(weighted[name]) for name in ("estimate", "lower", "upper")
        }
    tables["facts"] = tables["facts"].assign(**facts)
    return tables | {"sensitivity": fits.get("pooled", fits["GEE"]).sensitivity()}
