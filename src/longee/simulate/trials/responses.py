"""One arm's complete responses, from correlated normals."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from longee.arrays import FloatArray
from longee.errors import InputError
from longee.simulate.trials.latent import Curves, Shifts
from longee.simulate.trials.margins import Margin


@dataclass(frozen=True, eq=False)
class Arm:
    """The joint distribution of the responses of one arm's subjects.

    `factor` makes the part of the normals that is a subject's own, and `shared` scales the site's.

    Normals cannot give a binary response a strong AR(1) correlation over many visits. It is then a
    Markov chain with the correlation `chained`, and has no `factor`.
    """

    margin: Margin
    eta: FloatArray
    sd: FloatArray
    factor: FloatArray | None
    shared: FloatArray | float = 0.0
    chained: float = 0.0

    @classmethod
    def solved(
        cls,
        name: Hashable,
        margin: Margin,
        eta: FloatArray,
        sd: FloatArray,
        *,
        times: FloatArray,
        shifts: Shifts,
        within: FloatArray,
        between: float,
        persistence: float,
    ) -> "Arm":
        """The arm with the correlations `within` a subject and `between` the subjects of a site."""
        latent = within
        shared = np.full(len(eta), between)
        if not margin.is_latent_scale and (between or np.triu(within, 1).any()):
            curves = Curves(margin, eta, shifts)
            latent = curves.within(
                within, lambda j, k: f"between times {times[j]:g} and {times[k]:g} in arm {name!r}"
            )
            if between:
                shared = curves.between(between, f"within a site in arm {name!r}")
        over_visits = np.where(np.eye(len(eta)), 1, persistence)
        of_site = np.sqrt(np.outer(shared, shared)) * over_visits
        if _is_positive_definite(latent - of_site):
            return cls(margin, eta, sd, np.linalg.cholesky(latent - of_site).T, np.sqrt(shared))
        if _is_positive_definite(latent):
            most = between / np.linalg.eigvals(np.linalg.solve(latent, of_site)).real.max()
            raise InputError(
                f"With this correlation between a subject's responses, that within a site can run from 0 "
                f"to about {most:.2g}, and cannot be {between:g}."
            )
        is_ar1 = np.allclose(within[0], within[0, 1] ** np.arange(len(eta))) and np.allclose(
            within[1:, 1:], within[:-1, :-1]
        )
        if margin.family == "binomial" and is_ar1 and within[0, 1] > 0 and not between:
            return cls(margin, eta, sd, None, chained=within[0, 1])
        raise InputError(
            f"In arm {name!r}, each pair of visits can have its stated correlation, but this generator "
            f"cannot give them all at once. {_advice_on_correlation(curves, within, is_ar1)}"
        )

    def draw(self, shift: FloatArray, site: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw the complete responses, (subjects, visits).

        `shift` is each subject's part of the linear predictor, and `site` has a row of their site's normals.
        """
        eta = self.eta + shift[:, None]
        if self.factor is None:
            return _markov_chain(expit(eta), self.chained, rng)
        normal = rng.standard_normal(eta.shape) @ self.factor + self.shared * site
        return self.margin.response(eta, normal * self.sd)


def _is_positive_definite(matrix: FloatArray) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > 1e-10)


def _advice_on_correlation(curves: Curves, within: FloatArray, is_ar1: bool) -> str:
    """A sentence for an error message, on how strong a correlation of this pattern can be."""
    visits = np.arange(len(within))
    lags = np.abs(np.subtract.outer(visits, visits))
    for share in np.arange(19, 0, -1) / 20:
        weaker = within * share ** (lags if is_ar1 else np.minimum(lags, 1))
        if _is_positive_definite(curves.within(weaker, lambda *_: "")):
            return f"That of the first two visits can run from 0 to about {weaker[0, 1]:.2g}."
    return "Give weaker ones."


def _markov_chain(mean: FloatArray, rho: float, rng: np.random.Generator) -> FloatArray:
    """A binary Markov chain with these means, and the correlation `rho` between successive visits.

    A subject whose covariates leave no room for `rho` has the largest correlation that they can.
    """
    uniform = rng.random(mean.shape)
    y = np.empty(mean.shape)
    y[:, 0] = uniform[:, 0] < mean[:, 0]
    for visit in range(1, mean.shape[1]):
        before = mean[:, visit - 1]
        now = mean[:, visit]
        slope = rho * np.sqrt(now * (1 - now) / (before * (1 - before)))
        slope = np.minimum(slope, np.minimum(now / before, (1 - now) / (1 - before)))
        y[:, visit] = uniform[:, visit] < now + slope * (y[:, visit - 1] - before)
    return y
