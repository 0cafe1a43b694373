"""Covariance matrices over visits: `S_jk = sd_j sd_k R_jk`, with their first two derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.choices import MmrmCorrelation

_SIMPLER = {"unstructured": "toeplitz", "toeplitz": "ar1", "ar1": "exchangeable"}


@dataclass(frozen=True, eq=False)
class Structure:
    """A structure for the covariance over visits.

    The parameters are the log standard deviations, and then the correlations.
    """

    corr: MmrmCorrelation
    equal_variances: bool
    visits: int

    def __str__(self) -> str:
        variances = "one variance" if self.equal_variances else "a variance for each visit"
        return f"{self.corr}, with {variances}"

    @cached_property
    def _lags(self) -> IntArray:
        return np.abs(np.subtract.outer(np.arange(self.visits), np.arange(self.visits)))

    @cached_property
    def sd_of(self) -> IntArray:
        """The number of each visit's standard deviation."""
        return np.zeros(self.visits, int) if self.equal_variances else np.arange(self.visits)

    @cached_property
    def rho_of(self) -> IntArray:
        """The number of the correlation behind each pair of visits, and -1 on the diagonal."""
        if self.corr != "unstructured":
            return (self._lags if self.corr == "toeplitz" else np.minimum(self._lags, 1)) - 1
        upper = np.zeros_like(self._lags)
        upper[np.triu_indices(self.visits, 1)] = 1 + np.arange(self.visits * (self.visits - 1) // 2)
        return upper + upper.T - 1

    @cached_property
    def _sd_counts(self) -> FloatArray:
        """How often each standard deviation is a factor of each cell, as (sds, visits, visits)."""
        indicators = (self.sd_of == np.arange(self.sd_of.max() + 1)[:, None]) * 1.0
        return indicators[:, :, None] + indicators[:, None]

    @cached_property
    def rho_cells(self) -> FloatArray:
        """Indicators of the cells that each correlation governs, as (correlations, visits, visits)."""
        return (self.rho_of == np.arange(self.rho_of.max() + 1)[:, None, None]) * 1.0

    @property
    def size(self) -> int:
        return len(self._sd_counts) + len(self.rho_cells)

    @property
    def simpler(self) -> str | None:
        """The argument that gives the next structure with fewer parameters."""
        corr = _SIMPLER.get(self.corr) if self.visits > 2 else None
        if corr == "exchangeable" and not self.equal_variances:
            return "corr='ar1' with equal_variances=True"
        if corr is not None:
            return f"corr={corr!r}"
        return None if self.equal_variances or self.visits == 1 else "equal_variances=True"

    def named(self, theta: FloatArray, labels: Sequence[str]) -> dict[str, float]:
        """The variances and correlations, given the visits' labels."""
        names = ["variance"] if self.equal_variances else [f"variance[{label}]" for label in labels]
        values = np.append(np.exp(2 * theta[: len(names)]), theta[len(names) :])
        if self.corr == "unstructured":
            names += [f"alpha[{first},{second}]" for first, second in combinations(labels, 2)]
        elif self.corr == "toeplitz":
            names += [f"alpha[{lag}]" for lag in range(1, self.visits)]
        elif self.visits > 1:
            names.append("alpha")
        return dict(zip(names, values.tolist(), strict=True))

    def _scaled(self, theta: FloatArray, order: int) -> FloatArray:
        """`S`, with each correlation replaced by its derivative of this order by its parameter."""
        sd = np.exp(theta[self.sd_of])
        rho = np.append(theta[len(self._sd_counts) :], 1)[self.rho_of]
        power = self._lags if self.corr == "ar1" else np.minimum(self._lags, 1)
        falling = np.prod([power - k for k in range(order)], axis=0)
        return np.outer(sd, sd) * falling * rho ** np.maximum(power - order, 0)

    def matrix(self, theta: FloatArray) -> FloatArray:
        return self._scaled(theta, 0)

    def slopes(self, theta: FloatArray) -> FloatArray:
        """The derivative of the covariance matrix by each parameter, as (parameters, visits, visits)."""
        return np.concatenate(
            [self._sd_counts * self.matrix(theta), self.rho_cells * self._scaled(theta, 1)]
        )

    def curvature(self, theta: FloatArray, slopes: FloatArray, weights: FloatArray) -> FloatArray:
        """The second derivatives of the sum of `weights * S`."""
        sds = len(self._sd_counts)
        total = np.zeros((self.size, self.size))
        total[:sds] = np.tensordot(self._sd_counts * weights, slopes, ((1, 2), (1, 2)))
        total[sds:, :sds] = total[:sds, sds:].T
        total[sds:, sds:] = np.diag(np.tensordot(self.rho_cells, self._scaled(theta, 2) * weights))
        return total

    def start(self, products: FloatArray, pairs: FloatArray) -> FloatArray:
        """Starting values, from the residuals' sums of `products` and numbers of `pairs` by two visits."""
        variances = np.bincount(self.sd_of, products.diagonal()) / np.bincount(
            self.sd_of, pairs.diagonal()
        )
        sd = np.sqrt(variances)[self.sd_of]
        cells = self.rho_cells * (self._lags == 1) if self.corr == "ar1" else self.rho_cells
        rho = np.tensordot(cells, products / np.outer(sd, sd)) / np.tensordot(cells, pairs).clip(1)
        # Zero is a stationary point for an AR(1) of which no adjacent pair was seen.
        theta = np.append(np.log(variances) / 2, np.where(rho == 0, 0.1, rho).clip(-0.99, 0.99))
        while np.linalg.eigvalsh(self.matrix(theta) / np.outer(sd, sd))[0] < 0.005:
            theta[len(variances) :] *= 0.9
        return theta
