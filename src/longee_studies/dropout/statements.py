"""The dropout paper's statements about its estimator and its simulation, at its printed dropout model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from longee_studies.dropout.curves import CURVES, largest_bias, simulated_curve, variant_curve
from longee_studies.dropout.settings import (
    FITTED_SLOPE,
    FULL_SCHEDULE,
    OTHER_RHO,
    PAPERS_REPLICATES,
    PRINTED_SLOPE,
    RHO,
    SOLVED_GAMMA,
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


def _bias_as_printed(
    results: Results, slope: float, curve: str, weighting: str, n: int = 30, *, in_sds: bool = False
) -> tuple[float, float]:
    """The largest bias along a curve, and its error, for the estimator as section 4.2 prints it.

    The weighted and the unweighted fit then differ in their weights alone.
    """
    return largest_bias(
        variant_curve(results, curve, variant_name(weighting), n, slope), in_sds=in_sds
    )


def _dropout_biases(curve: str, results: Results, slope: float) -> Evidence:
    """Whether the unweighted curve's bias is substantial with 30 animals, and half that limit with 300."""
    limit = CURVES[curve][1]
    biases, errors = np.transpose(
        [_bias_as_printed(results, slope, curve, "unweighted", n) for n in (30, 300)]
    )
    return Evidence(
        margin(biases - [limit, limit / 2], errors),
        f"The largest bias is {biases[0]:.3f} with 30 animals and {biases[1]:.3f} with 300, where the "
        f"test asks for {limit} and {limit / 2}.",
    )


def _weights_help(curve: str, results: Results, slope: float) -> Evidence:
    """Whether the weights reduce a curve's largest bias, with 30 animals."""
    (unweighted, unweighted_error), (weighted, weighted_error) = (
        _bias_as_printed(results, slope, curve, weighting) for weighting in WEIGHTING
    )
    return Evidence(
        margin(unweighted - weighted, np.hypot(unweighted_error, weighted_error)),
        f"The largest bias is {weighted:.3f} with them and {unweighted:.3f} without.",
    )


def _covariance_suffers_more(results: Results, slope: float) -> Evidence:
    """Whether both unweighted covariance curves are more biased than the mean, in standard deviations.

    That must hold with 300 animals too, or it is the small sample's doing and not the dropout's.
    """
    biases_and_errors = np.array(
        [
            [
                _bias_as_printed(results, slope, curve, "unweighted", n, in_sds=True)
                for n in (30, 300)
            ]
            for curve in ("mean", *CURVES)
        ]
    )
    biases = biases_and_errors[..., 0]
    errors = biases_and_errors[..., 1]
    with_30, with_300 = ("{:.2f}, {:.2f} and {:.2f}".format(*by_curve) for by_curve in biases.T)
    return Evidence(
        margin(biases[1:] - biases[0], np.hypot(errors[1:], errors[0])),
        "In standard deviations, the largest biases of the mean, the lags and the variances are "
        f"{with_30} with 30 animals, and {with_300} with 300.",
    )


def _consistent(curves: tuple[str, ...], results: Results, method: str) -> Evidence:
    rows = pd.concat(
        simulated_curve(results, curve, method=method, **_LARGE_SAMPLE) for curve in curves
    )
    return limits.consistency(rows, "With 300 animals")


def _normal(results: Results, method: str) -> Evidence:
    rows = results.replicates("growth", **_LARGE_SAMPLE)
    opening = "With 300 animals, over the points of the three curves,"
    return limits.normality(rows[rows["method"] == method], opening)


def _cause_from_default(results: Results, evidence_of: Callable[[Results, str], Evidence]) -> Cause:
    """The cause of the published estimator's failure in a test, which is known if the default passes.

    The default differs from the published estimator in two things, so those are then the cause.
    """
    default = evidence_of(results, "innovation")
    text = f"The default uses the observed rows, and weights each innovation once. {default.text}"
    return Cause(ZEROED_ROWS_AND_ROOTS, text) if default.margin > 0 else Cause(evidence=text)


