"""Ordinary two-arm designs, drawn at random, each with an analysis whose mean and dropout are right."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from longee.analysis import models
from longee.arrays import FloatArray
from longee_studies.sweep.covariances import covariance_phrases, draw_covariance

_COMMON_FAMILIES = ("gaussian", "binomial", "poisson")
_ALL_FAMILIES = (
    *_COMMON_FAMILIES,
    "gaussian",
    "binomial",
    "negative-binomial",
    "ordinal",
    "nominal",
)


class _Analysis(NamedTuple):
    """An analysis's share of the designs, the families that it is given, and its model.

    `dropout` says how it allows for dropout that follows the response. With None, dropout does not.
    """

    share: int
    families: tuple[str, ...]
    model: models.ModelDeclaration
    dropout: Literal["weights", "likelihood"] | None = None


# A new analysis that takes its share from its neighbour leaves a seed's other designs as they are.
_ANALYSES = {
    "gee": _Analysis(20, _ALL_FAMILIES, models.GEE),
    "mixed": _Analysis(4, ("gaussian",), models.MIXED, "likelihood"),
    "sites": _Analysis(13, (*_COMMON_FAMILIES, "ordinal"), models.GEE),
    "covariate error": _Analysis(9, _COMMON_FAMILIES, models.GEE),
    "weights": _Analysis(15, _ALL_FAMILIES, models.IPW, "weights"),
    "doubly robust": _Analysis(6, _COMMON_FAMILIES, models.IPW, "weights"),
    "tilt": _Analysis(7, _COMMON_FAMILIES, models.IPW, "weights"),
    "mmrm": _Analysis(9, ("gaussian",), models.MMRM, "likelihood"),
    "imputation": _Analysis(2, ("gaussian",), models.MMRM, "likelihood"),
    "mean-covariance": _Analysis(5, ("gaussian",), models.MEAN_COVARIANCE, "weights"),
    "count error": _Analysis(4, ("negative-binomial",), models.COUNT_ERROR),
    "misreport": _Analysis(6, ("binomial",), models.MISREPORT),
}
_CORRELATIONS = ("independence", "exchangeable", "ar1", "toeplitz", "one-dependent", "unstructured")
_SLOPE = 0.5


@dataclass(frozen=True)
class SweepDesign:
    """A trial to simulate, and the analysis to run on it.

    `trial_keys` are the arguments of `longee.simulate.trial`, and `options` those of the model. `truth`
    is the arms' contrast at the last visit.
    """

    analysis: str
    trial_keys: dict[str, Any]
    model: str
    formula: str
    options: dict[str, Any]
    truth: float

    def __str__(self) -> str:
        keys = self.trial_keys
        options = self.options
        control_mean = keys["means"][0][-1]
        retention = keys.get("retention", [1])[-1]
        shows_mean = keys["family"] in ("binomial", "poisson", "negative-binomial")
        allocation = keys["allocation"][1]
        sites = keys.get("sites")
        covariate = keys.get("covariates", {}).get("x", {})
        phrases = [
            options.get("family", keys["family"]),
            f"mean {control_mean:.2g}" if shows_mean else "",
            f"arms 1:{allocation}" if allocation > 1 else "",
            options.get("corr", ""),
            *(covariance_phrases(keys, options) if self.model == models.MMRM.name else ()),
            options.get("method", "") if self.analysis == "misreport" else "",
            f"{retention:.0%} stay" if retention < 1 else "",
            *(
                f"{name} {keys[name]:.2g}"
                for name in ("selection", "tilt", "gaps")
                if keys.get(name)
            ),
            f"error variance {covariate['error_variance']:.2g}"
            if "error_variance" in covariate
            else "",
            f"{sites['number']} sites of CV {sites['size_cv']:g}, by {sites['randomised']}"
            if sites
            else "",
        ]
        return ", ".join(filter(None, phrases))


def draw_design(rng: np.random.Generator) -> SweepDesign:
    shares = np.array([analysis.share for analysis in _ANALYSES.values()])
    analysis = str(rng.choice(list(_ANALYSES), p=shares / shares.sum()))
    family = str(rng.choice(_ANALYSES[analysis].families))
    visits = int(rng.choice([2, 3, 3, 4, 4, 5, 6, 8, 12]))
    if analysis in ("mean-covariance", "count error"):
        visits = max(visits, 3)
    keys: dict[str, Any] = {
        "subjects": round(float(np.exp(rng.uniform(np.log(30), np.log(1000))))),
        "times": list(range(visits)),
        "allocation": [1, int(rng.choice([1, 1, 2, 3]))],
        "family": "ordinal" if family == "nominal" else family,
        "corr": str(rng.choice(["exchangeable", "ar1"])),
        "correlation": round(
            rng.uniform(0.1, 0.8 if family in ("gaussian", "ordinal") else 0.6), 2
        ),
    }
    options: dict[str, Any] = {"id": "id", "time": "time"}
    if analysis == "misreport":
        return _draw_diary_design(keys, options, rng)
    eta = _draw_means(keys, rng)
    has_covariate = analysis in ("covariate error", "count error") or (
        family != "nominal" and rng.random() < 0.3
    )
    if has_covariate:
        keys["covariates"] = {"x": {"slope": _SLOPE}}
    _draw_missingness(analysis, keys, options, rng)
    _draw_options(analysis, family, keys, options, rng)
    by_visit = family == "nominal" or (visits <= 6 and rng.random() < 0.7)
    time = "C(time)" if by_visit else "time"
    if keys["family"] == "ordinal":
        # With the last visit as the origin, the coefficient of `arm` is the target.
        time = (
            f"C(time, Treatment(reference={visits - 1}))" if by_visit else f"I(time - {visits - 1})"
        )
    formula = f"y ~ arm * {time}"
    if has_covariate:
        formula += " + x"
    if analysis == "mixed":
        formula += " + (1 + time | id)" if visits > 2 else " + (1 | id)"
        formula += " + (1 | site)" if "sites" in keys else ""
    truth = _set_target(family, eta[:, -1], keys, options)
    model = _ANALYSES[analysis].model
    if model is models.MMRM:
        draw_covariance(keys, options, rng)
    return SweepDesign(analysis, keys, model.name, formula, options, truth)


def _draw_means(keys: dict[str, Any], rng: np.random.Generator) -> FloatArray:
    """Draw the arms' means into `keys`, and return them on the link's scale, where they part steadily."""
    family = keys["family"]
    progress = np.linspace(0, 1, len(keys["times"]))
    start = {
        "binomial": logit(rng.choice([0.05, 0.1, 0.3, 0.5])),
        "gaussian": 0.0,
        "ordinal": 0.0,
    }.get(family, np.log(rng.choice([0.3, 2, 10])))
    eta = start + np.outer([0.2, 0.2 + rng.uniform(-0.5, 0.5)], progress)
    keys["means"] = dict(enumerate(_inverse_link(family, eta).tolist()))
    if family == "gaussian":
        keys["sd"] = (1 + rng.choice([0, 0.5, 1]) * progress).tolist()
    elif family == "negative-binomial":
        keys["dispersion"] = round(rng.uniform(0.2, 1.5), 2)
    elif family == "ordinal":
        keys["probabilities"] = [[0.3, 0.4, 0.3], [0.1, 0.2, 0.4, 0.2, 0.1]][rng.integers(2)]
    return eta


def _inverse_link(family: str, eta: FloatArray) -> FloatArray:
    if family == "binomial":
        return expit(eta)
    if family in ("gaussian", "ordinal"):
        return eta
    return np.exp(eta)


def _draw_missingness(
    analysis: str, keys: dict[str, Any], options: dict[str, Any], rng: np.random.Generator
) -> None:
    """Draw any dropout and gaps into `keys`, and put any dropout model into `options`."""
    is_selective = _ANALYSES[analysis].dropout is not None
    visits = len(keys["times"])
    if not is_selective and rng.random() < 0.5:
        return
    keys["retention"] = (rng.uniform(0.5, 0.9) ** np.linspace(0, 1, visits)).tolist()
    if analysis not in ("doubly robust", "mean-covariance") and visits > 2 and rng.random() < 0.3:
        keys["gaps"] = 0.1
    if not is_selective:
        return
    keys["selection"] = round(rng.uniform(0.2, 0.8 if analysis == "tilt" else 1.3), 2)
    if analysis == "tilt":
        keys["tilt"] = round(rng.choice([-1, 1]) * rng.uniform(0.2, 0.8), 2)
    if _ANALYSES[analysis].dropout == "weights":
        # The exact model has too many terms for a small trial, where the additive one's bias is slight.
        operator = "*" if keys["subjects"] > 40 * visits else "+"
        options["dropout"] = f"~ C(time) {operator} arm + lag(y)"


def _draw_options(
    analysis: str,
    family: str,
    keys: dict[str, Any],
    options: dict[str, Any],
    rng: np.random.Generator,
) -> None:
    """Draw the analysis's `options`, and add to `keys` the sites or covariate error that it needs."""
    has_categories = family in ("ordinal", "nominal")
    if _ANALYSES[analysis].model in (models.GEE, models.IPW):
        options["family"] = family
        usable = ("independence", "exchangeable") if has_categories else _CORRELATIONS
        options["corr"] = str(rng.choice(usable if analysis == "gee" else usable[:3]))
    if analysis == "sites" or (analysis == "mixed" and rng.random() < 0.5):
        number = int(rng.choice([n for n in (10, 20, 30, 60, 100) if 3 * n <= keys["subjects"]]))
        keys["correlation"] = max(keys["correlation"], 0.3)
        keys["sites"] = {
            "number": number,
            "correlation": float(rng.choice([0.02, 0.05, 0.1])),
            "size_cv": float(rng.choice([0, 0.4, 0.8])),
            "randomised": str(rng.choice(["subject", "site"])),
        }
        if analysis == "sites":
            options["cluster"] = "site"
            if not has_categories and rng.random() < 0.4:
                options["corr"] = "nested"
    elif analysis in ("covariate error", "count error"):
        variance = round(rng.uniform(0.1, 0.8), 2)
        keys["covariates"]["x"]["error_variance"] = variance
        options["error_variance"] = {"x": variance}
        if analysis == "count error":
            options["error_correlation"] = {"x": 1}
        else:
            options["corr"] = "independence"
    elif analysis == "doubly robust":
        options["method"] = "doubly-robust"
    elif analysis in ("mmrm", "imputation"):
        options["corr"] = str(rng.choice(["unstructured", "toeplitz", keys["corr"]]))
        if analysis == "imputation":
            options |= {"impute": "at-random", "draws": 10}
    elif analysis == "mean-covariance":
        options |= {"lag_degree": 1, "variance_degree": 1}


