"""Degrees of freedom for a covariance `C` of the coefficients that rests on a few REML parameters.

With `W` the covariance of those parameters, and `d` the derivative of `l'C l` by them, Satterthwaite's
degrees of freedom for the contrast `l` are `2 (l'C l)^2 / (d'W d)`.
"""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class RemlDegrees:
    """The coefficients' covariance `c`, with what its degrees of freedom are computed from.

    `slopes` are the derivatives of `c` along directions in which the parameters have unit variance.
    `kenward_roger` is `c`, adjusted for the parameters' being estimated.
    """

    c: FloatArray
    slopes: FloatArray
    kenward_roger: FloatArray
    is_adjusted: bool = False

    name = "Satterthwaite"

    def each(self, gradient: FloatArray) -> FloatArray:
        """The degrees of freedom of each column of a gradient. NaN if it has no variance."""
        rows = gradient[: len(self.c)].T
        variance_of_variance = sum(np.vecdot(rows @ slope, rows) ** 2 for slope in self.slopes)
        with np.errstate(all="ignore"):
            return 2 * np.vecdot(rows @ self.c, rows) ** 2 / variance_of_variance

    def f_test(self, matrix: FloatArray) -> tuple[float, float]:
        """The denominator's degrees of freedom and the scale factor, for an F test of `matrix`.

        The test is Kenward and Roger's if `is_adjusted`, and otherwise Fai and Cornelius's.
        """
        q = len(matrix)
        if q == 1:
            return float(self.each(matrix.T)[0]), 1.0
        covariance = matrix @ self.c @ matrix.T
        if not self.is_adjusted:
            df = self.each(matrix.T @ np.linalg.eigh(covariance)[1])
            return float(2 + q / (1 / (df - 2)).sum() if df.min() > 2 else df.min()), 1.0
        # The same contrasts, made uncorrelated with unit variance.
        contrasts = np.linalg.solve(np.linalg.cholesky(covariance), matrix)
        slopes = contrasts @ self.slopes @ contrasts.T
        a1 = (np.trace(slopes, axis1=1, axis2=2) ** 2).sum()
        a2 = (slopes**2).sum()
        with np.errstate(all="ignore"):
            g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
            b = (a1 + 6 * a2) / (2 * q)
            c1, c2, c3 = np.array([g, q - g, q + 2 - g]) * b / (3 * q + 2 - 2 * g)
            mean = 1 / (1 - a2 / q)
            variance = 2 / q * (1 + c1) / ((1 - c2) ** 2 * (1 - c3))
            freedom = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
            return float(freedom), float(freedom / (mean * (freedom - 2)))
