"""The claims ledger: each printed number or testable statement, with a computed verdict."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal, get_args

import pandas as pd

from longee.io.escaping import spreadsheet_csv

Verdict = Literal["reproduced", "differs", "needs-real-data", "unreadable"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
COLUMNS = [
    "study",
    "exhibit",
    "quantity",
    "published",
    "reproduced",
    "tolerance",
    "verdict",
    "note",
]

UNKNOWN_CAUSE = "The cause is unknown."
_SYNTHETIC = "This run has only a synthetic stand-in for the data; the value shown comes from it."


@dataclass(frozen=True)
class Claim:
    """`setting` is the claim's row in the paper's table, and `measure` its column."""

    exhibit: str
    measure: str
    published: str
    reproduced: float
    tolerance: float
    verdict: Verdict
    note: str = ""
    setting: Mapping[str, str] = field(default_factory=dict)

    @property
    def quantity(self) -> str:
        where = "; ".join(f"{name}: {value}" for name, value in self.setting.items())
        return f"{self.measure} [{where}]" if where else self.measure

    def on_synthetic(self, is_synthetic: bool = True) -> "Claim":
        """The claim as it stands if its data set is only a stand-in."""
        if not is_synthetic or self.verdict == "unreadable":
            return self
        return replace(self, verdict="needs-real-data", tolerance=math.nan, note=_SYNTHETIC)


def decimals(printed: str) -> int:
    return -int(Decimal(printed).as_tuple().exponent)


def tolerance(printed: str, se: float) -> float:
    """The one rule: half the last printed digit, plus three standard errors of the difference."""
    return 0.5 * 10.0 ** -decimals(printed) + 3 * se


def agrees(printed: str, value: float, se: float) -> bool:
    # The allowance is for binary rounding, when a value lies exactly half a digit away.
    return bool(abs(float(printed) - value) <= tolerance(printed, se) + 1e-12)


def number(
    exhibit: str,
    measure: str,
    printed: str,
    reproduced: float,
    se: float = 0.0,
    *,
    setting: Mapping[str, str] | None = None,
    cause: str = UNKNOWN_CAUSE,
    note: str = "",
) -> Claim:
    """A printed number. `se` covers all that is random and unrecorded; `cause` shows if it differs."""
    verdict: Verdict = "reproduced" if agrees(printed, reproduced, se) else "differs"
    if verdict == "differs":
        note = f"{cause} {note}".strip()
    allowed = tolerance(printed, se)
    return Claim(
        exhibit, measure, printed, float(reproduced), allowed, verdict, note, setting or {}
    )


def statement(
    exhibit: str, text: str, holds: bool, evidence: str, *, cause: str = UNKNOWN_CAUSE
) -> Claim:
    """A statement put as a test, recorded as 1 for true and 0 for false."""
    note = evidence if holds else f"{evidence} {cause}"
    verdict: Verdict = "reproduced" if holds else "differs"
    return Claim(exhibit, f"Statement: {text}", "1", float(holds), 0.0, verdict, note)


def unreadable(
    exhibit: str, measure: str, printed: str, why: str, setting: Mapping[str, str] | None = None
) -> Claim:
    return Claim(exhibit, measure, printed, math.nan, math.nan, "unreadable", why, setting or {})


def both_runs(mcse: float, ours: int, theirs: int) -> float:
    """The Monte Carlo error of the difference between our run and the paper's, from ours."""
    return mcse * math.sqrt(1 + ours / theirs)


def ledger_csv(study: str, claims: Iterable[Claim]) -> str:
    rows = [[study, *(getattr(claim, name) for name in COLUMNS[1:])] for claim in claims]
    return spreadsheet_csv(pd.DataFrame(rows, columns=COLUMNS), "%.6g")


def read_ledger(path: object) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)
