"""The ledger's rows for Tables 1 to 6 of the count paper, and for the prose that quotes them."""

from collections.abc import Iterator
from typing import Any

from longee_studies.count_error.causes import PrintedRow
from longee_studies.count_error.printed import PARTLY, TERMS, measured, pair, scenario_of
from longee_studies.count_error.scenarios import INTERIOR
from longee_studies.declare import PAPER_REPLICATES, Settings, scenario_name
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import Claim, Reading, number, unreadable

RELABELLED = f"φ = {pair(PARTLY)} throughout Table 2"
ONE_ERROR = "one persistent error for all subjects, and out-of-range fits discarded"

_EXHIBITS = [*(f"Table {number}" for number in range(1, 7)), "Section 4.2"]
_UNPLACED = {
    "shifted": "Rows of this table are missing, and this row's label does not fit its values.",
    "stray": "This number lies outside the table's columns, in a row that we could not place.",
    "spare": "This number lies in the column for ρ, whose cells all have another value.",
    "impossible": "This number stands as the MSE of ρ, but is below that row's squared bias.",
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


def _reading(results: Results, row: Any, scenario: Settings) -> Reading | None:
    if scenario["table"] == 2:
        name, method, scenario = RELABELLED, "published", {**scenario, "phi": PARTLY}
    elif scenario["table"] == 4 and row.method == "published":
        name, method, scenario = ONE_ERROR, INTERIOR, {**scenario, "shared": "common"}
    else:
        return None
    cell = results.cell("readings", method, row.term, **scenario)
    return Reading(name, *measured(results, row, scenario, cell))


def _key(row: Any) -> tuple[str, str]:
    return scenario_name(scenario_of(row)), row.method


def printed_rows(results: Results) -> dict[tuple[str, str], PrintedRow]:
    """Each method in each scenario that has printed means, by the scenario's name and the method."""
    means: dict[tuple[str, str], dict[str, Any]] = {}
    for row in _numbers(results):
        if row.measure == "SM" and row.doubt not in _UNPLACED:
            means.setdefault(_key(row), {})[row.term] = row
    return {key: PrintedRow(results, scenario_of(own["b1"]), own) for key, own in means.items()}


def _numbers(results: Results) -> Iterator[Any]:
    return (row for exhibit in _EXHIBITS for row in results.printed(exhibit).itertuples())


def tables(results: Results) -> Iterator[Claim]:
    rows = printed_rows(results)
    first: dict[tuple[str, ...], Claim] = {}
    for row in _numbers(results):
        heading, setting = TERMS[row.term], _setting(row)
        if row.doubt in _UNPLACED:
            yield unreadable(row.exhibit, heading, row.printed, _UNPLACED[row.doubt], setting)
            continue
        own = rows[_key(row)]
        cell = results.cell("tables", row.method, row.term, **own.scenario)
        claim = number(
            row.exhibit,
            heading,
            row.printed,
            *measured(results, row, own.scenario),
            setting=setting,
            reading=_reading(results, row, own.scenario),
            spread=cell.empirical_se if row.measure == "SM" and cell.truth == 0 else None,
            too_few=cell.replicates < PAPER_REPLICATES,
            cause=own.cause(row),
        )
        claim = claim.inferred() if row.doubt == "placed" else claim
        measure = {"AVB": "SM", "stray": "MSE"}.get(row.measure, row.measure)
        original = first.setdefault((*_key(row), row.term, measure), claim)
        yield claim if original is claim else claim.restating(original)
