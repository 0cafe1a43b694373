"""The restricted likelihood of a linear mean whose subjects share one covariance `S` over visits.

With `V_i` the inverse of `S` at subject i's visits, padded with zeros, `A_i = V_i X_i`,
`C = (sum X_i' A_i)^-1`, `u_i = V_i (y_i - X_i b)` and `E_r` the derivative of `S` by parameter r:

    score_r = tr(E_r sum(u_i u_i' + A_i C A_i' - V_i)) / 2

`S` is inverted once for each pattern of visits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.estimators.mmrm.structures import Structure
from longee.numerics.solver import Control, Root, Step, invert, solve

# Fisher scoring is safe far from the maximum, and Newton's method is quick near it.
_ROUGH = Control(max_iter=50, tol=0.05)


def padded_inverses(covariance: FloatArray, patterns: BoolArray) -> tuple[FloatArray, FloatArray]:
    """For each pattern of visits, the inverse of the covariance there, and its log determinant."""
    both = patterns[:, :, None] & patterns[:, None]
    filled = np.where(both, covariance, np.eye(len(covariance)))
    return np.linalg.inv(filled) * both, np.linalg.slogdet(filled)[1]


def patterns_of(seen: BoolArray) -> tuple[BoolArray, IntArray]:
    """The distinct rows of a (subjects, visits) grid of at most 62 visits, and each subject's."""
    _, first, own = np.unique(seen @ (1 << np.arange(seen.shape[1])), True, True)
    return seen[first], own


@dataclass(frozen=True, eq=False)
class Responses:
    """`y` is (subjects, visits) and `x` (subjects, visits, p), both zero at a missed visit.

    Subjects are in the order of their `patterns`, each of which `counts` of them have.
    """

    y: FloatArray
    x: FloatArray
    patterns: BoolArray
    counts: IntArray

    @classmethod
    def of(cls, y: FloatArray, x: FloatArray) -> "Responses":
        """From grids in any order, with NaN for a missed response."""
        patterns, own = patterns_of(~np.isnan(y))
        order = np.argsort(own, kind="stable")
        y = y[order]
        x = x[order]
        is_missed = ~patterns[own[order]]
        y[is_missed] = 0
        x[is_missed] = 0
        return cls(y, x, patterns, np.bincount(own))

    @property
    def pairs(self) -> FloatArray:
        """The number of subjects seen at each pair of visits."""
        return (self.patterns.T * self.counts) @ self.patterns * 1.0

    def by_subject(self, by_pattern: FloatArray) -> FloatArray:
        return np.repeat(by_pattern, self.counts, axis=0)

    def by_pattern(self, by_subject: FloatArray) -> FloatArray:
        return np.add.reduceat(by_subject, np.cumsum(self.counts) - self.counts)

    @cached_property
    def least_squares_residuals(self) -> FloatArray:
        x = self.x.reshape(self.y.size, -1)
        return self.y - self.x @ (invert(x.T @ x) @ (self.y.ravel() @ x))


class Likelihood:
    """At one value of the covariance's parameters, with the coefficients profiled out."""

    scale = 1.0

    def __init__(self, data: Responses, structure: Structure, theta: FloatArray) -> None:
        self.data = data
        self.structure = structure
        self.theta = theta
        self.covariance = structure.matrix(theta)
        self.slopes = structure.slopes(theta)
        self.inverses, log_determinants = padded_inverses(self.covariance, data.patterns)
        own = data.by_subject(self.inverses)
        x = data.x.reshape(data.y.size, -1)
        self.a = own @ data.x
        a = self.a.reshape(x.shape)
        information = x.T @ a
        self.c = invert(information)
        self.beta = self.c @ (data.y.ravel() @ a)
        residuals = data.y - (x @ self.beta).reshape(data.y.shape)
        self.u = np.einsum("ijk,ik->ij", own, residuals)
        self._ac = (a @ self.c).reshape(self.a.shape)
        self._minus_twice = (
            data.counts @ log_determinants
            + np.linalg.slogdet(information)[1]
            + np.vdot(self.u, residuals)
        )
        self._seen = data.by_pattern(self._ac @ self.a.mT + self.u[:, :, None] * self.u[:, None])
        self._expected = self.inverses * data.counts[:, None, None]
        self._gradient = (self._seen - self._expected).sum(axis=0) / 2
        self.score = np.tensordot(self.slopes, self._gradient)

    @property
    def value(self) -> float:
        """The restricted log-likelihood."""
        freedom = self.data.pairs.trace() - len(self.beta)
        return float(-(self._minus_twice + freedom * np.log(2 * np.pi)) / 2)

    def _traces(self, matrices: FloatArray) -> FloatArray:
        """The sum over patterns of `tr(E_r V E_s M)`, for a matrix `M` of each."""
        cells = np.tensordot(self.inverses, matrices, (0, 0)).transpose(0, 2, 1, 3)
        slopes = self.slopes.reshape(len(self.slopes), -1)
        return slopes @ cells.reshape(slopes.shape[1], -1) @ slopes.T

    @cached_property
    def moves(self) -> FloatArray:
        """(parameters, p, p): `P_r = sum A_i' E_r A_i`, so that `C P_r C` is the derivative of `C`."""
        subjects, visits, p = self.a.shape
        flat = self.a.reshape(subjects, -1)
        total = np.zeros((len(self.slopes), p, p))
        for visit in range(visits):  # All at once would take memory for (visits * p)^2 numbers.
            products = (self.a[:, visit].T @ flat).reshape(p, visits, p)
            total += np.tensordot(self.slopes[:, visit], products, (1, 1))
        return total

    @cached_property
    def observed_information(self) -> FloatArray:
        turned = self.c @ self.moves
        pulls = np.tensordot(self.slopes, np.tensordot(self.u, self.a, (0, 0)))
        return (
            self._traces(self._seen - self._expected / 2)
            - np.tensordot(turned, turned, ((1, 2), (2, 1))) / 2
            - pulls @ self.c @ pulls.T
            - self.structure.curvature(self.theta, self.slopes, self._gradient)
        )

    @property
    def expected_information(self) -> FloatArray:
        """That of the full likelihood, which is near enough for a step."""
        return self._traces(self._expected) / 2

    @cached_property
    def is_concave(self) -> bool:
        return is_positive(self.observed_information)

    @cached_property
    def information(self) -> FloatArray:
        return self.observed_information if self.is_concave else self.expected_information


def is_positive(matrix: FloatArray, margin: float = 1e-9) -> bool:
    size = np.sqrt(np.abs(matrix.diagonal()))
    with np.errstate(all="ignore"):
        scaled = matrix / np.outer(size, size)
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > margin)


def maximise(
    data: Responses, structure: Structure, control: Control, start: FloatArray
) -> Root[Likelihood]:
    """It has converged only at a maximum. The iterations counted are Newton's."""
    outside = Step(np.full(structure.size, np.nan), np.eye(structure.size))

    def newton(theta: FloatArray) -> Likelihood | Step:
        return (
            Likelihood(data, structure, theta) if is_positive(structure.matrix(theta)) else outside
        )

    def scoring(theta: FloatArray) -> Step:
        state = newton(theta)
        return state if isinstance(state, Step) else Step(state.score, state.expected_information)

    root = solve(newton, solve(scoring, start, _ROUGH).values, control)
    assert isinstance(root.state, Likelihood)
    with np.errstate(all="ignore"):
        is_maximum = root.converged and root.state.is_concave
    return Root(root.values, root.state, is_maximum, root.iterations)
