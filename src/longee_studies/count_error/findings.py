"""The count study's conclusion and headline."""

from longee_studies.pipeline.results import Results
from longee_studies.reporting.prose import largest


def conclusion(results: Results) -> str:
    shared, changing = (
        results.summary("tables", table=table, term="b1", method="published")["bias"]
        for table in (4, 5)
    )
    return f"""
        The paper corrects a model for counts for error in the covariates, and presents its equations as
        unbiased, with good results unless the error is large. **That conclusion stands if a subject's
        error is the same at every visit, and not otherwise.** In the first case the bias in a coefficient
        of 0.3 is at most {largest(shared)}. If part of the error changes between visits it reaches
        {largest(changing)}, and is about as large as with no correction. The paper reports this bias too,
        and puts it down to the size of the error. Most of the coefficients in its simulations reproduce,
        but many of its subject variances do not.
    """


def correction(results: Results) -> str:
    naive, published, unbiased = (
        results.cell("tables", method, "b1", K=300, error="0.5/0.2", s2=0.25)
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
