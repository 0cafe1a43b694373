"""The ledger's rows for the missing-responses paper."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from longee_studies.ipw.terms import CORRELATIONS, TERMS
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import UNKNOWN_CAUSE, Claim, both_runs, number, statement

_SECTION_5 = {
    "gamma": "missingness model",
    "independence": "independence root",
    "alpha": "correlation",
}
_TABLE_1 = {"estimate": "Estimate", "se": "Standard error", "p": "p-value"}


def _one_mask(values: pd.Series) -> tuple[float, float]:
    """Our mean over masks, and the error of its difference from the paper's single mask."""
    return values.mean(), values.std() * np.sqrt(1 + 1 / values.count())


def example(results: Results) -> Iterator[Claim]:
    is_synthetic = results.is_synthetic("indonesian")
    rows = results.replicates("masks", mask="fifty")
    masks = rows.pivot(index="replicate", columns=["method", "term"], values=["estimate", "se"])
    for row in results.printed("Section 5").itertuples():
        if row.measure in _SECTION_5:
            corr = row.correlation or "exchangeable"
            values = masks["estimate", corr, f"{row.measure}[{row.term}]"]
            part = f"{row.correlation} {_SECTION_5[row.measure]}".strip()
            setting = {"Part": part, "Term": TERMS.get(row.term, f"α[{row.term}]")}
            claim = number(row.exhibit, "Value", row.printed, *_one_mask(values), setting=setting)
        elif row.measure == "percent missing":
            yield _missing_share(results, row.printed)
            continue
        else:
            size = results.fit("indonesian", "size")[row.measure].item()
            claim = number(row.exhibit, f"Number of {row.measure}", row.printed, size)
        yield claim.on_synthetic(is_synthetic)
    for row in results.printed("Table 1").itertuples():
        term = f"p[{row.term}]" if row.measure == "p" else row.term
        values = masks["se" if row.measure == "se" else "estimate", row.correlation, term]
        setting = {"Correlation": row.correlation, "Term": TERMS[row.term]}
        yield number(
            row.exhibit, _TABLE_1[row.measure], row.printed, *_one_mask(values), setting=setting
        ).on_synthetic(is_synthetic)
    for term, is_significant in (("gender", True), ("vita", False), ("age", False)):
        shares = [(masks["estimate", corr, f"p[{term}]"] < 0.05).mean() for corr in CORRELATIONS]
        yield statement(
            "Section 5",
            f"the effect of {TERMS[term]} is {'' if is_significant else 'not '}significant at 5%",
            all((share > 0.5) == is_significant for share in shares),
            f"It is significant under {shares[0]:.0%} of masks with the one-dependent correlation "
            f"and {shares[1]:.0%} with the exchangeable one.",
        ).on_synthetic(is_synthetic)


def _missing_share(results: Results, printed: str) -> Claim:
    cell = results.cell("masks", "mask", "percent missing", mask="bernoulli")
    distance = (cell.mean - float(printed)) / cell.empirical_se
    return number(
        "Section 5",
        "Percent of responses missing under a Bernoulli(0.95) mask",
        printed,
        cell.mean,
        both_runs(cell.mean_mcse, cell.replicates, 1),
        note=f"The printed share is {distance:.1f} standard deviations below the expected one, so "
        "the other claims use masks of exactly the printed size.",
    )


def theorems(results: Results) -> Iterator[Claim]:
    """The theorems' limits, tested at the largest sample under the paper's own assumptions."""
    rows = results.summary("theorems", mechanism="covariates", n=1000, method="published")
    for family, part in rows.groupby("family", sort=False):
        bias = (part["bias"] / part["bias_mcse"]).abs().max()
        yield statement(
            "Theorem 3.1",
            f"the estimator is consistent ({family} family)",
            bias <= 3,
            f"At 1000 subjects the largest bias is {bias:.1f} Monte Carlo errors; the test allows 3.",
        )
        allowed = 3 * np.sqrt(0.95 * 0.05 / part["replicates"].min())
        yield statement(
            "Remark 3.7",
            f"with fitted probabilities, intervals from its sandwich cover 95% ({family} family)",
            (part["coverage"] - 0.95).abs().max() <= allowed,
            f"At 1000 subjects they cover {part['coverage'].min():.1%} to "
            f"{part['coverage'].max():.1%}; the test allows {allowed:.1%} either way.",
            cause=_coverage_cause(part),
        )


def _coverage_cause(rows: pd.DataFrame) -> str:
    ratio = (rows["model_se"] / rows["empirical_se"]).max()
    if rows["coverage"].min() < 0.93 or ratio < 1.05:
        return UNKNOWN_CAUSE
    return (
        "Remark 3.7 treats the fitted probabilities as known, which overstates the variance: its "
        f"standard errors are up to {ratio:.2f} times the real spread."
    )
