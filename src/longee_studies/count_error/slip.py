"""The evidence for and against the probable slip in the paper's equation for the subject variance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from longee_studies.count_error.accounts import Account, comparisons
from longee_studies.count_error.scenarios import COMMON, HELD, PER_SUBJECT
from longee_workflow.pipeline.results import Results


class Matches(NamedTuple):
    """How many of `total` printed numbers match without the slip, and with it."""

    without_slip: int
    with_slip: int
    total: int

    def __str__(self) -> str:
        return (
            f"{self.without_slip} of {self.total} match as the equation is written, and "
            f"{self.with_slip} with the slip"
        )


def _variance_and_rho(
    results: Results, tables: tuple[int, ...], account: Account, method: str | None = None
) -> pd.DataFrame:
    """The comparisons for the subject variance and rho under an account, with the slip and without."""
    rows = comparisons(results)
    rows = rows[rows["table"].isin(tables) & rows["term"].isin(["s2", "rho"])]
    rows = rows[(rows["error"] == account.error) & (rows["discards"] == account.discards)]
    return rows if method is None else rows[rows["method"] == method]


def _matches(rows: pd.DataFrame) -> Matches:
    counts = rows.groupby("slip")["matches"].sum()
    return Matches(counts[False], counts[True], len(rows) // 2)


def in_tables(results: Results, *tables: int) -> Matches:
    """The matches for the subject variance and rho in these tables, with an error for each subject."""
    return _matches(_variance_and_rho(results, tables, Account(PER_SUBJECT)))


def in_corrected_half(results: Results) -> Matches:
    """The matches for the subject variance and rho in Table 4's corrected half.

    All subjects have one error, and fits out of range are discarded.
    """
    return _matches(_variance_and_rho(results, (4,), Account(COMMON, discards=True), "published"))


def in_naive_half(results: Results) -> str:
    """A phrase on how well the held error predicts the means of rho in Table 4's naive half."""
    rows = _variance_and_rho(results, (4,), Account(HELD), "naive")
    means = rows[(rows["term"] == "rho") & (rows["measure"] == "SM")]
    gaps = np.sqrt((means["gap"] ** 2).groupby(means["slip"]).mean())
    return (
        f"its {len(means) // 2} means of ρ are off by {gaps[True]:.3f} (root mean square) with the slip, "
        f"and by {gaps[False]:.3f} without"
    )
