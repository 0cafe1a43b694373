"""The sensitivity of reports where honesty differs between subjects.

A subject reports a day of use with chance `a = expit(m + s u)`, with `u` standard normal. They also
belong to one of three classes, each with its own free distribution of `k`, the days of use in a
window. Class and honesty are independent, and given both, a subject's windows are independent.

The classes are weakly identified, but the share of all days of use that are reported is not, and that
is what the mean needs. With `K` the sum over `n` windows of the posterior mean of `k`, and `R` their
reports, it is `(R - f (h n - K)) / K`.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import comb, expit

from longee.arrays import FloatArray
from longee.errors import EstimationError
from longee.numerics.differences import batched_slopes

_NODES, _NODE_SHARES = np.polynomial.hermite_e.hermegauss(15)
_LOG_NODE_SHARES = np.log(_NODE_SHARES / _NODE_SHARES.sum())
_TINY = 1e-100
_STEP = 1e-5
_MOST_STEPS = 200
# The search ends when a Newton step would gain less log-likelihood than this.
_LEAST_GAIN = 1e-7
# Directions with less curvature than this, per subject, are those in which the classes trade places.
_FLAT_CURVATURE = 1e-5


@cache
def _binomials(window: int) -> tuple[FloatArray, ...]:
    """The grids k and t, and the coefficients `C(k, t)` and `C(window - k, c - t)`.

    Of k days of use, t are reported, and there are c reports in all.
    """
    k, t, c = np.ogrid[: window + 1, : window + 1, : window + 1]
    return k[..., 0], t[..., 0], comb(k, t)[..., 0], comb(window - k, c - t)


class _LikelihoodTerms(NamedTuple):
    """The likelihood at B sets of parameters. A component is a class and a node."""

    log_likelihood: FloatArray  # (B, rows)
    gradient: FloatArray  # (B, parameters)
    joint: FloatArray  # (B, components, rows): the posterior, times `total`
    total: FloatArray  # (B, rows)
    days: FloatArray  # (B, components, cells): the mean of k


@dataclass(frozen=True, eq=False, kw_only=True)
class _Likelihood:
    """The likelihood of the subjects' windows, under the model in which honesty differs.

    `rows` are the distinct counts of windows by cell, and `uses` how many subjects have each.

    A cell is a number of reports before a positive test. Where a test can be falsely positive, the
    cells of negative tests come first, and `k` may be 0.

    The parameters are m, s, f, and the square roots of the classes' shares and of their chances of
    each k. Roots make a chance of zero an ordinary maximum, at which Newton's method converges.
    """

    rows: FloatArray
    uses: FloatArray
    window: int
    results: FloatArray | None  # (2, window + 1): the chance of each result given k

    @property
    def classes(self) -> int:
        """The number of classes.

        More are needed where they must also follow each subject's share of positive tests.
        """
        return 3 if self.results is None else 5

    @cached_property
    def days(self) -> FloatArray:
        """The values that k, the days of use in a window, can take."""
        return np.arange(int(self.results is None), self.window + 1)

    @cached_property
    def _rows_with_ones(self) -> FloatArray:
        return np.column_stack([self.rows, np.ones(len(self.rows))])

    def log_likelihoods(self, theta: FloatArray) -> FloatArray:
        """The total log-likelihood at each row of `theta`, or minus infinity where it is undefined."""
        values = self.at(theta, with_gradient=False).log_likelihood @ self.uses
        return np.where(np.isnan(values), -np.inf, values)

    def _emissions(self, settings: FloatArray) -> FloatArray:
        """Each cell's chance, and its derivative by the log odds of a report, for rows of (m, s, f).

        The shape is (2, settings, nodes and cells, k).
        """
        k, t, ways, false_ways = _binomials(self.window)
        m, s, f = settings.T[..., None]
        a = expit(np.clip(m + s * _NODES, -30, 30))[:, None, :, None]
        true = ways[:, None] * a**t * ((1 - a[:, 0]) ** t)[..., np.maximum(k - t, 0)].swapaxes(1, 2)
        extra = np.maximum(t - t.T, 0)
        rest = np.maximum(self.window - k[..., None] - extra, 0)
        false = false_ways * (f**t)[:, None, extra] * ((1 - f) ** t)[:, rest]
        table = np.moveaxis(np.stack([true, true * (t - k[..., None] * a)]) @ false, 2, -1)
        if self.results is None:
            return table[..., 1:].reshape(2, len(settings), -1, self.window)
        table = np.concatenate([table * chances for chances in self.results], axis=3)
        return table.reshape(2, len(settings), -1, self.window + 1)

    def at(self, theta: FloatArray, *, with_gradient: bool = True) -> _LikelihoodTerms:
        """The likelihood's terms at each row of `theta`."""
        size = len(theta)
        cells = self.rows.shape[1]
        distinct_settings: dict[tuple[float, ...], int] = {}
        setting_of_row = [
            distinct_settings.setdefault(tuple(key), len(distinct_settings))
            for key in theta[:, :3].tolist()
        ]
        table, by_odds = self._emissions(np.array(list(distinct_settings)))[:, setting_of_row]
        roots = (
            theta[:, 3 : 3 + self.classes],
            theta[:, 3 + self.classes :].reshape(size, self.classes, -1),
        )
        lengths = [(root**2).sum(axis=-1, keepdims=True) for root in roots]
        shares, chances = (root**2 / length for root, length in zip(roots, lengths, strict=True))

        by_k = table.swapaxes(1, 2)
        chance = np.maximum(chances @ by_k, _TINY)
        prior = (np.log(np.maximum(shares, _TINY))[..., None] + _LOG_NODE_SHARES).reshape(
            size, -1, 1
        )
        logs = np.concatenate([np.log(chance).reshape(size, -1, cells), prior], axis=2)
        joint = logs @ self._rows_with_ones.T
        largest = joint.max(axis=1, keepdims=True)
        joint -= largest
        # Far smaller terms add nothing, and would slow the arithmetic as they underflow.
        np.exp(np.maximum(joint, -60, out=joint), out=joint)
        total = joint.sum(axis=1)
        log_likelihood = np.log(total) + largest[:, 0]
        if not with_gradient:
            return _LikelihoodTerms(log_likelihood, theta[:, :0], joint, total, theta[:, :0])

        expected = joint @ (self._rows_with_ones * (self.uses / total)[..., None])
        by_chance = expected[..., :-1].reshape(chance.shape) / chance
        members = expected[..., -1].reshape(size, self.classes, -1).sum(axis=2)
        by_node = (by_chance * (chances @ by_odds.swapaxes(1, 2))).reshape(
            size, self.classes, -1, cells
        )
        by_node = by_node.sum(axis=(1, 3))
        gradient = [by_node.sum(axis=1), by_node @ _NODES, np.zeros(size)]
        slopes = members / np.maximum(shares, _TINY), by_chance @ table
        for root, length, value, slope in zip(
            roots, lengths, (shares, chances), slopes, strict=True
        ):
            centred = slope - (slope * value).sum(axis=-1, keepdims=True)
            # The last term holds each set of roots at unit length, and leaves the maximum alone.
            gradient.append(
                (2 * root * (centred / length + self.uses.sum() * (1 - length))).reshape(size, -1)
            )
        days = ((chances * self.days) @ by_k / chance).reshape(size, -1, cells)
        return _LikelihoodTerms(log_likelihood, np.column_stack(gradient), joint, total, days)

    def normalised(self, theta: FloatArray) -> FloatArray:
        """The rows of `theta`, with each set of square roots scaled to unit length."""
        roots = (
            theta[:, 3 : 3 + self.classes],
            theta[:, 3 + self.classes :].reshape(len(theta), self.classes, -1),
        )
        unit = [root / np.sqrt((root**2).sum(axis=-1, keepdims=True)) for root in roots]
        return np.column_stack([theta[:, :3], unit[0], unit[1].reshape(len(theta), -1)])

    def newton(
        self, theta: FloatArray, free: FloatArray, max_steps: int
    ) -> tuple[FloatArray, float, bool]:
        """Take damped Newton steps in the `free` parameters.

        It returns the parameters reached, their log-likelihood, and whether that is a maximum.
        """
        dampings = self.uses.sum() * np.array([1e-6, 1e-3, 0.02, 0.3, 5.0, 300.0])[:, None]
        log_likelihood = float(self.log_likelihoods(theta[None])[0])
        for _ in range(max_steps):
            gradient, slopes = batched_slopes(
                lambda points: self.at(points).gradient[:, free], theta, free, _STEP
            )
            curvatures, directions = np.linalg.eigh(-(slopes + slopes.T) / 2)
            along = gradient @ directions
            curvatures = np.abs(curvatures)
            if along**2 @ (1 / (curvatures + _FLAT_CURVATURE * self.uses.sum())) < _LEAST_GAIN:
                return theta, log_likelihood, True
            trials = np.tile(theta, (len(dampings), 1))
            trials[:, free] += (along / (curvatures + dampings)) @ directions.T
            trials = self.normalised(trials)
            trial_values = self.log_likelihoods(trials)
            if not trial_values.max() > log_likelihood:
                return theta, log_likelihood, True
            theta = trials[trial_values.argmax()]
            log_likelihood = float(trial_values.max())
        return theta, log_likelihood, False

    def starts(self, f: float, spreads: tuple[float, ...]) -> FloatArray:
        """A row of starting values for each of the `spreads`.

        The classes run from light to heavy users, and the rows from high honesty to low.
        """
        place = (self.days - self.days[0]) / max(len(self.days) - 1, 1)
        classes = np.exp(np.outer(np.linspace(-1.5, 1.5, self.classes), place)).ravel()
        levels = np.linspace(1.5, -0.5, len(spreads))
        leading = [[m, s, f, *[1] * self.classes] for m, s in zip(levels, spreads, strict=True)]
        return self.normalised(np.column_stack([leading, np.tile(classes, (len(spreads), 1))]))

    def maximise(self, starts: FloatArray, free: FloatArray) -> tuple[FloatArray, float]:
        """The parameters at the maximum, and their log-likelihood.

        The search takes a few steps from each start, and goes the rest of the way from the highest.
        """
        if len(starts) > 1:
            searches = [self.newton(start, free, 3) for start in starts]
            starts = max(searches, key=lambda search: search[1])[0][None]
        theta, log_likelihood, is_maximum = self.newton(starts[0], free, _MOST_STEPS)
        if not is_maximum:
            raise EstimationError("The model for honesty did not converge. Try method='pooled'.")
        return theta, log_likelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Honesty:
    """The fitted model in which honesty differs between subjects.

    `row` is each subject's row of the likelihood.
    """

    likelihood: _Likelihood
    theta: FloatArray
    log_likelihood: float
    row: FloatArray
    weighted_counts: FloatArray

    @property
    def median(self) -> float:
        """The median subject's chance of reporting a day of use."""
        return float(expit(self.theta[0]))

    @property
    def spread(self) -> float:
        """The standard deviation, between subjects, of the log odds of reporting a day of use."""
        return abs(float(self.theta[1]))

    def log_likelihood_if_equal(self) -> float:
        """The greatest log-likelihood if all subjects are equally honest."""
        starts = self.likelihood.starts(self.theta[2], (0.0,) * 4)
        return self.likelihood.maximise(starts, np.delete(np.arange(len(self.theta)), [1, 2]))[1]

    @cached_property
    def _by_row(self) -> FloatArray:
        """The weighted counts by cell, summed over the subjects of each row of the likelihood."""
        totals = np.zeros(self.likelihood.rows.shape)
        np.add.at(totals, self.row, self.weighted_counts)
        return totals

    def _excess(self, f: FloatArray) -> FloatArray:
        """The reports in each cell beyond those that false ones would give."""
        window = self.likelihood.window
        return (
            np.resize(np.arange(window + 1), self.weighted_counts.shape[1]) - window * f[..., None]
        )

    def _sensitivities(self, theta: FloatArray, terms: _LikelihoodTerms) -> FloatArray:
        days = ((terms.joint @ (self._by_row / terms.total[..., None])) * terms.days).sum(
            axis=(1, 2)
        )
        return theta[:, 2] + self._excess(theta[:, 2]) @ self._by_row.sum(axis=0) / days

    @cached_property
    def _terms(self) -> _LikelihoodTerms:
        return self.likelihood.at(self.theta[None])

    @cached_property
    def sensitivity(self) -> float:
        """The share of all days of use that are reported."""
        return min(float(self._sensitivities(self.theta[None], self._terms)[0]), 1.0)

    def effects(self) -> tuple[FloatArray, FloatArray, float]:
        """The first-order effects on the sensitivity of three things.

        They are each subject's weighted count in each cell, each subject's part in the likelihood,
        and the false-positive rate.
        """
        likelihood = self.likelihood
        theta = self.theta
        size = len(self.theta)

        def sensitivity_and_likelihood(points: FloatArray) -> FloatArray:
            terms = likelihood.at(points)
            return np.column_stack(
                [self._sensitivities(points, terms), terms.gradient, terms.log_likelihood]
            )

        steps = np.full(size, 1e-4)
        steps[2] *= theta[2] or 1e-8
        _, slopes = batched_slopes(
            sensitivity_and_likelihood, theta, np.arange(size), steps, central=True
        )
        by_theta, hessian, scores = np.split(slopes, [1, 1 + size], axis=1)
        free = np.delete(np.arange(size), 2)
        free_hessian = hessian[np.ix_(free, free)]
        curvatures, directions = np.linalg.eigh(-(free_hessian + free_hessian.T) / 2)
        is_curved = curvatures > _FLAT_CURVATURE * likelihood.uses.sum()
        directions = directions[:, is_curved]
        curvatures = curvatures[is_curved]
        by_score = directions @ (by_theta[free, 0] @ directions / curvatures)

        days = (self._terms.joint[0] / self._terms.total[0]).T @ self._terms.days[0]
        by_count = self._excess(theta[2]) - (self.sensitivity - theta[2]) * days
        by_count /= (days * self._by_row).sum()
        by_f = float(by_theta[2, 0] + hessian[2, free] @ by_score)
        return by_count[self.row], (by_score @ scores[free])[self.row], by_f


def fit_honesty(
    counts: FloatArray,
    weighted: FloatArray,
    f: float,
    results: FloatArray | None = None,
    start: Honesty | None = None,
) -> Honesty:
    """Fit the model for honesty to each subject's counts of windows by cell.

    The likelihood is unweighted, which dropout at random allows.
    """
    rows, row, uses = np.unique(counts, axis=0, return_inverse=True, return_counts=True)
    window = counts.shape[1] // (1 if results is None else 2) - 1
    likelihood = _Likelihood(
        rows=rows, uses=uses * rows.any(axis=1).astype(float), window=window, results=results
    )
    if start is None:
        starts = likelihood.starts(f, (0.3, 1.0, 2.5))
    else:
        # A root of exactly zero could never grow again.
        starts = np.hypot(start.theta, 0.05)[None]
        starts[0, [0, 2]] = start.theta[0], f
        starts = likelihood.normalised(starts)
    with np.errstate(under="ignore"):
        theta, log_likelihood = likelihood.maximise(
            starts, np.delete(np.arange(starts.shape[1]), 2)
        )
    return Honesty(
        likelihood=likelihood,
        theta=theta,
        log_likelihood=log_likelihood,
        row=row.ravel(),
        weighted_counts=weighted,
    )
