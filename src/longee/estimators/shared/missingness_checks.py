"""Checks of a model for missingness, and of the weights that it gives."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.corrections.weights import Weights
from longee.corrections.weights.chances import Hazard, MissingnessModel
from longee.equations.task import Solution, Task
from longee.inference.checks import TOO_LITTLE, Check, Checks, score_check
from longee.privacy import time_text
from longee.results.leverage import FOR_WEIGHTS
from longee.results.model import FittedModel

# With more visits than this, neighbours are grouped into `_PERIODS` periods.
_MOST_VISITS = 12
_PERIODS = 5
# The weights are heavy where the effective sample size is under a share of those seen. An outcome model
# makes more of that tolerable. A visit that few attended says too little to count.
_LEAST_EFFECTIVE = 0.6
_LEAST_EFFECTIVE_AUGMENTED = 0.3
_FEWEST_SEEN = 0.05
# With an effective sample of this size, the largest weights have been drawn.
_AMPLE_EFFECTIVE_SIZE = 2000
# A response that this many share, at an end of its range, is taken for a bound.
_TIES_AT_BOUND = 5
# The most standard errors by which a cap on the weights may move a coefficient.
_MOST_MOVED_BY_CAP = 0.5


def weight_checks(
    model: FittedModel,
    solution: Solution[Any, Any],
    weights: Weights | None,
    task_with: Callable[[MissingnessModel], Task[Any, Any]],
    *,
    can_augment: bool = False,
    is_augmented: bool = False,
) -> Checks:
    """The checks that any inverse-probability weights get.

    `task_with` returns the fit's task with another model for missingness.
    """
    if weights is None or not (weights.hazard or weights.gap_hazard):
        return {}
    checks: dict[str, Callable[[], Check]] = {}
    if weights.hazard is not None and weights.hazard.is_dropout:
        over_time = cache(partial(_hazard_over_time, model, weights.hazard))
        checks["dropout over time"] = over_time
        if weights.model.uses_history:
            checks["selection over time"] = partial(
                _selection_over_time, model, weights.hazard, over_time
            )
    heavy = partial(_heavy_weights, model, weights, can_augment, is_augmented)
    checks["heavy weights"] = heavy
    if weights.capped:
        uncapped = replace(weights.model, max_weight=None)
        checks["the cap on weights"] = lambda: _moved_by_cap(model, solution, task_with(uncapped))
    return checks


def _periods(used: BoolArray) -> IntArray:
    """The first visit of each period, among the visits that are used."""
    visits = np.flatnonzero(used)
    if len(visits) <= _MOST_VISITS:
        return visits
    return visits[np.arange(_PERIODS) * len(visits) // _PERIODS]


def _added_by_period(
    model: FittedModel, hazard: Hazard, covariate: FloatArray | float, advice: str
) -> Check:
    """The score test of adding to the dropout model a coefficient of this covariate for each period."""
    firsts = _periods(hazard.slope.sum(axis=0) > 0)

    def totals(cells: FloatArray) -> FloatArray:
        return np.add.reduceat(cells, firsts, axis=-1)

    sloped = hazard.z * hazard.slope
    z = hazard.z.reshape(len(hazard.z), -1)
    cross_information = totals((sloped * covariate).sum(axis=1))
    projection = np.linalg.solve(sloped.reshape(z.shape) @ z.T, cross_information)
    information = totals((hazard.slope * covariate**2).sum(axis=0)) + 1e-300
    covariance = np.diag(information) - cross_information.T @ projection
    # Only the combinations that the model lacks can be tested.
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(information, information)))
    lacking = vectors[:, values > 1e-7] / np.sqrt(information)[:, None]
    if not lacking.size:
        return Check(statistic=0.0, failed=False, advice="")
    fitted = np.einsum("qij,ij->iq", hazard.z, hazard.residual)
    scores = (totals(hazard.residual * covariate) - fitted @ projection) @ lacking
    return score_check(model.panel.unit_totals(scores), advice, lacking.T @ covariance @ lacking)


def _in_formula(name: object) -> str:
    """A column's name as a formula must write it."""
    return str(name) if str(name).isidentifier() else f"`{name}`"


def _hazard_over_time(model: FittedModel, hazard: Hazard) -> Check:
    """Check that the dropout model follows the changes in the hazard over time."""
    used = hazard.slope.sum(axis=0) > 0
    column = _in_formula(model.panel.time_name)
    remedy = f"an intercept for each visit, with C({column})"
    if used.sum() > _MOST_VISITS:
        times = np.unique(model.panel.time)
        firsts = _periods(used)
        breaks = [np.floor(times[0]) - 1, *times[firsts[1:] - 1], np.ceil(times[-1])]
        listing = ", ".join(time_text(f"{boundary:.12g}") for boundary in breaks)
        remedy = f"an intercept for each period, with cut({column}, [{listing}])"
    advice = (
        "The hazard of leaving changes over time in a way that the dropout model does not follow, so "
        f"the weights are wrong. Give dropout= {remedy} in place of any other term for time alone."
    )
    return _added_by_period(model, hazard, 1.0, advice)


