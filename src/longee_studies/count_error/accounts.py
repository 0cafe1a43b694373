"""Ways in which the paper's simulation may have been run, and our value of a number under each.

A block is the part of a table that one run would have made: its rows for one method and one sample size.
"""

import itertools
import math
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from longee_studies.count_error.printed import (
    PARTLY_SHARED,
    UNPLACED,
    cell_of,
    printed_numbers,
    scenario_of,
    value_and_error,
)
from longee_studies.count_error.scenarios import (
    COMMON,
    HELD,
    HELD_SIZES,
    INTERIOR,
    PER_SUBJECT,
    SLIP,
    held_name,
)
from longee_studies.rows import PrintedRow, SummaryRow
from longee_workflow.declare import Settings
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import agrees

SLIP_NAME = "a slip in the equation for σ²"
# The search that found the slip: variants tried on the patents, in simulation, and on the patents again.
SLIP_SEARCH = (9270, 5, 7)
ERROR_NAMES = {
    PER_SUBJECT: "an error for each subject",
    COMMON: "one error for all subjects",
    HELD: "one error for all subjects and replicates",
}


class Account(NamedTuple):
    """One way to run a block's simulation.

    `error` says whose the persistent error is. `slip` has the probable slip in the equation for the
    subject variance, and `discards` leaves out the fits in which that variance or rho leaves its range.
    """

    error: str = PER_SUBJECT
    slip: bool = False
    discards: bool = False

    def method(self, printed_method: str) -> str:
        """The name under which a printed method's fits are stored for this account."""
        return printed_method + (SLIP if self.slip else "") + (INTERIOR if self.discards else "")


def accounts_tried(table: int) -> list[Account]:
    """The accounts that are run for a table. Table 1 estimates neither the variance nor rho."""
    if table == 1:
        return [Account(PER_SUBJECT), Account(COMMON)]
    designs = [(PER_SUBJECT, False), (COMMON, False)]
    if table >= 3:
        designs.append((COMMON, True))
    if table >= 4:
        designs.append((HELD, False))
    return [
        Account(error, slip, discards)
        for (error, discards), slip in itertools.product(designs, (False, True))
    ]


def determines_held_error(row: PrintedRow) -> bool:
    """Whether a held error is fitted to this printed number, or to the number that it restates."""
    return row.term == "s2" and row.measure in ("SM", "AVB")


@lru_cache(maxsize=1)
def _distinct_numbers(results: Results) -> list[tuple[PrintedRow, Settings]]:
    """Each number of Tables 1 to 6 that we could place and that restates no other, with its scenario."""
    return [
        (row, scenario_of(row))
        for row in printed_numbers(results)
        if row.exhibit.startswith("Table") and row.measure != "AVB" and row.doubt not in UNPLACED
    ]


def numbers_of_same_run(results: Results, row: PrintedRow) -> list[PrintedRow]:
    """The distinct printed numbers that have the scenario and the method of `row`."""
    scenario = scenario_of(row)
    return [
        number
        for number, number_scenario in _distinct_numbers(results)
        if (number.method, number_scenario) == (row.method, scenario)
    ]


def _held_cells(results: Results, row: PrintedRow, account: Account, term: str) -> list[SummaryRow]:
    """A term's measures in the scenario of `row`, at each size of the held error."""
    scenario = {**scenario_of(row), "shared": HELD}
    method = account.method(row.method)
    return [cell_of(results, held_name(method, size), term, scenario) for size in HELD_SIZES]


def _curve(cells: list[SummaryRow], measure: str) -> CubicSpline:
    """A measure as a function of the held error. Every size has the same counts, so it is smooth."""
    return CubicSpline(HELD_SIZES, [getattr(cell, measure) for cell in cells])


def held_size(results: Results, row: PrintedRow, account: Account) -> float:
    """The held error, in standard deviations, that gives this row's printed mean of the subject variance.

    It is NaN if no error in the simulated range does. If several do, it is the smallest.
    """
    printed = next(filter(determines_held_error, numbers_of_same_run(results, row))).printed
    cells = _held_cells(results, row, account, "s2")
    if not np.isfinite([cell.mean for cell in cells]).all():
        return math.nan
    sizes = _curve(cells, "mean").solve(float(printed), extrapolate=False)
    return float(min(sizes, key=abs, default=math.nan))


def value_under(results: Results, row: PrintedRow, account: Account) -> tuple[float, float]:
    """Our value of a printed number under an account, and the standard error of their difference.

    Table 2 is taken under its reading.
    """
    scenario = scenario_of(row)
    if scenario["table"] == 2:
        scenario = {**scenario, "phi": PARTLY_SHARED}
    if account.error != HELD:
        method = account.method(row.method)
        cell = cell_of(results, method, row.term, {**scenario, "shared": account.error})
        return value_and_error(results, row, scenario, cell)
    size = held_size(results, row, account)
    if math.isnan(size):
        return math.nan, math.nan
    cells = _held_cells(results, row, account, row.term)
    at_size = {name: float(_curve(cells, name)(size)) for name in ("mean", "bias", "mse")}
    nearest = cells[HELD_SIZES.index(round(size))]
    return value_and_error(results, row, scenario, SimpleNamespace(**nearest._asdict() | at_size))


@lru_cache(maxsize=1)
def comparisons(results: Results) -> pd.DataFrame:
    """Each distinct number of Tables 1 to 6 against ours, with a row for each account that is tried."""
    rows = []
    for row, scenario in _distinct_numbers(results):
        for account in accounts_tried(scenario["table"]):
            value, error = value_under(results, row, account)
            rows.append(
                {
                    "table": scenario["table"],
                    "K": scenario["K"],
                    "method": row.method,
                    "term": row.term,
                    "measure": row.measure,
                    **account._asdict(),
                    "determines_held_error": determines_held_error(row),
                    "matches": agrees(row.printed, value, error),
                    "gap": float(row.printed) - value,
                }
            )
    return pd.DataFrame(rows)
