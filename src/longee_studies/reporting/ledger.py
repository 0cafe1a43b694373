"""The claims ledger: each printed number or testable statement, with a computed verdict.

Every claim is judged first as the paper is written. A *reading* is one departure from the text,
declared for a whole table, with nothing fitted to the printed values.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from longee.output.escaping import spreadsheet_csv
from longee_studies.reporting.verdicts import MEANINGS, Verdict

VERDICTS = tuple(MEANINGS)
COLUMNS = [
    "study",
    "exhibit",
    "quantity",
    "published",
    "reproduced",
    "tolerance",
    "verdict",
    "note",
    "reading",
    "repeats",
]

UNKNOWN_CAUSE = "The cause is unknown."
# What `repeats` holds for a row that only describes a data set.
THE_DATA = "the data"
# A number may be this many standard errors off, and a statement needs this margin to be decided.
ERRORS = 3

_SYNTHETIC = "This run has only a synthetic stand-in for the data; the value shown comes from it."
_TOO_FEW = "This run has fewer replicates than the paper."
_INFERRED = (
    "Our copy of the text does not give this number's place in the table. We inferred it, partly "
    "from the printed values, so a match is weaker evidence here."
)

Effect = Literal[
    "matches either way",
    "matches only under the reading",
    "matches only as written",
    "differs either way",
]


class Reading(NamedTuple):
    """Our value under a reading, and the standard error of its difference from the printed one."""

    name: str
    value: float
    se: float = 0.0


class Evidence(NamedTuple):
    """`margin` is by how many Monte Carlo errors a statement holds, and is negative if it fails."""

    margin: float
    text: str


class Tried(NamedTuple):
    """What a reading does to a printed number."""

    reading: str
    value: float
    effect: Effect


@dataclass(frozen=True, kw_only=True)
class Claim:
    """`setting` is the claim's row in the paper's table, and `measure` its column.

    `reproduced` and `tolerance` are always those of the paper as written. `reading` is set only
    where the verdict rests on one.
    """

    exhibit: str
    measure: str
    published: str
    verdict: Verdict
    reproduced: float = math.nan
    tolerance: float = math.nan
    note: str = ""
    reading: str = ""
    repeats: str = ""
    setting: Mapping[str, str] = field(default_factory=dict)
    tried: Tried | None = None
    is_inferred: bool = False

    @property
    def quantity(self) -> str:
        where = "; ".join(f"{name}: {value}" for name, value in self.setting.items())
        return f"{self.measure} [{where}]" if where else self.measure

    @property
    def is_statement(self) -> bool:
        return self.measure.startswith("Statement: ")

    def on_synthetic(self, is_synthetic: bool = True) -> "Claim":
        """The claim as it stands if its data set is only a stand-in."""
        if not is_synthetic or self.verdict == "unreadable":
            return self
        return replace(
            self,
            verdict="needs-real-data",
            tolerance=math.nan,
            note=_SYNTHETIC,
            reading="",
            tried=None,
        )

    def restating(self, other: "Claim") -> "Claim":
        return replace(self, repeats=other.repeats or f"{other.exhibit}: {other.quantity}")

    def describing_data(self) -> "Claim":
        return replace(self, repeats=THE_DATA)

    def inferred(self) -> "Claim":
        return replace(self, is_inferred=True, note=_sentences(self.note, _INFERRED))


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def decimals(printed: str) -> int:
    return -int(Decimal(printed).as_tuple().exponent)


def tolerance(printed: str, se: float) -> float:
    """The one rule: half the last printed digit, plus three standard errors of the difference."""
    return 0.5 * 10.0 ** -decimals(printed) + ERRORS * se


def agrees(printed: str, value: float, se: float) -> bool:
    # The allowance is for binary rounding, when a value lies exactly half a digit away.
    return bool(abs(float(printed) - value) <= tolerance(printed, se) + 1e-12)


def _weakness(printed: str, se: float, spread: float | None, too_few: bool) -> str:
    """Why a match would say little, if it would."""
    if too_few:
        return _TOO_FEW
    scale, name = (
        (abs(float(printed)), "printed value") if spread is None else (spread, "estimator's spread")
    )
    is_wide = se > 0 and tolerance(printed, se) > scale / 2
    return f"The tolerance is more than half the {name}, so a match says little." * bool(is_wide)


def number(
    exhibit: str,
    measure: str,
    printed: str,
    reproduced: float,
    se: float = 0.0,
    *,
    setting: Mapping[str, str] | None = None,
    reading: Reading | None = None,
    spread: float | None = None,
    too_few: bool = False,
    cause: str = UNKNOWN_CAUSE,
    note: str = "",
) -> Claim:
    """A printed number. `se` covers all that is random and unrecorded; `cause` shows if it differs.

    `spread` is the estimator's, for a mean whose truth is zero. `too_few` says that we ran fewer
    replicates than the paper.
    """
    as_written, tried, under = agrees(printed, reproduced, se), None, ""
    if reading is not None and math.isfinite(reading.value):
        effects: dict[tuple[bool, bool], Effect] = {
            (True, True): "matches either way",
            (True, False): "matches only as written",
            (False, True): "matches only under the reading",
            (False, False): "differs either way",
        }
        matches = agrees(printed, reading.value, reading.se)
        effect = effects[as_written, matches]
        tried = Tried(reading.name, float(reading.value), effect)
        if effect != "matches either way":
            under = (
                f"Under the reading “{reading.name}” ours is {reading.value:z.{decimals(printed) + 1}f}, "
                f"{'within' if matches else 'outside'} its tolerance of "
                f"{tolerance(printed, reading.se):.2g}."
            )
        left, whole = (abs(value - float(printed)) for value in (reading.value, reproduced))
        if cause == UNKNOWN_CAUSE and left < whole / 2:
            cause = "The reading removes most of the difference, and we did not find the rest."
    used = reading if tried and tried.effect == "matches only under the reading" else None
    verdict: Verdict
    if as_written or used:
        why = _weakness(printed, used.se if used else se, spread, too_few)
        verdict = "inconclusive" if why else "explained" if used else "reproduced"
    else:
        verdict, why = "differs", cause
    return Claim(
        exhibit=exhibit,
        measure=measure,
        published=printed,
        reproduced=float(reproduced),
        tolerance=tolerance(printed, se),
        verdict=verdict,
        note=_sentences(under, why, note),
        reading=used.name if used else "",
        setting=setting or {},
        tried=tried,
    )


def margin(room: Any, error: Any) -> float:
    """For conditions that must all hold: the least room to spare, in Monte Carlo errors."""
    with np.errstate(all="ignore"):
        return float(np.min(np.asarray(room, dtype=float) / np.asarray(error, dtype=float)))


def simulated_statement(
    exhibit: str,
    text: str,
    evidence: Evidence,
    *,
    reading: tuple[str, Evidence] | None = None,
    too_few: bool = False,
    cause: str = UNKNOWN_CAUSE,
) -> Claim:
    """A statement put as a test, recorded as 1 for true and 0 for false."""
    deciding, used, under = evidence, "", ""
    if reading is not None and evidence.margin <= -ERRORS:
        under = f"Under the reading “{reading[0]}”: {reading[1].text}"
        if reading[1].margin > 0:
            used, deciding = reading
    verdict: Verdict
    if deciding.margin <= -ERRORS:
        verdict, why = "differs", cause
    elif not deciding.margin >= ERRORS:
        verdict = "inconclusive"
        why = "The margin is under three Monte Carlo errors, so chance could decide it."
    elif too_few:
        verdict, why = "inconclusive", _TOO_FEW
    else:
        verdict, why = "explained" if used else "reproduced", ""
    return Claim(
        exhibit=exhibit,
        measure=f"Statement: {text}",
        published="1",
        reproduced=float(evidence.margin > 0),
        tolerance=0.0,
        verdict=verdict,
        note=_sentences(evidence.text, under, why),
        reading=used,
    )


def statement(
    exhibit: str, text: str, holds: bool, evidence: str, *, cause: str = UNKNOWN_CAUSE
) -> Claim:
    """A statement about a fit to a data set, which has nothing random in it."""
    certain = Evidence(math.inf if holds else -math.inf, evidence)
    return simulated_statement(exhibit, text, certain, cause=cause)


def unreadable(
    exhibit: str, measure: str, printed: str, why: str, setting: Mapping[str, str]
) -> Claim:
    return Claim(
        exhibit=exhibit,
        measure=measure,
        published=printed,
        verdict="unreadable",
        note=f"{why} The damage is in our extracted copy of the text, not in the paper.",
        setting=setting,
    )


def both_runs(mcse: float, ours: int, theirs: int) -> float:
    """The Monte Carlo error of the difference between our run and the paper's, from ours."""
    return mcse * math.sqrt(1 + ours / theirs)


def ledger_csv(study: str, claims: Iterable[Claim]) -> str:
    rows = [[study, *(getattr(claim, name) for name in COLUMNS[1:])] for claim in claims]
    return spreadsheet_csv(pd.DataFrame(rows, columns=COLUMNS), "%.6g")


def read_ledger(path: object) -> pd.DataFrame:
    """A ledger of any release. One of format 1 gets empty `reading` and `repeats` columns."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.assign(**{name: "" for name in COLUMNS if name not in table})
