"""The ledger's rows for the count paper's patent data."""

from collections.abc import Iterator

import numpy as np

from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import UNKNOWN_CAUSE, Claim, number

_FOLLOWS = "It follows from the estimates of section 5, whose difference has an unknown cause."
_VARIANCE_DATA = (
    f"{UNKNOWN_CAUSE} The paper's copy of the covariates may differ slightly from the public one."
)


def _first_firm(results: Results) -> dict[str, float]:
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


def patents(results: Results) -> Iterator[Claim]:
    fitted = (
        results.fit("patents", "estimates")
        .query("method == 'published'")
        .set_index("term")["estimate"]
    )
    probes = results.fit("patents", "probes").iloc[0]
    facts = {"firm 1": _first_firm(results), "count": results.fit("patents", "counts").iloc[0]}
    for row in results.printed("Section 5").itertuples():
        if row.measure in facts:
            name = f"Firm 1: {row.term}" if row.measure == "firm 1" else f"Number of {row.term}"
            yield number(row.exhibit, name, row.printed, facts[row.measure].get(row.term, np.nan))
            continue
        if row.measure != "estimate":
            # The paper's rule gives no error to a covariate that never changes.
            ours, cause = (
                fitted.get(f"{row.measure.replace(' ', '_')}[{row.term}]", 0.0),
                _VARIANCE_DATA,
            )
        elif row.term in ("subject_variance", "rho"):
            ours = fitted[row.term]
            cause = (
                f"{UNKNOWN_CAUSE} The printed estimates do not solve eq. "
                "3.7: at the printed coefficients and ρ "
                f"its root is a variance of {probes['at_printed_coefficients']:.2f}."
            )
        else:
            ours = fitted[row.term]
            cause = (
                f"{UNKNOWN_CAUSE} With the variance and ρ held at their "
                "printed values, all coefficients come "
                f"within {probes['coefficient_gap_if_held']:.3f}."
            )
        setting = {"Quantity": row.measure, "Term": row.term}
        yield number(row.exhibit, "Value", row.printed, ours, setting=setting, cause=cause)
    years = results.fit("patents", "years").set_index("year")
    for row in results.printed("Table 7").itertuples():
        cause = _FOLLOWS if row.measure.startswith("Fitted") else UNKNOWN_CAUSE
        ours = years[row.measure].get(int(row.term), np.nan)
        yield number(
            row.exhibit, row.measure, row.printed, ours, setting={"Year": row.term}, cause=cause
        )
