"""What the measures say of each analysis, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.results.rounding import decimals

# A fault is named if chance alone would show it, in any scenario, less often than this.
CHANCE = 0.005
_LEAST_BIAS = 0.1
_LEAST_EXCESS = 1.2
_LEAST_FAILED = 0.01
_LEAST_WARNED = 0.2
_LEAST_WRONG_WAY = 0.02


@dataclass(frozen=True)
class Line:
    """One analysis in one scenario: its rows as designed, and with no effect if that was run."""

    settings: dict[str, Any]
    scenario: str
    analysis: Analysis
    null: float
    designed: Mapping[str, Any]
    no_effect: Mapping[str, Any] | None
    hypothesis: str | None = None

    @property
    def label(self) -> str:
        """The name of the hypothesis, if the rows are one's, and otherwise of the analysis."""
        return self.hypothesis or self.analysis.name

    @property
    def has_null_run(self) -> bool:
        """Whether there are trials in which the target's truth is null, or at least not known to be
        otherwise.

        This is false for a target, such as a trend, that is not zero when the arms are alike.
        """
        return self.no_effect is not None and self.no_effect["truth"] in (None, self.null)

    @property
    def in_scenario(self) -> str:
        """The words that name the scenario within a sentence, with a leading space, or an empty string."""
        return f" with {self.scenario}" if self.scenario else ""

    def number(self, name: str) -> str:
        """A measure of the trials as designed, as text, with decimals that suit the estimates' spread."""
        value = self.designed[name]
        error = self.designed["empirical_se"]
        if value is None:
            return "-"
        digits = decimals(error) + 1
        # Adding zero turns -0.0 into 0.0.
        return f"{round(value, digits) + 0.0:.{digits}f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f}%"


def departure(analysis: Analysis) -> str:
    """The assumption, if any, by which an analysis is meant to differ from the complete trial's truth."""
    options = analysis.options
    strategy = str(options.get("impute", "at-random")).casefold().replace("_", "-")
    if analysis.truth is not None:
        return ""
    if strategy.replace(" ", "-") != "at-random":
        return f"Its imputation ({strategy}) is reference-based"
    if "missed_as" in options:
        return f"It counts each missed visit as {options['missed_as']}"
    return "It shifts the values that it imputes" if options.get("delta") else ""


def faults(lines: Sequence[Line], alpha: float, *, is_tested: bool = False) -> Iterator[str]:
    """Reasons to doubt one analysis's power. `lines` are its scenarios.

    If it `is_tested` through hypotheses, the direction of its own test does not matter.
    """
    z = -NormalDist().inv_cdf(CHANCE / len(lines))
    rejecting = list(_rejects_too_often(lines, alpha, z))
    biased = list(_bias(lines, z))
    yield from rejecting + biased
    if not is_tested:
        yield from wrong_way(lines)
    if not (biased or departure(lines[0].analysis)):
        yield from _misses_too_often(lines, alpha, z)
    worst = max(lines, key=lambda line: line.designed["failed_share"])
    if (share := worst.designed["failed_share"]) >= _LEAST_FAILED:
        yield f"It fails in {percent(share)} of trials{worst.in_scenario}. These count as not significant."


def wrong_way(lines: Sequence[Line]) -> Iterator[str]:
    """A sentence if, in some scenario, more than a few significant trials have the truth's opposite sign."""
    shares = [
        (line.designed["wrong_way"] / line.designed["power"], line)
        for line in lines
        if line.designed.get("wrong_way")
    ]
    share, worst = max(shares, key=lambda pair: pair[0], default=(0, lines[0]))
    if share >= _LEAST_WRONG_WAY:
        yield (
            f"Of the significant trials{worst.in_scenario}, {share:.0%} point the wrong way, and still count "
            "as power. A hypothesis with `better` counts only the good side."
        )


