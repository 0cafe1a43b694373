"""The missing-responses study's conclusion and headline."""

from longee_studies.ipw.tables import by_selection
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import span


def evidence(results: Results) -> str:
    rows = results.summary("theorems", mechanism="covariates", n=1000, method="published")
    bias = (rows["bias"].abs() / rows["empirical_se"]).max()
    return f"""
        In our simulation with 1000 subjects, no coefficient's bias exceeds {bias:.2f} of its standard
        deviation (Table A4).
    """


def details(results: Results) -> str:
    example = (
        "Its worked example needs the real data, which this run does not have."
        if results.is_synthetic("indonesian")
        else "Its worked example is judged here on the real data."
    )
    rows = results.summary("theorems", mechanism="covariates", n=1000, method="published")
    excess = (rows["model_se"] / rows["empirical_se"]).max() - 1
    return f"""
        The theorems take the probabilities as known. When they are fitted, the paper's standard errors are
        up to {excess:.0%} too large with 1000 subjects. Unweighted GEE is consistent there too. The method
        does not correct for dropout that depends on earlier responses, and the paper does not say that
        it does. {example}
    """


def dropout(results: Results) -> str:
    def moderate_coverage(method: str) -> str:
        rows = results.summary(
            "theorems", mechanism="responses", n=1000, term="time", method=method
        )
        return span(rows["coverage"], ".1%")

    def severe_coverage(method: str) -> str:
        rows = by_selection(results).query("method == @method")
        return span(
            rows[(rows["selection"] > 0.6) | (rows["corr"] == "independence")]["coverage"], ".1%"
        )

    return f"""
        Under dropout on earlier responses, which the paper's theory excludes, its 95% intervals for a time
        slope cover {moderate_coverage("published")} with 1000 subjects, and those of longee's default
        {moderate_coverage("residual")} (Table A4).
        But unweighted GEE also covers {moderate_coverage("complete-case")} there, since its
        exchangeable working correlation makes up for most of the dropout. Weights are really needed when
        the dropout is more selective or the working correlation is independence. For a binary response
        unweighted GEE then covers {severe_coverage("complete-case")}, the published estimator
        {severe_coverage("published")}, and the default {severe_coverage("residual")} (Figure A4).
    """
