"""The sensitivity of reports, from their number in the windows of positive tests.

A positive window of `h` days holds `k >= 1` days of use, so its number of reports is a mixture over
`k` of `Binomial(k, a) + Binomial(h - k, f)`, whatever the dependence between days of use.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtrc, ndtri

from longee.arrays import FloatArray
from longee.numerics.differences import partial_slopes, slopes_along
from longee.numerics.solver import invert

# A p-value from `misfit` below this gives a warning.
POOR_FIT = 0.01

_STEP = 1e-7
_TINY = 1e-12
_HIGHEST = 1 - 1e-9
_Z_95 = float(ndtri(0.975))


@cache
def _fourier_transform(window: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The powers 0..h, the roots of unity less 1, and the inverse discrete Fourier transform."""
    powers = np.arange(window + 1)
    roots = np.exp(2j * np.pi * powers / (window + 1))[:, None]
    return powers, roots - 1, roots.conj() ** powers / (window + 1)


def components(a: float, f: float, window: int) -> FloatArray:
    """The table whose entry (s, k) is the chance of s reports given k days of use.

    It is computed from generating functions.
    """
    days, shifted_roots, inverse = _fourier_transform(window)
    values = (1 + a * shifted_roots) ** days * (1 + f * shifted_roots) ** days[::-1]
    return np.maximum((inverse @ values).real, 0)


def _by_sensitivity(table: FloatArray, a: float, f: float) -> FloatArray:
    """The derivative by `a` of the columns k = 1..h of a table from `components`."""
    return (table[:, 1:] - table[:, :-1]) * (np.arange(1, len(table)) / (a - f))


@cache
def _polynomials(window: int) -> FloatArray:
    """The matrix whose row s has the coefficients of `(a - 1)^s a^(h - s)`, highest power first."""
    rows = [np.poly([1.0] * s + [0.0] * (window - s)) for s in range(window + 1)]
    return np.array(rows)


def _unconstrained_equation(a: float, window: int) -> FloatArray:
    """What a window with each number of reports adds to the equation for `a`."""
    return _polynomials(window) @ a ** np.arange(window, -1, -1)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A fitted mixture. `proportions` are those of k = 1..h, and `is_exact` if none is held at zero."""

    sensitivity: float
    false_positive: float
    proportions: FloatArray
    is_exact: bool

    def _chances_and_gradient(self, a: float, f: float) -> tuple[FloatArray, FloatArray]:
        """The chances of each count, and their derivatives by `a` and by the free proportions."""
        table = components(a, f, len(self.proportions))
        free = table[:, 1:][:, self.proportions > 0]
        slope = _by_sensitivity(table, a, f) @ self.proportions
        return np.maximum(table[:, 1:] @ self.proportions, _TINY), np.column_stack([slope, free])

    @property
    def probabilities(self) -> FloatArray:
        """The fitted chance of each number of reports in a positive window."""
        return self._chances_and_gradient(self.sensitivity, self.false_positive)[0]

    def effects(self, total: FloatArray) -> tuple[FloatArray, float]:
        """The sensitivity's derivatives by the counts of windows by number of reports, and by `f`."""
        a = self.sensitivity
        f = self.false_positive
        if self.is_exact:
            window = len(self.proportions)
            powers = np.arange(window, -1, -1)
            slope = total @ _polynomials(window)[:, :-1] @ (powers[:-1] * a ** powers[1:])
            return -_unconstrained_equation(a, window) / slope, 0.0
        if a >= _HIGHEST:
            return np.zeros(len(total)), 0.0

        def score(rates: FloatArray) -> FloatArray:
            chances, gradient = self._chances_and_gradient(*rates)
            return (total / chances - total.sum()) @ gradient

        chances, gradient = self._chances_and_gradient(a, f)
        # Each step leads away from the end of its rate's range.
        fitted_rates = np.array([a, f])
        by_a, by_f = partial_slopes(
            score, fitted_rates, np.array([-_STEP, _STEP]), score(fitted_rates)
        )
        information = (gradient.T * (total / chances**2)) @ gradient
        information[0] = information[:, 0] = -by_a
        by_score = invert(information)[0]
        return (1 / chances[:, None] * gradient - gradient.sum(axis=0)) @ by_score, float(
            by_f @ by_score
        )

    def widened(
        self, counts: FloatArray, influence: FloatArray, windows_per_count: float = 1.0
    ) -> FloatArray:
        """The influence, enlarged so that the 95% interval contains the profile-likelihood interval.

        With a proportion held at zero, the likelihood can be far flatter than its curvature suggests.
        The added part follows each subject's score in the unconstrained equation.
        `windows_per_count` is what a weighted count is worth in windows.
        """
        if self.is_exact:
            return influence
        total = counts.sum(axis=0)
        window = len(self.proportions)
        variance = float(influence @ influence)
        half_width = _Z_95 * variance**0.5
        for side in (1, -1):
            half_width = self._profile_distance(windows_per_count * total.clip(0), side, half_width)
        values = _unconstrained_equation(self.sensitivity, window)
        subject_scores = counts @ (total @ values / total.sum() - values)
        subject_scores -= influence * (subject_scores @ influence) / (variance or 1)
        extra_variance = max((half_width / _Z_95) ** 2 - variance, 0)
        return influence + subject_scores * np.sqrt(
            extra_variance / (subject_scores @ subject_scores or 1)
        )

    def _profile_distance(self, total: FloatArray, side: int, least: float) -> float:
        """The distance to the profile likelihood's 95% limit on one side, if over `least`."""
        from scipy.optimize import brentq

        f = self.false_positive
        fitted_chances = self.probabilities
        shares = np.maximum(total / total.sum(), _TINY)

        @cache
        def excess(distance: float) -> float:
            table = components(self.sensitivity + side * distance, f, len(self.proportions))[:, 1:]
            proportions = _best_proportions(table, shares)
            chances = np.maximum(table @ proportions / proportions.sum(), _TINY)
            return np.sqrt(max(2 * total @ np.log(fitted_chances / chances), 0)) - _Z_95

        room = _HIGHEST - self.sensitivity if side > 0 else self.sensitivity - f
        if least >= room or excess(least) >= 0:
            return least
        return room if excess(room) < 0 else brentq(excess, least, room, xtol=1e-6)

    def misfit(self, counts: FloatArray, influence_on_f: FloatArray) -> tuple[float, int, float]:
        """A test of the counts that the mixture cannot follow: statistic, df and p-value.

        Its variance is taken over subjects, but never below the multinomial one, since a rare count
        may not occur at all. With no proportion held at zero the mixture fits exactly, and there is
        nothing to test. Choosing the zeros from the data makes the test conservative.
        """
        a = self.sensitivity
        f = self.false_positive
        chances, gradient = self._chances_and_gradient(a, f)
        fitted = gradient[:, 1:] if a >= _HIGHEST else gradient
        unexplained = np.linalg.svd(fitted)[0][:, fitted.shape[1] :]
        if self.is_exact or unexplained.size == 0:
            return 0.0, 0, 1.0
        (by_f,) = slopes_along(
            lambda f: self._chances_and_gradient(a, f)[0], f, [1], [_STEP], chances
        )
        subject_residuals = (counts - np.outer(influence_on_f, counts.sum() * by_f)) @ unexplained
        total = subject_residuals.sum(axis=0)
        multinomial = counts.sum() * (unexplained.T * chances) @ unexplained
        statistic = min(
            float(total @ np.linalg.pinv(covariance) @ total)
            for covariance in (subject_residuals.T @ subject_residuals, multinomial)
        )
        return statistic, len(total), float(chdtrc(len(total), statistic))


