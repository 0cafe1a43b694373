"""Random effects that the subjects of a site share, as one more step on top of the subjects' covariance.

A site's covariance is its subjects' block-diagonal `D`, plus `Z H Z'`. With `F = D^-1 Z`, `K = Z'F`,
`L = (I + H K)^-1` and `T = L H`, its inverse is `D^-1 - F T F'`. That needs no inverse of `H`, so it
holds where a variance is zero, and no matrix of a site's size is made.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.reml.components import Components


@dataclass(frozen=True, eq=False)
class SiteDesign:
    """The design `z` of the sites' effects, as (subjects, rows, effects), and each subject's `site`."""

    z: FloatArray
    site: IntArray
    components: Components

    @cached_property
    def _order_and_starts(self) -> tuple[IntArray, IntArray]:
        sizes = np.bincount(self.site)
        return np.argsort(self.site, kind="stable"), np.cumsum(sizes) - sizes

    def sum(self, by_subject: FloatArray) -> FloatArray:
        """Sum the first axis within sites."""
        order, starts = self._order_and_starts
        return np.add.reduceat(by_subject.take(order, axis=0), starts)


class SiteEffects:
    """The matrices of the module's docstring at one value of `H`, given each subject's `D^-1`."""

    def __init__(self, design: SiteDesign, values: FloatArray, inverses: FloatArray) -> None:
        self.design = design
        self.slopes = design.components.slopes
        h = design.components.matrix(values)
        self.f = inverses @ design.z
        k = design.sum(design.z.mT @ self.f)
        inflation = np.eye(len(h)) + h @ k
        self.l = np.linalg.inv(inflation)
        self.t = self.l @ h
        # The site's inverse covariance, between the columns of `Z`.
        self.inverses = k @ self.l
        self.log_determinant = float(np.linalg.slogdet(inflation)[1].sum())

    def removed_from(self, columns: FloatArray) -> FloatArray:
        """Columns of (subjects, rows, k), less what the sites' effects predict of them."""
        effects = self.t @ self.design.sum(self.f.mT @ columns)
        return columns - self.design.z @ effects[self.design.site]

    @property
    def uncertainty(self) -> FloatArray:
        """Each subject's own block of `F T F'`."""
        return self.f @ self.t[self.design.site] @ self.f.mT

    def totals(self, columns: FloatArray) -> FloatArray:
        """Each site's `Z'` times columns of (subjects, rows, k)."""
        return self.design.sum(self.design.z.mT @ columns)