def _selection_over_time(
    model: FittedModel, hazard: Hazard, over_time: Callable[[], Check]
) -> Check:
    """Check that leaving depends on a subject's history equally at all visits.

    Where follow-up was planned to end, leaving depends less on the history than the model says.
    """
    if over_time().failed:
        return Check.untestable("The model must first follow the hazard over time.")
    centre = (hazard.log_odds * hazard.slope).sum(axis=0) / hazard.slope.sum(axis=0).clip(1e-300)
    advice = (
        "Leaving depends on a subject's history more at some visits than at others, so the weights are "
        "wrong. If follow-up was planned to end at different times, as when subjects entered late, name "
        "the column of last planned times with planned_end=. Otherwise cross the terms of dropout= with "
        f"C({_in_formula(model.panel.time_name)})."
    )
    # Only its changes between periods are tested, so that no term for time alone enters.
    spread = (hazard.log_odds - centre).round(10)
    if not (spread * hazard.slope).any():
        return Check.untestable(TOO_LITTLE)
    return _added_by_period(model, replace(hazard, z=spread[None]), spread, advice)


def _heavy_weights(
    model: FittedModel, weights: Weights, can_augment: bool, is_augmented: bool
) -> Check:
    """Check that no visit's weights are too uneven.

    The statistic is Kish's effective sample size over the number seen, at the worst visit.

    The largest weights are rarely drawn, and a sample that lacks them looks sound although its
    estimate is off. So their expected sum of squares comes from all who were at risk, and ignores
    any cap.
    """
    missingness = weights.model
    probability = weights.uncapped
    seen = weights.weights > 0
    standing_for = missingness.modelled * 1.0
    if missingness.is_dropout:
        standing_for[:, 1:] /= probability[:, :-1]
    is_tilted = (
        weights.hazard is not None and missingness.tilt is not None and missingness.tilt.any()
    )
    expected = standing_for / probability
    counts = seen.sum(axis=0)
    if is_tilted:
        expected *= _unseen_tail(weights)
        squares = np.maximum(expected.sum(axis=0), (seen / probability**2).sum(axis=0))
    else:
        squares = expected.sum(axis=0)
    visits = np.flatnonzero(standing_for.any(axis=0) & (counts >= _FEWEST_SEEN * len(seen)))
    if not len(visits):
        return Check.untestable(TOO_LITTLE)
    shares = standing_for.sum(axis=0)[visits] ** 2 / squares[visits] / counts[visits]
    share = min(float(shares.min()), 1)
    worst = visits[shares.argmin()]
    time = str(model.panel.time_name)
    when = model.panel.shown(
        time, model.panel.frame[time].iloc[np.argsort(model.panel.time)].unique()[worst]
    )
    advice = (
        f"Some subjects are so unlikely to be seen that weights cannot stand in for them: at {time} "
        f"{time_text(when)}, the {counts[worst]} observed have an effective sample size of about "
        f"{share * counts[worst]:.0f}. Estimates are then biased and intervals too short, and a cap on the "
        "weights only hides that."
    )
    if can_augment:
        advice += (
            " Use method='doubly-robust', which also draws on a model for the responses, and "
            f"{FOR_WEIGHTS}."
        )
    else:
        advice += " No option of this fit removes the bias."
    least = _LEAST_EFFECTIVE_AUGMENTED if is_augmented else _LEAST_EFFECTIVE
    failed = share < least and share * counts[worst] < _AMPLE_EFFECTIVE_SIZE
    return Check(
        statistic=share,
        failed=failed,
        advice=advice,
        is_beyond_remedy=bool(failed and is_tilted and share < _LEAST_EFFECTIVE_AUGMENTED),
    )


def _unseen_tail(weights: Weights) -> FloatArray:
    """Under a tilt, what each cell adds to the variance of a weighted mean, over its fitted weight.

    The weight `1 + odds` then grows with the visit's own response, whose tail is seldom seen, so it is
    averaged over a model. Let `p` be the chance of leaving given the history. If the responses of those who
    stay are normal with variance `v`, those of leavers are `tilt v` higher. With `t = tilt^2 v`, and `r` the
    response less its mean, in units of `sqrt(v)`,

        E (1 + odds) r^2 = (1 - p) (1 + p^2 t) + 2 p (1 + (1 - p)^2 t) + e^t (1 + (2 - p)^2 t) p^2 / (1 - p)

    and `E r^2 = 1 + p (1 - p) t`. A response that is bounded where the tilt points has no such tail, so
    there `t` is 0.
    """
    hazard = weights.hazard
    tilt = weights.model.tilt
    y = weights.y
    assert hazard is not None
    assert tilt is not None
    assert y is not None
    stayed = (hazard.chance > 0) & ~np.isnan(y)
    variances = np.zeros(y.shape[1])
    for visit in np.flatnonzero(stayed.any(axis=0)):
        responses = y[stayed[:, visit], visit]
        terms = np.vstack([np.ones(len(responses)), hazard.z[:, stayed[:, visit], visit]]).T
        coefficients, _, rank, _ = np.linalg.lstsq(terms, responses)
        residuals = responses - terms @ coefficients
        variances[visit] = residuals @ residuals / max(len(responses) - rank, 1)
    has_floor, has_ceiling = (
        (y == end).sum() >= _TIES_AT_BOUND for end in (np.nanmin(y), np.nanmax(y))
    )
    is_bounded = np.where(tilt > 0, has_ceiling, has_floor)
    t = np.minimum(tilt**2 * variances * ~is_bounded, 50)
    p = hazard.chance
    weighted_square = (1 - p) * (1 + p**2 * t) + 2 * p * (1 + (1 - p) ** 2 * t)
    weighted_square += np.exp(t) * (1 + (2 - p) ** 2 * t) * p**2 / (1 - p)
    fitted_weight = 1 + hazard.slope / (1 - p)
    return weighted_square / (1 + p * (1 - p) * t) / fitted_weight


