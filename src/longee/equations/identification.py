"""Designs from which the coefficients cannot be estimated: collinear terms and separation."""

from collections.abc import Sequence

import numpy as np

from longee.arrays import BoolArray, FloatArray
from longee.errors import EstimationError
from longee.options import listed

_MIN_EIGENVALUE = 1e-13


def require_full_rank(
    x: FloatArray, names: Sequence[str], model: str = "the formula"
) -> FloatArray:
    """The Gram matrix of a (p, N) design, or an error that names its collinear terms."""
    if x.shape[1] < len(x):
        raise EstimationError(f"There are {x.shape[1]} rows for {len(x)} terms in {model}.")
    gram = x @ x.T
    length = np.sqrt(gram.diagonal())
    if not length.all():
        empty = [names[j] for j in np.flatnonzero(length == 0).tolist()]
        raise EstimationError(
            f"In {model}, {listed(empty)} is zero in every row, and so collinear with the rest. "
            "Remove it."
        )
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(length, length))
    null = vectors[:, eigenvalues < _MIN_EIGENVALUE * eigenvalues[-1]]
    if null.size:
        involved = np.flatnonzero(np.linalg.norm(null, axis=1) > 1e-5).tolist()
        raise EstimationError(
            f"In {model}, the terms {listed(names[j] for j in involved)} are collinear: one is a "
            "combination of the others. Remove one, or centre a variable that is raised to powers."
        )
    return gram


def refuse_separation(
    x: FloatArray, y: FloatArray, edges: Sequence[float], names: Sequence[str], outcome: str
) -> None:
    """Raise an error that names the terms which drive fitted means to the edge of their range.

    A linear program looks for the sparsest direction that lowers the linear predictor only where
    the response is at the lower edge, and raises it only where it is at the upper one.
    """
    from scipy.optimize import linprog  # Slow to import, and needed only when a fit goes wrong.

    side = np.where(y == edges[0], -1.0, np.where(y == edges[-1], 1.0, 0.0))
    distinct = np.unique(np.vstack([x / np.abs(x).max(axis=1, keepdims=True), side]).T, axis=0)
    rows = distinct[:, :-1]
    side = distinct[:, -1]
    rows = np.hstack([rows, -rows])
    signed = rows[side != 0] * side[side != 0, None]
    if len(signed) == 0:
        return
    interior_rows = rows[side == 0]
    solution = linprog(
        np.ones(rows.shape[1]),
        A_ub=-signed,
        b_ub=np.zeros(len(signed)),
        A_eq=np.vstack([signed.sum(axis=0), interior_rows]),
        b_eq=np.append(len(signed), np.zeros(len(interior_rows))),
    )
    if solution.status != 0:
        return
    direction = np.abs(solution.x[: len(x)] - solution.x[len(x) :])
    involved = [names[j] for j in np.flatnonzero(direction > 1e-6 * direction.max()).tolist()]
    culprits = [name for name in dict.fromkeys(involved) if name != "Intercept"]
    if not culprits or (y == y[0]).all():
        raise EstimationError(f"{outcome} is {y[0]:g} in every row: there is complete separation.")
    raise EstimationError(
        f"Separation: {listed(culprits, 5)} predicts {outcome} perfectly in some rows, so its "
        "coefficient is infinite and no estimate exists. Remove the term, or merge the levels concerned."
    )


def _split_space(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The combinations of the rows of `x` that are zero throughout, and those that are not.

    Each of the two matrices has a combination to a row.
    """
    gram = x @ x.T
    length = np.sqrt(gram.diagonal())
    length[length == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(length, length))
    is_null = eigenvalues <= _MIN_EIGENVALUE * eigenvalues[-1]
    return vectors[:, is_null].T / length, vectors[:, ~is_null].T / length


def row_space(x: FloatArray) -> FloatArray:
    """The matrix `A` for which `A @ x` has full rank, and spans the same as `x`."""
    return _split_space(x)[1]


def never_with_event(x: FloatArray, event: BoolArray) -> BoolArray:
    """The rows whose chance of the event a logistic fit drives to zero, with no other driven to one.

    A linear program lowers as many rows as it can, in a direction that leaves every event as it is.
    """
    null = _split_space(x.compress(event, axis=1))[0]
    if len(null) == 0:
        return np.zeros_like(event)
    from scipy import sparse
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    along = null @ x
    along = along / np.abs(along).max(axis=1, keepdims=True) * ~event
    _, examples, distinct_of_row = np.unique(
        along.T.round(9), axis=0, return_index=True, return_inverse=True
    )
    # Rounded rows would no longer be exactly dependent, and would then rule out every direction.
    distinct = along.T[examples]
    solution = linprog(
        np.append(np.zeros(len(null)), -np.ones(len(distinct))),
        A_ub=sparse.hstack([distinct, sparse.eye(len(distinct))]),
        b_ub=np.zeros(len(distinct)),
        bounds=[(-1e4, 1e4)] * len(null) + [(0, 1)] * len(distinct),
    )
    return (
        (solution.x[len(null) :] > 0.5)[distinct_of_row.ravel()]
        if solution.success
        else np.zeros_like(event)
    )
