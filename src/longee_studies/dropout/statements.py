"""The dropout paper's statements about its estimator and its simulation, at its printed dropout model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from longee_studies.dropout.curves import CURVES, largest_bias, simulated, variant
from longee_studies.dropout.settings import (
    FITTED_SLOPE,
    FULL,
    OTHER_RHO,
    PAPERS_REPLICATES,
    PRINTED_SLOPE,
    RHO,
    SOLVED,
    WEIGHTING,
    variant_name,
)
from longee_studies.dropout.simulation_claims import ROUNDED_SLOPE
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.ledger import (
    ERRORS,
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Evidence,
    margin,
    simulated_statement,
)

ZEROED_ROWS_AND_ROOTS = "missed rows set to zero, and square-root weights"
# A change of this many standard deviations adds an eighth to the estimator's spread.
_LITTLE_IMPACT = 0.5
_LARGE_SAMPLE: dict[str, Any] = {"n": 300, "slope": PRINTED_SLOPE, "covariance": "right"}


def _largest_bias(
    results: Results, slope: float, curve: str, weighting: str, n: int = 30, *, in_sds: bool = False
) -> tuple[float, float]:
    """Of the estimator as section 4.2 prints it, so that the two fits differ in their weights alone."""
    return largest_bias(variant(results, curve, variant_name(weighting), n, slope), in_sds=in_sds)


def _biases(curve: str, results: Results, slope: float) -> Evidence:
    limit = CURVES[curve][1]
    sizes, errors = np.transpose(
        [_largest_bias(results, slope, curve, "unweighted", n) for n in (30, 300)]
    )
    return Evidence(
        margin(sizes - [limit, limit / 2], errors),
        f"The largest bias is {sizes[0]:.3f} with 30 animals and {sizes[1]:.3f} with 300, where the test "
        f"asks for {limit} and {limit / 2}.",
    )


def _weights_help(curve: str, results: Results, slope: float) -> Evidence:
    (plain, first), (weighted, second) = (
        _largest_bias(results, slope, curve, weighting) for weighting in WEIGHTING
    )
    return Evidence(
        margin(plain - weighted, np.hypot(first, second)),
        f"The largest bias is {weighted:.3f} with them and {plain:.3f} without.",
    )


def _covariance_suffers_more(results: Results, slope: float) -> Evidence:
    """It must hold with 300 animals too, or it is the small sample's doing and not the dropout's."""
    found = np.array(
        [
            [_largest_bias(results, slope, curve, "unweighted", n, in_sds=True) for n in (30, 300)]
            for curve in ("mean", *CURVES)
        ]
    )
    sizes = found[..., 0]
    errors = found[..., 1]
    small, large = ("{:.2f}, {:.2f} and {:.2f}".format(*one) for one in sizes.T)
    return Evidence(
        margin(sizes[1:] - sizes[0], np.hypot(errors[1:], errors[0])),
        f"In standard deviations, the largest biases of the mean, the lags and the variances are {small} "
        f"with 30 animals, and {large} with 300.",
    )


def _consistent(curves: tuple[str, ...], results: Results, method: str) -> Evidence:
    rows = pd.concat(simulated(results, curve, method=method, **_LARGE_SAMPLE) for curve in curves)
    return limits.consistency(rows, "With 300 animals")


def _normal(results: Results, method: str) -> Evidence:
    rows = results.replicates("growth", **_LARGE_SAMPLE)
    where = "With 300 animals, over the points of the three curves,"
    return limits.normality(rows[rows["method"] == method], where)


def _mended_by_default(results: Results, weigh: Callable[[Results, str], Evidence]) -> Cause:
    """The default differs from the published estimator in two things, so they are the cause if it passes."""
    mended = weigh(results, "innovation")
    evidence = (
        f"The default uses the observed rows, and weights each innovation once. {mended.text}"
    )
    return Cause(ZEROED_ROWS_AND_ROOTS, evidence) if mended.margin > 0 else Cause(evidence=evidence)


def large_sample(results: Results) -> Iterator[Claim]:
    """The limits that section 4.2 states, for the root of its three weighted equations."""
    tests: dict[str, Callable[[Results, str], Evidence]] = {
        "the weighted estimator of the mean is consistent": partial(_consistent, ("mean",)),
        "the weighted estimator of the covariance is consistent": partial(_consistent, (*CURVES,)),
        "the weighted estimator is asymptotically normal about the true value": _normal,
    }
    for text, weigh in tests.items():
        yield simulated_statement(
            "Section 4.2",
            text,
            weigh(results, "published"),
            too_few=results.manifest.replicates < PAPERS_REPLICATES,
            cause=_mended_by_default(results, weigh),
        )


def _little_impact(results: Results, fit: str, curves: tuple[str, ...], where: str) -> Evidence:
    estimate, change = (
        pd.concat(simulated(results, curve, "rho", fit=fit, method=method) for curve in curves)
        for method in ("estimate", "change")
    )
    typical_change = np.sqrt(change["mse"].to_numpy())
    ratio = typical_change / estimate["empirical_se"].to_numpy()
    relative_error = np.hypot(
        (change["mse_mcse"] / change["mse"] / 2).to_numpy(),
        (estimate["empirical_se_mcse"] / estimate["empirical_se"]).to_numpy(),
    )
    return Evidence(
        margin(_LITTLE_IMPACT - ratio, ratio * relative_error),
        f"{where} taking ρ from {RHO} to {OTHER_RHO} moves a point of these curves by at most "
        f"{ratio.max():.2f} of its standard deviation (root mean square); the test allows "
        f"{_LITTLE_IMPACT}. Of {change['replicates'].max()} pairs of fits, {change['failed'].max()} failed.",
    )


def _too_few(results: Results, experiment: str) -> bool:
    ours = results.study.experiment(experiment).replicates(results.manifest.replicates)
    return ours < PAPERS_REPLICATES


def working_correlation(results: Results) -> Iterator[Claim]:
    test = partial(simulated_statement, too_few=_too_few(results, "rho"))
    yield test(
        "Section 3",
        "ρ has little impact on the unweighted estimators of γ and λ",
        _little_impact(results, "complete data", (*CURVES,), "With 30 animals and no dropout,"),
    )
    yield test(
        "Section 6",
        "ρ has little impact on the weighted estimators of β, γ and λ",
        _little_impact(results, "weighted", ("mean", *CURVES), "With 300 animals,"),
    )


def about_the_simulation(results: Results) -> Iterator[Claim]:
    """Figure 2, for the estimator as section 4.2 prints it, with the paper's 30 animals."""

    def test(
        exhibit: str,
        text: str,
        weigh: Callable[[Results, float], Evidence],
    ) -> Claim:
        printed, fitted = (
            Evidence(np.nan, "Too few fits converged.") if np.isnan(evidence.margin) else evidence
            for evidence in (weigh(results, slope) for slope in (PRINTED_SLOPE, FITTED_SLOPE))
        )
        text_of_both = (
            f"{printed.text} (With a slope of {FITTED_SLOPE}, which gives the printed dropout rate: "
            f"{fitted.text})"
        )
        return simulated_statement(
            exhibit,
            text,
            printed._replace(text=text_of_both),
            too_few=_too_few(results, "conventions"),
            cause=Cause(ROUNDED_SLOPE) if fitted.margin >= ERRORS else UNKNOWN_CAUSE,
        )

    for curve, (name, _) in CURVES.items():
        yield test(
            "Figure 2",
            f"dropout biases the unweighted {name} substantially",
            partial(_biases, curve),
        )
        yield test(
            "Figure 2",
            f"the published weights reduce the bias of the {name}",
            partial(_weights_help, curve),
        )
    yield test(
        "Figure 2",
        "dropout biases the unweighted covariance curves more than the mean",
        _covariance_suffers_more,
    )


def conclusion(results: Results) -> Iterator[Claim]:
    """Section 7 speaks of the method, so it is tested in a large sample, in which the fits converge."""
    (plain, plain_error), (weighted, weighted_error) = (
        largest_bias(
            variant(results, "mean", variant_name(weighting, FULL, SOLVED), 300, PRINTED_SLOPE)
        )
        for weighting in WEIGHTING
    )
    yield simulated_statement(
        "Section 7",
        "the published weights help to remove the bias of the mean",
        Evidence(
            margin(plain - weighted, np.hypot(plain_error, weighted_error)),
            f"With 300 animals, the root of the paper's equations has a largest bias of {weighted:.2f} kg "
            f"with the weights and {plain:.2f} kg without.",
        ),
        too_few=_too_few(results, "conventions"),
        cause=_mended_by_default(results, partial(_consistent, ("mean",))),
    )
