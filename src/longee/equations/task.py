"""An estimator bound to its arrays: the one road from a fit, through any refits, to inference."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Protocol, Self, TypeVar

from longee.arrays import FloatArray, IntArray
from longee.equations.stacking import Correction
from longee.errors import InputError
from longee.inference.covariance import Inference, InferenceOptions, infer
from longee.inference.resampling import Refit, of_clusters, one_at_a_time, with_fallback
from longee.inference.sandwich import Estimates
from longee.panel.clusters import Clusters


class Arrays(Protocol):
    """An estimator's data, from which a resample of subjects can be taken."""

    def take(self, subjects: IntArray) -> Self:
        """The data of these subjects. A subject who is repeated counts as a new subject."""


class SolvedFit(Protocol):
    @property
    def estimates(self) -> Estimates: ...


A = TypeVar("A", bound=Arrays)
F = TypeVar("F", bound=SolvedFit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Generic[A, F]):
    """An estimator bound to its data, settings and corrections, which it can fit and refit.

    `solve(data, settings, start)` fits, where `start` is None or another fit's stacked values.

    Any `corrections` are its fourth argument, and are fitted again for each resample.
    `batched(data, settings, fit)` may offer a faster way to refit many samples that have none.
    With `clusters`, those are the independent units. The fit itself still speaks of subjects.
    """

    solve: Callable[..., F]
    data: A
    settings: Any
    corrections: Sequence[Correction] = ()
    batched: Callable[[A, Any, F], Refit | None] | None = None
    clusters: Clusters | None = None

    def corrected(self, *corrections: Correction) -> Self:
        """The task with these further corrections, which only the marginal equations can apply."""
        if corrections and "corrections" not in inspect.signature(self.solve).parameters:
            raise InputError(
                f"{self.solve.__name__} fits its own corrections, and cannot apply another. Only the "
                "equations of gee and ipw_gee can."
            )
        return replace(self, corrections=(*self.corrections, *corrections))

    def fit(self, start: FloatArray | None = None) -> F:
        extra_arguments = [self.corrections] if self.corrections else []
        return self.solve(self.data, self.settings, start, *extra_arguments)

    def _resampled(self, subjects: IntArray) -> Self:
        corrections = [correction.for_resample(subjects) for correction in self.corrections]
        return replace(self, data=self.data.take(subjects), corrections=corrections)

    def by_unit(self, estimates: Estimates) -> Estimates:
        """The estimates with an influence for each independent unit: the cluster, or else the subject."""
        return estimates if self.clusters is None else estimates.by_cluster(self.clusters)

    def refit(self, fit: F) -> Refit:
        """The function that fits resamples of the independent units, starting from `fit`."""
        start = fit.estimates.values
        refit = one_at_a_time(
            lambda subjects: self._resampled(subjects).fit(start).estimates, len(start)
        )
        if self.batched is not None and not self.corrections:
            batched = self.batched(self.data, self.settings, fit)
            refit = refit if batched is None else with_fallback(batched, refit)
        return refit if self.clusters is None else of_clusters(refit, self.clusters.of_subject)

    def run(self, terms: int, options: InferenceOptions) -> "Solution[A, F]":
        """Fit, and find the covariance. `terms` is the number of coefficients."""
        fit = self.fit()
        inference = infer(self.by_unit(fit.estimates), terms, options, lambda: self.refit(fit))
        return Solution(task=self, options=options, fit=fit, inference=inference)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Generic[A, F]):
    """A task with its fit, and the inference that the options chose."""

    task: Task[A, F]
    options: InferenceOptions
    fit: F
    inference: Inference

    @cached_property
    def estimates(self) -> Estimates:
        """The fit's estimates, with an influence for each independent unit."""
        return self.task.by_unit(self.fit.estimates)
