"""Bell-McCaffrey degrees of freedom, from each independent unit's share of the information.

A sandwich variance is a quadratic form in the units' scores. Its first two moments under the working
covariance are matched to a chi-square for one contrast, and to a Wishart for several, which gives
the approximate Hotelling test of Pustejovsky and Tipton. Only p x p matrices are formed.

In coordinates where the total information is `I`, unit i has the share `H_i`, and its score enters
the variance of contrasts `C` through `G_i = (I - H_i)^-power C`. The residual scores of units i and
j then have the covariance `P_ij = [i = j] G_i' H_i G_i - M_i' M_j`, with `M_i = H_i G_i`.
"""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray
from longee.errors import EstimationError

# The power of `(I - H_i)^-1` in each kind of standard error. The jackknife's is its one-step form.
LEVERAGE_POWERS = {"robust": 0.0, "kauermann-carroll": 0.5, "mancl-derouen": 1.0, "jackknife": 1.0}

_FULL_LEVERAGE = 1 - 1e-8
_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Satterthwaite:
    """The matrices from which the Bell-McCaffrey degrees of freedom of any contrast follow.

    `whiten` carries a gradient to the coordinates in which the total information is `I`. `within`
    and `shared` are (units, p, p). Times a contrast, they give `H_i^1/2 G_i` and `M_i`.
    """

    whiten: FloatArray
    within: FloatArray
    shared: FloatArray

    name = "Bell-McCaffrey"

    @classmethod
    def of(cls, shares: FloatArray, power: float) -> "Satterthwaite":
        """Build the matrices from each unit's share of the information, and the leverage's power."""
        shares = (shares + shares.mT) / 2
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(shares.sum(axis=0)))
        except np.linalg.LinAlgError as error:
            raise EstimationError(
                "The information is not positive definite, so there are no Bell-McCaffrey degrees "
                "of freedom. Use reference='t'."
            ) from error
        leverage, vectors = np.linalg.eigh(whiten @ shares @ whiten.T)
        is_alone = leverage > _FULL_LEVERAGE
        leverage = leverage.clip(0)
        inflation = ~is_alone / np.where(is_alone, 1, 1 - leverage) ** power

        def matrices(eigenvalues: FloatArray) -> FloatArray:
            return (vectors * eigenvalues[:, None]) @ vectors.mT

        return cls(
            whiten=whiten,
            within=matrices(np.sqrt(leverage) * inflation),
            shared=matrices(leverage * inflation),
        )

    def each(self, gradient: FloatArray) -> FloatArray:
        """The degrees of freedom of each column of a gradient. NaN if it has no variance."""
        distinct, source = np.unique(gradient[: len(self.whiten)].T, axis=0, return_inverse=True)
        units, p, _ = self.within.shape
        chunks = np.array_split(distinct, len(distinct) * units * p // _CHUNK_CELLS + 1)
        return np.concatenate([self._whitened_df(self.whiten @ chunk.T) for chunk in chunks])[
            source.ravel()
        ]

    def expected_share(self, gradient: FloatArray) -> FloatArray:
        """For each column of a gradient, the mean of its estimated variance over its true variance."""
        contrasts = self.whiten @ gradient
        within = ((self.within @ contrasts) ** 2).sum(axis=(0, 1))
        shared = ((self.shared @ contrasts) ** 2).sum(axis=(0, 1))
        return (within - shared) / (contrasts**2).sum(axis=0)

    def _whitened_df(self, contrasts: FloatArray) -> FloatArray:
        """The degrees of freedom of each column of contrasts that are already whitened."""
        shared = (self.shared @ contrasts).transpose(2, 0, 1)
        lengths = (shared**2).sum(axis=2)
        diagonal = ((self.within @ contrasts) ** 2).sum(axis=1).T - lengths
        gram = shared.mT @ shared if shared.shape[1] > shared.shape[2] else shared @ shared.mT
        squares = (gram**2).sum(axis=(1, 2)) + (diagonal**2 - lengths**2).sum(axis=1)
        with np.errstate(all="ignore"):
            return diagonal.sum(axis=1) ** 2 / squares

    def f_test(self, matrix: FloatArray) -> tuple[float, float]:
        """Hotelling's test: the denominator's degrees of freedom, and the factor on Wald's F."""
        wishart = self.joint(matrix)
        df = wishart - len(matrix) + 1
        return df, df / wishart

    def joint(self, matrix: FloatArray) -> float:
        """The Wishart's degrees of freedom for the q rows of `matrix`. NaN if it is singular."""
        contrasts = np.linalg.qr(self.whiten @ matrix.T)[0]
        within = self.within @ contrasts
        shared = self.shared @ contrasts
        values, vectors = np.linalg.eigh((within.mT @ within - shared.mT @ shared).sum(axis=0))
        if not values[0] > 1e-10:
            return np.nan
        within = within @ (vectors / np.sqrt(values))
        shared = shared @ (vectors / np.sqrt(values))
        lengths = shared.mT @ shared
        spread = _wishart_variance(within.mT @ within - lengths) - _wishart_variance(lengths)
        units, p, q = shared.shape
        if units < p * q:
            spread += sum(_wishart_variance(unit_shared.T @ shared) for unit_shared in shared)
        else:
            products = np.tensordot(shared, shared, (0, 0))
            spread += float((products * (products + products.transpose(0, 3, 2, 1))).sum())
        return q * (q + 1) / spread


def _wishart_variance(matrices: FloatArray) -> float:
    """The sum of `tr(P P) + tr(P)^2`: what these `P` add to the variances of the Wishart's cells."""
    return float((matrices * matrices.mT).sum() + (np.einsum("ijj->i", matrices) ** 2).sum())
