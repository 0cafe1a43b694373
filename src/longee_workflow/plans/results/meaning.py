"""What a target is, in words."""

from collections.abc import Mapping
from typing import Any

from longee.analysis.targets import contrast_scale
from longee.results.view import ResultView
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import MAIN_TARGET, label_of


def _pairs(setting: Mapping[str, object]) -> str:
    return " and ".join(f"{name} = {_value(value)}" for name, value in setting.items())


def _value(value: object) -> str:
    if not isinstance(value, tuple):
        return str(value)
    return f"{', '.join(value[:-1])} and {value[-1]} averaged"


def target_label(analysis: Analysis, name: str = MAIN_TARGET) -> str:
    """A target's label from the plan alone, for where there is no result to give it."""
    keys = analysis.targets[name]
    return analysis.function or label_of(keys)


def meaning(view: ResultView, keys: Mapping[str, Any], label: str) -> str:
    """The target with these options, as words that follow "the". The same words mean the same axis."""
    response = view.formula.partition("~")[0].strip()
    if view.event_level is not None:
        response += f" = {view.event_level}"
    if "joint" in keys:
        where = f" at {_pairs(keys['at'])}" if "at" in keys else ", by type III"
        return f"joint test of {keys['joint']} for {response}{where}"
    if "term" in keys:
        link = "" if view.link == "identity" else f", on the {view.link} scale"
        kind = "coefficient of" if label in view.result.params else "combination"
        return f"{kind} {label} for {response}{link}"
    setting = keys["contrast"][0]
    versus = {
        name: value for name, value in keys["versus"][0].items() if setting.get(name) != value
    }
    compared = {name: setting[name] for name in versus if name in setting}
    shared = {name: value for name, value in setting.items() if name not in compared}
    mean = "the probability of" if view.family == "binomial" else "mean"
    kind = {
        "difference": f"difference in {mean}",
        "ratio": f"ratio of {mean}",
        "odds-ratio": "odds ratio of",
    }[contrast_scale(keys)]
    if contrast_scale(keys) == "ratio" and view.has_log_response:
        kind = "ratio of geometric means, from"
    at_shared = f" at {_pairs(shared)}" if shared else ""
    is_one_column = len(versus) == len(compared) == 1
    second = _value(*versus.values()) if is_one_column else _pairs(versus)
    return f"{kind} {response}{at_shared}, for {_pairs(compared) or 'the rows as they are'} versus {second}"


def ratio_name(view: ResultView, keys: Mapping[str, Any], label: str) -> str:
    """What the exponential of a coefficient is, if it has a plain name."""
    if "term" not in keys or ":" in label or label == "Intercept":
        return ""
    if view.link == "logit":
        return "an odds ratio for a higher category" if view.is_ordinal else "an odds ratio"
    return "a ratio of means" if view.link == "log" else ""
