"""The misreporting paper's theorems, and what its prose says of the simulations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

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
    summary: pd.DataFrame, measure: str, **wanted: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A measure and its Monte Carlo error, with a column for GEE and one for MCGEE."""
    rows = summary[summary["method"].isin(["GEE", "MCGEE"])]
    for name, values in wanted.items():
        rows = rows[rows[name].isin(np.atleast_1d(values))]
    rows = rows.assign(off=(rows["median"] - rows["truth"]).abs(), off_mcse=rows["median_mcse"])
    wide = rows.pivot(index=_KEYS, columns="method", values=[measure, f"{measure}_mcse"])
    return wide[measure], wide[f"{measure}_mcse"]


def _steps(values: pd.Series, errors: pd.Series, *settings: str) -> tuple[FloatArray, FloatArray]:
    """The change at each step up in one of these settings, which have two levels, and its error."""
    changes = [np.diff(values.unstack(name)).ravel() for name in settings]
    noise = [np.linalg.norm(errors.unstack(name), axis=1) for name in settings]
    return np.concatenate(changes), np.concatenate(noise)


def _much_lower(window: int, summary: pd.DataFrame) -> Evidence:
    bias, error = _by_method(summary, "off", window=window, term="treatment")
    return Evidence(
        margin(bias["GEE"] / 2 - bias["MCGEE"], np.hypot(error["GEE"] / 2, error["MCGEE"])),
        f"It is at most {(bias['MCGEE'] / bias['GEE']).max():.0%} of GEE's; the test asks for under half.",
    )


def _gap_widens(window: int, summary: pd.DataFrame) -> Evidence:
    bias, error = _by_method(summary, "off", window=window, term="treatment")
    gap = bias["GEE"] - bias["MCGEE"]
    noise = np.hypot(error["GEE"], error["MCGEE"])
    changes, errors = _steps(gap, noise, "p0", "p1")
    text = f"It widens at {(changes > 0).sum()} of the {len(changes)} steps up in a rate."
    return Evidence(margin(changes, errors), text)


def _errors_fall(window: int, summary: pd.DataFrame) -> Evidence:
    se, error = _by_method(summary, "median_se", window=window, term=_COEFFICIENTS)
    changes, errors = _steps(se.stack(), error.stack(), "subjects", "days")
    text = f"They fall at {(changes < 0).sum()} of the {len(changes)} steps up in N or T."
    return Evidence(margin(-changes, errors), text)


def _rates_similar(window: int, summary: pd.DataFrame) -> Evidence:
    gap, error = _by_method(summary, "off", window=window, term=["p0", "p1"])
    return Evidence(
        margin(_SIMILAR - gap["MCGEE"], error["MCGEE"]),
        f"They are up to {gap['MCGEE'].max():.3f} from the stated values; the test allows {_SIMILAR}.",
    )


def _steadier(summary: pd.DataFrame) -> Evidence:
    spread, error = _by_method(summary, "empirical_se", term="treatment")
    changes, errors = _steps(spread["MCGEE"], error["MCGEE"], "window")
    return Evidence(
        margin(-changes.sum(), np.linalg.norm(errors)),
        f"The treatment effect's SD is smaller in {(changes < 0).sum()} of {len(changes)} scenarios, "
        f"and changes by {changes.mean():+.3f} on average.",
    )


def _slightly_less_accurate(summary: pd.DataFrame) -> Evidence:
    bias, error = _by_method(summary, "off", term=_COEFFICIENTS)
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
        weigh: Callable[[pd.DataFrame], Evidence],
        cause: Cause = UNKNOWN_CAUSE,
    ) -> Claim:
        reading = OVERWRITING, weigh(overwriting)
        return simulated_statement(
            exhibit,
            text,
            weigh(described),
            reading=reading,
            alternatives=ALTERNATIVES,
            too_few=too_few,
            cause=cause,
        )

    for window in (1, 4):
        where = f"({window}-day window)"
        yield test(
            "Figure 1",
            f"MCGEE's bias is much lower than GEE's in every case {where}",
            partial(_much_lower, window),
        )
        yield test(
            "Figure 1",
            f"the gap between the two biases widens as p0 or p1 grows {where}",
            partial(_gap_widens, window),
            Cause(
                evidence="MCGEE's own bias can grow with p1 faster than GEE's, as it does in print."
            ),
        )
        yield test(
            "Section 4",
            f"standard errors fall as N and T grow {where}",
            partial(_errors_fall, window),
        )
        yield test(
            "Section 4",
            f"the estimated rates are very similar to their true values {where}",
            partial(_rates_similar, window),
            Cause(_FEW_TESTS, "Eq. 8 is then biased, and the printed tables show the same gaps."),
        )
    yield test(
        "Section 4", "MCGEE is more stable with a 4-day window than with a 1-day one", _steadier
    )
    yield test(
        "Section 4",
        "MCGEE is slightly less accurate with a 4-day window than with a 1-day one",
        _slightly_less_accurate,
    )


def _moves_little(results: Results, varies: str, low: float, what: str) -> Evidence:
    first, second = (
        results.cell(
            "assumptions", "published", "intercept", varies=varies, level=level, window=4, p0=0.05
        )
        for level in (low, 0.5)
    )
    return Evidence(
        margin(
            _SIMILAR - abs(second.mean - first.mean), np.hypot(first.mean_mcse, second.mean_mcse)
        ),
        f"With a 4-day window the mean intercept moves from {first.mean:.3f} to {second.mean:.3f} as "
        f"{what} goes from {low:g} to 0.5; the test allows a move of {_SIMILAR}.",
    )


def statements(results: Results) -> Iterator[Claim]:
    too_few = results.manifest.replicates < PAPER_REPLICATES
    test = partial(simulated_statement, too_few=too_few)
    known = results.summary("large", method="known rates")
    where = "With 2000 subjects and the true rates, on independent or dependent days,"
    yield test(
        "Theorem 1", "with the true rates, MCGEE is consistent", limits.consistency(known, where)
    )
    yield test(
        "Theorem 2",
        "with the true rates, MCGEE is normal with the sandwich variance, so 95% intervals cover 95%",
        limits.coverage(known, where),
    )
    yield from _about_the_tables(results, too_few)
    yield test(
        "Section 4",
        "raising the AR(1) parameter of the logit to 0.5 changes the estimates little",
        _moves_little(results, "logit", 0.1, "the parameter of a daily term of variance 0.01"),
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
        _moves_little(results, "use", 0.0, "the correlation between days"),
        cause=Cause(
            "eq. 8 takes days as independent",
            "It gets the probability of use from that of a negative window.",
        ),
    )
