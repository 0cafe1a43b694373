"""The scenarios of a trial's missing data. A design changes keys of `TRIAL`, or adds a `defect`."""

from collections.abc import Mapping

from longee_studies.validation.case import SUBJECTS, Case
from longee_workflow.declare import Experiment, grid

DRAWS = 10

TRIAL = {
    "subjects": SUBJECTS,
    "times": [1, 2, 3, 4],
    "means": {0: [0, 0, 0, 0], 1: [-0.2, -0.4, -0.6, -0.8]},
    "sd": [1, 1.2, 1.4, 1.6],
    "corr": "ar1",
    "correlation": 0.6,
    "covariates": {"base": {"slope": 0.5}},
    "retention": {0: [1, 0.85, 0.72, 0.6], 1: [1, 0.9, 0.8, 0.7]},
    "selection": 0.7,
    "gaps": 0.1,
}

_GEE = {"gee": {"estimator": "gee"}}
_MMRM = {"estimator": "mmrm"}
_BY_ARM = {"covariance_by": "arm"}
_UNEQUAL_CORRELATIONS = {
    "subjects": 600,
    "means": {0: 0, 1: 0},
    "sd": 1,
    "corr": "exchangeable",
    "correlation": {0: 0.5, 1: 0.8},
    "retention": [1, 0.9, 0.8, 0.7],
    "selection": 1.2,
    "gaps": 0,
}
_NOT_AT_RANDOM = {"tilt": 0.7}

MMRM = {
    "40 subjects": Case({"subjects": 40}, {**_GEE, "mmrm": _MMRM}),
    "200 subjects": Case({"subjects": 200}, {**_GEE, "mmrm": _MMRM}),
    "Correlations 0.5 and 0.8, 600 subjects": Case(
        _UNEQUAL_CORRELATIONS, {"mmrm": _MMRM, "mmrm by arm": {**_MMRM, **_BY_ARM}}
    ),
    "The smaller arm varies more": Case(
        {"subjects": 200, "allocation": [3, 1], "sd": {0: 1, 1: 2}},
        {"mmrm": _MMRM, "mmrm by arm": {**_MMRM, **_BY_ARM}},
    ),
    "Too simple a covariance": Case(
        {"subjects": 200},
        {"mmrm, compound symmetry": {**_MMRM, "corr": "exchangeable", "equal_variances": True}},
        False,
    ),
    "Dropout not at random": Case({"subjects": 200, **_NOT_AT_RANDOM}, {"mmrm": _MMRM}, False),
}

_SITES = {
    "subjects": 200,
    "sd": 1,
    "corr": "exchangeable",
    "sites": {"number": 10, "correlation": 0.05, "size_cv": 0.8, "randomised": "site"},
}


def _varying_slopes() -> dict[str, object]:
    """The design whose subjects' levels have variance 1 and their slopes 0.25, with a residual's of 0.5."""
    visits = range(4)
    covariance = [[1 + 0.25 * j * k + (0.5 if j == k else 0) for k in visits] for j in visits]
    sd = [covariance[j][j] ** 0.5 for j in visits]
    correlation = [[covariance[j][k] / (sd[j] * sd[k]) for k in visits] for j in visits]
    return {"subjects": 100, "sd": sd, "corr": "exchangeable", "correlation": correlation}


def _mixed(random: str) -> dict[str, str]:
    return {"estimator": "mixed", "random": random}


MIXED = {
    "10 unequal sites": Case(
        _SITES, {"subjects alone": _mixed("(1 | id)"), "sites": _mixed("(1 | site/id)")}
    ),
    "10 unequal sites, by mmrm": Case(_SITES, {"mmrm, sites": {**_MMRM, "random": "(1 | site)"}}),
    "Slopes vary, 100 subjects": Case(
        _varying_slopes(), {"intercepts": _mixed("(1 | id)"), "slopes": _mixed("(1 + time | id)")}
    ),
    "Correlations decay, 200 subjects": Case(
        {"subjects": 200}, {"slopes": _mixed("(1 + time | id)")}, False
    ),
}

_AT_RANDOM = {"at random": {"strategy": "at-random"}}

IMPUTATION = {
    "Dropout at random": Case({}, {**_GEE, **_AT_RANDOM}),
    "Correlations 0.5 and 0.8, 600 subjects": Case(
        _UNEQUAL_CORRELATIONS, {"at random, by arm": {"strategy": "at-random", **_BY_ARM}}
    ),
    "Leavers lose the effect": Case(
        {"defect": "effect lost"}, {"jump to reference": {"strategy": "jump-to-reference"}}
    ),
    "Dropout not at random": Case(_NOT_AT_RANDOM, _AT_RANDOM, False),
}

_WEIGHTS = {"estimator": "ipw_gee", "dropout": "~ C(time) * arm + lag(y)"}
_PLANNED = {"dropout, planned end": {**_WEIGHTS, "planned_end": "end"}}

GAPS = {
    "Gaps and dropout": Case({"gaps": 0.15}, {**_GEE, "dropout": _WEIGHTS}),
    # A gap at a subject's last planned visit would break the model, as the next case does.
    "Late entry": Case({"defect": "late entry", "gaps": 0}, {"dropout": _WEIGHTS, **_PLANNED}),
    "The last visit is skipped too": Case(
        {"gaps": 0.15, "defect": "last skipped"}, {"dropout": _WEIGHTS}, False
    ),
    "Gaps follow the unseen response": Case(
        {"defect": "high skipped"}, {"dropout": _WEIGHTS}, False
    ),
    "Ends follow the response": Case({"defect": "high ended"}, _PLANNED, False),
}

# Both terms are at the last visit.
TERMS = ("control mean", "effect")


def _experiments(name: str, cases: Mapping[str, Case], n_precise: int) -> tuple[Experiment, ...]:
    """An experiment for the first `n_precise` cases, and a smaller one for the departures after them.

    The first cases are to show 95% coverage. A quarter of the replicates shows what the others do.
    """
    setup = f"{__package__}.trials:{name}"
    names = list(cases)
    return (
        Experiment(name, setup, grid(case=names[:n_precise])),
        Experiment(f"{name}_departures", setup, grid(case=names[n_precise:]), share=0.25),
    )


EXPERIMENTS = (
    *_experiments("mmrm", MMRM, 4),
    *_experiments("mixed", MIXED, 3),
    *_experiments("imputation", IMPUTATION, 2),
    *_experiments("gaps", GAPS, 2),
)
