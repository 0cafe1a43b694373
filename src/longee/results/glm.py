"""What a result says about a mean model with a family and a link."""

from longee.equations.families import NegativeBinomial
from longee.equations.marginal import MarginalFit
from longee.mean_models.glm import GlmMean


def glm_mean(fit: MarginalFit) -> GlmMean:
    mean = fit.state.problem.mean
    assert isinstance(mean, GlmMean)
    return mean


def glm_nuisance(fit: MarginalFit) -> dict[str, float]:
    """A fit's nuisance parameters, including the dispersion of a negative binomial."""
    family = glm_mean(fit).family
    if isinstance(family, NegativeBinomial):
        return {**fit.nuisance, "dispersion": family.dispersion or 0.0}
    return fit.nuisance


def glm_details(fit: MarginalFit) -> dict[str, str]:
    """The summary's lines on the family, the link and the working correlation."""
    mean = glm_mean(fit)
    return {
        "Family": f"{mean.family.name}, {mean.link.name} link",
        "Working correlation": fit.state.problem.correlation.name,
    }
