"""How far a working correlation with many parameters fits the noise in the residuals.

The parameters `alpha` are estimated at the coefficients, which are then solved at `alpha`. That
feedback is missing from the information. If `lambda` is its expected share for a contrast, the true
variance is `1 / (1 - lambda)` times that at a known correlation, and a sandwich gives `1 - lambda` times.

With `A` a subject's standardised design, `B = R^-1 A`, `V` the inverse information, `a = A V c` and
`u = B V c` for a contrast `c`, and `E_k` marking the `N_k` pairs from which parameter k is estimated,

    lambda c'V c = sum_k [sum (E_k u)'(E_k a) - (sum B'E_k u)' V (sum A'E_k a)] / N_k

where the inner sums are over subjects. For an unstructured correlation over T visits of n subjects, of
which the mean takes up r dimensions, `lambda` is a little under `(T - r) / n`.
"""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.numerics.solver import invert

# A smaller share takes under a point from the coverage of a 95% interval, and is not computed.
_NEGLIGIBLE = 0.04
# Beyond about this many products, only some of the contrasts are examined.
_MOST_PRODUCTS = 1_000_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PairParameters:
    """The parameters that tie a subject's residuals together.

    `number` is (residuals, residuals), with the parameter of each pair of residuals, or -1 for none.
    `pairs` counts the observed pairs from which each parameter is estimated. With
    `uses_margins` the estimates centre each visit at its mean over all subjects, and not at the fit. Only
    that mean of `a` then feeds back.
    """

    number: IntArray
    pairs: FloatArray
    uses_margins: bool = False

    @property
    def _per_pair(self) -> FloatArray:
        """`1 / N_k` for each parameter, or 0 without pairs. A last 0 stands for the number -1."""
        return np.append((self.pairs > 0) / np.maximum(self.pairs, 1), 0.0)

    @property
    def can_overfit(self) -> bool:
        """Whether the overfitted share can matter for any design."""
        return bool(self._per_pair[self.number].sum(axis=1).max() > _NEGLIGIBLE)

    def overfitted_shares(
        self,
        design: FloatArray,
        instrument: FloatArray,
        information: FloatArray,
        gradient: FloatArray,
    ) -> FloatArray:
        """`lambda` for each column of a (p, k) gradient.

        `design` is `A` and `instrument` is `B`. Both are (p, subjects, residuals), and zero where a
        subject lacks the residual.
        """
        products = design.size * len(self.number) * gradient.shape[1]
        examined = slice(None, None, products // _MOST_PRODUCTS + 1)
        inverse = invert(information)
        directions = gradient[:, examined].T @ inverse
        moved_design = np.tensordot(directions, design, 1)
        moved_instrument = np.tensordot(directions, instrument, 1)
        has_residual = np.abs(design).sum(axis=0) > 0
        if self.uses_margins:
            means = moved_design.sum(axis=1, keepdims=True) / has_residual.sum(axis=0).clip(1)
            moved_design = means * has_residual
        per_pair = self._per_pair
        feedback = np.zeros(len(directions))
        by_score, by_estimate = np.zeros((2, len(directions), len(design), len(per_pair)))
        for residual, numbers in enumerate(self.number):
            partners = numbers.argsort()[np.count_nonzero(numbers < 0) :]
            parameters, starts = np.unique(numbers[partners], return_index=True)
            partner_instrument, partner_design = (
                np.add.reduceat(values[..., partners], starts, axis=2)
                for values in (moved_instrument, moved_design)
            )
            by_subject = (partner_instrument * partner_design) @ per_pair[parameters]
            feedback += by_subject @ has_residual[:, residual]
            by_score[..., parameters] += instrument[..., residual] @ partner_instrument
            by_estimate[..., parameters] += design[..., residual] @ partner_design
        absorbed = (by_score * (inverse @ by_estimate)).sum(axis=1) @ per_pair
        shares = np.zeros(gradient.shape[1])
        shares[examined] = (feedback - absorbed) / np.vecdot(directions, gradient[:, examined].T)
        return shares
