"""Each family's response as a function of a standard normal, which keeps its mean exact."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.options import choose, number_between
from longee.simulate.trials.values import numbers

TrialFamily = Literal["gaussian", "binomial", "poisson", "negative-binomial", "ordinal"]

_FAMILY_OPTION = {"gaussian": "sd", "negative-binomial": "dispersion", "ordinal": "probabilities"}
# Above this mean, counting up from zero is slower than SciPy's quantile function.
_LARGE_COUNT = 100
_LARGEST_MEAN = 1e5


@dataclass(frozen=True, eq=False)
class Margin:
    """The distribution of one response, given its linear predictor.

    `dispersion` is zero but for the negative binomial, and `cuts` are an ordinal response's.
    """

    family: str
    dispersion: float = 0.0
    cuts: FloatArray | None = None

    @classmethod
    def checked(cls, family: str, **options: object) -> "Margin":
        family = choose("family", family, get_args(TrialFamily))
        for its_family, option in _FAMILY_OPTION.items():
            if options[option] is not None and its_family != family:
                raise InputError(f"{option} applies only to family={its_family!r}.")
            if options[option] is None and its_family == family:
                raise InputError(f"family={family!r} needs {option}.")
        if family == "negative-binomial":
            return cls(family, number_between("dispersion", options["dispersion"], 0, 100))
        if family != "ordinal":
            return cls(family)
        chances = numbers("probabilities", options["probabilities"])
        if (
            chances.ndim != 1
            or len(chances) < 2
            or chances.min() <= 0
            or abs(chances.sum() - 1) > 1e-3
        ):
            raise InputError(
                "probabilities must be those of two or more categories, each above 0, with a sum of "
                f"1; not {options['probabilities']!r}."
            )
        return cls(family, cuts=special.logit(np.cumsum(chances / chances.sum())[:-1]))

    @property
    def is_latent_scale(self) -> bool:
        """Whether a stated correlation is that of the normals themselves."""
        return self.family in ("gaussian", "ordinal")

    def inverse_link(self, eta: FloatArray) -> FloatArray:
        """The means, as a design states them, at these linear predictors."""
        if self.is_latent_scale:
            return eta
        return special.expit(eta) if self.family == "binomial" else np.exp(eta)

    def link(self, means: FloatArray) -> FloatArray:
        """The linear predictors for a design's means, which must be possible in the family."""
        if self.is_latent_scale:
            return means
        highest = 1 if self.family == "binomial" else _LARGEST_MEAN
        if not (means.min() > 0 and means.max() < highest):
            raise InputError(
                f"With family={self.family!r}, means must lie between 0 and {highest:g}; they run from "
                f"{means.min():g} to {means.max():g}."
            )
        return special.logit(means) if self.family == "binomial" else np.log(means)

    def response(self, eta: FloatArray, normal: FloatArray) -> FloatArray:
        """The responses at these linear predictors and standard normals.

        For the gaussian family, `normal` must already have its standard deviation.
        """
        if self.family == "gaussian":
            return eta + normal
        uniform = special.ndtr(normal).clip(1e-15, 1 - 1e-12)
        if self.family == "binomial":
            return (eta + special.logit(uniform) > 0).astype(float)
        if self.cuts is not None:
            return 1.0 + self.cuts.searchsorted(eta + special.logit(uniform))
        mean = np.broadcast_to(np.exp(eta), uniform.shape)
        if mean.max() > _LARGE_COUNT:
            return self._count_distribution(mean).ppf(uniform)
        return self._count_quantiles(mean.ravel(), uniform.ravel()).reshape(mean.shape)

    def _count_distribution(self, mean: FloatArray) -> Any:
        """SciPy's frozen Poisson or negative binomial distribution with these means."""
        from scipy import stats  # Slow to import.

        k = self.dispersion
        return stats.nbinom(1 / k, 1 / (1 + k * mean)) if k else stats.poisson(mean)

    def _count_quantiles(self, mean: FloatArray, remaining: FloatArray) -> FloatArray:
        """The counts' quantiles, by taking each count's probability in turn from what is `remaining`."""
        k = self.dispersion
        counts = np.zeros(len(mean))
        cells = np.arange(len(mean))
        count = 0
        chance = np.exp(-np.log1p(k * mean) / k if k else -mean)
        ratio = mean / (1 + k * mean)
        while len(cells):
            is_higher = remaining > chance
            remaining = (remaining - chance)[is_higher]
            cells = cells[is_higher]
            ratio = ratio[is_higher]
            chance = chance[is_higher]
            chance = chance * ratio * (1 + k * count) / (count + 1)
            count = count + 1
            counts[cells] = count
        return counts

    def steps(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The normals at which a binary or count response rises by 1, on a last axis, and its SD."""
        if self.family == "binomial":
            mean = special.expit(eta)
            return -special.ndtri(mean)[..., None], np.sqrt(mean * (1 - mean))
        mean = np.exp(eta)
        counts = self._count_distribution(mean[..., None])
        beyond = counts.sf(np.arange(counts.isf(1e-7).max() + 1))
        return -special.ndtri(beyond).clip(-12, 12), np.sqrt(mean + self.dispersion * mean**2)
