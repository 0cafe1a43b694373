"""Every analysis that the laws run over. An estimator or an option joins with a line in `ANALYSES`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd

import longee
from longee import simulate
from longee.choices import StandardErrors
from longee.equations.families import FAMILIES

SUBJECTS = 72


def _with_design(table, rng):
    """Every number is a multiple of 1/64, so that float32 holds it exactly."""
    person = table["person"].to_numpy()
    return table.assign(
        arm=np.where(person % 2, "drug", "control"),
        age=rng.integers(-96, 96, SUBJECTS)[person] / 64,
        site=person // 2 % 12,
        dose=rng.integers(-16, 16, SUBJECTS)[person] / 64,
        share=rng.integers(32, 128, SUBJECTS)[person] / 64,
        slant=person % 2 / 4,
    )


@cache
def trial(kind):
    """A synthetic trial whose response `y` is of this kind, and blank after a subject leaves."""
    rng = np.random.default_rng(1)
    if kind == "diary":
        table = simulate.misreported_use(SUBJECTS, 12, window=2, test_every=3)
        table = table.rename(columns={"day": "week", "report": "y", "test": "urine"})
        table = table.assign(person=table["id"] - table["id"].min(), week=table["week"] - 1)
        table = _with_design(table[["person", "week", "y", "urine"]], rng)
        left = table["week"] > rng.choice([5, 7, 9, 11, 11, 11], SUBJECTS)[table["person"]]
        return table.assign(y=table["y"].mask(left), urine=table["urine"].mask(left), rate=0.25)
    person, week = np.indices((SUBJECTS, 4)).reshape(2, -1)
    table = _with_design(pd.DataFrame({"person": person, "week": week}), rng)
    shared = (
        0.5 * (person % 2) + 0.2 * table["age"] + 0.1 * week + rng.normal(0, 0.5, SUBJECTS)[person]
    )
    score = shared + rng.normal(size=len(table))
    y = {
        "score": np.round(64 * score) / 64,
        "gaps": np.where((week == 1) & (person % 5 == 0), np.nan, np.round(64 * score) / 64),
        "event": 1.0 * (score > 0.6),
        "count": 1.0 * rng.poisson(np.exp(1 + 0.7 * shared)),
        "cost": np.ceil(64 * np.exp(1 + 0.3 * score)) / 64,
        "grade": 1.0 * np.digitize(score, [0, 1]),
    }[kind]
    left = week > rng.choice([0, 1, 2, 3, 3, 3, 3], SUBJECTS)[person]
    again = table["age"] + rng.integers(-24, 24, SUBJECTS)[person] / 64
    last_week = 3 - (person % 7 == 0)
    left |= (kind == "gaps") & (week > last_week)
    return table.assign(y=np.where(left, np.nan, y), again=again, tries=40, last_week=last_week)


@dataclass(frozen=True)
class Analysis:
    """With `pooled`, the result pools two copies of the fit."""

    estimator: Callable
    kind: str
    options: dict = field(default_factory=dict)
    pooled: bool = False

    @property
    def data(self):
        return trial(self.kind)

    @property
    def arguments(self):
        return {"formula": "y ~ arm + age + week", "id": "person", "time": "week", **self.options}

    def fit(self, data=None, arguments=None, **changes):
        arguments = (arguments or self.arguments) | changes
        fit = self.estimator(data=self.data if data is None else data, **arguments)
        return longee.pool([fit, fit]) if self.pooled else fit


def _of(estimator):
    return lambda kind, pooled=False, **options: Analysis(estimator, kind, options, pooled)


gee, ipw, misreport = _of(longee.gee), _of(longee.ipw_gee), _of(longee.misreport_gee)
mean_covariance, count_error = _of(longee.mean_covariance_gee), _of(longee.count_error_gql)
mmrm, mixed = _of(longee.mmrm), _of(longee.mixed)

KINDS = dict.fromkeys(FAMILIES, "cost") | {"gaussian": "score", "binomial": "event"}
KINDS |= {"poisson": "count", "negative-binomial": "count"}
LEAVING = "~ arm + lag(y)"
TESTED = {"test": "urine", "window": 2}
LINES = {"lag_degree": 1, "variance_degree": 1}
NOISY = {"error_variance": {"age": 0.02}}
FEW_SITES = {"cluster": "site", "se": "kauermann-carroll", "reference": "bell-mccaffrey"}

ANALYSES = {
    **{f: gee(kind, family=f, corr="exchangeable", weights="share") for f, kind in KINDS.items()},
    **{
        se: gee("event", family="binomial", se=se, resamples=20, weights="share")
        for se in get_args(StandardErrors)
    },
    "ordinal": gee("grade", family="ordinal", corr="exchangeable", weights="share"),
    "nominal": gee("grade", family="nominal", weights="share", reference="t"),
    "trials": gee("count", family="binomial", link="log", trials="tries", corr="ar1"),
    "offset": gee("count", family="poisson", offset="dose", corr="unstructured"),
    "sites": gee("score", corr="nested", **FEW_SITES),
    "replicates": gee("event", family="binomial", replicates={"age": "again"}),
    "ipw": ipw("count", family="poisson", dropout=LEAVING, corr="exchangeable"),
    "ipw observed": ipw("event", family="binomial", observed="~ arm + week", method="published"),
    "ipw doubly robust": ipw("score", dropout=LEAVING, method="doubly-robust"),
    "ipw tilted and noisy": ipw("score", dropout=LEAVING, tilt="slant", **NOISY),
    "ipw with gaps": ipw("gaps", dropout=LEAVING, planned_end="last_week", corr="ar1"),
    "missed as": gee("event", family="binomial", missed_as=0),
    "ipw ordinal": ipw("grade", family="ordinal", dropout=LEAVING),
    "misreport": misreport("diary", corr="ar1", strata="arm", **TESTED),
    "misreport varying": misreport("diary", method="varying", dropout="~ last(urine)", **TESTED),
    "misreport published": misreport("diary", method="published", **TESTED),
    "misreport known": misreport("diary", false_negative="rate", false_positive=0.01),
    "mean-covariance": mean_covariance("score", dropout=LEAVING, **LINES),
    "mean-covariance by arm": mean_covariance("cost", lag_formula="~ arm + lag", link="log"),
    "count error": count_error("count", **NOISY),
    "count error published": count_error("count", method="published", replicates={"age": "again"}),
    "mmrm": mmrm("score"),
    "mmrm sites": mmrm("score", corr="ar1", offset="dose", cluster="site"),
    "mmrm by arm": mmrm("score", covariance_by="arm", corr="exchangeable"),
    "mmrm random sites": mmrm("score", formula="y ~ arm + age + week + (1 | site)"),
    "mixed": mixed("score", formula="y ~ arm + age + week + (1 | person)", offset="dose"),
    "mixed slopes": mixed("cost", formula="y ~ arm + age + week + (week | person) + (1 | site)"),
    "pooled mmrm": mmrm("score", pooled=True, corr="toeplitz", equal_variances=True),
    "pooled": gee("event", pooled=True, family="binomial", **FEW_SITES),
    "pooled ordinal": ipw("grade", pooled=True, family="ordinal", dropout=LEAVING),
    "pooled count error": count_error("count", pooled=True, **NOISY),
}

# The first analysis of each estimator, for the checks that are too slow to run on all.
ONE_EACH = list({one.estimator: name for name, one in reversed(ANALYSES.items())}.values())