def large_sample(results: Results) -> Iterator[Claim]:
    """The claims of the limits that section 4.2 states for the root of its three weighted equations."""
    tests: dict[str, Callable[[Results, str], Evidence]] = {
        "the weighted estimator of the mean is consistent": partial(_consistent, ("mean",)),
        "the weighted estimator of the covariance is consistent": partial(_consistent, (*CURVES,)),
        "the weighted estimator is asymptotically normal about the true value": _normal,
    }
    for text, evidence_of in tests.items():
        yield simulated_statement(
            "Section 4.2",
            text,
            evidence_of(results, "published"),
            too_few=results.manifest.replicates < PAPERS_REPLICATES,
            cause=_cause_from_default(results, evidence_of),
        )


def _little_impact(results: Results, fit: str, curves: tuple[str, ...], opening: str) -> Evidence:
    """Whether changing rho moves every point of the curves little, compared with its spread."""
    estimate, change = (
        pd.concat(
            simulated_curve(results, curve, "rho", fit=fit, method=method) for curve in curves
        )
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
        f"{opening} taking ρ from {RHO} to {OTHER_RHO} moves a point of these curves by at most "
        f"{ratio.max():.2f} of its standard deviation (root mean square); the test allows "
        f"{_LITTLE_IMPACT}. Of {change['replicates'].max()} pairs of fits, {change['failed'].max()} failed.",
    )


def _has_too_few_replicates(results: Results, experiment: str) -> bool:
    replicates = results.study.experiment(experiment).replicates(results.manifest.replicates)
    return replicates < PAPERS_REPLICATES


def working_correlation(results: Results) -> Iterator[Claim]:
    """The statements that the working correlation rho has little impact."""
    test = partial(simulated_statement, too_few=_has_too_few_replicates(results, "rho"))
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


def _noting_failures(evidence: Evidence) -> Evidence:
    """The evidence, or if it has no margin, a note that too few fits converged."""
    return Evidence(np.nan, "Too few fits converged.") if np.isnan(evidence.margin) else evidence


def about_the_simulation(results: Results) -> Iterator[Claim]:
    """The statements about Figure 2, for the estimator as section 4.2 prints it, with 30 animals."""

    def test(
        exhibit: str,
        text: str,
        evidence_of: Callable[[Results, float], Evidence],
    ) -> Claim:
        at_printed_slope = _noting_failures(evidence_of(results, PRINTED_SLOPE))
        at_fitted_slope = _noting_failures(evidence_of(results, FITTED_SLOPE))
        full_text = (
            f"{at_printed_slope.text} (With a slope of {FITTED_SLOPE}, which gives the printed dropout "
            f"rate: {at_fitted_slope.text})"
        )
        return simulated_statement(
            exhibit,
            text,
            at_printed_slope._replace(text=full_text),
            too_few=_has_too_few_replicates(results, "conventions"),
            cause=Cause(ROUNDED_SLOPE) if at_fitted_slope.margin >= ERRORS else UNKNOWN_CAUSE,
        )

    for curve, (name, _) in CURVES.items():
        yield test(
            "Figure 2",
            f"dropout biases the unweighted {name} substantially",
            partial(_dropout_biases, curve),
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
    """Section 7's statement that the weights help to remove the bias of the mean.

    It speaks of the method, so it is tested in a large sample, in which the fits converge.
    """
    methods = [variant_name(weighting, FULL_SCHEDULE, SOLVED_GAMMA) for weighting in WEIGHTING]
    (unweighted, unweighted_error), (weighted, weighted_error) = (
        largest_bias(variant_curve(results, "mean", method, 300, PRINTED_SLOPE))
        for method in methods
    )
    yield simulated_statement(
        "Section 7",
        "the published weights help to remove the bias of the mean",
        Evidence(
            margin(unweighted - weighted, np.hypot(unweighted_error, weighted_error)),
            f"With 300 animals, the root of the paper's equations has a largest bias of {weighted:.2f} kg "
            f"with the weights and {unweighted:.2f} kg without.",
        ),
        too_few=_has_too_few_replicates(results, "conventions"),
        cause=_cause_from_default(results, partial(_consistent, ("mean",))),
    )
