"""What estimating the covariance does to inference on the coefficients.

In the terms of `reml.py`, with `W` the inverse of the observed information and
`Q_rs = sum A_i' E_r V_i E_s A_i`:

    Satterthwaite:  df = 2 (l'C l)^2 / (d'W d),  d_r = l'C P_r C l
    Kenward-Roger:  C + 2 C [sum_rs W_rs (Q_rs - P_r C P_s)] C

That is Kenward and Roger's linear form, which does not depend on how `S` is parametrised.
"""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray
from longee.estimators.mmrm.reml import Likelihood
from longee.numerics.solver import invert


def kenward_roger(fit: Likelihood) -> FloatArray:
    w = invert(fit.observed_information)
    both = np.tensordot(fit.slopes, np.tensordot(w, fit.slopes, 1), (0, 0))
    middle = fit.data.by_subject(np.tensordot(fit.inverses, both, ((1, 2), (1, 2))))
    q = np.tensordot(fit.a, middle @ fit.a, ((0, 1), (0, 1)))
    pp = (fit.moves @ fit.c @ np.tensordot(w, fit.moves, 1)).sum(axis=0)
    return fit.c + 2 * fit.c @ (q - pp) @ fit.c


@dataclass(frozen=True, eq=False)
class RemlDegrees:
    """`slopes` are the derivatives of `c` along directions in which the parameters have unit variance."""

    c: FloatArray
    slopes: FloatArray
    is_kenward_roger: bool

    name = "Satterthwaite"

    @classmethod
    def of(cls, fit: Likelihood, *, is_kenward_roger: bool) -> "RemlDegrees":
        whiten = np.linalg.inv(np.linalg.cholesky(fit.observed_information))
        return cls(fit.c, np.tensordot(whiten, fit.c @ fit.moves @ fit.c, 1), is_kenward_roger)

    def each(self, gradient: FloatArray) -> FloatArray:
        gradient = gradient[: len(self.c)]
        spread = sum(np.vecdot(gradient, one @ gradient, axis=0) ** 2 for one in self.slopes)
        with np.errstate(all="ignore"):
            return 2 * np.vecdot(gradient, self.c @ gradient, axis=0) ** 2 / spread

    def f_test(self, matrix: FloatArray) -> tuple[float, float]:
        """Kenward and Roger's scaled F, or for other standard errors Fai and Cornelius's."""
        q = len(matrix)
        if q == 1:
            return float(self.each(matrix.T)[0]), 1.0
        # The same contrasts, made uncorrelated with unit variance.
        contrasts = np.linalg.solve(np.linalg.cholesky(matrix @ self.c @ matrix.T), matrix)
        slopes = contrasts @ self.slopes @ contrasts.T
        if not self.is_kenward_roger:
            df = self.each(matrix.T @ np.linalg.eigh(matrix @ self.c @ matrix.T)[1])
            mean = (df / (df - 2)).sum()
            return float(2 * mean / (mean - q) if df.min() > 2 else df.min()), 1.0
        a1, a2 = (np.trace(slopes, axis1=1, axis2=2) ** 2).sum(), (slopes**2).sum()
        g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) * (a1 + 6 * a2) / (2 * q * (3 * q + 2 - 2 * g))
        mean, variance = 1 / (1 - a2 / q), 2 / q * (1 + c1) / ((1 - c2) ** 2 * (1 - c3))
        freedom = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
        return float(freedom), float(freedom / (mean * (freedom - 2)))
