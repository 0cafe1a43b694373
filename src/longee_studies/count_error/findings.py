"""The count study's headline."""

from longee_studies.pipeline.results import Results


def correction(results: Results) -> str:
    naive, published, unbiased = (
        results.cell("tables", method, "b1", K=300, error="0.5/0.2", s2=0.25)
        for method in ("naive", "published", "unbiased")
    )
    return f"""
        Unless a subject's error is the same at every visit, the published equation leaves most of the
        bias, as the paper's own tables show. For a true {naive.truth:.2f} with error variance 0.5 and 300
        subjects, the naive estimate averages {naive.mean:.3f} and the published one {published.mean:.3f},
        whose 95% intervals cover {published.coverage:.1%}. The default gives {unbiased.mean:.3f}, and covers
        {unbiased.coverage:.1%}.
    """
