"""The misreporting study's conclusion and headline."""

from longee_studies.misreport.doubling import doubled_subjects
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results


def evidence(results: Results) -> str:
    uncorrected, published = (
        results.cell("assumptions", method, "intercept", varies="use", level=0.5, window=3)
        for method in ("GEE", "published")
    )
    return f"""
        With a 3-day test and a correlation of 0.5 between days, the correction leaves
        {published.bias / uncorrected.bias:.0%} of the bias in the intercept (Figure A2).
    """


def details(results: Results) -> str:
    rows = results.summary("as_described", term="treatment").set_index("scenario")
    bias = (rows["median"] - rows["truth"]).abs()
    share = (bias[rows["method"] == "MCGEE"] / bias[rows["method"] == "GEE"]).max()
    grid = results.summary("as_described", method="published", term=["intercept", "treatment"])
    windows = results.summary(
        "assumptions", method="published", term="intercept", varies="use", level=0.0, p0=0.05
    )
    worst = windows.loc[windows["coverage"].idxmin()]
    pairs = doubled_subjects(results)
    return f"""
        Days are nearly independent in the paper's simulation, and there at most {share:.0%} of the bias in
        the median treatment effect is left (Figure 1). Still, its 95% intervals for the two coefficients
        cover as little as {grid["coverage"].min():.1%} on that grid (Table A6). On independent days with a
        {worst["window"]}-day window, those for the intercept cover {worst["coverage"]:.1%} (Figure A2).

        Most of its printed simulation results do not match the generator that it describes. Most do match
        one in which a false report can be flipped back. Of its {len(pairs)} pairs of standard errors for 100
        and 200 subjects, {pairs["is_impossible"].sum()} fall too little to be medians of
        {PAPER_REPLICATES} replicates, whatever their rounding (Table A5).
    """


def dependence(results: Results) -> str:
    gee, published, pooled = (
        results.cell("assumptions", method, "intercept", varies="use", level=0.5, window=3)
        for method in ("GEE", "published", "pooled")
    )
    return f"""
        With a correlation of 0.5 between days of use and a test that looks back 3 days, the published
        intercept averages {published.mean:.2f} for a true {published.truth:.2f}, and its 95% intervals
        cover {published.coverage:.1%}. Uncorrected GEE gives {gee.mean:.2f}. longee's default gives
        {pooled.mean:.2f}, and covers {pooled.coverage:.1%}. With a 1-day window, dependence adds
        almost no bias.
    """
