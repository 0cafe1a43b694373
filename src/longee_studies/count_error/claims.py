"""The ledger's rows for Tables 1 to 6 of the count paper, and for the prose that quotes them."""

from collections.abc import Iterator
from typing import Any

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
from longee_studies.count_error.scenarios import INTERIOR, SLIP
from longee_studies.count_error.slip import with_the_slip
from longee_workflow.declare import PAPER_REPLICATES, Settings, scenario_name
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
DISCARDED = "fits with σ² or ρ out of range discarded"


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
    if scenario["table"] == 1:
        return None
    if scenario["table"] == 2:
        return Reading(RELABELLED, *measured(results, row, {**scenario, "phi": PARTLY}))
    return with_the_slip(*measured(results, row, scenario, SLIP), is_test=scenario["table"] == 4)


def _cause(results: Results, row: Any, scenario: Settings) -> Cause:
    """The discards were picked for their fit to Table 4, so they change no verdict there."""
    if scenario["table"] != 4:
        return UNKNOWN_CAUSE
    kept = measured(results, row, scenario, INTERIOR)
    if agrees(row.printed, *kept):
        return Cause(DISCARDED, f"Without those fits ours is {kept[0]:.4f}.")
    held = "One error held over all of a row's replicates could give it, but that cannot be tested."
    return Cause(evidence=held * (row.method == "naive"))


def tables(results: Results) -> Iterator[Claim]:
    first: dict[tuple[str, ...], Claim] = {}
    for row in numbers(results):
        heading, setting = TERMS[row.term], _setting(row)
        if row.doubt in UNPLACED:
            yield unreadable(row.exhibit, heading, row.printed, UNPLACED[row.doubt], setting)
            continue
        scenario = as_written(scenario_of(row))
        cell = cell_of(results, row.method, row.term, scenario)
        claim = number(
            row.exhibit,
            heading,
            row.printed,
            *measured(results, row, scenario),
            setting=setting,
            reading=_reading(results, row, scenario),
            spread=cell.empirical_se if row.measure == "SM" and cell.truth == 0 else None,
            too_few=cell.replicates < PAPER_REPLICATES,
            cause=_cause(results, row, scenario),
        )
        claim = claim.inferred() if row.doubt == "placed" else claim
        measure = {"AVB": "SM", "stray": "MSE"}.get(row.measure, row.measure)
        original = first.setdefault((scenario_name(scenario), row.method, row.term, measure), claim)
        yield claim if original is claim else claim.restating(original)
