"""The ledger's rows for the numbers that the misreporting paper prints."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from longee_studies.misreport.settings import OVERWRITING, RATES_HELD, RESAMPLES
from longee_studies.rows import PrintedRow
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import (
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Reading,
    agrees,
    decimals,
    difference_mcse,
    number,
    statement,
)


class PrintedColumn(NamedTuple):
    """A column of Tables 1 and 2, and where our value is stored. Without `term`, the row gives it."""

    heading: str
    method: str
    measure: str
    term: str | None


COLUMNS = {
    "p0_hat": PrintedColumn("Estimated p0", "MCGEE", "median", "p0"),
    "p1_hat": PrintedColumn("Estimated p1", "MCGEE", "median", "p1"),
    "gee": PrintedColumn("GEE", "GEE", "median", None),
    "gee_se": PrintedColumn("GEE SE", "GEE", "median_se", None),
    "mcgee": PrintedColumn("MCGEE", "MCGEE", "median", None),
    "mcgee_se": PrintedColumn("MCGEE SE", "MCGEE", "median_se", None),
}
# The number of replicates that the scatter of the printed values suggests; see `gee_disagreements`.
APPARENT_REPLICATES = 100
# The alternatives that were tried: the other generator, fewer replicates, and rounding up. For MCGEE's
# standard errors, holding the rates fixed is a fourth.
ALTERNATIVES = 3
_FACTS = {
    "patients": "Number of patients",
    "mismatch": "Percent of tests that disagree with the reports in their window",
    "fewest_days": "Fewest days of data for a patient",
}


def scenario_of(row: PrintedRow) -> dict[str, float]:
    return {name: float(getattr(row, name)) for name in ("window", "subjects", "days", "p0", "p1")}


def printed_tables(results: Results) -> pd.DataFrame:
    """The printed numbers of Tables 1 and 2, one to a row."""
    return pd.concat([results.printed("Table 1"), results.printed("Table 2")])


def value_of(
    results: Results,
    experiment: str,
    row: PrintedRow,
    method: str = "",
    papers_replicates: int = PAPER_REPLICATES,
) -> tuple[float, float]:
    """Our value of a printed number, and the error of its difference from a run of `papers_replicates`.

    Without a `method`, that of the number's column is used.
    """
    column = COLUMNS[row.measure]
    cell = results.cell(
        experiment, method or column.method, column.term or row.term, **scenario_of(row)
    )
    error = difference_mcse(
        getattr(cell, f"{column.measure}_mcse"), cell.replicates, papers_replicates
    )
    return getattr(cell, column.measure), error


def _reading(
    results: Results, row: PrintedRow, papers_replicates: int = PAPER_REPLICATES
) -> Reading:
    """Our value of a printed number under the reading that applies to its column."""
    if row.measure == "mcgee_se":
        value_and_error = value_of(results, "overwriting", row, "rates held", papers_replicates)
        return Reading(RATES_HELD, *value_and_error, ALTERNATIVES + 1)
    return Reading(
        OVERWRITING, *value_of(results, "overwriting", row, "", papers_replicates), ALTERNATIVES
    )


def _matches(row: PrintedRow, reading: Reading, shift: float = 0.0) -> bool:
    return agrees(row.printed, reading.value + shift, reading.se)


def _table_claim(results: Results, row: PrintedRow) -> Claim:
    cause = UNKNOWN_CAUSE
    bootstrap = value_of(results, "overwriting", row)
    if row.measure == "mcgee_se" and agrees(row.printed, *bootstrap):
        cause = Cause(
            OVERWRITING,
            f"On that generator the paper's bootstrap gives {bootstrap[0]:.3f}, which matches here, but "
            "in fewer rows overall than the reading does.",
        )
    elif _matches(row, _reading(results, row, APPARENT_REPLICATES)):
        cause = Cause(
            evidence=f"The reading would match if the paper ran about {APPARENT_REPLICATES} replicates, "
            "but that only widens the tolerance."
        )
    return number(
        row.exhibit,
        COLUMNS[row.measure].heading,
        row.printed,
        *value_of(results, "as_described", row),
        setting={"Effect": row.term, "N": row.subjects, "T": row.days, "p0": row.p0, "p1": row.p1},
        reading=_reading(results, row),
        too_few=results.manifest.replicates < PAPER_REPLICATES,
        cause=cause,
    )


def tables(results: Results) -> Iterator[Claim]:
    """The claims of Tables 1 and 2. The rates are printed beside both coefficients, and count once."""
    first_claims: dict[tuple[float | str, ...], Claim] = {}
    for row in printed_tables(results).itertuples():
        claim = _table_claim(results, row)
        term = COLUMNS[row.measure].term or row.term
        original = first_claims.setdefault((*scenario_of(row).values(), row.measure, term), claim)
        yield claim if original is claim else claim.restating(original)


def standard_error_matches(results: Results) -> tuple[int, int, int]:
    """How many of MCGEE's printed standard errors match ours.

    Returns the matches with the bootstrap, the matches with the rates held, and the number printed.
    """
    rows = list(printed_tables(results).query("measure == 'mcgee_se'").itertuples())
    bootstrap, held = (
        sum(agrees(row.printed, *value_of(results, "overwriting", row, method)) for row in rows)
        for method in ("MCGEE", "rates held")
    )
    return bootstrap, held, len(rows)


def printed_above_ours(results: Results, measure: str) -> tuple[int, int]:
    """How many of a column's numbers that differ lie above the reading's value, and how many differ."""
    gaps = [
        float(claim.published) - claim.tried.reading.value
        for claim in results.claims
        if claim.measure == COLUMNS[measure].heading and claim.tried and claim.verdict == "differs"
    ]
    return sum(gap > 0 for gap in gaps), len(gaps)


def if_rounded_up(results: Results) -> tuple[int, int]:
    """How many distinct numbers would come to match the reading if rounded up, and how many cease to."""
    rows = printed_tables(results).query(
        "term == 'intercept' or measure not in ('p0_hat', 'p1_hat')"
    )
    changes = []
    for row in rows.itertuples():
        reading = _reading(results, row)
        half_digit = 0.5 * 10.0 ** -decimals(row.printed)
        changes.append(int(_matches(row, reading, half_digit)) - int(_matches(row, reading)))
    return changes.count(1), changes.count(-1)


def gee_disagreements(results: Results) -> tuple[int, int, dict[int, float]]:
    """How often GEE's printed estimates differ between Tables 1 and 2, and how often they should.

    GEE ignores the window, so they differ by chance alone. Returns the number of pairs that differ, the
    number of pairs, and the number expected to differ, by number of replicates.
    """
    printed = printed_tables(results).query("measure == 'gee'")
    pairs = printed.groupby(["term", "subjects", "days", "p0", "p1"])["printed"].nunique()
    summary = results.summary("overwriting", method="GEE", window=1)
    edges = np.arange(-300, 0)[:, None] / 100 + 0.005
    expected = {}
    for replicates in (PAPER_REPLICATES, APPARENT_REPLICATES):
        # The standard error of the median of a normal sample.
        error = np.sqrt(np.pi / 2 / replicates) * summary["empirical_se"].to_numpy()
        chances = np.diff(ndtr((edges - summary["median"].to_numpy()) / error), axis=0)
        expected[replicates] = float((1 - (chances**2).sum(axis=0)).sum())
    return int((pairs > 1).sum()), len(pairs), expected


def trial(results: Results) -> Iterator[Claim]:
    """The claims about the SCU trial, in Table 3 and Section 5."""
    is_synthetic = results.is_synthetic("scu")
    fits = results.fit("scu", "methods").set_index(["method", "term"]).sort_index()
    estimates: dict[tuple[str, str], Claim] = {}
    for row in results.printed("Table 3").itertuples():
        model, _, measure = row.measure.partition("_")
        method = "GEE" if model == "gee" else "published"
        term = row.term if row.term in ("intercept", "treatment") else "intercept"
        fit = fits.loc[(method, term)]
        rates = {"p0": fit["false_positive"], "p1": fit["false_negative"] - fit["false_positive"]}
        heading, value = {
            "": ("Estimate", rates.get(row.term, fit["estimate"])),
            "se": ("SE", fit["std_error"]),
            "p": ("p-value", fit["p_value"]),
        }[measure]
        # Only a bootstrap is random, and the paper's is taken to be as long as ours.
        relative_error = 1 / np.sqrt(RESAMPLES) if method == "published" else 0.0
        z = abs(fit["statistic"])
        # How far each number moves, for a relative change in the standard error.
        slopes = {"": 0.0, "se": value, "p": 2 * z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)}
        error = relative_error * slopes[measure]
        setting = {"Model": model.upper(), "Parameter": row.term}
        claim = number("Table 3", heading, row.printed, value, error, setting=setting)
        estimate = estimates.setdefault((method, row.term), claim)
        yield (claim.restating(estimate) if measure == "p" else claim).on_synthetic(is_synthetic)
    for method, model in (("GEE", "GEE"), ("published", "MCGEE")):
        p = fits.loc[(method, "intercept"), "p_value"]
        text = f"the {model} intercept has a p-value below 0.0001"
        claim = statement("Table 3", text, p < 1e-4, f"It is {p:.2g}.")
        yield claim.restating(estimates[method, "intercept"]).on_synthetic(is_synthetic)
    facts = results.fit("scu", "facts").iloc[0]
    for row in results.printed("Section 5").itertuples():
        claim = number(row.exhibit, _FACTS[row.measure], row.printed, facts[row.measure])
        yield claim.describing_data().on_synthetic(is_synthetic)
