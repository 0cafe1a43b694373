"""A change of basis for columns that are nearly collinear only because a variable is far from zero."""

from collections.abc import Sequence

import numpy as np

from longee.arrays import FloatArray

_ILL_CONDITIONED = 1e-6
# A column is collinear, to rounding, if earlier ones leave less than this share of its length.
_COLLINEAR = 1e-12


def is_far_from_zero(values: FloatArray) -> bool:
    """Whether the values vary by little of their size, as calendar years do."""
    if len(values) == 0 or abs(float(values[0]) - float(values[-1])) > 0.2 * abs(values[0]):
        return False
    low = float(values.min())
    high = float(values.max())
    return bool(0 < high - low < 0.2 * min(abs(low), abs(high)))


def orthonormaliser(x: FloatArray, least: float = _COLLINEAR) -> FloatArray | None:
    """The triangular `A` for which `A @ x` has orthogonal rows of mean square 1, if there is one.

    It comes from a QR decomposition, which copes with raw powers that a Gram matrix would lose.
    """
    length = np.sqrt((x**2).mean(axis=1)) if x.size else np.zeros(len(x))
    if x.shape[1] < len(x) or not length.all():
        return None
    triangle = np.asarray(np.linalg.qr(x.T / length, mode="r")) / np.sqrt(x.shape[1])
    if np.abs(triangle.diagonal()).min() <= least:
        return None
    return np.linalg.inv(triangle).T / length


def stable_basis(x: FloatArray, may_change: Sequence[bool]) -> FloatArray | None:
    """The matrix that makes the nearly collinear rows of `x` orthogonal, and leaves the others."""
    gram = x @ x.T
    length = np.sqrt(gram.diagonal())
    if not (np.isfinite(gram).all() and length.all()):
        return None
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(length, length))
    if eigenvalues[0] > _ILL_CONDITIONED * eigenvalues[-1]:
        return None
    weak = vectors[:, eigenvalues < 1e-5 * eigenvalues[-1]]
    involved = np.flatnonzero((np.linalg.norm(weak, axis=1) > 1e-2) & may_change)
    rotation = orthonormaliser(x[involved]) if len(involved) else None
    if rotation is None:
        return None
    basis = np.eye(len(x))
    basis[np.ix_(involved, involved)] = rotation
    return basis
