"""The claims ledger: each printed number or testable statement, with a computed verdict.

Every claim is judged first as the paper is written. A *reading* is one departure from the text,
declared for a whole table, with nothing fitted to the printed values. A *cause* accounts for the size
of a difference, and changes no verdict.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longee.output.escaping import spreadsheet_csv
from longee_workflow.reporting.verdicts import MEANINGS, UNKNOWN, Verdict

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
    "cause",
]

# What `repeats` holds for a row that only describes a data set.
THE_DATA = "the data"
# A number may be this many standard errors off, and a statement needs this margin to be decided.
ERRORS = 3

_SYNTHETIC = "This run has only a synthetic stand-in for the data; the value shown comes from it."
_TOO_FEW = "This run has fewer replicates than the paper."
_INFERRED = (
    "Our copy of the text does not give this number's place in the table. We inferred it, partly "
    "from the printed values, so a match decides nothing."
)

Effect = Literal[
    "matches either way",
    "matches only under the reading",
    "matches only as written",
    "differs either way",
]


class Reading(NamedTuple):
    """Our value under a reading, and the standard error of its difference from the printed one.

    `alternatives` is how many were tried, this one among them. It `is_only_a_cause` if this table played
    a part in the search that found it, or if it takes printed values as its input. `input_rounding` is
    the most by which the rounding of those inputs can move the value.
    """

    name: str
    value: float
    se: float = 0.0
    alternatives: int = 1
    is_only_a_cause: bool = False
    input_rounding: float = 0.0

    def tolerance(self, printed: str) -> float:
        return tolerance(printed, self.se) + self.input_rounding

    def agrees(self, printed: str) -> bool:
        return _is_within(printed, self.value, self.tolerance(printed))


class Cause(NamedTuple):
    """What accounts for the size of a difference.

    `name` is short. What only locates the difference goes in `evidence`.
    """

    name: str = UNKNOWN
    evidence: str = ""

    @property
    def note(self) -> str:
        unknown = "The cause is unknown." if self.name == UNKNOWN else ""
        return _sentences(unknown, self.evidence)


UNKNOWN_CAUSE = Cause()


class Evidence(NamedTuple):
    """The outcome of testing a statement, with the `text` that reports it.

    `margin` is by how many Monte Carlo errors a statement holds, and is negative if it fails.
    """

    margin: float
    text: str


class Tried(NamedTuple):
    """What a reading does to a printed number."""

    reading: Reading
    effect: Effect


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One row of the ledger: a printed number or a statement, with our value and the verdict.

    `setting` is the claim's row in the paper's table, and `measure` its column.

    `reproduced` and `tolerance` are always those of the paper as written. `reading` is set only where
    the verdict rests on one, and `cause` only where it is `differs`.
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
    cause: str = ""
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

    @property
    def is_match(self) -> bool:
        return self.verdict in ("reproduced", "explained")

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
            cause="",
            tried=None,
        )

    def restating(self, original: "Claim") -> "Claim":
        """The claim, marked as a repeat of the `original` and so counted apart."""
        return replace(self, repeats=original.repeats or f"{original.exhibit}: {original.quantity}")

    def describing_data(self) -> "Claim":
        """The claim, marked as only a description of the data and so counted apart."""
        return replace(self, repeats=THE_DATA)

    def inferred(self) -> "Claim":
        """The claim, marked as having its place in the table inferred, so that a match decides nothing."""
        verdict: Verdict = "inconclusive" if self.is_match else self.verdict
        note = _sentences(self.note, _INFERRED)
        return replace(self, is_inferred=True, verdict=verdict, note=note)

    def differing(self, cause: Cause) -> "Claim":
        """The claim with the verdict `differs`, for when it matches alone and fails a joint test."""
        return replace(self, verdict="differs", reading="", cause=cause.name, note=cause.note)


def _sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _under_reading(reading: str, alternatives: int) -> str:
    """The opening words of a note on a reading."""
    among = f"one of {alternatives} alternatives" if alternatives > 1 else "the only alternative"
    return f"Under “{reading}”, {among} tried,"


def decimals(printed: str) -> int:
    return -int(Decimal(printed).as_tuple().exponent)


def tolerance(printed: str, se: float) -> float:
    """The tolerance of a printed number: half its last digit, plus three standard errors.

    `se` is the standard error of the difference between the printed value and ours.
    """
    return 0.5 * 10.0 ** -decimals(printed) + ERRORS * se


def agrees(printed: str, value: float, se: float) -> bool:
    return _is_within(printed, value, tolerance(printed, se))


def _is_within(printed: str, value: float, distance: float) -> bool:
    # The allowance is for binary rounding, when a value lies exactly half a digit away.
    return bool(abs(float(printed) - value) <= distance + 1e-12)


def _weakness(printed: str, se: float, spread: float | None, too_few: bool) -> str:
    """The reason that a match would say little, or an empty string if there is none."""
    if too_few:
        return _TOO_FEW
    scale = abs(float(printed)) if spread is None else spread
    scale_name = "printed value" if spread is None else "estimator's spread"
    if se > 0 and tolerance(printed, se) > scale / 2:
        return f"The tolerance is more than half the {scale_name}, so a match says little."
    return ""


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
    cause: Cause = UNKNOWN_CAUSE,
    note: str = "",
) -> Claim:
    """Judge a printed number against our value.

    `se` covers all that is random and unrecorded. `cause` is shown if the number differs.

    `spread` is the estimator's, for a mean whose truth is zero. `too_few` says that we ran fewer
    replicates than the paper.
    """
    as_written = agrees(printed, reproduced, se)
    tried = None
    reading_note = ""
    if reading is not None and math.isfinite(reading.value):
        effects: dict[tuple[bool, bool], Effect] = {
            (True, True): "matches either way",
            (True, False): "matches only as written",
            (False, True): "matches only under the reading",
            (False, False): "differs either way",
        }
        matches = reading.agrees(printed)
        effect = effects[as_written, matches]
        tried = Tried(reading, effect)
        if effect != "matches either way":
            reading_note = (
                f"{_under_reading(reading.name, reading.alternatives)} ours is "
                f"{reading.value:z.{decimals(printed) + 1}f}, "
                f"{'within' if matches else 'outside'} its tolerance of "
                f"{reading.tolerance(printed):.2g}."
            )
    deciding_reading = (
        reading if tried and tried.effect == "matches only under the reading" else None
    )
    if deciding_reading and deciding_reading.is_only_a_cause:
        cause = Cause(deciding_reading.name)
        deciding_reading = None
    verdict: Verdict
    if as_written or deciding_reading:
        why = _weakness(printed, deciding_reading.se if deciding_reading else se, spread, too_few)
        verdict = "inconclusive" if why else "explained" if deciding_reading else "reproduced"
    else:
        verdict = "differs"
        why = cause.note
    return Claim(
        exhibit=exhibit,
        measure=measure,
        published=printed,
        reproduced=float(reproduced),
        tolerance=tolerance(printed, se),
        verdict=verdict,
        note=_sentences(reading_note, why, note),
        reading=deciding_reading.name if deciding_reading else "",
        cause=cause.name if verdict == "differs" else "",
        setting=setting or {},
        tried=tried,
    )


def margin(room: ArrayLike, error: ArrayLike) -> float:
    """The least room to spare, in Monte Carlo errors, among conditions that must all hold."""
    with np.errstate(all="ignore"):
        return float(np.min(np.asarray(room, dtype=float) / np.asarray(error, dtype=float)))


def simulated_statement(
    exhibit: str,
    text: str,
    evidence: Evidence,
    *,
    reading: tuple[str, Evidence] | None = None,
    alternatives: int = 1,
    too_few: bool = False,
    cause: Cause = UNKNOWN_CAUSE,
) -> Claim:
    """Judge a statement by a test on simulations. It is recorded as 1 for true and 0 for false."""
    deciding = evidence
    reading_name = ""
    reading_note = ""
    if reading is not None and evidence.margin <= -ERRORS:
        reading_note = f"{_under_reading(reading[0], alternatives)} we find this. {reading[1].text}"
        if reading[1].margin > 0:
            reading_name, deciding = reading
    verdict: Verdict
    if deciding.margin <= -ERRORS:
        verdict = "differs"
        why = cause.note
    elif not deciding.margin >= ERRORS:
        verdict = "inconclusive"
        why = "The margin is under three Monte Carlo errors, so chance could decide it."
    elif too_few:
        verdict = "inconclusive"
        why = _TOO_FEW
    else:
        verdict = "explained" if reading_name else "reproduced"
        why = ""
    return Claim(
        exhibit=exhibit,
        measure=f"Statement: {text}",
        published="1",
        reproduced=float(evidence.margin > 0),
        tolerance=0.0,
        verdict=verdict,
        note=_sentences(evidence.text, reading_note, why),
        reading=reading_name,
        cause=cause.name if verdict == "differs" else "",
    )


def statement(
    exhibit: str, text: str, holds: bool, evidence: str, *, cause: Cause = UNKNOWN_CAUSE
) -> Claim:
    """Judge a statement about a fit to a data set, which has nothing random in it."""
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


def difference_mcse(mcse: float, our_replicates: int, paper_replicates: int) -> float:
    """The Monte Carlo error of the difference between our run and the paper's, from our run's `mcse`."""
    return mcse * math.sqrt(1 + our_replicates / paper_replicates)


def ledger_csv(study: str, claims: Iterable[Claim]) -> str:
    rows = [[study, *(getattr(claim, name) for name in COLUMNS[1:])] for claim in claims]
    return spreadsheet_csv(pd.DataFrame(rows, columns=COLUMNS), "%.6g")


def read_ledger(path: object) -> pd.DataFrame:
    """A ledger of any release. The columns that its format lacks are empty."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.assign(**{name: "" for name in COLUMNS if name not in table})
