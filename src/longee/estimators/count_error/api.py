"""`count_error_gql`, from a formula and a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from longee.arrays import FloatArray
from longee.core.correlation import Autoregressive
from longee.core.identification import require_full_rank
from longee.core.inference import InferenceOptions, Reference, StandardErrors
from longee.core.links import LINKS
from longee.core.solver import Control
from longee.errors import AssumptionWarning, InputError
from longee.estimators.count_error.equations import CountData, CountMethod, fit_counts
from longee.estimators.count_error.measurement import (
    MeasurementErrors,
    replicate_sums,
    within_subject,
)
from longee.estimators.count_error.result import CountErrorResult, count_inference
from longee.options import choose, number_between, suggestion
from longee.panel.columns import is_text
from longee.panel.formula import Formula, Term, parse_formula
from longee.panel.layout import Layout
from longee.panel.panel import Panel
from longee.panel.sources import Id, as_frame, with_arrays
from longee.panel.syntax import Expression
from longee.results.model import Model

WITHIN_SUBJECT = "within-subject"

_WITHIN_SUBJECT_WARNING = (
    "The paper's within-subject estimate assumes that the true covariate never changes within a subject, so "
    "it counts all real change as error. Its correlation is 1 / (visits - 1) whatever the data. Prefer a "
    "variance from a validation study, or replicates=."
)


def count_error_gql(
    formula: str,
    data: Any,
    *,
    id: Id,
    time: str,
    error_variance: Mapping[str, float | str] | None = None,
    error_correlation: Mapping[str, float | str] | None = None,
    method: CountMethod = "unbiased",
    replicates: Mapping[str, str | Sequence[str]] | None = None,
    offset: Any = None,
    se: StandardErrors = "robust",
    reference: Reference = "normal",
    resamples: int = 1000,
    seed: int = 0,
    max_iter: int = 200,
    tol: float = 1e-8,
) -> CountErrorResult:
    """Fit an autoregressive Poisson mixed model to counts whose covariates are measured with error.

    Given a normal subject effect `g` with variance `s2`, a count is Poisson with mean `exp(z'b + g)`, and
    keeps each event of the visit before with chance `rho`. We see `x = z + v`. The errors `v` are normal,
    independent of everything else and between covariates, with variances `L` and covariances `L phi`
    between a subject's visits. With `C_rj` the errors' covariance at visits r and j, the default solves

        sum w_rj [exp((x_r - x_j)'b/2 - b'(L - C_rj)b/4) (x_r - (L - C_rj)b/2) y_j
                  - exp((x_r + x_j)'b/2 + s2/2 - b'(L + C_rj)b/4) (x_r - (L + C_rj)b/2)] = 0

    with fixed weights `w`, and moment equations for `s2` and `rho` that are exactly unbiased too.
    method="published" is eq. 3.3, 3.7 and 3.10 of Oyet, which correct little unless `phi` is 1. With no
    error given, either is the naive fit. Visits must be missed for reasons unrelated to the counts.

    Args:
        time: Visit times, whose gaps are whole multiples of the usual spacing.
        error_variance: Each error-prone column's error variance, or "within-subject" for the paper's
            estimate. Such a column must be a term of its own, in no transform or interaction.
        error_correlation: Each one's `phi`, from 0, the default, to 1; or "within-subject".
        method: unbiased or published.
        replicates: For an error-prone column, the columns that measure the same value again. Its variance
            and `phi` are then estimated, and enter the standard errors. If no replicate is missing, their
            average is the covariate.

    The other arguments are as in `gee`.
    """
    options, control = (
        InferenceOptions.checked(se, reference, resamples, seed),
        Control(max_iter, tol),
    )
    method = choose("method", method, get_args(CountMethod))
    frame, names_given = with_arrays(as_frame(data), {"id": id, "offset": offset})
    id = names_given["id"]
    parsed = parse_formula(formula, frame, names_given["offset"])
    parsed.refuse_counts()
    variances, correlations, repeats = (
        _by_column(name, given, parsed)
        for name, given in (
            ("error_variance", error_variance),
            ("error_correlation", error_correlation),
            ("replicates", replicates),
        )
    )
    _check_sources(variances, correlations, repeats)
    repeats = {
        name: [more] if isinstance(more, str) else list(more) for name, more in repeats.items()
    }
    columns = {
        f"replicates[{name!r}][{n}]": one
        for name, more in repeats.items()
        for n, one in enumerate(more)
    }
    panel = Panel.for_formula(parsed, frame, id=id, time=time, columns=columns)
    panel = panel.complete(parsed.columns)
    panel.require_distinct_times()
    for name in (*variances, *repeats):
        if is_text(panel.frame[name]):
            raise InputError(f"{name!r} is a factor, and only a number can have an error variance.")
    y, _ = panel.response(parsed)
    panel.refuse(
        (y < 0) | (y % 1 != 0), y, parsed.response_name, "a count: a whole number, zero or more"
    )
    panel, sums = _average_replicates(panel, repeats)
    design, rows = panel.design(parsed.terms, keep_raw=[*variances, *repeats])
    x = rows.x
    require_full_rank(x, design.names)
    offsets = np.zeros(len(y)) + rows.offset
    arrays = CountData(y, x, _whole_visits(panel), design.names, offsets)
    given = _given_errors(arrays, variances, correlations)
    errors = MeasurementErrors(
        given, panel.layout.n_subjects, {design.names.index(name): sums[name] for name in sums}
    )

    fit = fit_counts(arrays, errors, method, control)
    estimates = fit.estimates
    if WITHIN_SUBJECT in (*variances.values(), *correlations.values()):
        estimates = replace(
            estimates, notes=(*estimates.notes, AssumptionWarning(_WITHIN_SUBJECT_WARNING))
        )
    stacked = ["subject_variance", "rho"]
    stacked += [f"error_{part}[{name}]" for name in repeats for part in ("variance", "covariance")]
    nuisance = dict(zip(stacked, estimates.values[len(x) :], strict=True))
    for name in (*variances, *repeats):
        variance, shared = errors.matrix[:, design.names.index(name)]
        nuisance |= {
            f"error_variance[{name}]": variance,
            f"error_correlation[{name}]": shared / (variance or 1),
        }
    details = {"Method": method if errors.matrix.any() else f"naive, by the {method} equations"}
    title = "Poisson mixed model with covariate error"
    model = Model(
        title=title,
        formula=parsed,
        panel=panel,
        design=design,
        link=LINKS["log"],
        rows=rows,
        y=y,
        details=details,
    )
    inference = count_inference(fit, method, control, options)
    return CountErrorResult(
        model, estimates, inference, nuisance, stacked, fit, method, control, options
    )._announced()


def _by_column(option: str, given: Any, formula: Formula) -> dict[str, Any]:
    """An option that maps error-prone columns to something, each of which must be a plain term."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            f"{option} must map column names to values, as in {{'x': ...}}, not {given!r}."
        )
    terms = formula.terms
    for name in given or {}:
        if name not in terms.columns:
            raise InputError(
                f"{option} names {name!r}, which is not in the formula. {suggestion(name, terms.columns)}"
            )
        if any(name in part.columns for part in terms.offsets):
            raise InputError(f"The error-prone column {name!r} cannot be part of an offset.")
        for term in terms.terms:
            is_used = any(name in part.columns for part in term.factors)
            if is_used and term != Term((Expression.column(name),)):
                raise InputError(
                    f"The error-prone column {name!r} is inside the transformation or interaction "
                    f"{str(term)!r}, where its error is not additive. Use it only as a term of its own."
                )
    return dict(given or {})


