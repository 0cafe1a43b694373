"""The scenarios of the combined corrections: how the data are drawn, and which fits are compared."""

from longee_studies.validation import trial_cases
from longee_studies.validation.case import Case

DAYS = 84

_DROPOUT_BY_TEST = {"dropout": "~ last(test)"}
_IMPERFECT_TEST = {"test_sensitivity": 0.9, "test_specificity": 0.97}
_VARYING = {"method": "varying"}
_WITH_DROPOUT = {"dropout": True, "between_subjects": 0.3}

MISREPORT = {
    "Unequal honesty": Case({"honesty_sd": 0.15}, {"pooled": {}, "varying": _VARYING}),
    "Dropout": Case(
        _WITH_DROPOUT,
        {
            "pooled": {},
            "known rates, dropout": {
                **_DROPOUT_BY_TEST,
                "false_positive": 0.05,
                "false_negative": 0.25,
            },
            "pooled, dropout": _DROPOUT_BY_TEST,
        },
    ),
    "An imperfect test": Case(_IMPERFECT_TEST, {"pooled": {}, "pooled, test": _IMPERFECT_TEST}),
    "All three": Case(
        {**_WITH_DROPOUT, "honesty_sd": 0.15, "test_sensitivity": 0.9},
        {
            "pooled": {},
            "varying, dropout, test": {**_VARYING, **_DROPOUT_BY_TEST, "test_sensitivity": 0.9},
        },
    ),
    "Heavy users deny more": Case(
        {"between_subjects": 0.2, "heavy_denial": 0.3}, {"pooled": {}, "varying": _VARYING}, False
    ),
    "Dropout model omits the test": Case(
        _WITH_DROPOUT, {"pooled, dropout": {"dropout": "~ arm"}}, False
    ),
    "Test worse than assumed": Case(
        {**_IMPERFECT_TEST, "test_sensitivity": 0.75}, {"pooled, test": _IMPERFECT_TEST}, False
    ),
}

_DROPOUT = {"dropout": "~ arm + lag(y)"}
_ERROR = {"error_variance": {"x": 0.3}}
_REPLICATES = {"replicates": {"x": "x_again"}}
_TILT_BY_ARM = {"tilt": {"arm": {1: 0.6}}}

NOISE = {
    f"Noise and dropout, {family}": Case(
        {"family": family},
        {
            "naive": {},
            "error": _ERROR,
            "dropout": _DROPOUT,
            "replicates, dropout": {**_REPLICATES, **_DROPOUT},
            "error, dropout": {**_ERROR, **_DROPOUT},
        },
    )
    for family in ("gaussian", "poisson", "binomial")
} | {
    "Skewed error, poisson": Case(
        {"family": "poisson", "error_skewness": 3.0, "error_variance": 0.6, "dropout": False},
        {"naive": {}, "error": {"error_variance": {"x": 0.6}}},
        False,
    )
}

TILT = {
    "Tilt, gaussian": Case(
        {"error_variance": 0, "tilt": 0.4},
        {"naive": {}, "dropout": _DROPOUT, "dropout, tilt": {**_DROPOUT, "tilt": 0.4}},
    ),
    "Tilt in one arm, with noise, binomial": Case(
        {"family": "binomial", "tilt": (0, 0.6)},
        {
            "error, dropout": {**_ERROR, **_DROPOUT},
            "error, dropout, tilt": {**_ERROR, **_DROPOUT, **_TILT_BY_ARM},
        },
    ),
    "Tilt assumed but absent, gaussian": Case(
        {"error_variance": 0}, {"dropout, tilt": {**_DROPOUT, "tilt": 0.4}}, False
    ),
}

# For each experiment, its cases and the terms that are followed.
CASES = {
    "misreport": (MISREPORT, ("Intercept", "arm")),
    "noise": (NOISE, ("x", "time")),
    "tilt": (TILT, ("time", "arm")),
    "mmrm": (trial_cases.MMRM, trial_cases.TERMS),
    "mixed": (trial_cases.MIXED, trial_cases.TERMS),
    "imputation": (trial_cases.IMPUTATION, trial_cases.TERMS),
    "gaps": (trial_cases.GAPS, trial_cases.TERMS),
}
