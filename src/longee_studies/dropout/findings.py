"""The dropout study's conclusion and headline."""

import pandas as pd

from longee_studies.dropout.curves import simulated
from longee_studies.dropout.settings import AS_PRINTED, MATCHED
from longee_studies.dropout.simulation_claims import design_value
from longee_studies.pipeline.results import Results
from longee_studies.reporting.prose import largest, span


def conclusion(results: Results) -> str:
    published, plain = (
        simulated(results, "mean", n=30, stay=AS_PRINTED, method=method)["bias"]
        for method in ("published", "unweighted")
    )
    missing = [name for name in ("cattle", "panss") if results.is_synthetic(name)]
    examples = {
        0: "Its two examples are judged here on the real data.",
        1: "One of its two examples needs real data that this run does not have.",
        2: "Its two examples need the real data, which this run does not have.",
    }[len(missing)]
    return f"""
        The paper concludes that dropout biases the joint estimate of the mean and the covariance, and that
        its weights remove the bias. **That conclusion does not stand in our simulation of its design.**
        With its 30 animals and its printed dropout model, the unweighted mean is within
        {largest(plain, ".2f")} kg of the truth, and the weighted one is {span(-published, ".1f")} kg too low.
        The large bias that it reports in the unweighted covariance does not appear. The text can be taken
        in two ways on both the dropout model and the weights, and our report says which we ran. {examples}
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
        too low, so more animals do not help. The unweighted one is within
        {largest(mean("unweighted", "right")["bias"], ".2f")} kg if the covariance model is right, and up to
        {largest(mean("unweighted", "wrong")["bias"], ".1f")} kg off if it is wrong, which is when weights
        are needed. longee's default is within {largest(default["bias"], ".2f")} kg either way, and its 95%
        intervals cover {span(default["coverage"], ".1%")}.
    """
