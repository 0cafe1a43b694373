"""The correlation that fitted random effects give the rows, for the marginal equation to hold fixed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.correlations.base import Correlation
from longee.panel.layout import Block, Layout, OneBlock


class FittedEffects(NamedTuple):
    """One level's design `z`, as (effects, rows), each subject's `unit`, and the effects' `covariance`."""

    z: FloatArray
    unit: IntArray
    covariance: FloatArray

    @property
    def variances(self) -> FloatArray:
        """What the effects add to each row's variance."""
        return (self.covariance @ self.z * self.z).sum(axis=0)


class WithRandomEffects(Correlation):
    """A covariance of the rows, plus `Z G Z'` within the units of each of the `levels`, lowest first.

    `base` applies the inverse of the first covariance to (k, rows) values, and `variances` is its diagonal.
    """

    name = "random effects"

    def __init__(
        self,
        layout: Layout,
        base: Callable[[FloatArray], FloatArray],
        variances: FloatArray,
        levels: list[FittedEffects],
    ) -> None:
        super().__init__(OneBlock.of(layout))
        self.base = base
        self.levels = levels
        self.variances = variances + sum(level.variances for level in levels)
        self._steps: list[tuple[FittedEffects, FloatArray, FloatArray]] = []
        for level in levels:
            f = self.inverse_times(level.z)
            inflation = np.eye(len(f)) + level.covariance @ self.products_by_unit(level, f, level.z)
            self._steps.append((level, f, np.linalg.inv(inflation) @ level.covariance))

    def products_by_unit(
        self, level: FittedEffects, left: FloatArray, right: FloatArray
    ) -> FloatArray:
        """Each of the level's units' `left right'`, as (units, len(left), len(right))."""
        by_subject = self.layout.sum(left[:, None] * right).reshape(-1, len(level.unit))
        totals = np.array([np.bincount(level.unit, sums) for sums in by_subject])
        return totals.T.reshape(-1, len(left), len(right))

    def spread(self, level: FittedEffects, left: FloatArray, effects: FloatArray) -> FloatArray:
        """`left'` times each unit's `effects`, of (units, len(left), k), as (k, rows)."""
        return (self.layout.repeat(effects[level.unit].T) * left).sum(axis=1)

    def inverse_times(self, rows: FloatArray) -> FloatArray:
        """The inverse covariance times (k, rows) values."""
        solved = self.base(rows)
        for level, f, shrinkage in self._steps:
            solved = solved - self.spread(
                level, f, shrinkage @ self.products_by_unit(level, f, rows)
            )
        return solved

    def predicted(self, level: FittedEffects, rows: FloatArray) -> FloatArray:
        """The level's effects that (k, rows) values predict, as (units, effects, k)."""
        return level.covariance @ self.products_by_unit(level, level.z, self.inverse_times(rows))

    def prediction_variances(self, level: FittedEffects) -> FloatArray:
        """The covariance of each unit's effects, given the responses and the mean."""
        place = next(number for number, other in enumerate(self.levels) if other is level)
        _, f, shrinkage = self._steps[place]
        if level is self.levels[-1]:
            return shrinkage
        site, _, site_shrinkage = self._steps[-1]
        regression = shrinkage @ self.products_by_unit(level, f, site.z)
        return shrinkage + regression @ site_shrinkage[site.unit] @ regression.mT

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        sd = np.sqrt(self.variances)
        return self.inverse_times(rows * sd) * sd

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        """The correlation that the effects give two visits, averaged over the subjects who have both."""
        layout = self.layout
        position = np.arange(layout.n_rows) - layout.repeat(layout.starts)
        visit = position if layout.time is None else times.searchsorted(layout.time)

        def on_grid(values: FloatArray) -> FloatArray:
            grid = np.zeros((len(times), layout.n_subjects, len(values)))
            grid[visit, layout.subject] = values.T
            return grid.reshape(len(times), -1)

        seen = on_grid(np.ones((1, layout.n_rows)))
        total = np.zeros((len(times), len(times)))
        for level in self.levels:
            z = level.z / np.sqrt(self.variances)
            total += on_grid(level.covariance @ z) @ on_grid(z).T
        with np.errstate(all="ignore"):
            return np.where(np.eye(len(times)), 1, total / (seen @ seen.T))
