"""What an analysis is about: a coefficient, or a contrast of two settings."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from longee.analysis.definitions import OPTIONS
from longee.analysis.kinds import Several
from longee.choices import ContrastScale, Covariates
from longee.errors import EstimationError, InputError
from longee.results.view import ResultView

if TYPE_CHECKING:
    import pandas as pd

    from longee.arrays import FloatArray
    from longee.results.hypotheses import HypothesisTest
    from longee.results.pooled import Pooled
    from longee.results.result import Result
    from longee.results.sensitivity import Contrast

FitOrPool: TypeAlias = "Result | Pooled"
Setting = Mapping[str, Any]

# The options that say what the target is.
TARGET_KEYS = frozenset({"term", "contrast", "versus", "contrast_scale"})


@dataclass(frozen=True)
class Target:
    """The estimate that an analysis is about, with its interval and test.

    `df` is infinite under the normal reference. `null` is the value that means no effect.
    """

    label: str
    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    df: float
    null: float = 0.0


def typed_setting(result: FitOrPool, setting: Setting) -> dict[str, Any]:
    """The setting with each value in the type of its column in the fit."""
    from longee.io.values.labels import level_spelt

    view = ResultView(result)

    def typed(name: str, text: str | Several) -> object:
        if isinstance(text, Several):
            return frozenset(typed(name, member) for member in text)
        return level_spelt(text, view.values_of(name)) if view.has_column(name) else text

    return {name: typed(name, text) for name, text in setting.items()}


def _sides(result: FitOrPool, values: Mapping[str, Any]) -> dict[str, tuple[Setting, Setting]]:
    """The two sides of each contrast, under its label."""
    sides: dict[str, tuple[Setting, Setting]] = {}
    versus = values["versus"]
    for number, setting in enumerate(values["contrast"]):
        # A visit that only the contrast names is meant for both sides.
        second_side = {**setting, **versus[number % len(versus)]}
        label = " versus ".join(
            ", ".join(f"{name}={value}" for name, value in side.items())
            for side in (setting, second_side)
        )
        sides[label] = typed_setting(result, setting), typed_setting(result, second_side)
    return sides


def choice(values: Mapping[str, Any], keyword: str) -> Any:
    """The name that an analysis chose for an option, or else the option's default."""
    option = OPTIONS[keyword]
    return option.chosen(keyword, values.get(keyword, option.default))


def contrast_scale(values: Mapping[str, Any]) -> ContrastScale:
    return choice(values, "contrast_scale")


def covariates(values: Mapping[str, Any]) -> Covariates:
    """Whether intervals take the subjects' covariates as fixed, or as sampled."""
    return choice(values, "covariates")


def contrasts(
    result: FitOrPool, values: Mapping[str, Any], alpha: float
) -> dict[str, "pd.Series | pd.DataFrame"]:
    """Each contrast's row, or its rows by category, under its label."""
    scale = contrast_scale(values)
    fixed_or_sampled = covariates(values)
    return {
        label: result.contrast(*pair, scale=scale, covariates=fixed_or_sampled, alpha=alpha)
        for label, pair in _sides(result, values).items()
    }


def targets_named(
    result: FitOrPool, values: Mapping[str, Any], words: Iterable[str]
) -> list["str | Contrast"]:
    """The targets of a sensitivity analysis that these words name.

    The word "contrast" stands for every contrast, unless a term has that name.
    """
    from longee.results.sensitivity import Contrast

    targets: list[str | Contrast] = []
    for word in dict.fromkeys(words):
        if word != "contrast" or word in ResultView(result).terms:
            targets.append(word)
        elif "contrast" not in values:
            raise InputError("The target 'contrast' needs contrast= and versus=.")
        else:
            settings = contrast_scale(values), covariates(values)
            targets += [Contrast(*pair, *settings) for pair in _sides(result, values).values()]
    return targets


def implied_targets(result: FitOrPool, values: Mapping[str, Any]) -> list["str | Contrast"]:
    """The coefficients or contrasts that the options show the analysis to be about, if any."""
    words = values.get("target") or values.get("tipping_point") or []
    if not words and "term" in values:
        words = [values["term"]]
    elif not words and "contrast" in values:
        words = ["contrast"]
    return targets_named(result, values, words)


def _coefficient_or_combination(result: FitOrPool, term: str) -> str:
    """The name of the coefficient that `term` means, or else the text, if it combines several."""
    try:
        return ResultView(result).coefficient_name(term)
    except InputError:
        if term in ResultView(result).terms or not re.search(r"[-+*/=]", term):
            raise
    return term


def joint_label(keys: Mapping[str, Any]) -> str:
    at = ", ".join(f"{name}={value}" for name, value in keys.get("at", {}).items())
    return f"joint test of {keys['joint']}" + (f" at {at}" if at else "")


def joint_test(result: FitOrPool, keys: Mapping[str, Any]) -> "HypothesisTest":
    """The test that `joint` names: of a factor's levels at `at`, or without it of a term, by type III."""
    if not result.converged:
        raise EstimationError("The fit did not converge.")
    if "at" in keys:
        return result.joint_test(keys["joint"], typed_setting(result, keys["at"]))
    return ResultView(result).type_three_test(keys["joint"])


def joint_target(result: FitOrPool, keys: Mapping[str, Any]) -> Target:
    """A joint test as a target, which has a p-value and no estimate."""
    test = joint_test(result, keys)
    blank = dict.fromkeys(("estimate", "std_error", "lower", "upper", "null"), math.nan)
    return Target(joint_label(keys), p_value=test.pvalue, df=test.df_denom or math.inf, **blank)


def target_correlation(
    result: FitOrPool, values: Mapping[str, Any], targets: Sequence[Mapping[str, Any]]
) -> "FloatArray":
    """The correlations of the estimates of the targets with these keys. `values` are the analysis's."""
    estimands = [
        _coefficient_or_combination(result, keys["term"])
        if "term" in keys
        else (*next(iter(_sides(result, keys).values())), contrast_scale(keys))
        for keys in targets
    ]
    return ResultView(result).correlation(estimands, covariates(values))


def target_of(result: FitOrPool, values: Mapping[str, Any], alpha: float) -> Target:
    if len(values.get("contrast", ())) + ("term" in values) != 1:
        raise InputError("An analysis has one target: give contrast= with versus=, or term=.")
    if not result.converged:
        raise EstimationError("The fit did not converge.")
    scale = "difference"
    if "term" in values:
        label = _coefficient_or_combination(result, values["term"])
        rows = result.tidy(alpha)
        rows = rows.loc[[label]] if label in rows.index else result.t_test(label, alpha)
        if len(rows) > 1:
            raise InputError(
                f"term={label!r} has {len(rows)} equations, and a target is one number."
            )
        row = rows.iloc[0]
    else:
        ((label, row),) = contrasts(result, values, alpha).items()
        scale = contrast_scale(values)
    if row.ndim > 1:
        raise InputError(
            "A contrast has a value for each category of this response, so it is no single target. "
            "Give a coefficient as term=."
        )
    if math.isnan(row["estimate"]):
        raise EstimationError(
            f"There is no estimate of {label}, since no fitted row has that combination."
        )
    df = row["df"] if "df" in row.index else ResultView(result).df
    numbers = row[["estimate", "std_error", "lower", "upper", "p_value"]].to_dict()
    null = float(scale != "difference")
    return Target(label, **numbers, df=math.inf if df is None else float(df), null=null)
