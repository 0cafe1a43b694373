"""The ledger's rows for the misreporting paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from longee_studies.declare import PAPER_REPLICATES
from longee_studies.misreport.settings import RESAMPLES
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import (
    UNKNOWN_CAUSE,
    Claim,
    agrees,
    both_runs,
    number,
    statement,
)

# Each printed column: its heading, and our method, measure and, unless it is the row's, term.
COLUMNS = {
    "p0_hat": ("Estimated p0", "published", "median", "p0"),
    "p1_hat": ("Estimated p1", "published", "median", "p1"),
    "gee": ("GEE", "GEE", "median", None),
    "gee_se": ("GEE SE", "GEE", "median_se", None),
    "mcgee": ("MCGEE", "published", "median", None),
    "mcgee_se": ("MCGEE SE", "published", "median_se", None),
}
_FACTS = {
    "patients": "Number of patients",
    "mismatch": "Percent of tests that disagree with the reports in their window",
    "fewest_days": "Fewest days of data for a patient",
}


def scenario_of(row: Any) -> dict[str, float]:
    return {name: float(getattr(row, name)) for name in ("window", "subjects", "days", "p0", "p1")}


def printed_tables(results: Results) -> pd.DataFrame:
    return pd.concat([results.printed("Table 1"), results.printed("Table 2")])


def _value(results: Results, row: Any, method: str, measure: str, term: str) -> tuple[float, float]:
    cell = results.cell("as_printed", method, term, **scenario_of(row))
    error = both_runs(getattr(cell, f"{measure}_mcse"), cell.replicates, PAPER_REPLICATES)
    return getattr(cell, measure), error


def _cause(results: Results, row: Any, ours: float) -> str:
    if row.measure == "mcgee_se":
        known, error = _value(results, row, "known rates", "median_se", row.term)
        spread = results.cell("as_printed", "published", row.term, **scenario_of(row)).empirical_se
        evidence = f"With the rates known the SE is {known:.3f}; the estimator's real spread is {spread:.3f}."
        if agrees(row.printed, known, error):
            return f"The printed value is that for known rates. {evidence}"
        if abs(known - float(row.printed)) < abs(ours - float(row.printed)):
            return f"The printed value is nearer to that for known rates, and the rest is unknown. {evidence}"
        return f"{UNKNOWN_CAUSE} {evidence}"
    return f"The difference is {abs(ours - float(row.printed)):.3f}. {UNKNOWN_CAUSE}"


def simulation(results: Results) -> Iterator[Claim]:
    for row in printed_tables(results).itertuples():
        heading, method, measure, term = COLUMNS[row.measure]
        ours, error = _value(results, row, method, measure, term or row.term)
        setting = {"Effect": row.term, "N": row.subjects, "T": row.days, "p0": row.p0, "p1": row.p1}
        cause = _cause(results, row, ours)
        yield number(row.exhibit, heading, row.printed, ours, error, setting=setting, cause=cause)
    for window in (1, 4):
        yield from _figure_statements(results, window)
    yield from _text_statements(results)


def _medians(results: Results, experiment: str, measure: str, **wanted: Any) -> pd.DataFrame:
    rows = results.summary(experiment, **wanted)
    rows = rows.assign(error=(rows["median"] - rows["truth"]).abs())
    keys = ["window", "subjects", "days", "p0", "p1", "term"]
    return rows.pivot(index=keys, columns="method", values=measure)


def _share_rising(values: pd.Series, levels: tuple[str, ...]) -> float:
    """The share of steps up in any of these settings at which the value rises."""
    return float(np.mean([np.diff(values.unstack(level).to_numpy()) > 0 for level in levels]))


def _figure_statements(results: Results, window: int) -> Iterator[Claim]:
    bias = _medians(results, "as_printed", "error", window=window, term="treatment")
    ratio = (bias["published"] / bias["GEE"]).max()
    yield statement(
        "Figure 1",
        f"MCGEE's bias is much lower than GEE's in every case (window {window})",
        ratio < 0.5,
        f"It is at most {ratio:.0%} of GEE's; the test asks for under half.",
    )
    rising = _share_rising(bias["GEE"] - bias["published"], ("p0", "p1"))
    yield statement(
        "Figure 1",
        f"the gap between the two biases widens as p0 or p1 grows (window {window})",
        rising == 1,
        f"It widens at {rising:.0%} of the steps up in a rate.",
        cause="MCGEE's own bias can grow with p1 faster than GEE's does, as the printed tables also show.",
    )
    se = _medians(
        results, "as_printed", "median_se", window=window, term=["intercept", "treatment"]
    )
    falling = 1 - _share_rising(se[["GEE", "published"]].stack(), ("subjects", "days"))
    yield statement(
        "Section 4",
        f"standard errors fall as N and T grow (window {window})",
        falling == 1,
        f"They fall at {falling:.0%} of the steps up in N or T.",
    )


def _text_statements(results: Results) -> Iterator[Claim]:
    described = _medians(results, "as_described", "median", term="intercept")["GEE"]
    printed = printed_tables(results).query("measure == 'gee' and term == 'intercept'")
    gap = max(
        abs(described[(*scenario_of(row).values(), "intercept")] - float(row.printed))
        for row in printed.itertuples()
    )
    yield statement(
        "Section 4",
        "the tables come from the simulation as described",
        gap < 0.05,
        f"As described, the GEE intercept is up to {gap:.2f} from the printed one; the test allows 0.05.",
        cause="The tables match a generator that can flip a false report back again.",
    )
    rates = results.summary("as_printed", method="published", term=["p0", "p1"])
    gap = (rates["median"] - rates["truth"]).abs().max()
    yield statement(
        "Section 4",
        "the estimated rates are very similar to their true values",
        gap < 0.05,
        f"They are up to {gap:.3f} from the stated values; the test allows 0.05.",
        cause="The printed tables show the same gaps. The generator's real p0 is p0 (1 − p0 − p1), "
        "and eq. 8 is biased with few tests per subject: its gap shrinks when T doubles.",
    )
    spread = _medians(results, "as_printed", "empirical_se", term="treatment")["published"]
    steadier = 1 - _share_rising(spread, ("window",))
    yield statement(
        "Section 4",
        "MCGEE is more stable with a 4-day window than with a 1-day one",
        steadier > 0.5,
        f"The treatment effect's spread is smaller in {steadier:.0%} of the scenarios.",
    )
    for varies, low, text in (
        (
            "logit",
            0.1,
            "raising the AR(1) parameter of the logit to 0.5 changes the estimates little",
        ),
        ("use", 0.0, "the method works well even when days of use are not independent"),
    ):
        first, second = (
            results.cell(
                "assumptions",
                "published",
                "intercept",
                varies=varies,
                level=level,
                window=4,
                p0=0.05,
            )
            for level in (low, 0.5)
        )
        yield statement(
            "Section 4" if varies == "logit" else "Section 6",
            text,
            abs(second.mean - first.mean) < 0.05,
            f"The mean intercept moves from {first.mean:.3f} to {second.mean:.3f} at 0.5, with a 4-day "
            "window; the test allows a move of 0.05.",
            cause="Eq. 8 gets the chance of use from that of a negative window, as if days were independent.",
        )


def trial(results: Results) -> Iterator[Claim]:
    is_synthetic = results.is_synthetic("scu")
    fits = results.fit("scu", "methods").set_index(["method", "term"]).sort_index()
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
        yield number("Table 3", heading, row.printed, ours, error, setting=setting).on_synthetic(
            is_synthetic
        )
    for method, model in (("GEE", "GEE"), ("published", "MCGEE")):
        p = fits.loc[(method, "intercept"), "p_value"]
        text = f"the {model} intercept has a p-value below 0.0001"
        yield statement("Table 3", text, p < 1e-4, f"It is {p:.2g}.").on_synthetic(is_synthetic)
    facts = results.fit("scu", "facts").iloc[0]
    for row in results.printed("Section 5").itertuples():
        yield number(
            row.exhibit, _FACTS[row.measure], row.printed, facts[row.measure]
        ).on_synthetic(is_synthetic)


def near_printed(results: Results, distance: float = 0.03) -> tuple[int, int]:
    """How many rates and estimates of Tables 1 and 2 are this near, and how many there are.

    The rates are printed twice, beside each coefficient, and count once.
    """
    gaps = [
        abs(claim.reproduced - float(claim.published))
        for claim in results.claims
        if claim.exhibit in ("Table 1", "Table 2")
        and not claim.measure.endswith("SE")
        and not (claim.measure.startswith("Estimated") and claim.setting["Effect"] == "treatment")
    ]
    return sum(gap <= distance for gap in gaps), len(gaps)
