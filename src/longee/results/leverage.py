"""Warnings of standard errors that rest on too few units, for their leverage, weights or correlations."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from longee.arrays import BoolArray, FloatArray
from longee.equations.task import Solution
from longee.errors import EstimationError, LongeeWarning, SmallSampleWarning
from longee.inference.covariance import Inference, critical_value, two_sided_p
from longee.inference.sandwich import Estimates, determined_alone, fay_graubard, information_parts
from longee.inference.satterthwaite import LEVERAGE_POWERS, Satterthwaite
from longee.options import listed
from longee.results.model import Labels

# A heavy unit's residual shrinks by twice its leverage, of which Kauermann-Carroll restores only half.
FOR_WEIGHTS = "se='mancl-derouen' with reference='bell-mccaffrey'"

# A fit warns where it expects a 95% interval to cover less than this. A cluster's share of the
# variance grows faster with its size than a working covariance says, so clusters get a margin.
_LEAST_COVERAGE = {"subject": 0.923, "cluster": 0.935}
# A fit that has warned of few units in all names only the coefficients that fare much worse.
_LEAST_IF_WARNED = 0.8
# With this many effective units, coverage is near enough to 95%.
_ENOUGH_UNITS = 70
# The working correlation is blamed where it costs this much coverage. Its formula is for small shares.
_LEAST_LOST_TO_OVERFIT = 0.01
_MOST_OVERFITTED = 0.6
_POWERS = {**LEVERAGE_POWERS, "bootstrap": 0.0, "fay-graubard": 0.5}
# `determined_alone` holds a matrix for each subject, so it is not tried beyond this many cells.
_MOST_CELLS = 5_000_000
_MOST_EXACT_CELLS = 100_000
# The factors by which the covariates' origins may shrink and swell a Fay-Graubard standard error
# unremarked. With few clusters, even a 0/1 arm swells it somewhat, which errs on the safe side.
_MOST_SHRUNK = 1.1
_MOST_SWOLLEN = 1.25


def leverage_warnings(
    solution: Solution[Any, Any],
    gradient: FloatArray,
    names: Sequence[str],
    *,
    can_be_mended: bool = True,
) -> tuple[LongeeWarning, ...]:
    """Warnings of coefficients whose standard errors rest on too few independent units.

    `gradient` has a column for each named coefficient, by those that were fitted. Unless the fit
    `can_be_mended`, no better standard errors are advised.
    """
    estimates = solution.estimates
    inference = solution.inference
    if not estimates.converged or not estimates.subject_information:
        return ()
    unit = estimates.unit
    labels = np.array(names, object)
    overfitted = _overfitted_shares(estimates, inference, gradient)
    if inference.method == "model":
        critical = critical_value(0.05, inference.df_of(gradient))
        is_short = 1 - two_sided_p(critical * (1 - overfitted), None) < _LEAST_COVERAGE[unit]
        return tuple(map(SmallSampleWarning, _overfit_warnings(overfitted, is_short, labels)))
    messages = []
    with np.errstate(all="ignore"):
        effective = _effective_units(estimates.variance_parts(gradient))
    is_alone = effective < 1.01
    is_doubtful = unit != "subject" or inference.by_contrast is not None or (effective < 3.5).any()
    if is_doubtful and len(solution.fit.estimates.influence) * len(gradient) ** 2 <= _MOST_CELLS:
        is_alone = determined_alone(estimates, gradient)
    if is_alone.any():
        messages.append(
            f"Do not use the standard errors of {listed(labels[is_alone], 5)}, which are too small: "
            f"one {unit} alone determines part of each, and its variance cannot be seen from one "
            f"{unit}. No se= can supply it. Merge a level that is so rare with another, or drop the term."
        )
    if can_be_mended:
        effective[is_alone] = np.nan
        messages += _coverage_warnings(
            estimates, inference, gradient, labels, effective, overfitted
        )
    if inference.method == "fay-graubard":
        messages += _origin_warnings(estimates, gradient, labels)
    return tuple(map(SmallSampleWarning, messages))


def _effective_units(parts: FloatArray) -> FloatArray:
    """The number of equal parts whose sum would be as noisy as each column's. `parts` is overwritten."""
    totals = np.ones(len(parts)) @ np.abs(parts, out=parts)
    return totals**2 / np.einsum("ij,ij->j", parts, parts)


def _overfitted_shares(
    estimates: Estimates, inference: Inference, gradient: FloatArray
) -> FloatArray:
    """The share of each coefficient's variance that estimating the working correlation hides."""
    # A resample estimates the correlation again, and so hides nothing.
    if estimates.overfitted_shares is None or inference.resamples:
        return np.zeros(gradient.shape[1])
    with np.errstate(all="ignore"):
        return estimates.overfitted_shares(gradient).clip(0, _MOST_OVERFITTED)


