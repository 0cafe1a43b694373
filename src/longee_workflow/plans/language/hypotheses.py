"""A plan's hypotheses, each about a target of one analysis's fit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from longee.analysis.definitions import OPTIONS
from longee.analysis.targets import TARGET_KEYS, contrast_scale
from longee.options import choose, listed, number_between, suggestion
from longee_workflow.plans.language.analyses import Analysis, parsed_option
from longee_workflow.plans.language.document import Document, Place
from longee_workflow.plans.language.targets import (
    MAIN_TARGET,
    Keys,
    family_of,
    label_of,
    link_of,
    null_of,
    sides_of,
)

JOINT_KEYS = ("joint", "at")
KEYS = ("analysis", "contrast", "versus", "contrast_scale", "term", *JOINT_KEYS, "better", "margin")
SIDES = ("lower", "higher")
# decisions.csv uses these names for the power to reject any hypothesis, and to reject all.
ANY = "any"
ALL = "all"
MAX_HYPOTHESES = 200


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """A null hypothesis on the `target` of this name in an analysis's fit, whose options are `keys`.

    `better` is the good side of the target for a one-sided test, and None for a two-sided one.
    """

    name: str
    analysis: str
    target: str
    keys: Keys
    better: str | None
    margin: float | None
    place: Place

    @property
    def is_joint(self) -> bool:
        return "joint" in self.keys

    @property
    def is_ratio(self) -> bool:
        return null_of(self.keys) == 1

    @property
    def null(self) -> float:
        """The target's value under the null hypothesis. It is NaN for a joint test."""
        if self.is_joint:
            return math.nan
        if self.margin is None:
            return null_of(self.keys)
        return self.margin if self.is_ratio or self.better == "lower" else -self.margin

    @property
    def claim(self) -> str:
        """All that says what is tested, as text for a digest."""
        return repr((self.target, sorted(self.keys.items()), self.better, self.margin))


def read_hypotheses(
    document: Document, section: object, analyses: Sequence[Analysis]
) -> tuple[Hypothesis, ...]:
    by_name = document.mapping(section, ("hypotheses",))
    if len(by_name) > MAX_HYPOTHESES:
        raise document.error(("hypotheses",), f"A plan has up to {MAX_HYPOTHESES} hypotheses.")
    hypotheses: dict[str, Hypothesis] = {}
    for name, keys in by_name.items():
        place = ("hypotheses", name)
        if name is None or not str(name).strip() or str(name) in hypotheses:
            raise document.error(place, "Each hypothesis needs a name of its own.")
        if str(name).strip().casefold() in (ANY, ALL):
            raise document.error(
                place, f"{ANY!r} and {ALL!r} stand for sets of hypotheses. Rename it."
            )
        keys = document.mapping({} if keys is None else keys, place, KEYS)
        stated = {key: value for key, value in keys.items() if value is not None}
        hypotheses[str(name)] = _read_hypothesis(document, place, stated, analyses)
    return tuple(hypotheses.values())


def _read_hypothesis(
    document: Document, place: Place, stated: dict[str, Any], analyses: Sequence[Analysis]
) -> Hypothesis:
    by_name = {analysis.name: analysis for analysis in analyses}
    name = str(stated.get("analysis", analyses[0].name))
    if name not in by_name:
        problem = f"There is no analysis {name!r}. {suggestion(name, by_name)}"
        raise document.error((*place, "analysis"), problem)
    analysis = by_name[name]
    changes = {}
    for key in (key for key in stated if key in (*TARGET_KEYS, *JOINT_KEYS)):
        if analysis.model is None:
            problem = f"The analysis {name!r} is a function, which has only its own target."
            raise document.error((*place, key), problem)
        with document.blaming((*place, key)):
            changes[key] = parsed_option(key, OPTIONS[key], stated[key])
    main = analysis.targets[MAIN_TARGET]
    if changes.keys() & {*JOINT_KEYS}:
        keys = _joint_keys(document, place, stated, changes)
    else:
        keys = _target_keys(document, place, analysis, changes)
    better = None
    margin = None
    if "better" in stated:
        with document.blaming((*place, "better")):
            better = choose("better", stated["better"], SIDES)
    if "margin" in stated:
        with document.blaming((*place, "margin")):
            margin = number_between("margin", stated["margin"], 0, ends=False)
        if problem := _margin_problem(margin, better, keys, analysis):
            raise document.error((*place, "margin"), problem)
    scale = "" if "contrast" not in keys else f" ({contrast_scale(keys)})"
    return Hypothesis(
        name=str(place[-1]),
        analysis=name,
        target=MAIN_TARGET if keys == main else label_of(keys) + scale,
        keys=MappingProxyType(keys),
        better=better,
        margin=margin,
        place=place,
    )


