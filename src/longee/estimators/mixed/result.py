"""The result of `mixed`."""

from dataclasses import dataclass

from longee.estimators.reml.result import RESIDUAL, Component, RemlResult


@dataclass(frozen=True, eq=False, repr=False)
class MixedResult(RemlResult):
    """A fitted linear mixed model, with its variance components, random effects and likelihood."""

    def _residual_components(self) -> list[Component]:
        return [(RESIDUAL, "", "", float(self._solution.fit.values[0]))]
