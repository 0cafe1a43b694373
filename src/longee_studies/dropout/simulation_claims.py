"""The ledger's rows for the dropout paper's simulation, judged at its printed dropout model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from longee_studies.dropout.curves import CURVES, largest_bias, simulated, variant
from longee_studies.dropout.settings import (
    ANY_TIME,
    AS_PRINTED,
    MATCHED,
    PAPERS_REPLICATES,
    WEIGHTING,
    variant_name,
)
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.joint import judged_jointly
from longee_workflow.reporting.ledger import (
    ERRORS,
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Evidence,
    agrees,
    both_runs,
    margin,
    number,
    simulated_statement,
)

HEADINGS = {
    "dropout_mean": "Mean dropout rate, %",
    "dropout_min": "Lowest dropout rate in 100 sets, %",
    "dropout_max": "Highest dropout rate in 100 sets, %",
    "fifth_max": "Highest chance of dropout at the fifth weighing in 100 sets, %",
    "alpha0": "Mean of α0",
    "alpha1": "Mean of α1",
    "alpha0_se": "Standard error of α0",
    "alpha1_se": "Standard error of α1",
}

_TOO_LITTLE_DROPOUT = "the printed dropout model gives too little dropout"
_INSIDE = Cause(
    "weights inside the inverse covariance",
    "Root weights on both sides of a non-diagonal matrix, zero for a missed row, bias the equation for "
    "the mean. Weighting each innovation once does not.",
)


def design_value(results: Results, measure: str, stay: float) -> tuple[float, float]:
    """Our value of a number in section 5, and the error of its difference from the paper's."""
    if not measure.startswith("alpha"):
        # One of these replicates is a whole run like the paper's.
        cell = results.cell("rates", "staying", measure, stay=stay, leave=ANY_TIME)
        return cell.mean, both_runs(cell.mean_mcse, cell.replicates, 1)
    term, _, kind = measure.partition("_")
    cell = results.cell("growth", "dropout model", term, n=30, stay=stay)
    name = "empirical_se" if kind else "mean"
    error = both_runs(getattr(cell, f"{name}_mcse"), cell.replicates, PAPERS_REPLICATES)
    return getattr(cell, name), error


def _section5_claim(results: Results, row: Any) -> Claim:
    ours, matched = (design_value(results, row.measure, stay) for stay in (AS_PRINTED, MATCHED))
    other = (
        f"With an intercept of {MATCHED}, chosen to give the printed rate, it is {matched[0]:.3g}."
    )
    # The intercept was fitted to the mean rate, so it cannot account for that one.
    is_accounted_for = row.measure != "dropout_mean" and agrees(row.printed, *matched)
    note = (
        "Ours is the SD over replicates, which a few nearly separated sets dominate. If the paper means "
        f"the error of its average of 100, ours is {ours[0] / PAPERS_REPLICATES**0.5:.3g}."
    )
    return number(
        row.exhibit,
        HEADINGS[row.measure],
        row.printed,
        *ours,
        too_few=results.manifest.replicates < PAPERS_REPLICATES,
        cause=Cause(_TOO_LITTLE_DROPOUT, other) if is_accounted_for else Cause(evidence=other),
        note=note * row.measure.endswith("_se"),
    )


def section5(results: Results) -> Iterator[Claim]:
    claims = {
        row.measure: _section5_claim(results, row)
        for row in results.printed("Section 5").itertuples()
    }
    rows = results.replicates("growth", n=30, stay=AS_PRINTED).query("method == 'dropout model'")
    estimates = rows.pivot(index="replicate", columns="term", values="estimate")
    means = {name: claims[name] for name in ("alpha0", "alpha1")}
    yield from (claims | judged_jointly(means, estimates, PAPERS_REPLICATES)).values()


def _largest_bias(
    results: Results, stay: float, curve: str, weighting: str, n: int = 30, *, in_sds: bool = False
) -> tuple[float, float]:
    """Of the estimator as section 4.2 prints it, so that the two fits differ in their weights alone."""
    return largest_bias(variant(results, curve, variant_name(weighting), n, stay), in_sds=in_sds)


def _biases(curve: str, results: Results, stay: float) -> Evidence:
    limit = CURVES[curve][1]
    sizes, errors = np.transpose(
        [_largest_bias(results, stay, curve, "unweighted", n) for n in (30, 300)]
    )
    return Evidence(
        margin(sizes - [limit, limit / 2], errors),
        f"The largest bias is {sizes[0]:.3f} with 30 animals and {sizes[1]:.3f} with 300, where the test "
        f"asks for {limit} and {limit / 2}.",
    )


def _weights_help(curve: str, results: Results, stay: float) -> Evidence:
    (plain, first), (weighted, second) = (
        _largest_bias(results, stay, curve, weighting) for weighting in WEIGHTING
    )
    form = "{:.2f} kg" if curve == "mean" else "{:.3f}"
    return Evidence(
        margin(plain - weighted, np.hypot(first, second)),
        f"The largest bias is {form.format(weighted)} with them and {form.format(plain)} without.",
    )


def _covariance_suffers_more(results: Results, stay: float) -> Evidence:
    """It must hold with 300 animals too, or it is the small sample's doing and not the dropout's."""
    found = np.array(
        [
            [_largest_bias(results, stay, curve, "unweighted", n, in_sds=True) for n in (30, 300)]
            for curve in ("mean", *CURVES)
        ]
    )
    sizes, errors = found[..., 0], found[..., 1]
    small, large = ("{:.2f}, {:.2f} and {:.2f}".format(*one) for one in sizes.T)
    return Evidence(
        margin(sizes[1:] - sizes[0], np.hypot(errors[1:], errors[0])),
        f"In standard deviations, the largest biases of the mean, the lags and the variances are {small} "
        f"with 30 animals, and {large} with 300.",
    )


def _consistent(results: Results, stay: float) -> Evidence:
    rows = simulated(results, "mean", n=300, stay=stay, covariance="right", method="published")
    return limits.consistency(rows, "With 300 animals, for the mean in kg,")


def statements(results: Results) -> Iterator[Claim]:
    def test(
        exhibit: str,
        text: str,
        weigh: Callable[[Results, float], Evidence],
        cause: Cause = UNKNOWN_CAUSE,
        experiment: str = "conventions",
    ) -> Claim:
        printed, matched = (
            Evidence(np.nan, "Too few fits converged.") if np.isnan(found.margin) else found
            for found in (weigh(results, stay) for stay in (AS_PRINTED, MATCHED))
        )
        both = (
            f"{printed.text} (With an intercept of {MATCHED}, which gives about the printed "
            f"dropout rate: {matched.text})"
        )
        ours = results.study.experiment(experiment).replicates(results.manifest.replicates)
        return simulated_statement(
            exhibit,
            text,
            printed._replace(text=both),
            too_few=ours < PAPERS_REPLICATES,
            cause=Cause(_TOO_LITTLE_DROPOUT) if matched.margin >= ERRORS else cause,
        )

    yield test(
        "Section 4.2", "the weighted estimator is consistent", _consistent, _INSIDE, "growth"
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
    yield test(
        "Section 7",
        "the published weights help to remove the bias of the mean",
        partial(_weights_help, "mean"),
        _INSIDE,
    )
