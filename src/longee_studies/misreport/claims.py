"""The ledger's rows for the numbers that the misreporting paper prints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from longee_studies.misreport.settings import OVERWRITING, RATES_HELD, RESAMPLES
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.ledger import (
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Reading,
    agrees,
    both_runs,
    decimals,
    number,
    statement,
)

# Each printed column: its heading, and our method, measure and, unless it is the row's, term.
COLUMNS = {
    "p0_hat": ("Estimated p0", "MCGEE", "median", "p0"),
    "p1_hat": ("Estimated p1", "MCGEE", "median", "p1"),
    "gee": ("GEE", "GEE", "median", None),
    "gee_se": ("GEE SE", "GEE", "median_se", None),
    "mcgee": ("MCGEE", "MCGEE", "median", None),
    "mcgee_se": ("MCGEE SE", "MCGEE", "median_se", None),
}
# The number of replicates that the scatter of the printed values suggests; see `gee_disagreements`.
APPARENT_REPLICATES = 100
# The alternatives on record: the other generator, fewer replicates, and rounding up. For MCGEE's standard
# errors, the rates held as well.
ALTERNATIVES = 3
_FACTS = {
    "patients": "Number of patients",
    "mismatch": "Percent of tests that disagree with the reports in their window",
    "fewest_days": "Fewest days of data for a patient",
}


def scenario_of(row: Any) -> dict[str, float]:
    return {name: float(getattr(row, name)) for name in ("window", "subjects", "days", "p0", "p1")}


def printed_tables(results: Results) -> pd.DataFrame:
    return pd.concat([results.printed("Table 1"), results.printed("Table 2")])


def value_of(
    results: Results, experiment: str, row: Any, method: str = "", theirs: int = PAPER_REPLICATES
) -> tuple[float, float]:
    """Our value of a printed number, and the error of its difference from a run of `theirs`."""
    _, usual, measure, term = COLUMNS[row.measure]
    cell = results.cell(experiment, method or usual, term or row.term, **scenario_of(row))
    return getattr(cell, measure), both_runs(
        getattr(cell, f"{measure}_mcse"), cell.replicates, theirs
    )


def _reading(results: Results, row: Any, theirs: int = PAPER_REPLICATES) -> Reading:
    if row.measure == "mcgee_se":
        ours = value_of(results, "overwriting", row, "rates held", theirs)
        return Reading(RATES_HELD, *ours, ALTERNATIVES + 1)
    return Reading(OVERWRITING, *value_of(results, "overwriting", row, "", theirs), ALTERNATIVES)


def _matches(row: Any, reading: Reading, shift: float = 0.0) -> bool:
    return agrees(row.printed, reading.value + shift, reading.se)


def _table_claim(results: Results, row: Any) -> Claim:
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
        COLUMNS[row.measure][0],
        row.printed,
        *value_of(results, "as_described", row),
        setting={"Effect": row.term, "N": row.subjects, "T": row.days, "p0": row.p0, "p1": row.p1},
        reading=_reading(results, row),
        too_few=results.manifest.replicates < PAPER_REPLICATES,
        cause=cause,
    )


def tables(results: Results) -> Iterator[Claim]:
    """The rates are printed twice, beside each coefficient, and count once."""
    first: dict[tuple[Any, ...], Claim] = {}
    for row in printed_tables(results).itertuples():
        claim = _table_claim(results, row)
        term = COLUMNS[row.measure][3] or row.term
        original = first.setdefault((*scenario_of(row).values(), row.measure, term), claim)
        yield claim if original is claim else claim.restating(original)


def standard_error_matches(results: Results) -> tuple[int, int, int]:
    """How many of MCGEE's match with the bootstrap, and with the rates held; and how many there are."""
    rows = list(printed_tables(results).query("measure == 'mcgee_se'").itertuples())
    bootstrap, held = (
        sum(agrees(row.printed, *value_of(results, "overwriting", row, method)) for row in rows)
        for method in ("MCGEE", "rates held")
    )
    return bootstrap, held, len(rows)


def printed_above_ours(results: Results, measure: str) -> tuple[int, int]:
    """Of a column's numbers that differ either way: how many lie above the reading's, of how many."""
    gaps = [
        float(claim.published) - claim.tried.reading.value
        for claim in results.claims
        if claim.measure == COLUMNS[measure][0] and claim.tried and claim.verdict == "differs"
    ]
    return sum(gap > 0 for gap in gaps), len(gaps)


def if_rounded_up(results: Results) -> tuple[int, int]:
    """How many distinct numbers would come to match the reading, and how many would cease to."""
    rows = printed_tables(results).query(
        "term == 'intercept' or measure not in ('p0_hat', 'p1_hat')"
    )
    changes = []
    for row in rows.itertuples():
        reading = _reading(results, row)
        half_digit = 0.5 * 10.0 ** -decimals(row.printed)
        changes.append(_matches(row, reading, half_digit) - _matches(row, reading))
    return changes.count(1), changes.count(-1)


def gee_disagreements(results: Results) -> tuple[int, int, dict[int, float]]:
    """GEE ignores the window, so its estimates in Tables 1 and 2 differ by chance alone.

    Returns how many pairs differ, out of how many, and how many would, by number of replicates.
    """
    printed = printed_tables(results).query("measure == 'gee'")
    pairs = printed.groupby(["term", "subjects", "days", "p0", "p1"])["printed"].nunique()
    ours = results.summary("overwriting", method="GEE", window=1)
    edges = np.arange(-300, 0)[:, None] / 100 + 0.005
    expected = {}
    for replicates in (PAPER_REPLICATES, APPARENT_REPLICATES):
        # The standard error of the median of a normal sample.
        error = np.sqrt(np.pi / 2 / replicates) * ours["empirical_se"].to_numpy()
        chances = np.diff(ndtr((edges - ours["median"].to_numpy()) / error), axis=0)
        expected[replicates] = float((1 - (chances**2).sum(axis=0)).sum())
    return int((pairs > 1).sum()), len(pairs), expected


def trial(results: Results) -> Iterator[Claim]:
    is_synthetic = results.is_synthetic("scu")
    fits = results.fit("scu", "methods").set_index(["method", "term"]).sort_index()
    estimates: dict[tuple[str, str], Claim] = {}
    for row in results.printed("Table 3").itertuples():
        model, _, measure = row.measure.partition("_")
        method = "GEE" if model == "gee" else "published"
        fit = fits.loc[
            (method, row.term if row.term in ("intercept", "treatment") else "intercept")
        ]
        rates = {"p0": fit["false_positive"], "p1": fit["false_negative"] - fit["false_positive"]}
        heading, ours = {
            "": ("Estimate", rates.get(row.term, fit["estimate"])),
            "se": ("SE", fit["std_error"]),
            "p": ("p-value", fit["p_value"]),
        }[measure]
        # Only a bootstrap is random, and the paper's is taken to be as long as ours.
        noise = 1 / np.sqrt(RESAMPLES) if method == "published" else 0.0
        z = abs(fit["statistic"])
        error = (
            noise
            * {"": 0.0, "se": ours, "p": 2 * z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)}[measure]
        )
        setting = {"Model": model.upper(), "Parameter": row.term}
        claim = number("Table 3", heading, row.printed, ours, error, setting=setting)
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
