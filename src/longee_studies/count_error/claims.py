"""The ledger's rows for Tables 1 to 6 of the count paper, and for the prose that quotes them."""

import math
from collections.abc import Iterator

from longee_studies.count_error.accounts import (
    ERROR_NAMES,
    SLIP_NAME,
    SLIP_SEARCH,
    Account,
    accounts_tried,
    determines_held_error,
    held_size,
    numbers_of_same_run,
    value_under,
)
from longee_studies.count_error.printed import (
    PARTLY_SHARED,
    TERMS,
    UNPLACED,
    as_written,
    cell_of,
    pair_text,
    printed_numbers,
    scenario_of,
    value_and_error,
)
from longee_studies.count_error.scenarios import COMMON, HELD
from longee_studies.rows import PrintedRow
from longee_workflow.declare import PAPER_REPLICATES, scenario_name
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import (
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Reading,
    agrees,
    number,
    unreadable,
)

RELABELLED = f"φ = {pair_text(PARTLY_SHARED)} throughout Table 2"
ONE_ERROR = ERROR_NAMES[COMMON]
DISCARDED = "fits with σ² or ρ out of range discarded"
ONE_ERROR_AND_DISCARDS = f"{ONE_ERROR}, and {DISCARDED}"
ONE_ERROR_AND_SLIP = f"{ONE_ERROR}, and the slip"
HELD_ERROR_AND_SLIP = f"{ERROR_NAMES[HELD]}, and the slip"

_READINGS = {1: (ONE_ERROR, Account(COMMON)), 2: (RELABELLED, Account())}
_HELD_CAUSE = (HELD_ERROR_AND_SLIP, Account(HELD, slip=True))
# By table, method and subjects, an account that matched the most numbers. Each was picked for its fit,
# so it is a cause and changes no verdict. A block has only one, or chance would explain almost any number.
_CAUSES = {
    (3, "published", 100): (SLIP_NAME, Account(slip=True)),
    (4, "naive", 100): _HELD_CAUSE,
    (4, "published", 100): (DISCARDED, Account(COMMON, discards=True)),
    (5, "naive", 100): _HELD_CAUSE,
    (5, "published", 100): (ONE_ERROR_AND_SLIP, Account(COMMON, slip=True)),
    (6, "published", 25): (ONE_ERROR_AND_DISCARDS, Account(COMMON, discards=True)),
    (6, "published", 300): _HELD_CAUSE,
}


def _setting(row: PrintedRow) -> dict[str, str]:
    """The settings that identify a printed number in the ledger, less those that its table need not show."""
    setting = {
        "K": row.K,
        "φ": pair_text(row.phi),
        "β": pair_text(row.beta),
        "Error variances": pair_text(row.error),
    }
    setting |= {"True σ²": row.s2, "True ρ": row.rho, "Method": row.method, "Measure": row.measure}
    hidden = {
        "Table 1": "K Method",
        "Table 2": "K φ Method",
        "Table 3": "K β Method",
        "Table 6": "φ β Method",
    }
    left_out = "K Method" if row.exhibit.startswith("Section") else hidden.get(row.exhibit, "K φ β")
    return {name: value for name, value in setting.items() if name not in left_out.split()}


def _alternative(results: Results, row: PrintedRow, table: int) -> tuple[Reading | None, Cause]:
    """A number's value under its table's reading or its block's cause, or a cause that needs no value."""
    if table in _READINGS:
        name, account = _READINGS[table]
        return Reading(name, *value_under(results, row, account)), UNKNOWN_CAUSE
    name, account = _CAUSES[table, row.method, int(row.K)]
    if account.error == HELD and determines_held_error(row):
        return None, _cause_of_fitted_number(results, row, name, account)
    alternatives = len(accounts_tried(table)) - 1 + (sum(SLIP_SEARCH) if account.slip else 0)
    value, error = value_under(results, row, account)
    return Reading(name, value, error, alternatives, is_only_a_cause=True), UNKNOWN_CAUSE


def _cause_of_fitted_number(
    results: Results, row: PrintedRow, name: str, account: Account
) -> Cause:
    """The cause of a difference in the number to which the held error is fitted.

    The held error matches that number by construction, so the rest of its row must bear it out.
    """
    size = held_size(results, row, account)
    if math.isnan(size):
        return Cause(evidence="No held error within three standard deviations gives it.")
    predicted_rows = [
        other_row
        for other_row in numbers_of_same_run(results, row)
        if not determines_held_error(other_row)
    ]
    matching = sum(
        agrees(other_row.printed, *value_under(results, other_row, account))
        for other_row in predicted_rows
    )
    evidence = (
        f"With the slip, a held error of {size:z.1f} standard deviations gives it. That error is fitted to "
        f"this number, and then matches {matching} of the row's {len(predicted_rows)} others."
    )
    return (
        Cause(name, evidence) if 0 < matching == len(predicted_rows) else Cause(evidence=evidence)
    )


def tables(results: Results) -> Iterator[Claim]:
    first_claims: dict[tuple[str, ...], Claim] = {}
    for row in printed_numbers(results):
        heading = TERMS[row.term]
        setting = _setting(row)
        if row.doubt in UNPLACED:
            yield unreadable(row.exhibit, heading, row.printed, UNPLACED[row.doubt], setting)
            continue
        scenario = as_written(scenario_of(row))
        cell = cell_of(results, row.method, row.term, scenario)
        reading, cause = _alternative(results, row, scenario["table"])
        claim = number(
            row.exhibit,
            heading,
            row.printed,
            *value_and_error(results, row, scenario),
            setting=setting,
            reading=reading,
            spread=cell.empirical_se if row.measure == "SM" and cell.truth == 0 else None,
            too_few=cell.replicates < PAPER_REPLICATES,
            cause=cause,
        )
        claim = claim.inferred() if row.doubt == "placed" else claim
        measure = {"AVB": "SM", "stray": "MSE"}.get(row.measure, row.measure)
        original = first_claims.setdefault(
            (scenario_name(scenario), row.method, row.term, measure), claim
        )
        yield claim if original is claim else claim.restating(original)
