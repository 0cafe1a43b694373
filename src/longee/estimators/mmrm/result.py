"""The result of `mmrm`, which adds the covariance over visits and the likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from longee.errors import LongeeWarning
from longee.inference.covariance import MODEL_BASED
from longee.results.marginal import MarginalResult


@dataclass(frozen=True, eq=False, repr=False)
class MmrmResult(MarginalResult):
    """A fitted mixed model for repeated measures, with its covariance and its likelihood."""

    def covariance(self) -> pd.DataFrame:
        """The estimated covariance of a subject's responses at each pair of visit times."""
        times = self._times()
        return pd.DataFrame(self._solution.fit.covariance, times, times)

    @property
    def llf(self) -> float:
        """The restricted log-likelihood. It compares covariances, and never formulas."""
        change_of_basis = np.linalg.slogdet(self._model.labels.to_raw)[1]
        return float(self._solution.fit.log_likelihood + change_of_basis)

    @property
    def aic(self) -> float:
        """Akaike's criterion `-2 llf + 2 k`, for the covariance's `k` parameters, as in SAS.

        Smaller is better.
        """
        return -2 * self.llf + 2 * len(self._solution.fit.theta)

    @property
    def bic(self) -> float:
        """The Bayesian criterion `-2 llf + k log(subjects)`, for the covariance's `k` parameters."""
        return -2 * self.llf + float(np.log(self.n_subjects)) * len(self._solution.fit.theta)

    @cached_property
    def _leverage_warnings(self) -> tuple[LongeeWarning, ...]:
        return () if self.cov_type in MODEL_BASED else super()._leverage_warnings

    def _details(self) -> dict[str, str]:
        likelihood = f"{self.llf:.4f}, restricted; AIC {self.aic:.2f}"
        return super()._details() | ({"Log-likelihood": likelihood} if self.converged else {})
