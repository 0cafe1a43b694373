"""The result of `mmrm`, which adds the covariance over visits and the likelihood."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.estimators.reml.result import RESIDUAL, Component, RemlResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MmrmResult(RemlResult):
    """A fitted mixed model for repeated measures, with its covariance and its likelihood."""

    @property
    def _covariances(self) -> FloatArray:
        """The estimated covariance of each group, as (groups, visits, visits)."""
        return self._solution.fit.likelihood.covariance.matrices

    @property
    def _correlations(self) -> FloatArray:
        sd = np.sqrt(self._covariances.diagonal(0, 1, 2))
        return self._covariances / (sd[:, :, None] * sd[:, None])

    def _by_group_and_time(self, matrices: FloatArray) -> pd.DataFrame:
        times = self._times()
        groups = self._solution.task.settings.groups
        rows = (
            times if groups.column is None else pd.MultiIndex.from_product([groups.levels, times])
        )
        return pd.DataFrame(np.vstack(list(matrices)), rows, times)

    def covariance(self) -> pd.DataFrame:
        """The estimated covariance of a subject's responses at each pair of visit times.

        With `covariance_by`, the rows are by group and time, so `.loc[group]` is that group's matrix.
        A site's random effects add to it.
        """
        return self._by_group_and_time(self._covariances)

    def working_correlation(self) -> pd.DataFrame:
        """The estimated correlation between each pair of visit times, laid out as `covariance` is."""
        return self._by_group_and_time(self._correlations)

    def plot_correlation(self) -> "Figure":
        """The empirical correlation of the residuals beside the fitted one, averaged over any groups."""
        from longee.plots import diagnostics

        times = self._times()
        sizes = np.bincount(self._solution.task.data.group)
        fitted = pd.DataFrame(np.average(self._correlations, 0, sizes), times, times)
        return diagnostics.correlation(self._empirical_correlation(), fitted)

    def _residual_components(self) -> list[Component]:
        settings = self._solution.task.settings
        groups = settings.groups
        visits = [settings.visits.name(visit) for visit in range(len(settings.visits.times))]
        cells = [(j, j) for j in range(len(visits))] + list(combinations(range(len(visits)), 2))
        return [
            (RESIDUAL + groups.where(group), visits[j], "" if j == k else visits[k], matrix[j, k])
            for group, matrix in enumerate(self._covariances)
            for j, k in cells
        ]

    def _residual_covariance(self) -> float:
        data = self._solution.fit.likelihood.covariance.data
        pairs = np.triu([data.pairs(group) for group in data.groups], 1)
        return float((pairs * self._covariances).sum() / max(pairs.sum(), 1))
