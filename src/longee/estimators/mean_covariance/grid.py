"""The designs of the lag and variance models, on a (subjects, visits) grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.design.matrix import Design
from longee.errors import InputError
from longee.estimators.mean_covariance.bases import Curve, Polynomial
from longee.formula.terms import Terms
from longee.panel.panel import Panel

LAG = "lag"

_MAX_PAIR_CELLS = 5 * 10**7


@dataclass(frozen=True, eq=False)
class VisitGrid:
    """A (subjects, visits) grid of the panel's row numbers. `filled` marks the cells with a row."""

    panel: Panel
    rows: IntArray
    filled: BoolArray

    @classmethod
    def of(cls, panel: Panel) -> "VisitGrid":
        counts = panel.layout.counts[:, None]
        position = np.arange(counts.max())
        return cls(
            panel,
            panel.layout.starts[:, None] + np.minimum(position, counts - 1),
            position < counts,
        )

    def spread(self, values: FloatArray) -> FloatArray:
        """Put values by row on the grid. An empty cell repeats the subject's last, so it stays finite."""
        return values[..., self.rows]

    @property
    def shared_times(self) -> FloatArray | None:
        """The times of the visits, if each subject has the first few of one schedule."""
        times = self.spread(self.panel.time)
        longest = times[self.panel.layout.counts.argmax()]
        return longest if ((times == longest) | ~self.filled).all() else None

    def _rows_for(self, model: int | Terms) -> tuple[IntArray, BoolArray]:
        """The `rows` and `filled` on which to build the design of a degree or of a formula's terms.

        One subject stands for all where only time matters and all share the schedule.
        """
        if isinstance(model, int) and self.shared_times is not None:
            longest = [self.panel.layout.counts.argmax()]
            return self.rows[longest], self.filled[longest]
        return self.rows, self.filled

    def _curve(
        self, model: int | Terms, frame: pd.DataFrame, column: str, option: str
    ) -> tuple[Curve, FloatArray]:
        """The curve for a degree or for a formula's terms, and its design on the rows of `frame`."""
        if isinstance(model, int):
            polynomial = Polynomial.over(frame[column].to_numpy(float), column, model, option)
            return polynomial, polynomial.matrix(frame)
        design, (matrix, _) = Design.fit(model, frame, self.panel.origins)
        if not np.isfinite(matrix).all():
            name = design.names[int(np.isfinite(matrix).all(axis=1).argmin())]
            raise InputError(f"In {model.option}, {name!r} must be finite at every visit.")
        return design, matrix

    def variance_design(self, model: int | Terms) -> tuple[Curve, FloatArray]:
        """The variance model's curve, and its design `h`."""
        rows, filled = self._rows_for(model)
        name = str(self.panel.time_name)
        frame = (
            self.panel.frame if isinstance(model, Terms) else pd.DataFrame({name: self.panel.time})
        )
        curve, matrix = self._curve(model, frame.take(rows[filled]), name, "variance_degree")
        h = np.zeros((len(matrix), *rows.shape))
        h[:, filled] = matrix
        return curve, h

    def lag_design(self, model: int | Terms) -> tuple[Curve, FloatArray]:
        """The lag model's curve, and its design `z`.

        A pair of visits has the covariates of the later visit, and their distance in time as `lag`.
        """
        rows, filled = self._rows_for(model)
        visits = rows.shape[1]
        if len(rows) * visits**2 > _MAX_PAIR_CELLS:
            raise InputError(
                f"{len(rows)} subjects with up to {visits} visits are too many for a model of every pair "
                f"of visits: the limit on subjects times visits squared is {_MAX_PAIR_CELLS}."
            )
        pairs = filled[:, :, None] & np.tri(visits, k=-1, dtype=bool)
        subject, later, earlier = np.nonzero(pairs)
        later = rows[subject, later]
        earlier = rows[subject, earlier]
        columns = [] if isinstance(model, int) else [name for name in model.columns if name != LAG]
        frame = self.panel.frame[columns].take(later).reset_index(drop=True)
        frame[LAG] = self.panel.time[later] - self.panel.time[earlier]
        curve, matrix = self._curve(model, frame, LAG, "lag_degree")
        z = np.zeros((len(matrix), *pairs.shape))
        z[:, pairs] = matrix
        return curve, z
