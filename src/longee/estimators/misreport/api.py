"""`misreport_gee`, from a formula and a table."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.core.inference import InferenceOptions, Reference, StandardErrors, infer
from longee.core.links import LINKS
from longee.core.solver import Control
from longee.errors import AssumptionWarning, BoundaryWarning, InputError, LongeeWarning
from longee.estimators.misreport.equations import MisreportData, MisreportMethod, fit_misreport
from longee.estimators.misreport.mixture import POOR_FIT
from longee.estimators.misreport.rates import Pooling, no_information
from longee.estimators.misreport.resampling import resampler
from longee.estimators.misreport.result import MisreportResult, mixture_checks
from longee.estimators.misreport.windows import Diary
from longee.options import choose, number_between, whole_number
from longee.panel.columns import binary
from longee.panel.formula import Formula, parse_formula
from longee.panel.panel import Panel
from longee.panel.sources import Id, as_frame, with_arrays
from longee.results.model import Model

_RATES = ("false_positive", "false_negative")
_LONGEST_WINDOW = 31

Rate = float | str | None


def misreport_gee(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    test: str | None = None,
    window: int = 1,
    false_positive: Rate = None,
    false_negative: Rate = None,
    corr: Any = "independence",
    method: MisreportMethod = "pooled",
    strata: str | None = None,
    offset: Any = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 100,
    tol: float = 1e-8,
) -> MisreportResult:
    """Fit a logistic model for real use to daily self-reports that may be wrong.

    With false-positive rate `f`, false-negative rate `g` and `logit(mu) = x'beta`, a report has mean
    `m = f + (1 - f - g) mu`. The fit solves `sum D' V^-1 (z - m) = 0` with variance `m (1 - m)`. Rates
    that are not given come from a test that is positive if there was any use in its window:

    - pooled: `f` is the share of days with a report before negative tests, and `g` the maximum
      likelihood estimate from the number of reports before positive ones. It assumes an accurate
      test, errors independent across days given the truth, and rates shared within a stratum. It
      assumes nothing about how use on one day depends on another.
    - published: eq. 7 and 8 of Li et al., for each subject. It assumes that days of use are
      independent, and is biased if they are not or if subjects have few tests.

    Both assume that missed tests and missed days are unrelated to misreporting. Standard errors
    allow for the estimation of the rates.

    Args:
        formula: The 0/1 self-report on the left, and the terms for real use on the right.
        time: The day, as whole numbers or dates.
        test: The column of 0/1 test results, empty on days without a test.
        window: The days that a test covers: its own, and the `window - 1` before.
        false_positive: The known chance of reporting use on a day without it, or a column of them.
        false_negative: The known chance of reporting none on a day of use, or a column of them.
            With only one rate given, as a number, `pooled` estimates the other.
        method: pooled or published.
        strata: A column, constant within subjects, in whose levels `pooled` estimates the rates.

    The other arguments are as in `gee`.
    """
    options, control = (
        InferenceOptions.checked(se, reference, resamples, seed),
        Control(max_iter, tol),
    )
    method = choose("method", method, get_args(MisreportMethod))
    if whole_number("window", window, 1) > _LONGEST_WINDOW:
        raise InputError(f"window can be at most {_LONGEST_WINDOW} days, not {window}.")
    given = dict(zip(_RATES, (false_positive, false_negative), strict=True))
    are_known = _check_rates(given, test, method, strata)
    frame, names_given = with_arrays(as_frame(data), {"id": id, "offset": offset})
    id = names_given["id"]
    parsed = parse_formula(formula, frame, names_given["offset"])
    parsed.refuse_counts()
    named = {**given, "strata": strata}
    columns = {option: name for option, name in named.items() if isinstance(name, str)}
    needed = [*parsed.columns, *columns.values()]
    whole = Panel.for_formula(parsed, frame, id=id, time=time, columns={**columns, "test": test})
    whole.require_distinct_times()
    panel = whole.complete(needed)
    report, level = _reports(panel, parsed)
    design, rows = panel.design(parsed.terms)
    x = rows.x

    details: dict[str, str] = {"Method": "known rates" if are_known else method}
    diary, counts = None, np.zeros((panel.layout.n_subjects, 2, window + 1))
    if test is not None:
        diary, tests, positive = _diary(whole, panel, parsed, test)
        counts = diary.window_counts(window)
        details["Tests"] = f"{counts.sum():.0f} of {tests} have a complete {window}-day window"
        details |= {} if positive is None else {"Positive test": repr(positive)}
    arrays = MisreportData(
        report,
        x,
        panel.layout,
        design.names,
        rows.any_offset,
        counts,
        np.zeros(len(counts)) if diary is None else diary.report_share(),
        None if are_known or method == "published" else _pooling(panel, strata, given),
        _known(panel, given) if are_known else None,
    )

    fit = fit_misreport(arrays, corr, control)
    estimates = replace(fit.estimates, notes=fit.estimates.notes + _mixture_notes(arrays))
    inference = infer(estimates, len(x), options, resampler(arrays, corr, control, fit))
    details["Working correlation"] = fit.marginal.state.problem.correlation.name
    labels = arrays.pooling.labels if arrays.pooling else ("",)
    names = [f"{rate}[{label}]" if label else rate for label in labels for rate in _RATES]
    # With strata, the plain names hold the average over subjects.
    rates = dict(zip(_RATES, arrays.rates.rates.mean(axis=1), strict=True))
    stacked = [] if are_known else names
    nuisance = rates | dict(zip(stacked, arrays.rates.values, strict=True)) | fit.marginal.nuisance
    title = "Mean-corrected GEE for misreported outcomes"
    model = Model(
        title=title,
        formula=parsed,
        panel=panel,
        design=design,
        link=LINKS["logit"],
        rows=rows,
        y=report,
        event_level=level,
        details=details,
    )
    return MisreportResult(
        model,
        estimates,
        inference,
        nuisance,
        stacked,
        fit.marginal,
        arrays,
        diary,
        corr,
        control,
        options,
    )._announced()


def _check_rates(given: dict[str, Rate], test: str | None, method: str, strata: str | None) -> bool:
    """Check that the options settle both rates, and say whether both are known."""
    for name, rate in given.items():
        if rate is not None and not isinstance(rate, str):
            number_between(name, rate, 0, 1)
    known = [rate for rate in given.values() if rate is not None]
    if strata is not None and (len(known) == 2 or method != "pooled"):
        raise InputError("strata= applies only where method='pooled' estimates the rates.")
    if len(known) == 2:
        return True
    if test is None:
        raise InputError(
            "Name the column of tests with test=, or give both false_positive= and false_negative=."
        )
    if known and (method != "pooled" or isinstance(known[0], str)):
        raise InputError(
            "Give both false_positive= and false_negative=, or neither. One alone must be a number, "
            "with method='pooled'."
        )
    return False


def _reports(panel: Panel, formula: Formula) -> tuple[FloatArray, str | None]:
    report, level = panel.response(formula, is_binary=True)
    panel.refuse(~np.isin(report, (0, 1)), report, formula.response_name, "0 or 1")
    return report, level


def _diary(
    whole: Panel, fitted: Panel, formula: Formula, test: str
) -> tuple[Diary, int, str | None]:
    """The diary of the fitted subjects, in which a day still counts if only a covariate is missing.

    Also the number of their tests, and the text that marks a positive one.
    """
    whole = whole.keep(whole.layout.repeat(whole.ids.isin(fitted.ids)))
    panel = whole.complete(formula.response_columns)
    panel.refuse(panel.time % 1 != 0, panel.time, str(panel.time_name), "a whole number of days")
    results, level = binary(panel.frame[test], test)
    tested = ~np.isnan(results)
    panel.refuse(tested & ~np.isin(results, (0, 1)), results, test, "0, 1 or empty")
    rows = np.flatnonzero(tested)
    diary = Diary(_reports(panel, formula)[0], panel.layout, rows, results[rows].astype(int))
    return diary, int(whole.present([test]).sum()), level


def _known(panel: Panel, given: dict[str, Any]) -> FloatArray:
    rates = np.empty((2, panel.layout.n_rows))
    for row, rate in zip(rates, given.values(), strict=True):
        row[:] = panel.numbers(rate) if isinstance(rate, str) else rate
        panel.refuse((row < 0) | (row > 1), row, str(rate), "between 0 and 1")
    useless = rates.sum(axis=0) >= 1 - 1e-12
    if useless.any():
        first = int(useless.argmax())
        place = "" if useless.all() else f" for {panel.where(first)}"
        raise InputError(no_information(rates[0, first], rates[1, first], place))
    return rates


def _pooling(panel: Panel, strata: str | None, given: dict[str, Any]) -> Pooling:
    layout = panel.layout
    if strata is None:
        return Pooling(np.zeros(layout.n_subjects, dtype=int), **given)
    codes, levels = pd.factorize(panel.frame[strata], sort=True)
    changed = codes != layout.repeat(codes[layout.starts])
    if changed.any():
        raise InputError(
            f"strata={strata!r} must be constant within a subject, but it changes for "
            f"{panel.where(int(changed.argmax()))}."
        )
    return Pooling(codes[layout.starts], [f"{strata}={level}" for level in levels], **given)


def _mixture_notes(data: MisreportData) -> tuple[LongeeWarning, ...]:
    notes: list[LongeeWarning] = []
    smallest = min(mixture_checks(data)["p_value"], default=1.0)
    if smallest < POOR_FIT:
        notes.append(
            AssumptionWarning(
                f"The mixture fits the reports before positive tests poorly (p = {smallest:.2g}). "
                "Honesty may differ between subjects or persist across days, or the window may be "
                "wrong. Try strata=, and see how much it matters with sensitivity()."
            )
        )
    is_loose = any(
        mixture is not None and mixture.weights[0] == 0 for mixture in data.rates.mixtures
    )
    if is_loose:
        notes.append(
            BoundaryWarning(
                "The mixture was constrained to have no window with a single day of use, and those "
                "are what determine the false-negative rate. It may be far off, and every interval is "
                "rough. See sensitivity()."
            )
        )
    return tuple(notes)
