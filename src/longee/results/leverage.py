"""Warnings of standard errors that the units' leverage makes unsound."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from longee.arrays import FloatArray
from longee.equations.task import Solution
from longee.errors import EstimationError, LongeeWarning, SmallSampleWarning
from longee.inference.covariance import Inference, critical_value, two_sided_p
from longee.inference.sandwich import Estimates, determined_alone, fay_graubard
from longee.inference.satterthwaite import LEVERAGE_POWERS, Satterthwaite
from longee.options import listed
from longee.results.model import Labels

# A fit warns where it expects a 95% interval to cover less than this. A cluster's share of the
# variance grows faster with its size than a working covariance says, so clusters get a margin.
_LEAST_COVERAGE = {"subject": 0.923, "cluster": 0.935}
# A fit that has warned of few units in all names only the coefficients that fare much worse.
_LEAST_IF_WARNED = 0.8
# With this many effective units, coverage is near enough to 95%.
_ENOUGH_UNITS = 70
_POWERS = {**LEVERAGE_POWERS, "bootstrap": 0.0, "fay-graubard": 0.5}
# `determined_alone` holds a matrix for each subject, so it is not tried beyond this many cells.
_MOST_CELLS = 5_000_000
_MOST_EXACT_CELLS = 100_000
# The factors by which the covariates' origins may shrink and swell a Fay-Graubard standard error
# unremarked. With few clusters, even a 0/1 arm swells it somewhat, which errs on the safe side.
_MOST_SHRUNK = 1.1
_MOST_SWOLLEN = 1.25


def leverage_warnings(
    solution: Solution[Any, Any], gradient: FloatArray, names: Sequence[str]
) -> tuple[LongeeWarning, ...]:
    """Warnings of coefficients whose standard errors rest on too few independent units.

    `gradient` has a column for each named coefficient, by those that were fitted.
    """
    estimates = solution.estimates
    inference = solution.inference
    if not estimates.converged or inference.method == "model" or not estimates.subject_information:
        return ()
    unit = estimates.unit
    labels = np.array(names, object)
    messages = []
    with np.errstate(all="ignore"):
        contributions = estimates.variance_parts(gradient)
        effective = (
            np.ones(len(contributions)) @ np.abs(contributions, out=contributions)
        ) ** 2 / np.einsum("ij,ij->j", contributions, contributions)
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
    # Bell-McCaffrey degrees of freedom allow for all this.
    is_allowed_for = inference.by_contrast is not None and _POWERS[inference.method] > 0
    if not is_allowed_for and (effective < _ENOUGH_UNITS).any():
        coverage = expected_coverage(estimates, inference, gradient, effective)
        has_warned = any(isinstance(note, SmallSampleWarning) for note in inference.notes)
        is_short = (
            coverage < (_LEAST_IF_WARNED if has_warned else _LEAST_COVERAGE[unit])
        ) & ~is_alone
        if is_short.any() and not (has_warned and len(contributions) < 7):
            messages.append(
                f"In effect only {effective[is_short].min():.1f} {unit}s determine "
                f"{listed(labels[is_short], 5)}, so intervals are too short and tests reject too often. "
                "Use se='kauermann-carroll' with reference='bell-mccaffrey', or merge rare levels, or "
                "transform a covariate that has outlying values."
            )
    if inference.method == "fay-graubard":
        messages += _origin_warnings(estimates, gradient, labels)
    return tuple(map(SmallSampleWarning, messages))


def expected_coverage(
    estimates: Estimates, inference: Inference, gradient: FloatArray, effective: FloatArray
) -> FloatArray:
    """The coverage that each coefficient's 95% interval would have under the working covariance.

    It follows from the bias and the noise of the sandwich. For large data it is the coverage for a
    plain mean of the `effective` number of units.
    """
    power = _POWERS[inference.method]
    with np.errstate(all="ignore"):
        df = effective - 1
        share = (1 - 1 / effective) ** (1 - 2 * power)
        if len(estimates.influence) * len(gradient) ** 2 <= _MOST_EXACT_CELLS:
            with suppress(EstimationError):
                exact = Satterthwaite.of(estimates.shares(), power)
                df = exact.each(gradient)
                share = exact.expected_share(gradient)
        return 1 - two_sided_p(critical_value(0.05, inference.df_of(gradient)) * np.sqrt(share), df)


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