def _coverage_warnings(
    estimates: Estimates,
    inference: Inference,
    gradient: FloatArray,
    labels: NDArray[np.object_],
    effective: FloatArray,
    overfitted: FloatArray,
) -> list[str]:
    """Messages on the coefficients whose expected coverage is low. `effective` is NaN for any to skip."""
    power = _POWERS[inference.method]
    # Bell-McCaffrey degrees of freedom allow for leverage, though not for weights.
    is_corrected = inference.by_contrast is not None and power > 0
    is_allowed_for = is_corrected and not estimates.is_weighted
    if (is_allowed_for or not (effective < _ENOUGH_UNITS).any()) and not overfitted.any():
        return []
    unit = estimates.unit
    if_known, coverage = expected_coverage(
        estimates, inference, gradient, effective, np.array([0 * overfitted, overfitted])
    )
    is_examined = ~np.isnan(effective)
    is_short = (coverage < _LEAST_COVERAGE[unit]) & is_examined
    is_overfitted = is_short & (if_known - coverage > _LEAST_LOST_TO_OVERFIT)
    messages = _overfit_warnings(overfitted, is_overfitted, labels)
    has_warned = any(isinstance(note, SmallSampleWarning) for note in inference.notes)
    least = _LEAST_IF_WARNED if has_warned else _LEAST_COVERAGE[unit]
    has_few = (np.where(is_overfitted, if_known, coverage) < least) & is_examined
    if is_allowed_for or not has_few.any() or (has_warned and len(estimates.influence) < 7):
        return messages
    cause = ""
    remedy = (
        "Use se='kauermann-carroll' with reference='bell-mccaffrey', or merge rare levels, or "
        "transform a covariate that has outlying values."
    )
    if estimates.is_weighted:
        cause = "once their weights are allowed for, "
        remedy = (
            f"Use {FOR_WEIGHTS}, though with a rare or very skewed response that may not suffice."
        )
        if is_corrected and power == 1:
            remedy = "No other se= does better."
    message = (
        f"In effect only {effective[has_few].min():.1f} {unit}s determine "
        f"{listed(labels[has_few], 5)}, {cause}so intervals are too short and tests reject too often. "
        f"{remedy}"
    )
    return [message, *messages]


def _overfit_warnings(
    overfitted: FloatArray, is_short: BoolArray, labels: NDArray[np.object_]
) -> list[str]:
    if not is_short.any():
        return []
    return [
        "The working correlation has too many parameters for so few subjects. It fits their noise, which "
        f"makes the standard errors of {listed(labels[is_short], 5)} too small by up to about "
        f"{overfitted[is_short].max():.0%}. Use a simpler one, such as corr='exchangeable'."
    ]


def expected_coverage(
    estimates: Estimates,
    inference: Inference,
    gradient: FloatArray,
    effective: FloatArray,
    overfitted: FloatArray | float = 0.0,
) -> FloatArray:
    """The coverage that each coefficient's 95% interval would have under the working covariance.

    It follows from the bias and the noise of the sandwich. For large data it is the coverage for a
    plain mean of the `effective` number of units. An `overfitted` share shortens the interval by as much.
    """
    power = _POWERS[inference.method]
    with np.errstate(all="ignore"):
        df = effective - 1
        share = (1 - 1 / effective) ** (1 - 2 * power)
        if len(estimates.influence) * len(gradient) ** 2 <= _MOST_EXACT_CELLS:
            with suppress(EstimationError):
                shares = estimates.shares()
                exact = Satterthwaite.of(shares, power)
                df = exact.each(gradient)
                share = exact.expected_share(gradient)
                if estimates.is_weighted:
                    # These count units by information, where weights enter once. Both change as for a mean.
                    by_information = _effective_units(information_parts(shares, gradient))
                    df *= (effective - 1) / (by_information - 1)
                    share *= (1 - 1 / effective) / (1 - 1 / by_information)
        critical = critical_value(0.05, inference.df_of(gradient))
        return 1 - two_sided_p(critical * np.sqrt(share) * (1 - overfitted), df)


def _origin_warnings(
    estimates: Estimates, gradient: FloatArray, labels: NDArray[np.object_]
) -> list[str]:
    """A message if the covariates' origins change the Fay-Graubard standard errors much.

    The comparison is with the same correction for orthogonal columns, which no origin changes.
    """
    shares = estimates.shares()
    influence = estimates.influence[:, : len(gradient)]
    total = shares.sum(axis=0)
    try:
        root = np.linalg.cholesky((total + total.T) / 2)
    except np.linalg.LinAlgError:
        return []
    whiten = np.linalg.inv(root)
    centred = fay_graubard(influence @ root, whiten @ shares @ whiten.T) @ whiten
    se, centred_se = (
        np.linalg.norm(corrected @ gradient, axis=0)
        for corrected in (fay_graubard(influence, shares), centred)
    )
    is_moved = (se > _MOST_SWOLLEN * centred_se) | (centred_se > _MOST_SHRUNK * se)
    if not is_moved.any():
        return []
    factor = np.maximum(
        se[is_moved] / centred_se[is_moved], centred_se[is_moved] / se[is_moved]
    ).max()
    return [
        "The Fay-Graubard correction depends on the origin of each covariate. Here that changes the "
        f"standard errors of {listed(labels[is_moved], 5)} by a factor of up to {factor:.3g}. Centre "
        "the covariates, or use se='kauermann-carroll', which does not depend on it."
    ]


def terms_determined_alone(estimates: Estimates, labels: Labels) -> list[str]:
    """The terms with a coefficient that cannot be estimated if a single unit is left out."""
    size = len(estimates.influence) * len(labels.names) ** 2
    if estimates.subject_information is None or size > _MOST_CELLS:
        return []
    is_alone = determined_alone(estimates, labels.to_raw.T)
    terms = [term for term, columns in labels.term_columns.items() if is_alone[columns].any()]
    return [term for term in terms if term != "Intercept"] or terms
