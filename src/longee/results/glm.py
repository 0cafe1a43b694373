"""Results whose mean and variance come from a family and a link."""

from dataclasses import dataclass

from longee.arrays import FloatArray
from longee.core.families import Family, NegativeBinomial
from longee.core.glm import GlmRows
from longee.core.marginal import MarginalFit
from longee.results.marginal import MarginalResult


def glm_nuisance(fit: MarginalFit) -> dict[str, float]:
    family = getattr(fit.state.problem.rows, "family", None)
    if isinstance(family, NegativeBinomial):
        return {**fit.nuisance, "dispersion": family.dispersion or 0.0}
    return fit.nuisance


def glm_details(family: Family, link_name: str, fit: MarginalFit) -> dict[str, str]:
    return {
        "Family": f"{family.name}, {link_name} link",
        "Working correlation": fit.state.problem.correlation.name,
    }


@dataclass(frozen=True, eq=False, repr=False)
class GlmResult(MarginalResult):
    @property
    def _rows(self) -> GlmRows:
        rows = self._fit.state.problem.rows
        assert isinstance(rows, GlmRows)
        return rows

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        eta = self._fit.state.problem.linear_predictor(self._beta)
        mean, _, variance = self._rows.moments(eta, slice(None))
        return mean, variance
