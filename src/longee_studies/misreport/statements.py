"""The misreporting paper's theorems, and what its prose says of the simulations."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee_studies.misreport.claims import ALTERNATIVES
from longee_studies.misreport.settings import OVERWRITING
from longee_workflow.declare import PAPER_REPLICATES
from longee_workflow.pipeline.results import Results
from longee_workflow.reporting import limits
from longee_workflow.reporting.ledger import (
    UNKNOWN_CAUSE,
    Cause,
    Claim,
    Evidence,
    margin,
    simulated_statement,
)

_KEYS = ["window", "subjects", "days", "p0", "p1", "term"]
_COEFFICIENTS = ["intercept", "treatment"]
# How far an estimate may move, or lie from its true value, and still count as much the same.
_SIMILAR = 0.05
_FEW_TESTS = "each subject's rates come from few tests"


def _by_method(
    summary: pd.DataFrame, measure: str, **filters: int | str | list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A measure and its Monte Carlo error, each with a column for GEE and one for MCGEE.

    The measure may be `abs_bias`, the absolute bias of the median. `filters` select the rows.
    """
    rows = summary[summary["method"].isin(["GEE", "MCGEE"])]
    for name, values in filters.items():
        rows = rows[rows[name].isin(np.atleast_1d(values))]
    rows = rows.assign(
        abs_bias=(rows["median"] - rows["truth"]).abs(), abs_bias_mcse=rows["median_mcse"]
    )
    wide = rows.pivot(index=_KEYS, columns="method", values=[measure, f"{measure}_mcse"])
    return wide[measure], wide[f"{measure}_mcse"]


def _steps(values: pd.Series, errors: pd.Series, *settings: str) -> tuple[FloatArray, FloatArray]:
    """The change in `values` at each step up in one of the two-level `settings`, and its error."""
    changes = [np.diff(values.unstack(name)).ravel() for name in settings]
    change_errors = [np.linalg.norm(errors.unstack(name), axis=1) for name in settings]
    return np.concatenate(changes), np.concatenate(change_errors)


def _bias_much_lower(window: int, summary: pd.DataFrame) -> Evidence:
    """Whether MCGEE's bias in the treatment effect is under half of GEE's in every scenario."""
    bias, error = _by_method(summary, "abs_bias", window=window, term="treatment")
    return Evidence(
        margin(bias["GEE"] / 2 - bias["MCGEE"], np.hypot(error["GEE"] / 2, error["MCGEE"])),
        f"It is at most {(bias['MCGEE'] / bias['GEE']).max():.0%} of GEE's; the test asks for under half.",
    )


def _gap_widens(window: int, summary: pd.DataFrame) -> Evidence:
    """Whether the gap between GEE's bias and MCGEE's widens as either error rate grows."""
    bias, error = _by_method(summary, "abs_bias", window=window, term="treatment")
    gap = bias["GEE"] - bias["MCGEE"]
    gap_error = np.hypot(error["GEE"], error["MCGEE"])
    changes, errors = _steps(gap, gap_error, "p0", "p1")
    text = f"It widens at {(changes > 0).sum()} of the {len(changes)} steps up in a rate."
    return Evidence(margin(changes, errors), text)


def _standard_errors_fall(window: int, summary: pd.DataFrame) -> Evidence:
    se, error = _by_method(summary, "median_se", window=window, term=_COEFFICIENTS)
    changes, errors = _steps(se.stack(), error.stack(), "subjects", "days")
    text = f"They fall at {(changes < 0).sum()} of the {len(changes)} steps up in N or T."
    return Evidence(margin(-changes, errors), text)


def _rates_similar(window: int, summary: pd.DataFrame) -> Evidence:
    """Whether MCGEE's estimated error rates are near their stated values."""
    gap, error = _by_method(summary, "abs_bias", window=window, term=["p0", "p1"])
    return Evidence(
        margin(_SIMILAR - gap["MCGEE"], error["MCGEE"]),
        f"They are up to {gap['MCGEE'].max():.3f} from the stated values; the test allows {_SIMILAR}.",
    )


def _wider_window_is_steadier(summary: pd.DataFrame) -> Evidence:
    spread, error = _by_method(summary, "empirical_se", term="treatment")
    changes, errors = _steps(spread["MCGEE"], error["MCGEE"], "window")
    return Evidence(
        margin(-changes.sum(), np.linalg.norm(errors)),
        f"The treatment effect's SD is smaller in {(changes < 0).sum()} of {len(changes)} scenarios, "
        f"and changes by {changes.mean():+.3f} on average.",
    )


