"""The misreporting study's headline."""

from longee_studies.misreport.claims import near_printed
from longee_studies.pipeline.results import Results


def dependence(results: Results) -> str:
    published, pooled = (
        results.cell("assumptions", method, "intercept", varies="use", level=0.5, window=3)
        for method in ("published", "pooled")
    )
    near, total = near_printed(results)
    return f"""
        Of the {total} rates and estimates in the paper's Tables 1 and 2, {near} come within 0.03, but
        only from a generator other than the one described, and one whose days are in effect
        independent. With a correlation of 0.5 between days of use and a 3-day window, the published
        intercept averages {published.mean:.2f} for a true {published.truth:.2f}, and its 95% intervals
        cover {published.coverage:.1%}. The default gives {pooled.mean:.2f}, and covers
        {pooled.coverage:.1%}.
    """
