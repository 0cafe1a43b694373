"""The ledger's rows for the missing-responses paper."""

from collections.abc import Iterator

import numpy as np

from longee_studies.ipw.terms import CORRELATIONS, TERMS
from longee_studies.pipeline.results import Results
from longee_studies.reporting import limits
from longee_studies.reporting.ledger import (
    UNKNOWN_CAUSE,
    Claim,
    Evidence,
    both_runs,
    margin,
    number,
    simulated_statement,
)

_SECTION_5 = {
    "gamma": "missingness model",
    "independence": "independence root",
    "alpha": "correlation",
}
_TABLE_1 = {"estimate": "Estimate", "se": "Standard error", "p": "p-value"}


def _one_pattern(results: Results, corr: str, term: str) -> tuple[float, float]:
    """Our mean over deletion patterns, and the error of its difference from the paper's one."""
    cell = results.cell("masks", corr, term, mask="fifty")
    return cell.mean, both_runs(cell.mean_mcse, cell.replicates - cell.failed, 1)


def example(results: Results) -> Iterator[Claim]:
    for claim in (*_section5(results), *_table1(results)):
        yield claim.on_synthetic(results.is_synthetic("indonesian"))
    yield _missing_share(results)


def _section5(results: Results) -> Iterator[Claim]:
    size = results.fit("indonesian", "size").iloc[0]
    for row in results.printed("Section 5").itertuples():
        if row.measure in _SECTION_5:
            ours = _one_pattern(
                results, row.correlation or "exchangeable", f"{row.measure}[{row.term}]"
            )
            part = f"{row.correlation} {_SECTION_5[row.measure]}".strip()
            setting = {"Part": part, "Term": TERMS.get(row.term, f"α[{row.term}]")}
            yield number(row.exhibit, "Value", row.printed, *ours, setting=setting)
        elif row.measure in size:
            name = f"Number of {row.measure}"
            yield number(row.exhibit, name, row.printed, size[row.measure]).describing_data()


def _table1(results: Results) -> Iterator[Claim]:
    """A p-value restates its estimate and standard error, and so does a word on significance."""
    estimates: dict[tuple[str, str], Claim] = {}
    for row in results.printed("Table 1").itertuples():
        term = row.term if row.measure == "estimate" else f"{row.measure}[{row.term}]"
        ours = _one_pattern(results, row.correlation, term)
        setting = {"Correlation": row.correlation, "Term": TERMS[row.term]}
        claim = number(row.exhibit, _TABLE_1[row.measure], row.printed, *ours, setting=setting)
        estimate = estimates.setdefault((row.correlation, row.term), claim)
        yield claim.restating(estimate) if row.measure == "p" else claim
    for term, is_significant in (("gender", True), ("vita", False), ("age", False)):
        rows = results.summary("masks", term=f"significant[{term}]").set_index("method")
        shares, side = rows["mean"], 1 if is_significant else -1
        evidence = Evidence(
            margin(side * (shares - 0.5), 0.5 / np.sqrt(rows["replicates"] - rows["failed"])),
            f"It is significant under {shares['one-dependent']:.0%} of the deletion patterns with the "
            f"one-dependent correlation, and {shares['exchangeable']:.0%} with the exchangeable one.",
        )
        text = f"the effect of {TERMS[term]} is {'' if is_significant else 'not '}significant at 5%"
        yield simulated_statement("Section 5", text, evidence).restating(
            estimates[CORRELATIONS[0], term]
        )


def _missing_share(results: Results) -> Claim:
    printed = results.printed("Section 5").query("measure == 'percent missing'")["printed"].item()
    cell = results.cell("masks", "mask", "percent missing", mask="bernoulli")
    distance = (cell.mean - float(printed)) / cell.empirical_se
    return number(
        "Section 5",
        "Percent of responses missing when each is observed with probability 0.95",
        printed,
        cell.mean,
        both_runs(cell.mean_mcse, cell.replicates, 1),
        cause="The paper's one deletion pattern may simply have been an unusual one.",
        note=f"The printed share is {distance:.1f} standard deviations below the expected one, so "
        "the other rows delete exactly the printed number of responses.",
    )


def theorems(results: Results) -> Iterator[Claim]:
    """The theorems' limits, tested at the largest sample under the paper's own assumptions."""
    rows = results.summary("theorems", mechanism="covariates", n=1000, method="published")
    for family, part in rows.groupby("family", sort=False):
        yield simulated_statement(
            "Theorem 3.1",
            f"the estimator is consistent ({family} family)",
            limits.consistency(part, "With 1000 subjects"),
        )
        is_too_wide = (part["model_se"] / part["empirical_se"]).max() > 1
        yield simulated_statement(
            "Remark 3.7",
            f"with fitted probabilities, its sandwich gives the estimator's variance ({family} family)",
            limits.standard_errors(part, "With 1000 subjects"),
            cause="It treats the fitted probabilities as known, which overstates the variance."
            if is_too_wide
            else UNKNOWN_CAUSE,
        )
