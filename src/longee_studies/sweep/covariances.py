"""Covariances that differ by arm, or that are richer than the analysis assumes."""

from typing import Any

import numpy as np

_UNEQUAL_SHARE = 0.5
_TOO_SIMPLE_SHARE = 0.25
# The share of analyses that give each arm its own covariance, where the arms differ and where they do not.
_BY_ARM_SHARE = {True: 0.5, False: 0.15}


def draw_covariance(
    keys: dict[str, Any], options: dict[str, Any], rng: np.random.Generator
) -> None:
    """Sometimes make the arms' covariances differ in a trial's `keys`, and draw what `options` assume."""
    prefix = "impute_" if "impute" in options and rng.random() < 0.5 else ""
    variance_grows = keys["sd"][-1] > keys["sd"][0]
    is_unequal = rng.random() < _UNEQUAL_SHARE
    if is_unequal:
        difference = rng.choice(["variances", "correlations", "both"])
        if difference != "correlations":
            ratio = round(rng.uniform(1.2, 2) ** rng.choice([-1.0, 1.0]), 2)
            keys["sd"] = {0: keys["sd"], 1: [ratio * sd for sd in keys["sd"]]}
        if difference != "variances":
            control = keys["correlation"]
            gap = rng.uniform(0.2, 0.4)
            treated = control + gap if control < 0.45 else control - gap
            keys["correlation"] = {0: control, 1: round(treated, 2)}
    if rng.random() < _BY_ARM_SHARE[is_unequal]:
        options[f"{prefix}covariance_by"] = "arm"
    if rng.random() < _TOO_SIMPLE_SHARE:
        options[f"{prefix}corr"] = "ar1" if keys["corr"] == "exchangeable" else "exchangeable"
        if variance_grows and rng.random() < 0.5:
            options[f"{prefix}equal_variances"] = True


def covariance_phrases(keys: dict[str, Any], options: dict[str, Any]) -> list[str]:
    """What a design's description says of its covariance, where that is not the plain case."""
    phrases = []
    if isinstance(keys.get("sd"), dict):
        phrases.append(f"SDs 1:{keys['sd'][1][0] / keys['sd'][0][0]:.2g}")
    if isinstance(keys["correlation"], dict):
        phrases.append("correlations {:g} and {:g}".format(*keys["correlation"].values()))
    for prefix, role in (("", "fitted"), ("impute_", "imputed")):
        if f"{prefix}covariance_by" in options:
            phrases.append(f"{role} by arm")
        if options.get(f"{prefix}equal_variances"):
            phrases.append(f"{role} with one variance")
    if "impute_corr" in options:
        phrases.append(f"imputed as {options['impute_corr']}")
    simple = {options.get("corr"), options.get("impute_corr")} & {"exchangeable", "ar1"}
    if simple - {keys["corr"]}:
        phrases.append(f"truly {keys['corr']}")
    return phrases
