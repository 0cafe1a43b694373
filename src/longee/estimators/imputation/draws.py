"""Draws of the missed responses, each from the normal model of `mmrm` fitted to a bootstrap sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.choices import Strategy
from longee.design.cells import aliased
from longee.equations.identification import require_full_rank
from longee.equations.reml.likelihood import Likelihood, VisitsLikelihood
from longee.equations.reml.over_visits import CovarianceOverVisits
from longee.equations.reml.responses import Patterns, Responses, padded_inverses, patterns_of
from longee.errors import EstimationError
from longee.estimators.mmrm.estimation import MmrmSettings, estimate_covariance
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


class Parameters(NamedTuple):
    """One draw of the imputation model: its coefficients, and each group's covariance."""

    beta: FloatArray
    covariances: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampler:
    """Draws the missed responses from the imputation model.

    `y` is (subjects, visits), with NaN where missed, and `to_impute` marks the cells to draw.
    `assigned` is each subject's design in their own arm, and `control` the design that they would
    have in the control arm. `strategy` names each subject's strategy. `group` numbers each subject's
    covariance, and `control_group` is the control arm's. A bootstrap sample keeps the size of each of
    the `strata`, which list the subjects who have a response.
    """

    y: FloatArray
    to_impute: BoolArray
    assigned: Means
    control: Means
    strategy: np.ndarray
    group: IntArray
    control_group: int
    strata: Sequence[IntArray]
    names: Sequence[str]
    settings: MmrmSettings

    @cached_property
    def _seen(self) -> BoolArray:
        return ~np.isnan(self.y)

    def _responses(self, subjects: IntArray) -> Responses:
        return Responses.of(
            (self.y - self.assigned.offset)[subjects],
            self.assigned.x[subjects],
            self.group[subjects],
            len(self.settings.groups),
        )

    @cached_property
    def whole_fit(self) -> VisitsLikelihood:
        """The imputation model, fitted to all the subjects who have a response."""
        data = self._responses(np.flatnonzero(self._seen.any(axis=1)))
        require_full_rank(data.x.reshape(data.y.size, -1).T, self.names)
        return _converged_fit(data, self.settings, None)

    def parameters(
        self, sample: IntArray, start: FloatArray, rng: np.random.Generator
    ) -> Parameters:
        """The imputation model's parameters in a bootstrap sample, fitted from a `start`.

        A sample that lacks a rare level still gives the covariance. The coefficients then come from
        their normal distribution in the whole data, given that covariance.
        """
        data = self._responses(sample)
        settings = replace(self.settings, control=_CONTROL)
        lacking = aliased(data.x.reshape(data.y.size, -1).T, lambda _: True)[0]
        if not lacking:
            fit = _converged_fit(data, settings, start)
            return Parameters(fit.beta, fit.covariance.matrices)
        fit = _converged_fit(replace(data, x=np.delete(data.x, lacking, axis=2)), settings, start)
        theta = fit.covariance.thetas.ravel()
        whole = Likelihood(
            CovarianceOverVisits(self.whole_fit.covariance.data, settings.structure, theta)
        )
        noise = np.linalg.cholesky(whole.c) @ rng.standard_normal(len(whole.beta))
        return Parameters(whole.beta + noise, fit.covariance.matrices)

    def means(self, beta: FloatArray) -> FloatArray:
        """Each subject's mean at every visit, under their strategy."""
        assigned = self.assigned.predict(beta)
        control = self.control.predict(beta)
        has_stayed = stayed(self._seen)
        attended = has_stayed.sum(axis=1, keepdims=True)
        gain = np.take_along_axis(assigned - control, attended - 1, axis=1) * (attended > 0)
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

    @cached_property
    def _patterns(self) -> tuple[Patterns, IntArray]:
        """The subjects' patterns, and for each the group whose covariance governs each visit."""
        n_groups = len(self.settings.groups)
        early = np.where(self.strategy == "copy-reference", self.control_group, self.group)
        late = np.where(self.strategy == "at-random", self.group, self.control_group)
        patterns = patterns_of(self._seen, early * n_groups + late)
        early, late = np.divmod(patterns.group[:, None], n_groups)
        return patterns, np.where(stayed(patterns.seen), early, late)

    def conditional_draw(self, parameters: Parameters, normals: FloatArray) -> FloatArray:
        """Draw the missed responses given the observed ones, from standard `normals`.

        An unconditional draw is moved by its regression on the distance to what was observed.
        """
        patterns, group_of_visit = self._patterns
        # Row j of an inverse Cholesky factor is the regression of visit j on the earlier ones. So
        # rows of two groups make the covariance of a subject who passes from one to the other.
        regressions = np.linalg.inv(np.linalg.cholesky(parameters.covariances))
        factors = np.linalg.inv(regressions[group_of_visit, np.arange(self.y.shape[1])])
        covariances = factors @ factors.mT
        slopes = covariances @ padded_inverses(covariances, patterns.seen)[0]
        noise = np.einsum("ijk,ik->ij", factors[patterns.of_subject], normals)
        unconditional = self.means(parameters.beta) + noise
        distance = np.where(self._seen, self.y - unconditional, 0)
        moves = np.einsum("ijk,ik->ij", slopes[patterns.of_subject], distance)
        return (unconditional + moves)[self.to_impute]

    def draw(self, draws: int, seed: int) -> tuple[FloatArray, list[str]]:
        """The imputed values, as (draws, cells), and the error of each bootstrap sample that failed."""
        start = self.whole_fit.covariance.thetas.ravel()
        values = np.empty((draws, self.to_impute.sum()))
        failures = []
        for number in counted(draws):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            normals = rng.standard_normal(self.y.shape)
            for _ in range(_MOST_FAILURES):
                sample = np.concatenate([rng.choice(group, len(group)) for group in self.strata])
                try:
                    values[number] = self.conditional_draw(
                        self.parameters(sample, start, rng), normals
                    )
                    break
                except (EstimationError, np.linalg.LinAlgError) as error:
                    failures.append(str(error))
            else:
                raise EstimationError(
                    f"{_MOST_FAILURES} bootstrap samples in a row could not be fitted, so the "
                    f"imputation model is too rich for these subjects. In the last: {failures[-1]}"
                )
        return values, failures


def _converged_fit(
    data: Responses, settings: MmrmSettings, start: FloatArray | None
) -> VisitsLikelihood:
    root = estimate_covariance(data, settings, start)
    if not root.converged:
        raise EstimationError(f"The fit did not converge. {settings.next_step}")
    return root.state