def _moved_by_cap(
    model: FittedModel, solution: Solution[Any, Any], uncapped: Task[Any, Any]
) -> Check:
    """Check that the cap on the weights moves no coefficient much.

    The statistic is the most standard errors by which the cap moves a coefficient.
    """
    labels = model.labels
    capped_values = solution.estimates.values
    uncapped_estimates = uncapped.fit(capped_values).estimates
    p = len(labels.names)
    if not uncapped_estimates.converged:
        return Check.untestable("The fit without the cap did not converge.")
    variances = (labels.to_raw @ solution.inference.covariance[:p, :p] * labels.to_raw).sum(axis=1)
    moves = np.abs(labels.to_raw @ (capped_values[:p] - uncapped_estimates.values[:p])) / np.sqrt(
        variances
    )
    advice = (
        f"It moves {labels.names[moves.argmax()]!r} by {moves.max():.1f} standard errors, and the "
        "intervals do not allow for that bias. Leave max_weight= out, or report both fits."
    )
    return Check(
        statistic=float(moves.max()), failed=moves.max() > _MOST_MOVED_BY_CAP, advice=advice
    )


def follows_last_response(
    model: FittedModel, weights: Weights, y: FloatArray, x: FloatArray
) -> Check:
    """The score test of adding the previous response to the model for being observed, or for gaps.

    `y` is on the grid of subjects and visits, and may have its fitted mean subtracted. Both `y` and
    being seen are taken net of the visit and the covariates, so that a poor model for those is not
    mistaken for this fault.
    """
    hazard = weights.gap_hazard or weights.hazard
    seen = ~np.isnan(y)
    assert hazard is not None
    gaps = weights.model.gaps
    tested = seen[:, :-1] if gaps is None else seen[:, :-1] & gaps.modelled[:, 1:]
    missed = (tested & ~seen[:, 1:]).T
    visits = np.flatnonzero(missed.sum(axis=1))
    if not len(visits):
        return Check.untestable("Nobody missed a visit just after one that they attended.")
    # A block for each visit, of those seen at the one before, with a row for each variable.
    subjects = [np.flatnonzero(tested[:, visit]) for visit in visits]
    blocks = []
    squares = np.zeros(len(hazard.z) + len(x))
    for visit, visit_subjects in zip(visits, subjects, strict=True):
        variables = (
            y[:, visit],
            hazard.residual[:, visit + 1],
            hazard.z[..., visit + 1],
            x[..., visit],
        )
        block = np.vstack(variables).take(visit_subjects, axis=1)
        squares += np.einsum("ij,ij->i", block[2:], block[2:])
        block -= block.mean(axis=1, keepdims=True)
        blocks.append(block)
    sizes = np.sqrt(squares) + 1e-100
    products = np.sum([block @ block.T for block in blocks], axis=0)
    values, vectors = np.linalg.eigh(products[2:, 2:] / np.outer(sizes, sizes))
    vectors = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12]) / sizes[:, None]
    net = np.hstack([np.eye(2), -products[:2, 2:] @ vectors @ vectors.T])
    if not net[0] @ products @ net[0] > 1e-10 * products[0, 0]:
        return Check.untestable("The covariates already determine the previous response.")
    scores = np.zeros(len(y))
    variance = 0.0
    for visit_subjects, block in zip(subjects, blocks, strict=True):
        last, attended = net @ block
        scores[visit_subjects] += last * attended
        variance += (last @ last) * (attended @ attended) / len(visit_subjects)
    name = _in_formula(model.formula.response_columns[0])
    time = _in_formula(model.panel.time_name)
    remedies = []
    if gaps is None:
        remedies.append(f"dropout='~ C({time}) + lag({name})'")
    if (~seen[:, :-1] & seen[:, 1:]).any():
        remedies.append(f"observed='~ C({time}) + last({name})'")
    advice = (
        "Whether a visit is missed depends on the response before it, but these weights allow only "
        f"for covariates, so the estimates are biased. Use {' with '.join(remedies)}, adding any "
        "covariates that bear on it."
    )
    return score_check(model.panel.unit_totals(scores[:, None]), advice, np.array([[variance]]))