def _check_sources(
    variances: dict[str, Any], correlations: dict[str, Any], repeats: dict[str, Any]
) -> None:
    for name in repeats.keys() & (variances | correlations).keys():
        raise InputError(
            f"{name!r} has replicates=, which estimate its error. Do not also give it."
        )
    for name in correlations.keys() - variances.keys():
        raise InputError(f"error_correlation names {name!r}, which has no error_variance.")


def _average_replicates(
    panel: Panel, repeats: dict[str, list[str]]
) -> tuple[Panel, dict[str, FloatArray]]:
    sums = {}
    for name, more in repeats.items():
        measurements = np.array([panel.numbers(column) for column in (name, *more)])
        sums[name] = replicate_sums(measurements, panel.layout)
        if not np.isnan(measurements).any():
            sums[name][:, 0] /= len(measurements)
            panel = replace(panel, frame=panel.frame.assign(**{name: measurements.mean(axis=0)}))
    return panel, sums


def _whole_visits(panel: Panel) -> Layout:
    spacing, layout = Autoregressive(panel.layout), panel.layout
    if layout.counts.max() < 2:
        raise InputError("No subject has two visits, so rho cannot be estimated.")
    time = layout.evenly(panel.time)
    steps = (time - layout.repeat(time[layout.starts])) / spacing.spacing
    rule = f"a whole number of steps of {spacing.spacing:g} after the subject's first visit"
    panel.refuse(np.abs(steps - steps.round()) > 1e-6, panel.time, str(panel.time_name), rule)
    return Layout(layout.counts, steps.round())


def _given_errors(
    data: CountData, variances: dict[str, Any], correlations: dict[str, Any]
) -> FloatArray:
    given = np.zeros((2, len(data.x)))
    for name, variance in variances.items():
        term, phi = data.names.index(name), correlations.get(name, 0.0)
        papers = within_subject(data.x[term], data.layout)
        variance = (
            papers[0]
            if variance == WITHIN_SUBJECT
            else number_between(f"error_variance[{name!r}]", variance, 0)
        )
        phi = (
            papers[1]
            if phi == WITHIN_SUBJECT
            else number_between(f"error_correlation[{name!r}]", phi, 0, 1)
        )
        given[:, term] = variance, variance * phi
    return given
