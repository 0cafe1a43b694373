"""The dropout study's headline."""

from longee_studies.dropout.curves import MATCHED, simulated
from longee_studies.pipeline.results import Results
from longee_studies.reporting.prose import largest, span


def weights(results: Results) -> str:
    published, plain = (
        simulated(results, "mean", n=300, covariance="right", method=method)
        for method in ("published", "unweighted")
    )
    default = simulated(results, "mean", n=300, method="innovation")
    rate = results.cell("growth", "design", "dropout", n=300, covariance="right", stay=MATCHED).mean
    return f"""
        In the paper's own design, with {rate:.0f}% dropout and 300 animals, its weighted mean is
        {span(-published["bias"], ".1f")} kg too low, while the unweighted fit that it sets out to correct is
        within {largest(plain["bias"], ".2f")} kg. Weights are needed only when the covariance model is wrong.
        The default, which weights each innovation, is within {largest(default["bias"], ".2f")} kg either way,
        and its 95% intervals cover {span(default["coverage"], ".1%")}.
    """
