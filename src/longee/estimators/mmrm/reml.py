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
    """The covariance's inverse, padded with zeros, and its log determinant, for each pattern of visits."""
    is_pair_seen = patterns[:, :, None] & patterns[:, None]
    filled = np.where(is_pair_seen, covariance, np.eye(len(covariance)))
    return np.linalg.inv(filled) * is_pair_seen, np.linalg.slogdet(filled)[1]


def patterns_of(seen: BoolArray) -> tuple[BoolArray, IntArray]:
    """The distinct rows of a (subjects, visits) grid, and the number of each subject's among them.

    There can be at most 62 visits.
    """
    _, first, pattern_numbers = np.unique(seen @ (1 << np.arange(seen.shape[1])), True, True)
    return seen[first], pattern_numbers


@dataclass(frozen=True, eq=False)
class Responses:
    """The responses and the design on a grid, with subjects sorted by their pattern of visits.

    `y` is (subjects, visits) and `x` (subjects, visits, p), both zero at a missed visit. `counts`
    has the number of subjects with each of the `patterns`.
    """

    y: FloatArray
    x: FloatArray
    patterns: BoolArray
    counts: IntArray

    @classmethod
    def of(cls, y: FloatArray, x: FloatArray) -> "Responses":
        """Sort grids whose subjects are in any order, and whose missed responses are NaN."""
        patterns, pattern_numbers = patterns_of(~np.isnan(y))
        order = np.argsort(pattern_numbers, kind="stable")
        y = y[order]
        x = x[order]
        is_missed = ~patterns[pattern_numbers[order]]
        y[is_missed] = 0
        x[is_missed] = 0
        return cls(y, x, patterns, np.bincount(pattern_numbers))

    @property
    def pairs(self) -> FloatArray:
        """The number of subjects seen at each pair of visits."""
        return (self.patterns.T * self.counts) @ self.patterns * 1.0

    def by_subject(self, by_pattern: FloatArray) -> FloatArray:
        """Repeat each pattern's value for its subjects."""
        return np.repeat(by_pattern, self.counts, axis=0)

    def by_pattern(self, by_subject: FloatArray) -> FloatArray:
        """Sum the subjects' values within each pattern."""
        return np.add.reduceat(by_subject, np.cumsum(self.counts) - self.counts)

    @cached_property
    def least_squares_residuals(self) -> FloatArray:
        x = self.x.reshape(self.y.size, -1)
        return self.y - self.x @ (invert(x.T @ x) @ (self.y.ravel() @ x))


class Likelihood:
    """The restricted likelihood and its derivatives at one value of the covariance's parameters.

    The coefficients are profiled out. `a`, `c` and `u` are as in the module's docstring.
    """

    scale = 1.0

    def __init__(self, data: Responses, structure: Structure, theta: FloatArray) -> None:
        self.data = data
        self.structure = structure
        self.theta = theta
        self.covariance = structure.matrix(theta)
        self.slopes = structure.slopes(theta)
        self.inverses, log_determinants = padded_inverses(self.covariance, data.patterns)
        subject_inverses = data.by_subject(self.inverses)
        x = data.x.reshape(data.y.size, -1)
        self.a = subject_inverses @ data.x
        a = self.a.reshape(x.shape)
        information = x.T @ a
        self.c = invert(information)
        self.beta = self.c @ (data.y.ravel() @ a)
        residuals = data.y - (x @ self.beta).reshape(data.y.shape)
        self.u = np.einsum("ijk,ik->ij", subject_inverses, residuals)
        self._ac = (a @ self.c).reshape(self.a.shape)
        self._deviance = (
            data.counts @ log_determinants
            + np.linalg.slogdet(information)[1]
            + np.vdot(self.u, residuals)
        )
        self._products = data.by_pattern(
            self._ac @ self.a.mT + self.u[:, :, None] * self.u[:, None]
        )
        self._summed_inverses = self.inverses * data.counts[:, None, None]
        self._gradient = (self._products - self._summed_inverses).sum(axis=0) / 2
        self.score = np.tensordot(self.slopes, self._gradient)

    @property
    def value(self) -> float:
        """The restricted log-likelihood."""
        freedom = self.data.pairs.trace() - len(self.beta)
        return float(-(self._deviance + freedom * np.log(2 * np.pi)) / 2)

    def _traces(self, matrices: FloatArray) -> FloatArray:
        """The sum over patterns of `tr(E_r V E_s M)`, where `matrices` has each pattern's `M`."""
        cells = np.tensordot(self.inverses, matrices, (0, 0)).transpose(0, 2, 1, 3)
        slopes = self.slopes.reshape(len(self.slopes), -1)
        return slopes @ cells.reshape(slopes.shape[1], -1) @ slopes.T

    @cached_property
    def moves(self) -> FloatArray:
        """The (parameters, p, p) array `P_r = sum A_i' E_r A_i`. `C P_r C` is the derivative of `C`."""
        subjects, visits, p = self.a.shape
        flat = self.a.reshape(subjects, -1)
        total = np.zeros((len(self.slopes), p, p))
        for visit in range(visits):  # All at once would take memory for (visits * p)^2 numbers.
            products = (self.a[:, visit].T @ flat).reshape(p, visits, p)
            total += np.tensordot(self.slopes[:, visit], products, (1, 1))
        return total

    @cached_property
    def observed_information(self) -> FloatArray:
        c_p = self.c @ self.moves
        score_slopes = np.tensordot(self.slopes, np.tensordot(self.u, self.a, (0, 0)))
        return (
            self._traces(self._products - self._summed_inverses / 2)
            - np.tensordot(c_p, c_p, ((1, 2), (2, 1))) / 2
            - score_slopes @ self.c @ score_slopes.T
            - self.structure.curvature(self.theta, self.slopes, self._gradient)
        )

    @property
    def expected_information(self) -> FloatArray:
        """The expected information of the full likelihood, which is near enough for a step."""
        return self._traces(self._summed_inverses) / 2

    @cached_property
    def is_concave(self) -> bool:
        return is_positive(self.observed_information)

    @cached_property
    def information(self) -> FloatArray:
        return self.observed_information if self.is_concave else self.expected_information


def is_positive(matrix: FloatArray, margin: float = 1e-9) -> bool:
    """Whether a matrix, scaled to a unit diagonal, has all its eigenvalues above `margin`."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    with np.errstate(all="ignore"):
        scaled = matrix / np.outer(size, size)
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > margin)


def maximise(
    data: Responses, structure: Structure, control: Control, start: FloatArray
) -> Root[Likelihood]:
    """Maximise the restricted likelihood, by Fisher scoring and then by Newton's method.

    The root counts as converged only at a maximum. The iterations counted are Newton's.
    """
    invalid_step = Step(np.full(structure.size, np.nan), np.eye(structure.size))

    def newton(theta: FloatArray) -> Likelihood | Step:
        return (
            Likelihood(data, structure, theta)
            if is_positive(structure.matrix(theta))
            else invalid_step
        )

    def scoring(theta: FloatArray) -> Step:
        state = newton(theta)
        return state if isinstance(state, Step) else Step(state.score, state.expected_information)

    root = solve(newton, solve(scoring, start, _ROUGH).values, control)
    assert isinstance(root.state, Likelihood)
    with np.errstate(all="ignore"):
        is_maximum = root.converged and root.state.is_concave
    return Root(root.values, root.state, is_maximum, root.iterations)
