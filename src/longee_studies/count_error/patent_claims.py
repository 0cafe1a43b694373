"""The ledger's rows for the count paper's patent data."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from longee_studies.count_error.accounts import SLIP_NAME, SLIP_SEARCH
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import Cause, Claim, Reading, number

UNCORRECTED = "the printed estimates, without eq. 2.8's factor"

_OTHER_COPY = "The paper's copy of the R&D data may differ slightly from the public one."


def _first_firm(results: Results) -> dict[str, float]:
    """The first firm's data, keyed by the terms under which Section 5's numbers are listed."""
    rows = results.fit("patents", "first_firm").set_index("year")
    values = {
        f"{name} {year}": value
        for name in ("log_rd", "patents")
        for year, value in rows[name].items()
    }
    values |= {
        f"log_rd {rows.index[0] - lag}": rows[f"log_rd_lag{lag}"].iloc[0] for lag in (1, 2, 3)
    }
    return values | rows[["scientific", "log_capital"]].iloc[0].to_dict()


def _section5(results: Results) -> Iterator[Claim]:
    fits = results.fit("patents", "estimates").query("method == 'published'")
    estimates = fits.set_index("term")["estimate"]
    probes = results.fit("patents", "probes").iloc[0]
    facts = {"firm 1": _first_firm(results), "count": results.fit("patents", "counts").iloc[0]}
    for row in results.printed("Section 5").itertuples():
        if row.measure in facts:
            name = f"Firm 1: {row.term}" if row.measure == "firm 1" else f"Number of {row.term}"
            value = facts[row.measure].get(row.term, np.nan)
            yield number(row.exhibit, name, row.printed, value).describing_data()
            continue
        judge = partial(
            number,
            row.exhibit,
            "Value",
            row.printed,
            setting={"Quantity": row.measure, "Term": row.term},
        )
        if row.measure == "estimate":
            with_slip = probes[f"slip[{row.term}]"]
            slip = Reading(SLIP_NAME, with_slip, 0.0, sum(SLIP_SEARCH), is_only_a_cause=True)
            yield judge(estimates[row.term], reading=slip)
            continue
        # The paper's rule gives no error to a covariate that never changes, and a correlation of
        # 1 / (years - 1) to any other. Neither could have come out otherwise.
        name = f"{row.measure.replace(' ', '_')}[{row.term}]"
        claim = judge(estimates.get(name, 0.0), cause=Cause(evidence=_OTHER_COPY))
        is_result = row.measure == "error variance" and name in estimates
        yield claim if is_result else claim.describing_data()


def _table7(results: Results) -> Iterator[Claim]:
    years = results.fit("patents", "years").set_index("year")
    for row in results.printed("Table 7").itertuples():
        value = years[row.measure].get(int(row.term), np.nan)
        judge = partial(
            number, row.exhibit, row.measure, row.printed, value, setting={"Year": row.term}
        )
        if not row.measure.startswith("Fitted"):
            yield judge().describing_data()
            continue
        uncorrected, rounding = (
            years[f"{row.measure}, {column}"].get(int(row.term), np.nan)
            for column in ("uncorrected", "input rounding")
        )
        yield judge(
            reading=Reading(
                UNCORRECTED, uncorrected, is_only_a_cause=True, input_rounding=rounding
            ),
            cause=Cause(evidence=_OTHER_COPY),
        )


def patents(results: Results) -> Iterator[Claim]:
    yield from _section5(results)
    yield from _table7(results)
