"""The misreporting study's conclusion and headline."""

from longee_workflow.pipeline.results import Results


def conclusion(results: Results) -> str:
    rows = results.summary("as_described", term="treatment").set_index("scenario")
    bias = (rows["median"] - rows["truth"]).abs()
    left = (bias[rows["method"] == "MCGEE"] / bias[rows["method"] == "GEE"]).max()
    grid = results.summary("as_described", method="published", term=["intercept", "treatment"])
    windows = results.summary(
        "assumptions", method="published", term="intercept", varies="use", level=0.0, p0=0.05
    )
    worst = windows.loc[windows["coverage"].idxmin()]
    return f"""
        The paper corrects GEE for false self-reports with the help of a weekly test, and concludes that
        this removes most of the bias. **That conclusion stands when days of use are independent**, as
        they nearly are in its simulation: at most {left:.0%} of the bias in the median treatment effect is
        left (Figure 1). Still, its 95% intervals for the two coefficients cover as little as
        {grid["coverage"].min():.1%} on its own grid (Table A5). On independent days with a
        {worst["window"]}-day window, those for the intercept cover {worst["coverage"]:.1%} (Figure A2).
        Its claim that the method also works when days are dependent does not stand. Most of its printed
        simulation results do not match the generator that it describes. Most do match one in which a
        false report can be flipped back.
    """


def dependence(results: Results) -> str:
    plain, published, pooled = (
        results.cell("assumptions", method, "intercept", varies="use", level=0.5, window=3)
        for method in ("GEE", "published", "pooled")
    )
    return f"""
        With a correlation of 0.5 between days of use and a test that looks back 3 days, the published
        intercept averages {published.mean:.2f} for a true {published.truth:.2f}, and its 95% intervals
        cover {published.coverage:.1%}. Uncorrected GEE gives {plain.mean:.2f}. longee's default gives
        {pooled.mean:.2f}, and covers {pooled.coverage:.1%}. With a 1-day window, dependence adds
        almost no bias.
    """