def _set_target(
    family: str, eta: FloatArray, keys: dict[str, Any], options: dict[str, Any]
) -> float:
    """Put the target into `options`, and return its true value.

    The target is a difference of means, or for categories a difference of log odds.
    """
    if family == "ordinal":
        options["term"] = "arm"
        return float(eta[1] - eta[0])
    if family == "nominal":
        cuts = logit(np.cumsum(keys["probabilities"])[[0, -2]])
        options["term"] = f"arm[y={len(keys['probabilities'])}]"
        return float(np.diff(np.log(expit(eta - cuts[1]) / expit(cuts[0] - eta)))[0])
    options |= {"contrast": {"arm": 1, "time": keys["times"][-1]}, "versus": {"arm": 0}}
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    slope = _SLOPE if "covariates" in keys else 0.0
    means = _inverse_link(family, eta[:, None] + slope * nodes)
    return float(np.diff(means @ weights)[0] / weights.sum())


def _draw_diary_design(
    keys: dict[str, Any], options: dict[str, Any], rng: np.random.Generator
) -> SweepDesign:
    """A design with misreported daily diaries. Its visits are days, so it has four to eight weeks."""
    use = rng.uniform(0.1, 0.5) * np.array([1, rng.uniform(0.5, 1)])
    window = int(rng.integers(1, 4))
    keys |= {
        "times": list(range(7 * int(rng.choice([4, 6, 8])))),
        "means": {0: [use[0]], 1: [use[1]]},
        "misreport": {
            "false_positive": round(rng.uniform(0.01, 0.1), 2),
            "false_negative": round(rng.uniform(0.1, 0.5), 2),
            "honesty_sd": float(rng.choice([0, 0, 0.15])),
            "window": window,
        },
    }
    keys["means"] = {arm: mean * len(keys["times"]) for arm, mean in keys["means"].items()}
    options |= {
        "test": "test",
        "window": window,
        "method": "varying" if keys["misreport"]["honesty_sd"] else "pooled",
        "corr": str(rng.choice(_CORRELATIONS[:3])),
        "contrast": {"arm": 1},
        "versus": {"arm": 0},
    }
    return SweepDesign(
        "misreport", keys, models.MISREPORT.name, "y ~ arm", options, float(use[1] - use[0])
    )
