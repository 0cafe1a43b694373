"""The ledger's rows for Tables 1 to 6 of the count paper, and for the prose that quotes them."""

import math
from collections.abc import Iterator
from typing import Any

from longee_studies.count_error.accounts import (
    ERROR_NAMES,
    SLIP_NAME,
    SLIP_SEARCH,
    Account,
    accounts_tried,
    held_size,
    is_fitted,
    same_run,
    value_under,
)
from longee_studies.count_error.printed import (
    PARTLY,
    TERMS,
    UNPLACED,
    as_written,
    cell_of,
    measured,
    numbers,
    pair,
    scenario_of,
)
from longee_studies.count_error.scenarios import COMMON, HELD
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

RELABELLED = f"φ = {pair(PARTLY)} throughout Table 2"
ONE_ERROR = ERROR_NAMES[COMMON]
DISCARDED = "fits with σ² or ρ out of range discarded"
ONE_ERROR_AND_DISCARDS = f"{ONE_ERROR}, and {DISCARDED}"
ONE_ERROR_AND_SLIP = f"{ONE_ERROR}, and the slip"
HELD_ERROR_AND_SLIP = f"{ERROR_NAMES[HELD]}, and the slip"

_READINGS = {1: (ONE_ERROR, Account(COMMON)), 2: (RELABELLED, Account())}
_HELD = (HELD_ERROR_AND_SLIP, Account(HELD, slip=True))
# By table, method and subjects, an account that matched the most numbers. Each was picked for its fit,
# so it is a cause and changes no verdict. A block has only one, or chance would explain almost any number.
_CAUSES = {
    (3, "published", 100): (SLIP_NAME, Account(slip=True)),
    (4, "naive", 100): _HELD,
    (4, "published", 100): (DISCARDED, Account(COMMON, discards=True)),
    (5, "naive", 100): _HELD,
    (5, "published", 100): (ONE_ERROR_AND_SLIP, Account(COMMON, slip=True)),
    (6, "published", 25): (ONE_ERROR_AND_DISCARDS, Account(COMMON, discards=True)),
    (6, "published", 300): _HELD,
}


def _setting(row: Any) -> dict[str, str]:
    setting = {
        "K": row.K,
        "φ": pair(row.phi),
        "β": pair(row.beta),
        "Error variances": pair(row.error),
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


def _alternative(results: Results, row: Any, table: int) -> tuple[Reading | None, Cause]:
    """A number's value under its table's reading or its block's cause, or a cause that needs no value."""
    if table in _READINGS:
        name, account = _READINGS[table]
        return Reading(name, *value_under(results, row, account)), UNKNOWN_CAUSE
    name, account = _CAUSES[table, row.method, int(row.K)]
    if account.error == HELD and is_fitted(row):
        return None, _cause_of_fitted_number(results, row, name, account)
    tried = len(accounts_tried(table)) - 1 + (sum(SLIP_SEARCH) if account.slip else 0)
    value, error = value_under(results, row, account)
    return Reading(name, value, error, tried, is_only_a_cause=True), UNKNOWN_CAUSE


def _cause_of_fitted_number(results: Results, row: Any, name: str, account: Account) -> Cause:
    """The held error matches this number by construction, so the rest of its row must bear it out."""
    size = held_size(results, row, account)
    if math.isnan(size):
        return Cause(evidence="No held error within three standard deviations gives it.")
    predicted = [other for other in same_run(results, row) if not is_fitted(other)]
    matching = sum(
        agrees(other.printed, *value_under(results, other, account)) for other in predicted
    )
    evidence = (
        f"With the slip, a held error of {size:z.1f} standard deviations gives it. That error is fitted to "
        f"this number, and then matches {matching} of the row's {len(predicted)} others."
    )
    return Cause(name, evidence) if 0 < matching == len(predicted) else Cause(evidence=evidence)


def tables(results: Results) -> Iterator[Claim]:
    first: dict[tuple[str, ...], Claim] = {}
    for row in numbers(results):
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
            *measured(results, row, scenario),
            setting=setting,
            reading=reading,
            spread=cell.empirical_se if row.measure == "SM" and cell.truth == 0 else None,
            too_few=cell.replicates < PAPER_REPLICATES,
            cause=cause,
        )
        claim = claim.inferred() if row.doubt == "placed" else claim
        measure = {"AVB": "SM", "stray": "MSE"}.get(row.measure, row.measure)
        original = first.setdefault((scenario_name(scenario), row.method, row.term, measure), claim)
        yield claim if original is claim else claim.restating(original)