def remarks(lines: Sequence[Line], reason: str) -> Iterator[str]:
    """What a reader needs to know of one analysis. `reason` says why it has no truth, if so."""
    analysis = lines[0].analysis
    if why := departure(analysis):
        yield (
            f"{why}, so it is meant to differ from the truth, which is that of a trial that nobody "
            "leaves. Its bias and coverage measure that difference, and are no fault of the method."
        )
    if reason:
        yield f"Its truth is unknown, and so are its bias and coverage. {reason} State it as `truth`."
    if analysis.truth is not None:
        always = ", in every scenario" if len(lines) > 1 else ""
        yield f"Its truth, {analysis.truth:g}, is as the plan states it{always}."
    if any(line.no_effect is not None and not line.has_null_run for line in lines):
        yield ("Its target is not null when the arms are alike, so its error rate is not checked.")
    worst = max(lines, key=lambda line: line.designed["warned_share"])
    if (share := worst.designed["warned_share"]) >= _LEAST_WARNED:
        yield f"It warns in {percent(share)} of trials{worst.in_scenario}."


def is_excess(share: float, nominal: float, count: int, z: float) -> bool:
    """Whether a share of `count` trials is above its nominal level, both materially and beyond chance."""
    error = math.sqrt(nominal * (1 - nominal) / count)
    # The last term allows for the skew of a small count.
    return share > max(_LEAST_EXCESS * nominal, nominal + z * error + (z**2 + 2) / (6 * count))


def _rejects_too_often(lines: Sequence[Line], alpha: float, z: float) -> Iterator[str]:
    rates = [
        (line.no_effect["power"], line) for line in lines if line.no_effect and line.has_null_run
    ]
    if not rates:
        return
    count = lines[0].designed["replicates"]
    rate, worst = max(rates, key=lambda pair: pair[0])
    where = worst.in_scenario
    if not is_excess(rate, alpha, count, z):
        rate = sum(scenario_rate for scenario_rate, _ in rates) / len(rates)
        where = " over all scenarios"
        if not is_excess(rate, alpha, count * len(rates), -NormalDist().inv_cdf(CHANCE)):
            return
    yield (
        f"Its test rejects too often, and it owes some of its power to that: under no effect, in "
        f"{percent(rate)} of trials{where}, where {100 * alpha:g}% is right."
    )


def _bias(lines: Sequence[Line], z: float) -> Iterator[str]:
    def size(line: Line) -> float:
        return abs(line.designed["standardised_bias"] or 0)

    def gain(line: Line) -> float:
        return line.designed["power"] - line.designed["power_without_bias"]

    def fitted(line: Line) -> int:
        return max(line.designed["replicates"] - line.designed["failed"], 1)

    # With few replicates the spread is itself uncertain, as in Student's t.
    limits = (z * (1 + z**2 / fitted(line)) / math.sqrt(fitted(line)) for line in lines)
    biased = [
        line
        for line, limit in zip(lines, limits, strict=True)
        if size(line) > max(limit, _LEAST_BIAS)
    ]
    if not biased:
        return
    worst = max(biased, key=gain)
    if gain(worst) > 0:
        verdict = "It owes some of its power to bias"
    elif departure(worst.analysis):
        return
    else:
        worst = max(biased, key=size)
        verdict = "It is biased towards no effect" if gain(worst) < 0 else "It is biased"
    row = worst.designed
    sentence = (
        f"{verdict}:{worst.in_scenario} its estimates are off by {worst.number('bias')}, for a truth of "
        f"{worst.number('truth')}, and {percent(row['coverage'])} of its intervals cover that."
    )
    if gain(worst) > 0:
        sentence += (
            f" Without the bias its power would be about {row['power_without_bias']:.0%}, not "
            f"{row['power']:.0%}."
        )
    yield sentence


def _misses_too_often(lines: Sequence[Line], alpha: float, z: float) -> Iterator[str]:
    known = [line for line in lines if line.designed["coverage"] is not None]
    if not known:
        return
    worst = min(known, key=lambda line: line.designed["coverage"])
    row = worst.designed
    if is_excess(1 - row["coverage"], alpha, row["replicates"] - row["failed"], z):
        yield (
            f"Its intervals cover the truth in only {percent(row['coverage'])} of trials"
            f"{worst.in_scenario}, where {100 * (1 - alpha):g}% is right."
        )
