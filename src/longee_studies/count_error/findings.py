"""The count study's conclusion and headline."""

from longee_studies.count_error import slip
from longee_studies.count_error.tables import compared
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import largest


def conclusion(results: Results) -> str:
    rows = compared(results).query("term == 'b1' and method == 'published'")
    shared, changing = (rows.loc[(rows["table"] == 4) == is_4, "bias"] for is_4 in (True, False))
    variances = slip.comparisons(results)
    searched = variances[variances["exhibit"].isin(["Table 3", "Table 5", "Table 6"])]
    test = variances[variances["error"] == slip.COMMON]
    return f"""
        The paper corrects a model for counts for error in the covariates, and presents its equations as
        unbiased, with good results unless the error is large. **That conclusion stands if a subject's
        error is the same at every visit, and not otherwise.** In the first case the bias in a coefficient
        of 0.3 is at most {largest(shared)}. If part of the error changes between visits it reaches
        {largest(changing)} at the paper's settings, and is about as large as with no correction (Figure A3).
        The paper reports this bias too, and puts it down to the size of the error.

        Many of its subject variances and values of ρ do not reproduce. A search found a probable slip in
        one equation. Of those numbers in the tables that guided the search, {slip.matches(searched)}.
        Table 4 did not guide it, and does not confirm it: there {slip.matches(test)} (Table A5).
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
