"""What an analysis is about: a coefficient, or a contrast of two settings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from longee.errors import EstimationError, InputError
from longee.options import choose

Setting = Mapping[str, Any]


@dataclass(frozen=True)
class Target:
    """`df` is infinite under the normal reference. `null` is the value that means no effect."""

    label: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    df: float
    null: float = 0.0


def typed(result: Any, setting: Setting) -> dict[str, Any]:
    """The values as the fitted columns hold them."""
    from longee.io.values.labels import level_spelt

    frame = result._model.panel.frame
    return {
        name: level_spelt(text, list(frame[name].dropna().unique()[:1000]))
        if name in frame
        else text
        for name, text in setting.items()
    }


def _sides(result: Any, values: Mapping[str, Any]) -> dict[str, tuple[Setting, Setting]]:
    """The two sides of each contrast, under its label."""
    sides: dict[str, tuple[Setting, Setting]] = {}
    versus = values["versus"]
    for number, setting in enumerate(values["contrast"]):
        # A visit that only the contrast names is meant for both sides.
        other = {**setting, **versus[number % len(versus)]}
        label = " versus ".join(
            ", ".join(f"{k}={v}" for k, v in side.items()) for side in (setting, other)
        )
        sides[label] = typed(result, setting), typed(result, other)
    return sides


def contrast_scale(values: Mapping[str, Any]) -> str:
    given = values.get("contrast_scale", "difference")
    return choose("contrast_scale", given, ("difference", "ratio", "odds-ratio"))


def covariates(values: Mapping[str, Any]) -> str:
    return choose("covariates", values.get("covariates", "fixed"), ("fixed", "sampled"))


def contrasts(result: Any, values: Mapping[str, Any], alpha: float) -> dict[str, Any]:
    """Each contrast's row, or its rows by category, under its label."""
    how = {"scale": contrast_scale(values), "covariates": covariates(values), "alpha": alpha}
    return {label: result.contrast(*pair, **how) for label, pair in _sides(result, values).items()}


def targets_named(result: Any, values: Mapping[str, Any], words: Iterable[str]) -> list[Any]:
    """The targets of a sensitivity analysis. "contrast" is each contrast, unless a term has that name."""
    from longee.results.sensitivity import Contrast

    targets: list[Any] = []
    for word in dict.fromkeys(words):
        if word != "contrast" or word in result._model.labels.term_columns:
            targets.append(word)
        elif "contrast" not in values:
            raise InputError("The target 'contrast' needs contrast= and versus=.")
        else:
            how = contrast_scale(values), covariates(values)
            targets += [Contrast(*pair, *how) for pair in _sides(result, values).values()]
    return targets


def own_targets(result: Any, values: Mapping[str, Any]) -> list[Any]:
    """What the options show the analysis to be about, if anything."""
    words = values.get("target") or values.get("tipping_point")
    words = words or (
        [values["term"]] if "term" in values else ["contrast"] * ("contrast" in values)
    )
    return targets_named(result, values, words)


def target_of(result: Any, values: Mapping[str, Any], alpha: float) -> Target:
    if len(values.get("contrast", ())) + ("term" in values) != 1:
        raise InputError("An analysis has one target: give contrast= with versus=, or term=.")
    if not result.converged:
        raise EstimationError("The fit did not converge.")
    scale = "difference"
    if "term" in values:
        label = result._focus(values["term"])
        row = result.tidy(alpha).loc[label]
    else:
        ((label, row),) = contrasts(result, values, alpha).items()
        scale = contrast_scale(values)
    if row.ndim > 1:
        raise InputError(
            "A contrast has a value for each category of this response, so it is no single target. "
            "Give a coefficient as term=."
        )
    df = row["df"] if "df" in row.index else result._inference.df
    numbers = row[["estimate", "std_error", "lower", "upper", "p_value"]].to_dict()
    null = float(scale != "difference")
    return Target(label, **numbers, df=math.inf if df is None else float(df), null=null)
