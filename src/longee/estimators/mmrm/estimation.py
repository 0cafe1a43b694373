"""The REML estimate of a covariance over visits, or the reason why the data give none."""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray
from longee.equations.reml.likelihood import Likelihood, VisitsLikelihood, is_positive, maximise
from longee.equations.reml.over_visits import CovarianceOverVisits
from longee.equations.reml.responses import Responses
from longee.equations.reml.structures import Structure
from longee.errors import EstimationError
from longee.estimators.mmrm.groups import CovarianceGroups
from longee.estimators.mmrm.visits import Visits
from longee.estimators.reml.levels import RandomLevel
from longee.numerics.solver import Control, Root

_VANISHED = 1e-12
_NEARLY_SINGULAR = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class MmrmSettings:
    """The covariance to estimate. `doubts` are about the data, and may explain a failure."""

    structure: Structure
    visits: Visits
    groups: CovarianceGroups
    control: Control
    site: RandomLevel | None = None
    doubts: tuple[str, ...] = ()

    def __str__(self) -> str:
        column = self.groups.column
        return str(self.structure) if column is None else f"{self.structure}, for each {column}"

    @property
    def next_step(self) -> str:
        """Advice on what to try when this covariance cannot be fitted."""
        if self.structure.simpler is not None:
            step = f"The next simpler structure is {self.structure.simpler}."
        elif len(self.groups) > 1:
            step = "No structure is simpler, so leave covariance_by= out."
        else:
            step = "No structure is simpler, so simplify the mean, or use gee."
        return " ".join([*self.doubts, f"Otherwise: {step}"]) if self.doubts else step

    def failure(self, group: int, cause: str) -> EstimationError:
        where = self.groups.where(group)
        return EstimationError(
            f"The {self.structure.corr} covariance cannot be estimated{where}: {cause}. {self.next_step}"
        )


def covariance_at(
    data: Responses, structure: Structure, theta: FloatArray
) -> CovarianceOverVisits | None:
    """The groups' covariances at these parameters, or None unless all are positive definite."""
    matrices = np.array([structure.matrix(values) for values in theta.reshape(data.n_groups, -1)])
    return CovarianceOverVisits(data, structure, theta) if is_positive(matrices) else None


def estimate_covariance(
    data: Responses, settings: MmrmSettings, start: FloatArray | None = None
) -> Root[VisitsLikelihood]:
    """The REML estimate of each group's covariance, or the last iterate if more steps might reach it.

    Any other failure raises an error that says why.
    """

    def likelihood_at(theta: FloatArray) -> VisitsLikelihood | None:
        covariance = covariance_at(data, settings.structure, theta)
        return None if covariance is None else Likelihood(covariance)

    root = maximise(likelihood_at, starting_values(data, settings, start), settings.control)
    if not root.converged:
        refuse_hopeless(root.state, root.iterations, settings)
    return root


def starting_values(
    data: Responses, settings: MmrmSettings, start: FloatArray | None = None
) -> FloatArray:
    """The parameters to start from, unless `start` has them, once the data are known to bear on each."""
    pairs = [data.pairs(group) for group in data.groups]
    for group, counts in enumerate(pairs):
        cause = _why_unidentified(counts, settings.structure, settings.visits)
        if cause:
            raise settings.failure(group, cause)
    if start is not None:
        return start
    return np.concatenate(
        [_from_residuals(data, settings, group, counts) for group, counts in enumerate(pairs)]
    )


def _from_residuals(
    data: Responses, settings: MmrmSettings, group: int, pairs: FloatArray
) -> FloatArray:
    """A group's parameters from the least-squares residuals, unless those vanish at some visit."""
    structure = settings.structure
    residuals = data.least_squares_residuals[data.groups[group].subjects]
    products = residuals.T @ residuals
    squares = np.bincount(structure.sd_of, products.diagonal())
    is_exact = squares <= _VANISHED**2 * np.vdot(data.y, data.y)
    if is_exact.any():
        place = "" if is_exact.all() else f" at {settings.visits.name(int(is_exact.argmax()))}"
        raise settings.failure(group, f"the mean fits the responses{place} exactly")
    return structure.start(products, pairs)


def refuse_hopeless(state: VisitsLikelihood, iterations: int, settings: MmrmSettings) -> None:
    """Raise an error that says why the likelihood has no maximum, unless only iterations ran out."""
    visits = settings.visits
    data = state.covariance.data
    pairs = [data.pairs(group) for group in data.groups]

    def fewest(group: int) -> str:
        counts = pairs[group].diagonal()
        return f"{visits.name(int(counts.argmin()))} has the fewest responses, {counts.min():.0f}"

    for group, covariance in enumerate(state.covariance.matrices):
        variances = covariance.diagonal()
        if variances.min() < _NEARLY_SINGULAR * np.median(variances):
            raise settings.failure(
                group,
                f"the variance at {visits.name(int(variances.argmin()))} falls to zero, as it does "
                "where the responses are very few",
            )
        if not is_positive(covariance, _NEARLY_SINGULAR):
            raise settings.failure(group, f"it tends to a singular matrix ({fewest(group)})")
    if iterations < settings.control.max_iter:
        smallest = int(np.argmin([counts.diagonal().min() for counts in pairs]))
        raise settings.failure(
            smallest, f"the likelihood has no single maximum ({fewest(smallest)})"
        )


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
