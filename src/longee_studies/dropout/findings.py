"""The dropout study's conclusion and headline."""

import math

import pandas as pd

from longee_studies.dropout.curves import largest_bias, simulated, variant
from longee_studies.dropout.settings import (
    AS_PRINTED,
    FULL,
    MATCHED,
    PRINTED,
    SEEN,
    SOLVED,
    WEIGHTING,
    variant_name,
)
from longee_studies.dropout.simulation_claims import design_value
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import largest, span


def by_weights(
    results: Results, curve: str, n: int, stay: float, rows: str = FULL, gamma: str = PRINTED
) -> str:
    """A curve's largest bias in the table of conventions: "from" the unweighted "to" the weighted."""
    plain, weighted = (
        largest_bias(variant(results, curve, variant_name(weighting, rows, gamma), n, stay))[0]
        for weighting in WEIGHTING
    )
    if math.isnan(plain + weighted):
        return "by an amount that too few fits converged to show"
    if curve == "mean":
        return f"from {plain:.2f} to {weighted:.2f} kg"
    return f"from {plain:.3f} to {weighted:.3f}"


def conclusion(results: Results) -> str:
    low, high = (design_value(results, "dropout_mean", stay)[0] for stay in (AS_PRINTED, MATCHED))
    missing = [name for name in ("cattle", "panss") if results.is_synthetic(name)]
    examples = {
        0: "Its two examples are judged here on the real data.",
        1: "One of its two examples needs real data that this run does not have.",
        2: "Its two examples need the real data, which this run does not have.",
    }[len(missing)]
    return f"""
        The paper concludes that dropout biases the joint estimate of the mean and the covariance, and that
        its weights remove the bias. **That conclusion falls for the mean, and stands in part for the
        covariance**, which is the paper's subject. We compare fits that differ in their weights alone
        (Table A2). With its 30 animals, its dropout model and its estimator as printed, the weights take
        the largest bias of the mean {by_weights(results, "mean", 30, AS_PRINTED)}. That estimator sets
        missed rows to zero, which biases it with or without weights. The usual fit to the observed rows
        alone is nearly unbiased, and there the weights take the bias
        {by_weights(results, "mean", 30, AS_PRINTED, SEEN, SOLVED)}.

        For the covariance, the pattern of its Figure 2 does appear, with 300 animals and the dropout raised
        to {high:.0f}%, near the printed rate. The weights then take the largest bias
        {by_weights(results, "lag", 300, MATCHED)} in the lag curve, and
        {by_weights(results, "log_variance", 300, MATCHED)} in the log variance. At the {low:.0f}% that its
        printed dropout model gives, they gain little or nothing.
        The bias that they reduce is the printed
        estimator's own: the usual unweighted fit has almost none. {examples}
    """


def weights(results: Results) -> str:
    def mean(method: str, *models: str) -> pd.DataFrame:
        return simulated(
            results, "mean", n=300, stay=MATCHED, method=method, covariance=list(models)
        )

    rate = design_value(results, "dropout_mean", MATCHED)[0]
    default = mean("innovation", "right", "wrong")
    return f"""
        This design is ours: it has 300 animals, and the intercept of the dropout model is moved from
        {AS_PRINTED:g} to {MATCHED:g} to give {rate:.0f}% dropout,
        near the printed rate. The published mean is {span(-mean("published", "right")["bias"], ".1f")} kg
        too low, so more animals do not help. The usual unweighted fit, to the observed rows, is within
        {largest(mean("unweighted", "right")["bias"], ".2f")} kg if the covariance model is right, and up to
        {largest(mean("unweighted", "wrong")["bias"], ".1f")} kg off if it is wrong, which is when weights
        are needed. longee's default is within {largest(default["bias"], ".2f")} kg either way, and its 95%
        intervals cover {span(default["coverage"], ".1%")} (Figure A2).
    """
