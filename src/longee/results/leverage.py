"""Warnings of coefficients that rest on so few units that a sandwich cannot see their variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.core.sandwich import determined_alone
from longee.core.task import Solution
from longee.errors import LongeeWarning, SmallSampleWarning
from longee.options import listed

# The fewest effective units behind a coefficient, without and with a correction for leverage.
_FEWEST, _FEWEST_CORRECTED = 3.5, 2.5
_CORRECTED = ("mancl-derouen", "kauermann-carroll", "jackknife")
# `determined_alone` holds a matrix for each subject, so it is not tried beyond this many cells.
_MOST_CELLS = 5_000_000


def leverage_warnings(
    solution: Solution[Any, Any], gradient: FloatArray, names: Sequence[str]
) -> tuple[LongeeWarning, ...]:
    """`gradient` has a column for each named coefficient, by those that were fitted."""
    estimates, inference = solution.estimates, solution.inference
    if not estimates.converged or inference.method == "model" or not estimates.subject_information:
        return ()
    unit, labels, notes = estimates.unit, np.array(names, object), []
    with np.errstate(all="ignore"):
        parts = estimates.variance_parts(gradient)
        effective = (np.ones(len(parts)) @ np.abs(parts, out=parts)) ** 2 / np.einsum(
            "ij,ij->j", parts, parts
        )
    is_few = effective < (_FEWEST_CORRECTED if inference.method in _CORRECTED else _FEWEST)
    is_alone = effective < 1.01
    is_doubtful = unit != "subject" or inference.by_contrast is not None or is_few.any()
    if is_doubtful and len(solution.fit.estimates.influence) * len(gradient) ** 2 <= _MOST_CELLS:
        is_alone = determined_alone(estimates, gradient)
    if is_alone.any():
        notes.append(
            f"Do not use the standard errors of {listed(labels[is_alone], 5)}, which are too small: "
            f"one {unit} alone determines part of each, and its variance cannot be seen from one "
            f"{unit}. No se= can supply it. Merge a level that is so rare with another, or drop the term."
        )
    is_few &= ~is_alone
    # Bell-McCaffrey degrees of freedom allow for this, and with so few units in all the fit has warned.
    is_answered = inference.by_contrast is not None and inference.method in _CORRECTED
    if is_few.any() and not is_answered and not (len(parts) < 2 * _FEWEST and inference.notes):
        notes.append(
            f"In effect only {effective[is_few].min():.1f} {unit}s determine "
            f"{listed(labels[is_few], 5)}, so intervals are too short and tests reject too often. Use "
            "se='kauermann-carroll' with reference='bell-mccaffrey', or merge rare levels, or "
            "transform a covariate that has outlying values."
        )
    return tuple(map(SmallSampleWarning, notes))
