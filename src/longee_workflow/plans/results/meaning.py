"""What a target is, in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from longee_workflow.plans.language.analyses import Analysis

if TYPE_CHECKING:
    from longee.analysis.running import AnalysisOutcome
    from longee.analysis.targets import Target


def _spelt(value: Any) -> str:
    return str(value).casefold().replace("_", "-").replace(" ", "-")


def _pairs(setting: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} = {value}" for name, value in setting.items())


def target_label(analysis: Analysis) -> str:
    """For an analysis that failed, and so has no result to name its target."""
    options = analysis.options
    if "contrast" not in options:
        return analysis.function or options["term"]
    sides = options["contrast"][0], options["contrast"][0] | options["versus"][0]
    return " versus ".join(", ".join(f"{k}={v}" for k, v in side.items()) for side in sides)


def meaning(outcome: "AnalysisOutcome", target: "Target") -> str:
    """The target, as words that follow "the". Analyses with the same words share an axis."""
    model, options = outcome.result._model, outcome.options
    response = model.formula.text.partition("~")[0].strip()
    if model.event_level is not None:
        response += f" = {model.event_level}"
    if "term" in options:
        link = "" if model.link.name == "identity" else f", on the {model.link.name} scale"
        return f"coefficient of {target.label} for {response}{link}"
    setting, versus = options["contrast"][0], options["versus"][0]
    other = {name: value for name, value in versus.items() if setting.get(name) != value}
    compared = {name: setting[name] for name in other if name in setting}
    shared = {name: value for name, value in setting.items() if name not in compared}
    mean = "the probability of" if model.family.name == "binomial" else "mean"
    kind = {"difference": f"difference in {mean}", "ratio": f"ratio of {mean}"}.get(
        _spelt(options.get("contrast_scale", "difference")), "odds ratio of"
    )
    at = f" at {_pairs(shared)}" if shared else ""
    is_one_column = len(other) == len(compared) == 1
    second = next(iter(other.values())) if is_one_column else _pairs(other)
    return (
        f"{kind} {response}{at}, for {_pairs(compared) or 'the rows as they are'} versus {second}"
    )


def ratio_name(outcome: "AnalysisOutcome", target: "Target") -> str:
    """What the exponential of a coefficient is, if it has a plain name."""
    if "term" not in outcome.options or ":" in target.label or target.label == "Intercept":
        return ""
    family, link = _spelt(outcome.options.get("family")), outcome.result._model.link.name
    if link == "logit":
        return "an odds ratio" + " for a higher category" * (family == "ordinal")
    return "a ratio of means" if link == "log" else ""