def _joint_keys(
    document: Document, place: Place, stated: Mapping[str, Any], changes: dict[str, Any]
) -> dict[str, Any]:
    if "joint" not in changes:
        problem = "`at` goes with `joint`. For a contrast, name the visit in `contrast`."
        raise document.error((*place, "at"), problem)
    for key in stated:
        if key not in ("analysis", *JOINT_KEYS):
            raise document.error((*place, key), f"A joint test has no estimate, and so no `{key}`.")
    if changes["joint"] in changes.get("at", ()):
        problem = f"{changes['joint']!r} is what is compared, so it cannot also be in `at`."
        raise document.error((*place, "at"), problem)
    return changes


def _target_keys(
    document: Document, place: Place, analysis: Analysis, changes: dict[str, Any]
) -> dict[str, Any]:
    """The analysis's target with a hypothesis's changes, unless that could be read in two ways."""
    main = analysis.targets[MAIN_TARGET]
    if not changes:
        return dict(main)
    if "term" in changes or ("term" in main and "contrast" not in changes):
        for key in changes.keys() - {"term"}:
            raise document.error((*place, key), f"The target is a `term`, which takes no `{key}`.")
        return changes
    keys = {key: value for key, value in main.items() if key != "term"} | changes
    if "versus" not in keys:
        raise document.error((*place, "contrast"), "It needs `versus`, which its analysis lacks.")
    for key in ("contrast", "versus"):
        if len(keys[key]) != 1:
            raise document.error((*place, key), f"A hypothesis has one `{key}`.")
    assert analysis.model is not None
    if family_of(analysis.model, analysis.options) in ("ordinal", "nominal"):
        problem = "A contrast has a value for each category of this response. Give a `term`."
        raise document.error((*place, "contrast"), problem)
    if "contrast" in main and "contrast" in changes and "versus" not in changes:
        problem = _inheritance_problem(main, keys)
        if problem:
            raise document.error(
                (*place, "contrast"), f"{problem} Give both `contrast` and `versus`."
            )
    first, second = map(_comparable, sides_of(keys))
    if first == second:
        raise document.error(place, "Its `contrast` and `versus` are the same setting.")
    return keys


def _comparable(setting: Mapping[str, Any]) -> dict[str, object]:
    """A setting without the case of its columns, the spelling of its numbers or the order of its lists."""

    def plain(label: str) -> object:
        try:
            return float(label)
        except ValueError:
            return label.casefold()

    return {
        column.casefold(): frozenset(map(plain, value if isinstance(value, tuple) else [value]))
        for column, value in setting.items()
    }


def _inheritance_problem(main: Keys, keys: Keys) -> str:
    """Why a new contrast does not go with the `versus` that it inherits, or nothing."""
    old, new, versus = map(
        _comparable, (main["contrast"][0], keys["contrast"][0], main["versus"][0])
    )
    left_out = [column for column in main["contrast"][0] if column.casefold() not in new]
    if left_out:
        return f"It leaves out {listed(left_out)}, which its analysis's contrast names."
    for column, value in versus.items():
        if value == old.get(column) != new.get(column):
            return f"The `versus` of its analysis is at another value of {column!r}."
    return ""


def _margin_problem(margin: float, better: str | None, keys: Keys, analysis: Analysis) -> str:
    """Why a hypothesis cannot have this margin, or nothing."""
    if better is None:
        return "A margin needs `better`, which says on which side the target may be worse."
    if null_of(keys) == 1:
        side = "above" if better == "lower" else "below"
        if margin == 1 or (margin > 1) != (better == "lower"):
            return f"For a ratio the margin is the limit itself, which is {side} 1 where {better} is better."
        return ""
    model = analysis.model
    if model is None:
        return ""
    response = analysis.formula.partition("~")[0].strip()
    is_transformed = not re.fullmatch(r"[\w.]+|`[^`]+`", response)
    if "term" in keys and (is_transformed or link_of(model, analysis.options) != "identity"):
        return (
            "A `term` takes a margin only under the identity link, with an untransformed response. Give "
            "a `contrast`, with its `contrast_scale`."
        )
    if family_of(model, analysis.options) == "binomial" and margin >= 1:
        return "A margin for a difference of risks is under 1. Write 10 points as 0.1."
    return ""
