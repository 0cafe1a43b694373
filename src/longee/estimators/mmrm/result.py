"""The result of `mmrm`, which adds the covariance over visits and the likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import LongeeWarning
from longee.inference.covariance import MODEL_BASED
from longee.results.marginal import MarginalResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MmrmResult(MarginalResult):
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
        groups = self._solution.fit.settings.groups
        rows = (
            times if groups.column is None else pd.MultiIndex.from_product([groups.levels, times])
        )
        return pd.DataFrame(np.vstack(list(matrices)), rows, times)

    def covariance(self) -> pd.DataFrame:
        """The estimated covariance of a subject's responses at each pair of visit times.

        With `covariance_by`, the rows are by group and time, so `.loc[group]` is that group's matrix.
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

    @property
    def _parameter_count(self) -> int:
        return len(self._solution.fit.likelihood.score)

    @property
    def llf(self) -> float:
        """The restricted log-likelihood. It compares covariances, and never formulas."""
        if not self.converged:
            return np.nan
        change_of_basis = np.linalg.slogdet(self._model.labels.to_raw)[1]
        return float(self._solution.fit.likelihood.value + change_of_basis)

    @property
    def aic(self) -> float:
        """Akaike's criterion `-2 llf + 2 k`, for the covariance's `k` parameters, as in SAS.

        Smaller is better.
        """
        return -2 * self.llf + 2 * self._parameter_count

    @property
    def bic(self) -> float:
        """The Bayesian criterion `-2 llf + k log(subjects)`, for the covariance's `k` parameters."""
        return -2 * self.llf + float(np.log(self.n_subjects)) * self._parameter_count

    @cached_property
    def _leverage_warnings(self) -> tuple[LongeeWarning, ...]:
        return () if self.cov_type in MODEL_BASED else super()._leverage_warnings

    def _details(self) -> dict[str, str]:
        likelihood = f"{self.llf:.4f}, restricted; AIC {self.aic:.2f}"
        return super()._details() | ({"Log-likelihood": likelihood} if self.converged else {})
