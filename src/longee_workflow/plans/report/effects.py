"""A fitted target as a reader is shown it: in words, on its own scale, and rounded."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from longee.analysis.targets import contrast_scale
from longee.formula.parsing import parse_sides
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import MAIN_TARGET, family_of, link_of, sides_of
from longee_workflow.plans.report.labels import Labels
from longee_workflow.plans.results.rounding import clear_of, decimals, fixed
from longee_workflow.plans.results.stored import StoredFit, StoredTarget

_RATIOS = {"binomial": "risk ratio", "poisson": "rate ratio", "negative-binomial": "rate ratio"}
_LOGS = ("log", "np.log", "log2", "log10", "np.log2", "np.log10")


def _as_lists(setting: Mapping[str, Any]) -> dict[str, list[str]]:
    return {
        name: list(text) if isinstance(text, tuple) else [text] for name, text in setting.items()
    }


@dataclass(frozen=True, eq=False)
class Effect:
    """The target of this `name` in an analysis's fit."""

    analysis: Analysis
    fit: StoredFit
    labels: Labels
    name: str = MAIN_TARGET

    @property
    def target(self) -> StoredTarget:
        return self.fit.targets[self.name]

    @property
    def _keys(self) -> Mapping[str, Any]:
        return self.analysis.targets[self.name]

    @property
    def family(self) -> str:
        model = self.analysis.model
        return "" if model is None else family_of(model, self.analysis.options)

    @cached_property
    def response(self) -> str:
        if self.analysis.model is None:
            return str(self.analysis.function)
        return self.labels.response(self.analysis.formula, self.fit.event_level)

    @cached_property
    def _is_exponentiated(self) -> bool:
        """Whether it is a coefficient that is the logarithm of a ratio."""
        model = self.analysis.model
        is_slope = "term" in self._keys and "Intercept" not in self.target.label
        is_threshold = self.target.label.startswith("threshold[")
        return (
            model is not None
            and is_slope
            and not is_threshold
            and link_of(model, self.analysis.options) in ("log", "logit")
        )

    @property
    def is_ratio(self) -> bool:
        return self._is_exponentiated or contrast_scale(self._keys) != "difference"

    @cached_property
    def scale(self) -> str:
        """What kind of number it is, such as "odds ratio"."""
        model = self.analysis.model
        if model is None:
            return "estimate"
        link = link_of(model, self.analysis.options)
        scale = contrast_scale(self._keys)
        if "term" in self._keys and not self._is_exponentiated:
            if link != "identity":
                return f"coefficient on the {link} scale"
            if not self.target.compares_sides:
                return "coefficient"
        if self._is_exponentiated and re.fullmatch(
            r"[^ ]*[\w\])]:[^ ]+", re.sub(r"\[.*?]", "", self.target.label)
        ):
            return "ratio of odds ratios" if link == "logit" else "ratio of ratios"
        if scale == "odds-ratio" or (self._is_exponentiated and link == "logit"):
            return "odds ratio"
        if not self.is_ratio:
            return "risk difference" if self.family == "binomial" else "difference in means"
        response = parse_sides(self.analysis.formula, "The formula")[0]
        if response is not None and response.function in _LOGS:
            return "ratio of geometric means"
        return _RATIOS.get(self.family, "ratio of means")

    @cached_property
    def _settings(self) -> list[dict[str, list[str]]]:
        """The control's setting and the other, or none for a coefficient that is no such comparison."""
        if "contrast" in self._keys and not self.target.sides:
            return [_as_lists(side) for side in sides_of(self._keys)][::-1]
        return [side["setting"] for side in self.target.sides] if self.target.compares_sides else []

    def _is_shared(self, name: str) -> bool:
        return self._settings[0].get(name) == self._settings[1].get(name)

    def side_name(self, setting: Mapping[str, list[str]]) -> str:
        """What sets one side apart, such as its arm."""
        own = {
            name: values
            for name, values in setting.items()
            if not (self._settings and self._is_shared(name))
        }
        return self.labels.setting(own) or "as observed"

    @property
    def where(self) -> str:
        """What both sides share, such as the visit, or nothing."""
        if "joint" in self._keys:
            return self.labels.setting(_as_lists(self._keys.get("at", {})))
        setting = self._settings[0] if self._settings else {}
        return self.labels.setting(
            {name: values for name, values in setting.items() if self._is_shared(name)}
        )

    @property
    def comparison(self) -> str:
        if "joint" in self._keys:
            kind = "the joint test" if "at" in self._keys else "the type III test"
            return f"{kind} of {self.labels.column(self._keys['joint'])}"
        if self._settings:
            return " versus ".join(map(self.side_name, self._settings[::-1]))
        return "" if self.analysis.model is None else self.labels.coefficient(self.target.label)

    @property
    def what(self) -> str:
        """The comparison with its visit, as in "drug versus placebo, at Week 8"."""
        return f"{self.comparison}, at {self.where}" if self.where else self.comparison

    @property
    def meaning(self) -> str:
        """The whole target, as words that can follow a colon or a verb."""
        if self.analysis.model is None:
            return f"the estimate of {self.response}"
        at = f" at {self.where}" if self.where else ""
        if "joint" in self._keys:
            return f"{self.comparison} for {self.response}{at}"
        of = (
            "for a higher category of"
            if self.family == "ordinal"
            else "for"
            if self.scale.startswith("ratio of")
            else "of"
        )
        differences = {"difference in means": "mean", "risk difference": "the risk of"}
        if self.scale in differences:
            return f"the difference in {differences[self.scale]} {self.response}{at}, for {self.comparison}"
        return f"the {self.scale} {of} {self.response}{at}, for {self.comparison}"

    def on_scale(self, numbers: Mapping[str, Any]) -> dict[str, float]:
        """The `estimate`, `std_error`, `lower` and `upper` of this target, or of a subgroup's, as shown."""
        shown = {name: float(numbers[name]) for name in ("estimate", "std_error", "lower", "upper")}
        if not self._is_exponentiated:
            return shown
        ratios = {name: math.exp(min(value, 700)) for name, value in shown.items()}
        return ratios | {"std_error": ratios["estimate"] * shown["std_error"]}

    @property
    def numbers(self) -> dict[str, float]:
        return self.on_scale(self.target.numbers)

    @property
    def digits(self) -> int:
        numbers = self.numbers
        limits = numbers["lower"], numbers["upper"]
        return clear_of(float(self.is_ratio), limits, decimals(numbers["std_error"]))

    def null(self, stated: float) -> float:
        """A hypothesis's null value, on the scale that is shown."""
        return math.exp(stated) if self._is_exponentiated else stated


def interval_text(numbers: Mapping[str, float | None], digits: int) -> str:
    estimate, lower, upper = (
        fixed(numbers[name], digits) for name in ("estimate", "lower", "upper")
    )
    return f"{estimate} ({lower} to {upper})"
