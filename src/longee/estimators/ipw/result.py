"""The result of `ipw_gee`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.corrections.weights import Weights
from longee.results.marginal import MarginalResult


@dataclass(frozen=True, eq=False, repr=False)
class IpwResult(MarginalResult):
    @property
    def _weights(self) -> Weights:
        return self._solution.fit.weights

    @property
    def weights(self) -> pd.Series:
        """The weight of each row, and NaN at a missed visit."""
        weights = np.where(self._model.observed, self._weights.weights.ravel(), np.nan)
        return self._on_rows(weights, "weight")

    def weight_summary(self) -> pd.Series:
        """The weights' `min` and `max`, Kish's `effective_sample_size`, `observed` and `capped`."""
        return pd.Series(self._weights.summary())
