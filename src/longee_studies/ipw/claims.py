"""The ledger's rows for the missing-responses paper."""

from collections.abc import Iterator

import numpy as np

from longee_studies.ipw.terms import CORRELATIONS, TERMS
from longee_studies.rows import PrintedRow
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.joint import judged_jointly
from longee_workflow.reporting.ledger import (
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Evidence,
    difference_mcse,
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


def _mean_over_patterns(results: Results, corr: str, term: str) -> tuple[float, float]:
    """Our mean over deletion patterns, and the error of its difference from the paper's single pattern."""
    cell = results.cell("masks", corr, term, mask="fifty")
    return cell.mean, difference_mcse(cell.mean_mcse, cell.replicates - cell.failed, 1)


def _method_and_term(row: PrintedRow) -> tuple[str, str]:
    """The method and the term under which our values of a fitted number are stored."""
    term = row.term if row.measure == "estimate" else f"{row.measure}[{row.term}]"
    return row.correlation or "exchangeable", term


def example(results: Results) -> Iterator[Claim]:
    """The claims of the paper's worked example, in Section 5 and Table 1."""
    fit_claims = _fit_claims(results)
    size = results.fit("indonesian", "size").iloc[0]
    size_claims = [
        number(row.exhibit, f"Number of {row.measure}", row.printed, size[row.measure])
        for row in results.printed("Section 5").itertuples()
        if row.measure in size
    ]
    estimates = {term: fit_claims[f"{CORRELATIONS[0]} {term}"] for term in TERMS}
    for claim in (
        *(size_claim.describing_data() for size_claim in size_claims),
        *fit_claims.values(),
        *_significance_claims(results, estimates),
    ):
        yield claim.on_synthetic(results.is_synthetic("indonesian"))
    yield _missing_share_claim(results)


def _fit_claims(results: Results) -> dict[str, Claim]:
    """A claim for each printed number of the example's fits, keyed by method and term.

    All come from one deletion pattern, so they are judged jointly too. A p-value restates its estimate.
    """
    claims: dict[str, Claim] = {}
    for row in (
        *results.printed("Section 5").itertuples(),
        *results.printed("Table 1").itertuples(),
    ):
        if row.measure in _SECTION_5:
            part = f"{row.correlation} {_SECTION_5[row.measure]}".strip()
            heading = "Value"
            setting = {"Part": part, "Term": TERMS.get(row.term, f"α[{row.term}]")}
        elif row.measure in _TABLE_1:
            heading = _TABLE_1[row.measure]
            setting = {"Correlation": row.correlation, "Term": TERMS[row.term]}
        else:
            continue
        mean_and_error = _mean_over_patterns(results, *_method_and_term(row))
        claim = number(row.exhibit, heading, row.printed, *mean_and_error, setting=setting)
        if row.measure == "p":
            claim = claim.restating(claims[f"{row.correlation} {row.term}"])
        claims[" ".join(_method_and_term(row))] = claim
    rows = results.replicates("masks", mask="fifty")
    names = rows["method"].astype(str) + " " + rows["term"].astype(str)
    estimates = rows.assign(name=names).pivot(index="replicate", columns="name", values="estimate")
    distinct = {name: claim for name, claim in claims.items() if not claim.repeats}
    return claims | judged_jointly(distinct, estimates, 1)


def _significance_claims(results: Results, estimates: dict[str, Claim]) -> Iterator[Claim]:
    """The paper's statements of which effects are significant, each restating its term's estimate."""
    for term, is_significant in (("gender", True), ("vita", False), ("age", False)):
        rows = results.summary("masks", term=f"significant[{term}]").set_index("method")
        shares = rows["mean"]
        side = 1 if is_significant else -1
        evidence = Evidence(
            margin(side * (shares - 0.5), 0.5 / np.sqrt(rows["replicates"] - rows["failed"])),
            f"It is significant under {shares['one-dependent']:.0%} of the deletion patterns with the "
            f"one-dependent correlation, and {shares['exchangeable']:.0%} with the exchangeable one.",
        )
        text = f"the effect of {TERMS[term]} is {'' if is_significant else 'not '}significant at 5%"
        yield simulated_statement("Section 5", text, evidence).restating(estimates[term])


def _missing_share_claim(results: Results) -> Claim:
    printed = results.printed("Section 5").query("measure == 'percent missing'")["printed"].item()
    cell = results.cell("masks", "mask", "percent missing", mask="bernoulli")
    distance = (cell.mean - float(printed)) / cell.empirical_se
    return number(
        "Section 5",
        "Percent of responses missing when each is observed with probability 0.95",
        printed,
        cell.mean,
        difference_mcse(cell.mean_mcse, cell.replicates, 1),
        cause=Cause(evidence="The paper's one deletion pattern may have been an unusual one."),
        note=f"The printed share is {distance:.1f} standard deviations below the expected one, so "
        "the other rows delete exactly the printed number of responses.",
    )


def theorems(results: Results) -> Iterator[Claim]:
    """The claims of the theorems' limits, tested at the largest sample under the paper's assumptions."""
    rows = results.summary("theorems", mechanism="covariates", n=1000, method="published")
    for family, family_rows in rows.groupby("family", sort=False):
        yield simulated_statement(
            "Theorem 3.1",
            f"the estimator is consistent ({family} family)",
            limits.consistency(family_rows, "With 1000 subjects"),
        )
        is_too_wide = (family_rows["model_se"] / family_rows["empirical_se"]).max() > 1
        yield simulated_statement(
            "Remark 3.7",
            f"with fitted probabilities, its sandwich gives the estimator's variance ({family} family)",
            limits.standard_errors(family_rows, "With 1000 subjects"),
            cause=Cause("fitted probabilities taken as known", "That overstates the variance.")
            if is_too_wide
            else UNKNOWN_CAUSE,
        )


def normality(results: Results) -> Iterator[Claim]:
    """The claim of Corollary 3.6, that the estimator is asymptotically normal.

    Theorems 3.4 and 3.5 are the two steps to the corollary, which is what a simulation can show.
    """
    opening = "With 1000 subjects and the true probabilities, over the three families,"
    shape = limits.normality(results.replicates("normality"), opening)
    variance = limits.standard_errors(results.summary("normality"), "There")
    yield simulated_statement(
        "Corollary 3.6",
        "by Theorems 3.4 and 3.5, the estimator is asymptotically normal about the true value, with "
        "the sandwich variance",
        Evidence(np.minimum(shape.margin, variance.margin), f"{shape.text} {variance.text}"),
    )
