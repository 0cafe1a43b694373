"""The count study's conclusion and headline."""

import pandas as pd

from longee_studies.count_error import slip
from longee_studies.count_error.tables import compared_methods
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import largest


def _biases(results: Results) -> tuple[pd.Series, pd.Series]:
    """The published estimator's biases in the first coefficient, with errors constant and changing."""
    rows = compared_methods(results).query("term == 'b1' and method == 'published'")
    is_constant = rows["table"] == 4
    return rows.loc[is_constant, "bias"], rows.loc[~is_constant, "bias"]


def evidence(results: Results) -> str:
    _, changing_errors = _biases(results)
    return f"""
        If part of the error changes between visits, as in its Tables 5 and 6, the corrected estimate of a
        coefficient of 0.3 is biased by up to {largest(changing_errors)} (Figure A3).
    """


def details(results: Results) -> str:
    constant_errors, _ = _biases(results)
    return f"""
        Errors that change between visits leave about as much bias as with no correction. The paper reports
        this bias too, and puts it down to the size of the error.
        With an error that is the same at every visit, as in its Table 4, the bias
        is at most {largest(constant_errors)}.

        Many of its subject variances and values of ρ do not reproduce, and no single account fits all its
        tables (Table A4). A search found a probable slip in one equation. Table 4 did not guide that
        search, and its two halves disagree. **The naive half supports the slip:** with one error for all
        subjects and replicates, fitted to each row's subject variance, {slip.in_naive_half(results)}
        (Table A5). **The corrected half shows no slip:** of its numbers for σ² and ρ, with fits out of
        range discarded, {slip.in_corrected_half(results)}. So the slip is a probable cause in some tables,
        and changes no verdict.
    """


def correction(results: Results) -> str:
    naive, published, unbiased = (
        results.cell("extensions", method, "b1", table=0, error="0.5/0.2")
        for method in ("naive", "published", "unbiased")
    )
    return f"""
        Unless a subject's error is the same at every visit, the published equation leaves most of the
        bias, as the paper's own tables show. For a true {naive.truth:.2f} with error variance 0.5 and 300
        subjects, the naive estimate averages {naive.mean:.3f} and the published one {published.mean:.3f},
        whose 95% intervals cover {published.coverage:.1%}. longee's default gives
        {unbiased.mean:.3f}, and covers
        {unbiased.coverage:.1%}.
    """
