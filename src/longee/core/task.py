"""An estimator bound to its arrays: the one road from a fit, through any refits, to inference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

from longee.arrays import FloatArray, IntArray
from longee.core.inference import Inference, InferenceOptions, infer
from longee.core.resampling import Refit, one_at_a_time
from longee.core.sandwich import Estimates


class Arrays(Protocol):
    def take(self, subjects: IntArray) -> Self:
        """These subjects' part. One that is repeated counts as a new subject."""


class Fit(Protocol):
    @property
    def estimates(self) -> Estimates: ...


A = TypeVar("A", bound=Arrays)
F = TypeVar("F", bound=Fit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Generic[A, F]):
    """`solve(data, settings, start)` fits, where `start` is None or another fit's stacked values.

    `batched(data, settings, fit)` may offer a faster way to refit many samples than one at a time.
    """

    solve: Callable[[A, Any, FloatArray | None], F]
    data: A
    settings: Any
    batched: Callable[[A, Any, F], Refit | None] | None = None

    def _refit(self, fit: F) -> Refit:
        start = fit.estimates.values
        batched = None if self.batched is None else self.batched(self.data, self.settings, fit)
        return batched or one_at_a_time(
            lambda subjects: self.solve(self.data.take(subjects), self.settings, start).estimates,
            len(start),
        )

    def run(self, terms: int, options: InferenceOptions) -> "Solution[A, F]":
        """Fit, and find the covariance. `terms` is the number of coefficients."""
        fit = self.solve(self.data, self.settings, None)
        inference = infer(fit.estimates, terms, options, lambda: self._refit(fit))
        return Solution(task=self, options=options, fit=fit, inference=inference)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Generic[A, F]):
    task: Task[A, F]
    options: InferenceOptions
    fit: F
    inference: Inference
