"""The visits over which a covariance is estimated, and the responses that have no variance at one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray
from longee.errors import EstimationError, InputError
from longee.panel.panel import Panel
from longee.privacy import time_text

# The likelihood's arrays grow as the fourth power of this number.
MAX_VISITS = 60

# So many equal responses at a visit are no accident.
_SURELY_CONSTANT = 5


@dataclass(frozen=True, eq=False)
class Visits:
    """The times at which anybody has a response, and the user's label for each."""

    column: str
    times: FloatArray
    labels: Sequence[str]

    @classmethod
    def of(cls, panel: Panel) -> "Visits":
        times, first = np.unique(panel.time, return_index=True)
        column = str(panel.time_name)
        if len(times) > MAX_VISITS:
            raise InputError(
                f"A covariance over visits allows {MAX_VISITS} of them, and {column!r} has "
                f"{len(times)} different values. Give the planned visit as time=, or use gee."
            )
        shown = (panel.shown(column, value) for value in panel.frame[column].take(first))
        labels = [f"{time:.10g}" if isinstance(time, float) else str(time) for time in shown]
        return cls(column, times, list(map(time_text, labels)))

    def name(self, visit: int) -> str:
        return f"{self.column} {self.labels[visit]}"

    def refuse_constant(self, y: FloatArray, response: str) -> None:
        """Raise an error if everybody has the same response at some visit.

        `y` is (subjects, visits), with NaN where missed.
        """
        is_constant = np.nanmax(y, axis=0) == np.nanmin(y, axis=0)
        for visit in np.flatnonzero(is_constant & (np.isfinite(y).sum(0) >= _SURELY_CONSTANT)):
            raise EstimationError(
                f"{response} is {np.nanmax(y[:, visit]):g} for everybody at {self.name(int(visit))}, so it "
                "has no variance there. If that is the baseline, leave its rows out, as with where= "
                "when reading the file."
            )

    def baseline_doubt(self, y: FloatArray, x: FloatArray, response: str) -> tuple[str, ...]:
        """A warning if the response at some visit is a column of the design, in whatever units.

        `y` is (subjects, visits), with NaN where missed, and `x` is (subjects, visits, columns).
        """
        is_seen = ~np.isnan(y)
        counts = is_seen.sum(axis=0)
        first = is_seen.argmax(axis=0), np.arange(len(counts))
        # Measured from one subject's values, the two are then in proportion.
        y = np.where(is_seen, y - y[first], 0)
        x = (x - x[first]) * is_seen[..., None]
        products = np.einsum("ij,ijk->jk", y, x)
        squares = np.einsum("ij,ij->j", y, y)[:, None] * np.einsum("ijk,ijk->jk", x, x)
        is_copy = (products**2 > (1 - 1e-10) * squares).any(axis=1) & (counts >= _SURELY_CONSTANT)
        if not is_copy.any():
            return ()
        return (
            f"At {self.name(int(is_copy.argmax()))}, {response} is the same as a covariate. If that is "
            "the baseline, leave its rows out, as with where= when reading the file.",
        )
