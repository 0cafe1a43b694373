"""The estimates at the root of a marginal equation, whether its response is a number or a category."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from longee.arrays import FloatArray
from longee.equations.stacking import Correction, with_corrections
from longee.errors import LongeeWarning
from longee.inference.sandwich import Estimates
from longee.numerics.solver import Root, State


class StackedState(State, Protocol):
    """An equation at one point, with what `Estimates` needs of it."""

    @property
    def influence(self) -> FloatArray: ...
    @property
    def corrections(self) -> Sequence[Correction]: ...
    def subject_information(self) -> FloatArray: ...
    def subject_variances(self, gradient: FloatArray) -> FloatArray: ...
    def overfitted_shares(self, gradient: FloatArray) -> FloatArray: ...
    def model_covariance(self) -> FloatArray | None: ...


E = TypeVar("E", bound=StackedState)


@dataclass(frozen=True, eq=False)
class RootFit(Generic[E]):
    """A solved equation, which gives its `estimates` with the corrections' values stacked on."""

    root: Root[E]

    @property
    def state(self) -> E:
        return self.root.state

    @property
    def marginal(self) -> Self:
        """This fit itself, so that it can be used like the fits that wrap a marginal one."""
        return self

    @property
    def beta(self) -> FloatArray:
        return self.root.values

    def _notes(self) -> tuple[LongeeWarning, ...]:
        raise NotImplementedError

    @cached_property
    def estimates(self) -> Estimates:
        state = self.state
        with np.errstate(all="ignore"):
            influence = state.influence
        uncorrected = Estimates(
            values=self.beta,
            influence=influence,
            converged=self.root.converged,
            iterations=self.root.iterations,
            notes=self._notes(),
            subject_information=state.subject_information,
            subject_variances=state.subject_variances,
            overfitted_shares=state.overfitted_shares,
            model_covariance=state.model_covariance(),
        )
        return with_corrections(uncorrected, state.corrections)