def fit_mixture(counts: FloatArray, f: float) -> Mixture:
    """Fit the mixture by maximum likelihood to the counts of windows by number of reports.

    The mean share of days with a report must exceed `f`.
    """
    window = len(counts) - 1
    shares = counts / counts.sum()
    roots = np.roots(shares @ _polynomials(window))
    a = min(float(roots.real[roots.imag == 0].max(initial=-1)), 1.0)
    if a > f:
        proportions = invert(components(a, f, window)) @ shares
        if abs(proportions[0]) < 1e-7 and proportions[1:].min() > 1e-9:
            return Mixture(a, f, proportions[1:], is_exact=True)
    return _fit_constrained(np.maximum(shares, _TINY), f)


def _fit_constrained(shares: FloatArray, f: float) -> Mixture:
    """Fit the mixture with no proportion negative.

    The sensitivity is where the profile likelihood is flat, between its two natural limits.
    """
    from scipy.optimize import brentq  # Slow to import, and many fits never come here.

    window = len(shares) - 1

    @cache
    def profile(a: float) -> tuple[float, FloatArray]:
        table = components(a, f, window)
        proportions = _best_proportions(table[:, 1:], shares)
        chances = np.maximum(table[:, 1:] @ proportions, _TINY)
        return float((shares / chances) @ _by_sensitivity(table, a, f) @ proportions), proportions

    # The likelihood is flat where every day is a day of use, so the search starts just above.
    lowest = min(float(shares @ np.arange(window + 1)) / window, _HIGHEST)
    above = min(lowest + 1e-5, _HIGHEST)
    if profile(above)[0] <= 0:
        a = lowest
    elif profile(_HIGHEST)[0] >= 0:
        a = _HIGHEST
    else:
        a = brentq(lambda a: np.arctan(profile(a)[0]), above, _HIGHEST, xtol=1e-9)
    proportions = profile(a)[1]
    proportions = np.where(proportions > 1e-6, proportions, 0)
    return Mixture(1.0 if a == _HIGHEST else a, f, proportions / proportions.sum(), is_exact=False)


def _nonnegative_least_squares(matrix: FloatArray, target: FloatArray) -> FloatArray:
    """The least-squares solution with no negative part."""
    from scipy.optimize import lsq_linear, nnls

    try:
        # Long windows have nearly collinear components, which need more than the default iterations.
        return nnls(matrix, target, maxiter=100 * len(target))[0]
    except RuntimeError:
        # SciPy 1.13's can cycle on them.
        return lsq_linear(matrix, target, bounds=(0, np.inf), method="bvls").x


def _best_proportions(table: FloatArray, shares: FloatArray) -> FloatArray:
    """The proportions of the table's components under which these shares are most likely.

    It takes Newton steps for the Poisson likelihood, whose maximum has proportions that sum to one.
    """
    root = np.sqrt(shares)
    proportions = _nonnegative_least_squares(table / root[:, None], root)
    if ((table @ proportions) < 1e-3 * shares).any():
        # Counts that never occurred can leave that start with no chance for some that did.
        proportions = np.full(len(proportions), 1 / len(proportions))
    for _ in range(60):
        chances = np.maximum(table @ proportions, _TINY)
        step = (
            _nonnegative_least_squares(table * (root / chances)[:, None], 2 * root - chances / root)
            - proportions
        )
        # A step may take away at most nine tenths of any chance, which keeps the logs finite.
        shrinkage = -((table @ step) / chances)[shares > _TINY].min()
        proportions = proportions + (step if shrinkage < 0.9 else step * 0.9 / shrinkage)
        if step @ step < 1e-11 and abs(shrinkage) < 1e-4:
            break
    return proportions
