"""Draws of the missed responses, each from the normal model of `mmrm` fitted to a bootstrap sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.choices import Strategy
from longee.equations.identification import require_full_rank
from longee.errors import EstimationError
from longee.estimators.mmrm.equations import MmrmSettings
from longee.estimators.mmrm.reml import Likelihood, Responses, padded_inverses, patterns_of
from longee.estimators.mmrm.visits import estimate_covariance, next_step
from longee.inference.resampling import counted
from longee.numerics.solver import Control
from longee.panel.schedule import stayed

STRATEGIES = get_args(Strategy)

# A sample's estimates vary by a standard error, so a thousandth of one is precise enough.
_CONTROL = Control(max_iter=30, tol=1e-3)
_MOST_FAILURES = 25


class Means(NamedTuple):
    """A design on a grid of subjects and visits, with the coefficients on its last axis."""

    x: FloatArray
    offset: FloatArray

    def predict(self, beta: FloatArray) -> FloatArray:
        return self.x @ beta + self.offset


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampler:
    """Draws the missed responses from the imputation model.

    `y` is (subjects, visits), with NaN where missed, and `to_impute` marks the cells to draw.
    `assigned` is each subject's design in their own arm, and `control` the design that they would
    have in the control arm. `strategy` names each subject's strategy. A bootstrap sample keeps the
    size of each of the `arms`, which list their subjects.
    """

    y: FloatArray
    to_impute: BoolArray
    assigned: Means
    control: Means
    strategy: np.ndarray
    arms: Sequence[IntArray]
    names: Sequence[str]
    settings: MmrmSettings

    @cached_property
    def _seen(self) -> BoolArray:
        return ~np.isnan(self.y)

    @cached_property
    def _patterns(self) -> tuple[BoolArray, IntArray]:
        return patterns_of(self._seen)

    def fit(self, subjects: IntArray, start: FloatArray | None = None) -> Likelihood:
        """Fit the imputation model to a sample of subjects. With a `start`, the tolerance is looser."""
        structure = self.settings.structure
        visits = self.settings.visits
        data = Responses.of((self.y - self.assigned.offset)[subjects], self.assigned.x[subjects])
        require_full_rank(data.x.reshape(data.y.size, -1).T, self.names)
        control = self.settings.control if start is None else _CONTROL
        root = estimate_covariance(data, structure, visits, control, start)
        if not root.converged:
            raise EstimationError(f"The fit did not converge. {next_step(structure)}")
        return root.state

    def means(self, beta: FloatArray) -> FloatArray:
        """Each subject's mean at every visit, under their strategy."""
        assigned = self.assigned.predict(beta)
        control = self.control.predict(beta)
        has_stayed = stayed(self._seen)
        gain = np.take_along_axis(
            assigned - control, has_stayed.sum(axis=1, keepdims=True) - 1, axis=1
        )
        by_strategy = {
            "jump-to-reference": np.where(has_stayed, assigned, control),
            "copy-reference": control,
            "copy-increments": np.where(has_stayed, assigned, control + gain),
        }
        return np.select(
            [self.strategy[:, None] == name for name in by_strategy],
            [*by_strategy.values()],
            assigned,
        )

    def conditional_draw(self, fit: Likelihood, normals: FloatArray) -> FloatArray:
        """Draw the missed responses given the observed ones, from standard `normals`.

        An unconditional draw is moved by its regression on the distance to what was observed.
        """
        unconditional = self.means(fit.beta) + normals @ np.linalg.cholesky(fit.covariance).T
        patterns, pattern_numbers = self._patterns
        slopes = fit.covariance @ padded_inverses(fit.covariance, patterns)[0]
        distance = np.where(self._seen, self.y - unconditional, 0)
        return (unconditional + np.einsum("ijk,ik->ij", slopes[pattern_numbers], distance))[
            self.to_impute
        ]

    def draw(self, draws: int, seed: int) -> tuple[FloatArray, list[str]]:
        """The imputed values, as (draws, cells), and the error of each bootstrap sample that failed."""
        start = self.fit(np.arange(len(self.y))).theta
        values = np.empty((draws, self.to_impute.sum()))
        failures = []
        for number in counted(draws):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            normals = rng.standard_normal(self.y.shape)
            for _ in range(_MOST_FAILURES):
                sample = np.concatenate([rng.choice(arm, len(arm)) for arm in self.arms])
                try:
                    values[number] = self.conditional_draw(self.fit(sample, start), normals)
                    break
                except (EstimationError, np.linalg.LinAlgError) as error:
                    failures.append(str(error))
            else:
                raise EstimationError(
                    f"{_MOST_FAILURES} bootstrap samples in a row could not be fitted, so the "
                    f"imputation model is too rich for these subjects. In the last: {failures[-1]}"
                )
        return values, failures
