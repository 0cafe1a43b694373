"""The description of a fitted model that a result keeps, to predict and to diagnose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.core.links import Link
from longee.panel.columns import as_frame, numbers, plain, require_columns
from longee.panel.design import Design
from longee.panel.formula import Formula
from longee.panel.panel import Panel, days_since


@dataclass(frozen=True, eq=False)
class Model:
    """The mean model on the panel's rows. `y` is NaN at a missed visit.

    `details` are the lines of the summary's heading that are particular to the estimator.
    """

    title: str
    formula: Formula
    panel: Panel
    design: Design
    link: Link
    x: FloatArray
    y: FloatArray
    offset_name: str | None = None
    event_level: str | None = None
    details: Mapping[str, str] = field(default_factory=dict)

    @property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.y)

    @property
    def predictors(self) -> list[str]:
        offset = [] if self.offset_name is None else [self.offset_name]
        return list(dict.fromkeys([*self.formula.terms.columns, *offset]))

    def offset(self, frame: pd.DataFrame) -> FloatArray | float:
        if self.offset_name is None:
            return 0.0
        return numbers(frame[self.offset_name], self.offset_name)

    def prepare(self, data: Any) -> pd.DataFrame:
        """The predictors of new data, in the types that the fit saw."""
        frame = as_frame(data)
        require_columns(frame, self.predictors, "The model")
        columns = {name: plain(frame[name]).array for name in self.predictors}
        return days_since(pd.DataFrame(columns, index=frame.index), self.panel.origins)

    def fitted_frame(self) -> pd.DataFrame:
        """The predictors at every visit where they are known, missed visits included."""
        return self.panel.frame[self.predictors].dropna()
