"""The ledger's rows for the numbers of the dropout paper's simulation, at its printed dropout model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from longee_studies.dropout.settings import (
    ANY_TIME,
    FITTED_SLOPE,
    PAPERS_REPLICATES,
    PRINTED_SLOPE,
    ROUNDING_LIMITS,
)
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting.joint import judged_jointly
from longee_workflow.reporting.ledger import (
    Cause,
    Claim,
    agrees,
    difference_mcse,
    number,
)
from longee_workflow.reporting.prose import span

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

_COEFFICIENTS = ("alpha0", "alpha1")
ROUNDED_SLOPE = "the dropout model's slope is printed rounded"


def section5_value(results: Results, measure: str, slope: float) -> tuple[float, float]:
    """Our value of a number in section 5 at a slope, and the error of its difference from the paper's."""
    if not measure.startswith("alpha"):
        # A replicate of this experiment is a whole run like the paper's.
        cell = results.cell("rates", "staying", measure, slope=slope, leave=ANY_TIME)
        return cell.mean, difference_mcse(cell.mean_mcse, cell.replicates, 1)
    term, _, kind = measure.partition("_")
    cell = results.cell("growth", "dropout model", term, n=30, slope=slope)
    name = "empirical_se" if kind else "mean"
    error = difference_mcse(getattr(cell, f"{name}_mcse"), cell.replicates, PAPERS_REPLICATES)
    return getattr(cell, name), error


def _matches_at_fitted_slope(results: Results, printed: Mapping[str, str], measure: str) -> bool:
    # The mean rate matches by construction, so the rates that were not fitted must bear it out.
    names = (measure, "dropout_min", "dropout_max") if measure == "dropout_mean" else (measure,)
    return all(
        agrees(printed[name], *section5_value(results, name, FITTED_SLOPE)) for name in names
    )


def _with_rounded_slope_evidence(
    results: Results, claim: Claim, measure: str, is_the_cause: bool
) -> Claim:
    """A claim that differs, with a note of our value at the slope fitted to the printed mean rate.

    With `is_the_cause`, the rounding of the printed slope is named as the cause.
    """
    evidence = (
        f"With a slope of {FITTED_SLOPE}, which rounds to the printed one and is fitted to the printed "
        f"mean rate, ours is {section5_value(results, measure, FITTED_SLOPE)[0]:.3g}."
    )
    if measure == "dropout_mean":
        rates = [section5_value(results, measure, slope)[0] for slope in ROUNDING_LIMITS]
        evidence += f" Slopes that round to {PRINTED_SLOPE} give {span(rates, '.0f')}."
    elif measure == "fifth_max":
        evidence += (
            " That is a set's average chance; the share of the worst set that does leave there is "
            f"{section5_value(results, 'fifth_lost_max', FITTED_SLOPE)[0]:.0f}."
        )
    elif measure in _COEFFICIENTS and not is_the_cause:
        evidence += " Judged jointly, the two coefficients differ there too."
    if is_the_cause:
        return claim.differing(Cause(ROUNDED_SLOPE, evidence))
    return replace(claim, note=f"{claim.note} {evidence}")


def _section5_claim(
    results: Results, printed: Mapping[str, str], measure: str, slope: float
) -> Claim:
    value, error = section5_value(results, measure, slope)
    note = (
        "Ours is the SD over replicates, which a few nearly separated sets dominate. If the paper means "
        f"the error of its average of 100, ours is {value / PAPERS_REPLICATES**0.5:.3g}."
    )
    return number(
        "Section 5",
        HEADINGS[measure],
        printed[measure],
        value,
        error,
        too_few=results.manifest.replicates < PAPERS_REPLICATES,
        note=note if measure.endswith("_se") else "",
    )


def _coefficient_means(
    results: Results, printed: Mapping[str, str], slope: float
) -> dict[str, Claim]:
    """The claims of the means of the dropout model's two coefficients, judged singly and jointly."""
    claims = {name: _section5_claim(results, printed, name, slope) for name in _COEFFICIENTS}
    rows = results.replicates("growth", n=30, slope=slope).query("method == 'dropout model'")
    estimates = rows.pivot(index="replicate", columns="term", values="estimate")
    return judged_jointly(claims, estimates, PAPERS_REPLICATES)


def section5(results: Results) -> Iterator[Claim]:
    printed = results.printed("Section 5").set_index("measure")["printed"].to_dict()
    as_written, at_fitted_slope = (
        _coefficient_means(results, printed, slope) for slope in (PRINTED_SLOPE, FITTED_SLOPE)
    )
    for measure in printed:
        claim = as_written.get(measure) or _section5_claim(results, printed, measure, PRINTED_SLOPE)
        if claim.verdict == "differs":
            if measure in at_fitted_slope:
                matches = at_fitted_slope[measure].is_match
            else:
                matches = _matches_at_fitted_slope(results, printed, measure)
            claim = _with_rounded_slope_evidence(results, claim, measure, matches)
        yield claim
