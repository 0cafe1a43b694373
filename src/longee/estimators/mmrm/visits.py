"""The visits over which a covariance is estimated, and the data that cannot give one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray
from longee.errors import EstimationError, InputError
from longee.estimators.mmrm.reml import Likelihood, Responses, is_positive, maximise
from longee.estimators.mmrm.structures import Structure
from longee.numerics.solver import Control, Root
from longee.panel.panel import Panel

# The likelihood's arrays grow as the fourth power of this number.
MAX_VISITS = 60

# So many equal responses at a visit are no accident.
_SURELY_CONSTANT = 5
_VANISHED = 1e-12
_NEARLY_SINGULAR = 1e-4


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
        return cls(column, times, labels)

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


def next_step(structure: Structure) -> str:
    """A sentence of advice on what to try when this structure cannot be fitted."""
    if structure.simpler is None:
        return "No structure is simpler, so simplify the mean, or use gee."
    return f"The next simpler structure is {structure.simpler}."


def estimate_covariance(
    data: Responses,
    structure: Structure,
    visits: Visits,
    control: Control,
    start: FloatArray | None = None,
) -> Root[Likelihood]:
    """The REML estimate of the covariance, or the last iterate if more steps might reach it.

    Any other failure raises an error that says why.
    """

    def failure(cause: str) -> EstimationError:
        return EstimationError(
            f"The {structure.corr} covariance cannot be estimated: {cause}. {next_step(structure)}"
        )

    pairs = data.pairs
    cause = _why_unidentified(pairs, structure, visits)
    if cause:
        raise failure(cause)
    if start is None:
        residuals = data.least_squares_residuals
        products = residuals.T @ residuals
        squares = np.bincount(structure.sd_of, products.diagonal())
        is_exact = squares <= _VANISHED**2 * np.vdot(data.y, data.y)
        if is_exact.any():
            place = "" if is_exact.all() else f" at {visits.name(int(is_exact.argmax()))}"
            raise failure(f"the mean fits the responses{place} exactly")
        start = structure.start(products, pairs)
    root = maximise(data, structure, control, start)
    if root.converged:
        return root
    covariance = root.state.covariance
    counts = pairs.diagonal()
    variances = covariance.diagonal()
    if variances.min() < _NEARLY_SINGULAR * np.median(variances):
        raise failure(
            f"the variance at {visits.name(int(variances.argmin()))} falls to zero, as it does where "
            "the responses are very few, or are the baseline covariate itself (leave those rows out)"
        )
    fewest = f"{visits.name(int(counts.argmin()))} has the fewest responses, {counts.min():.0f}"
    if not is_positive(covariance, _NEARLY_SINGULAR):
        raise failure(f"it tends to a singular matrix ({fewest})")
    if root.iterations < control.max_iter:
        raise failure(f"the likelihood has no single maximum ({fewest})")
    return root


def _why_unidentified(pairs: FloatArray, structure: Structure, visits: Visits) -> str | None:
    """Say why the first parameter that no responses bear on cannot be estimated, if there is one."""
    is_empty = np.bincount(structure.sd_of, pairs.diagonal()) == 0
    if is_empty.any():
        return f"nobody has a response at {visits.name(int(is_empty.argmax()))}"
    if structure.visits > 1 and not np.triu(pairs, 1).any():
        return "no subject has two responses (check the id column)"
    for cells in structure.rho_cells[np.tensordot(structure.rho_cells, pairs) == 0]:
        first, second = np.argwhere(cells)[0]
        return f"no subject has responses at both {visits.name(first)} and {visits.name(second)}"
    return None
