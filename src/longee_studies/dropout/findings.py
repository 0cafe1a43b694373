"""The dropout study's conclusion and headline."""

import math

import pandas as pd

from longee_studies.dropout.curves import largest_bias, simulated_curve, variant_curve
from longee_studies.dropout.settings import (
    ANY_TIME,
    FITTED_SLOPE,
    FULL_SCHEDULE,
    PRINTED_GAMMA,
    PRINTED_SLOPE,
    SOLVED_GAMMA,
    WEIGHTING,
    variant_name,
)
from longee_studies.dropout.simulation_claims import section5_value
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.prose import largest, span


def bias_change(
    results: Results,
    curve: str,
    n: int,
    slope: float,
    rows: str = FULL_SCHEDULE,
    gamma: str = PRINTED_GAMMA,
) -> str:
    """The phrase "from A to B" for a curve's largest bias without the weights and with them."""
    methods = [variant_name(weighting, rows, gamma) for weighting in WEIGHTING]
    unweighted, weighted = (
        largest_bias(variant_curve(results, curve, method, n, slope))[0] for method in methods
    )
    if math.isnan(unweighted + weighted):
        return "by an amount that too few fits converged to show"
    if curve == "mean":
        return f"from {unweighted:.2f} to {weighted:.2f} kg"
    return f"from {unweighted:.3f} to {weighted:.3f}"


def _dropout_percent(results: Results, slope: float) -> str:
    return f"{section5_value(results, 'dropout_mean', slope)[0]:.0f}%"


def evidence(results: Results) -> str:
    rows = simulated_curve(
        results, "mean", n=300, slope=PRINTED_SLOPE, covariance="right", method="published"
    )
    return f"""
        With the paper's dropout model and 300 animals, its weighted mean is still biased by up to
        {largest(rows["bias"], ".1f")} kg (Table A3).
    """


def details(results: Results) -> str:
    synthetic = [name for name in ("cattle", "panss") if results.is_synthetic(name)]
    examples = {
        0: "Its two examples are judged here on the real data.",
        1: "One of its two examples needs real data that this run does not have.",
        2: "Its two examples need the real data, which this run does not have.",
    }[len(synthetic)]
    small_sample = results.summary(
        "conventions",
        term="mean[0]",
        n=30,
        leave=ANY_TIME,
        method=list(map(variant_name, WEIGHTING)),
    )
    failure_rates = small_sample["failed"] / small_sample["replicates"]
    low = _dropout_percent(results, PRINTED_SLOPE)
    high = _dropout_percent(results, FITTED_SLOPE)
    return f"""
        **The designs.** With the paper's 30 animals, its printed iteration fails in
        {span(failure_rates, ".0%")} of the sets, and the others are too noisy to
        compare. So our conclusion rests on 300 animals, and on fits that differ in their weights alone
        (Table A2). Its dropout model gives {low} dropout as printed, and the {high} that it reports with a
        slope that rounds to the printed one. {examples}

        **The mean.** With 300 animals and the estimator as printed, the weights take the largest bias
        {bias_change(results, "mean", 300, PRINTED_SLOPE)} at {low} dropout, and
        {bias_change(results, "mean", 300, FITTED_SLOPE)} at {high}. The exact root of its equations,
        which differs in the estimator of the lag model, fares no better: they take its bias
        {bias_change(results, "mean", 300, PRINTED_SLOPE, FULL_SCHEDULE, SOLVED_GAMMA)} at {low}.

        **The covariance.** With 300 animals, {high} dropout and the estimator as printed, they take it
        {bias_change(results, "lag", 300, FITTED_SLOPE)} in the lag curve, and
        {bias_change(results, "log_variance", 300, FITTED_SLOPE)} in the log variance. Those biases are the
        printed estimator's own: the usual unweighted fit has almost none.

        **Intermittent missingness.** The paper proposes an extension to it, which longee has not built. For
        subjects who miss a visit and return, use `mean_covariance_gee` without `dropout=`, or `mmrm`; both
        then need a right model for the covariance. For the mean alone, `ipw_gee` weights for such gaps.
    """


def weights(results: Results) -> str:
    def mean(method: str, *models: str) -> pd.DataFrame:
        return simulated_curve(
            results, "mean", n=300, slope=FITTED_SLOPE, method=method, covariance=list(models)
        )

    rate = section5_value(results, "dropout_mean", FITTED_SLOPE)[0]
    default = mean("innovation", "right", "wrong")
    return f"""
        Take 300 animals, and the slope of {FITTED_SLOPE} that gives the printed {rate:.0f}% dropout.
        The published mean is {span(-mean("published", "right")["bias"], ".1f")} kg
        too low, so more animals do not help. The usual unweighted fit, to the observed rows, is within
        {largest(mean("unweighted", "right")["bias"], ".2f")} kg if the covariance model is right, and up to
        {largest(mean("unweighted", "wrong")["bias"], ".1f")} kg off if it is wrong, which is when weights
        are needed. longee's default is within {largest(default["bias"], ".2f")} kg either way, and its 95%
        intervals cover {span(default["coverage"], ".1%")} (Figure A2).
    """
