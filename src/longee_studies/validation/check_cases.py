"""The scenarios in which the checks are measured: a kind of data, how it is drawn, and the fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from longee_workflow.declare import Exhibit, Experiment, grid

# The names of the checks, as `checks()` gives them.
HONESTY = "equal honesty"
RATES = "equal rates between groups"
MIXTURE = "the mixture's fit"
COVARIATES = "missingness by covariates alone"
TREND = "dropout over time"
HEAVY = "heavy weights"
ERRORS = "uncorrelated errors"
SHARED = "one covariance for all groups"
STRUCTURE = "the covariance's structure"
SANDWICH = "the model's standard errors"
SYMMETRY = "a symmetric response, in the imputation model"


class CheckCase(NamedTuple):
    """The kind of data, the arguments that draw it, the fit's options, and the checks to follow."""

    kind: str
    design: Mapping[str, Any]
    options: Mapping[str, Any]
    checks: tuple[str, ...]


_DROPOUT = {"dropout": "~ lag(y)"}
_SIMPLE = {"corr": "exchangeable", "equal_variances": True}
_UNEQUAL = {"subjects": 150, "second_share": 1 / 3}
_IMPERFECT_TEST = {"test_sensitivity": 0.9, "test_specificity": 0.97}

# The scenarios in which the checks' assumptions hold.
HOLDS = {
    "Diaries": CheckCase("diaries", {}, {}, (HONESTY, RATES, MIXTURE)),
    "Diaries with dropout and an imperfect test": CheckCase(
        "diaries",
        {"dropout": True, **_IMPERFECT_TEST},
        {"dropout": "~ last(test)", **_IMPERFECT_TEST},
        (HONESTY, RATES, TREND, HEAVY),
    ),
    "Dropout unrelated to the response": CheckCase(
        "trial", {"selection": 0.0}, {}, (COVARIATES, HEAVY)
    ),
    "The same, 60 subjects with a rare event": CheckCase(
        "trial",
        {"selection": 0.0, "subjects": 60, "is_binary": True},
        {"family": "binomial"},
        (COVARIATES,),
    ),
    "A steady hazard": CheckCase("trial", {}, _DROPOUT, (TREND, HEAVY)),
    "A steady hazard, 60 subjects": CheckCase("trial", {"subjects": 60}, _DROPOUT, (TREND, HEAVY)),
    "A steady hazard with a tilt": CheckCase(
        "trial", {"tilt": 0.3}, {**_DROPOUT, "tilt": 0.3}, (TREND,)
    ),
    "Visits that 12 sites lose together": CheckCase(
        "trial", {"site_sd": 0.7}, {**_DROPOUT, "cluster": "site"}, (TREND,)
    ),
    "One covariance": CheckCase("mmrm", {}, _SIMPLE, (SHARED, STRUCTURE)),
    "One covariance, 60 subjects": CheckCase(
        "mmrm", {"subjects": 60}, _SIMPLE, (SHARED, STRUCTURE)
    ),
    "One covariance, 150 subjects at 2:1": CheckCase(
        "mmrm", _UNEQUAL, _SIMPLE, (SHARED, STRUCTURE)
    ),
    "One covariance, 100 subjects at 10 visits": CheckCase(
        "mmrm", {"subjects": 100, "visits": 10}, _SIMPLE, (SHARED, STRUCTURE)
    ),
    "One covariance, lognormal": CheckCase("mmrm", {"log_sd": 1}, _SIMPLE, (SHARED, STRUCTURE)),
    "A random intercept, 100 subjects": CheckCase("mixed", {"subjects": 100}, {}, (SANDWICH,)),
    "A random intercept, lognormal": CheckCase("mixed", {"log_sd": 0.7}, {}, (SANDWICH,)),
    "A normal response, 60 subjects": CheckCase("imputation", {"subjects": 60}, {}, (SYMMETRY,)),
}
# The scenarios in which the checks' assumptions fail.
FAILS = {
    "Honesty with SD 0.15": CheckCase("diaries", {"honesty_sd": 0.15}, {}, (HONESTY, MIXTURE)),
    "A tenth deny all use": CheckCase("diaries", {"deniers": 0.1}, {}, (HONESTY, MIXTURE)),
    "One arm denies 40%, the other 20%": CheckCase(
        "diaries", {"false_negative": 0.2, "arm_denial": 0.25}, {}, (RATES,)
    ),
    "Dropout follows the response": CheckCase("trial", {}, {}, (COVARIATES,)),
    "A falling hazard": CheckCase("trial", {"trend": -0.5}, _DROPOUT, (TREND,)),
    "Strong selection, 120 subjects": CheckCase(
        "trial", {"selection": 1.8, "level": -1.5, "subjects": 120}, _DROPOUT, (HEAVY,)
    ),
    "Errors correlated 0.5": CheckCase("counts", {}, {}, (ERRORS,)),
    "Correlations 0.5 and 0.8, 200 subjects": CheckCase(
        "mmrm", {"subjects": 200, "correlations": (0.5, 0.8)}, {}, (SHARED,)
    ),
    "SD 1.5 in the smaller arm, 150 subjects": CheckCase(
        "mmrm", {**_UNEQUAL, "sds": (1, 1.5)}, {}, (SHARED,)
    ),
    "An SD that grows by half, 100 subjects": CheckCase(
        "mmrm", {"subjects": 100, "growth": 0.5}, _SIMPLE, (STRUCTURE,)
    ),
    "Equal correlations taken for AR(1), 100 subjects": CheckCase(
        "mmrm", {"subjects": 100}, {"corr": "ar1"}, (STRUCTURE,)
    ),
    "Slopes with SD 0.3, 100 subjects": CheckCase(
        "mixed", {"subjects": 100, "slope_sd": 0.3}, {}, (SANDWICH,)
    ),
    "A lognormal response, 100 subjects": CheckCase(
        "imputation", {"subjects": 100, "log_sd": 0.5}, {}, (SYMMETRY,)
    ),
}

_CHECKS_MODULE = f"{__package__}.checks"
_EXHIBITS_MODULE = f"{__package__}.check_exhibits"

EXPERIMENTS = (
    Experiment("size", f"{_CHECKS_MODULE}:alarms", grid(case=HOLDS), share=0.5),
    Experiment("power", f"{_CHECKS_MODULE}:alarms", grid(case=FAILS), share=0.2),
    Experiment(
        "subject_variance",
        f"{_CHECKS_MODULE}:subject_variance",
        grid(variance=(0.1, 0.25, 0.5, 1.0)),
        share=0.4,
    ),
)


def exhibits(first_table: int) -> tuple[Exhibit, ...]:
    return (
        Exhibit(
            "checks",
            f"Table {first_table}",
            "How often each check warns where its assumption holds and where it fails, with the Monte "
            "Carlo error (MCSE).",
            f"{_EXHIBITS_MODULE}:alarms_table",
        ),
        Exhibit(
            "subject_variance",
            f"Table {first_table + 1}",
            "Coverage of two 95% intervals for the subject variance of counts, at 100 subjects.",
            f"{_EXHIBITS_MODULE}:variance_table",
        ),
    )
