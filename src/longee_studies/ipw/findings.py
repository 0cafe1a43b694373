"""The missing-responses study's headline."""

from longee_studies.pipeline.results import Results
from longee_studies.reporting.prose import span


def dropout(results: Results) -> str:
    def coverage(method: str) -> str:
        rows = results.summary(
            "theorems", mechanism="responses", n=1000, term="time", method=method
        )
        return span(rows["coverage"], ".1%")

    return f"""
        The estimator of Balan and Jankovic is consistent when missingness depends on covariates
        alone, as they prove, but so is plain GEE. When it depends on earlier responses, which their
        theory excludes, its 95% intervals for the time slope cover {coverage("published")} at 1000
        subjects. The default, which weights residuals by a dropout model, covers
        {coverage("residual")}.
    """