def _wider_window_is_less_accurate(summary: pd.DataFrame) -> Evidence:
    bias, error = _by_method(summary, "abs_bias", term=_COEFFICIENTS)
    changes, errors = _steps(bias["MCGEE"], error["MCGEE"], "window")
    rise = changes.mean()
    return Evidence(
        margin([rise, _SIMILAR - rise], np.linalg.norm(errors) / len(changes)),
        f"The absolute bias of the median is larger for {(changes > 0).sum()} of {len(changes)} "
        f"coefficients, and changes by {rise:+.3f} on average; the test asks for a rise under {_SIMILAR}.",
    )


def _about_the_tables(results: Results, too_few: bool) -> Iterator[Claim]:
    described, overwriting = (results.summary(name) for name in ("as_described", "overwriting"))

    def test(
        exhibit: str,
        text: str,
        evidence_of: Callable[[pd.DataFrame], Evidence],
        cause: Cause = UNKNOWN_CAUSE,
    ) -> Claim:
        reading = OVERWRITING, evidence_of(overwriting)
        return simulated_statement(
            exhibit,
            text,
            evidence_of(described),
            reading=reading,
            alternatives=ALTERNATIVES,
            too_few=too_few,
            cause=cause,
        )

    for window in (1, 4):
        window_label = f"({window}-day window)"
        yield test(
            "Figure 1",
            f"MCGEE's bias is much lower than GEE's in every case {window_label}",
            partial(_bias_much_lower, window),
        )
        yield test(
            "Figure 1",
            f"the gap between the two biases widens as p0 or p1 grows {window_label}",
            partial(_gap_widens, window),
            Cause(
                evidence="MCGEE's own bias can grow with p1 faster than GEE's, as it does in print."
            ),
        )
        yield test(
            "Section 4",
            f"standard errors fall as N and T grow {window_label}",
            partial(_standard_errors_fall, window),
        )
        yield test(
            "Section 4",
            f"the estimated rates are very similar to their true values {window_label}",
            partial(_rates_similar, window),
            Cause(_FEW_TESTS, "Eq. 8 is then biased, and the printed tables show the same gaps."),
        )
    yield test(
        "Section 4",
        "MCGEE is more stable with a 4-day window than with a 1-day one",
        _wider_window_is_steadier,
    )
    yield test(
        "Section 4",
        "MCGEE is slightly less accurate with a 4-day window than with a 1-day one",
        _wider_window_is_less_accurate,
    )


def _intercept_moves_little(
    results: Results, varies: str, low: float, parameter_name: str
) -> Evidence:
    """Whether the mean intercept stays much the same as a dependence goes from `low` to 0.5."""
    at_low, at_high = (
        results.cell(
            "assumptions", "published", "intercept", varies=varies, level=level, window=4, p0=0.05
        )
        for level in (low, 0.5)
    )
    return Evidence(
        margin(
            _SIMILAR - abs(at_high.mean - at_low.mean),
            np.hypot(at_low.mean_mcse, at_high.mean_mcse),
        ),
        f"With a 4-day window the mean intercept moves from {at_low.mean:.3f} to {at_high.mean:.3f} as "
        f"{parameter_name} goes from {low:g} to 0.5; the test allows a move of {_SIMILAR}.",
    )


def statements(results: Results) -> Iterator[Claim]:
    too_few = results.manifest.replicates < PAPER_REPLICATES
    test = partial(simulated_statement, too_few=too_few)
    known_rates = results.summary("large", method="known rates")
    opening = "With 2000 subjects and the true rates, on independent or dependent days,"
    yield test(
        "Theorem 1",
        "with the true rates, MCGEE is consistent",
        limits.consistency(known_rates, opening),
    )
    yield test(
        "Theorem 2",
        "with the true rates, MCGEE is normal with the sandwich variance, so 95% intervals cover 95%",
        limits.coverage(known_rates, opening),
    )
    yield from _about_the_tables(results, too_few)
    yield test(
        "Section 4",
        "raising the AR(1) parameter of the logit to 0.5 changes the estimates little",
        _intercept_moves_little(
            results, "logit", 0.1, "the parameter of a daily term of variance 0.01"
        ),
    )
    one_day = results.summary("large", method="published", window=1, level=0.0, term=_COEFFICIENTS)
    yield test(
        "Section 6",
        "with a 1-day window, MCGEE with estimated rates is consistent",
        limits.consistency(one_day, "With 2000 subjects, 140 days and independent days"),
        cause=Cause(_FEW_TESTS, "More subjects do not remove that noise; the true rates do."),
    )
    yield test(
        "Section 6",
        "the method works well even when days of use are not independent",
        _intercept_moves_little(results, "use", 0.0, "the correlation between days"),
        cause=Cause(
            "eq. 8 takes days as independent",
            "It gets the probability of use from that of a negative window.",
        ),
    )
