"""The naive, published and unbiased fits on arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from types import ModuleType

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.choices import CountMethod
from longee.corrections.measurement import MeasurementErrors
from longee.equations.families import Poisson
from longee.equations.identification import refuse_separation
from longee.equations.stacking import added_scores, with_corrections
from longee.errors import BoundaryWarning, EstimationError, LongeeWarning
from longee.estimators.count_error.lanes import side_by_side
from longee.inference.sandwich import Estimates, stacked_influence
from longee.numerics.differences import model_slopes, partial_slopes, slopes_along
from longee.numerics.solver import Control, invert
from longee.options import listed
from longee.panel.layout import Layout

_DIFFERENCE = 1e-7
_NO_SCORES = np.empty((0, 0))
# The floors for the ridge in `_working_covariance`. Half of each left some simulated fits without a
# root, and gained no precision.
_UNSHARED = 0.1
_UNSHARED_PER_ERROR = 10.0
_BOUNDED_WEIGHTS = (
    "The published equations did not converge as printed, so their weights were constrained: in "
    "them, rho is at most the ratio of each fitted mean to the one before, as the model requires."
)
_FIRST_ROOT = (
    "The error is nearly too large for these data: the corrected equation has no root when weighted by "
    "the fitted covariance, so its weights were constrained to those of independent visits. See with "
    "sensitivity() how much the estimates depend on error_variance=."
)


@cache
def _kernels() -> ModuleType:
    """The module of kernels, imported on first use so that importing longee does not load Numba."""
    from longee.estimators.count_error import kernels

    return kernels


@dataclass(frozen=True, eq=False)
class CountData:
    """The arrays of a count model. `x` is (p, N), and the layout's times are whole numbers of visits."""

    y: FloatArray
    x: FloatArray
    layout: Layout
    names: Sequence[str]
    offset: FloatArray

    @cached_property
    def rows(self) -> tuple[FloatArray, ...]:
        """The design, the counts and the offset in the kernels' order, and then `Lanes.arrays`."""
        lanes = side_by_side(self.layout)
        # Fresh arrays of fixed types, so that the kernels are compiled for one signature only.
        floats = (
            np.asarray(values, dtype=float).take(lanes.order, axis=-1)
            for values in (self.x, self.y, self.offset)
        )
        return (*floats, *lanes.arrays)

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of each column of the design."""
        centred = self.x - self.x.sum(axis=1, keepdims=True) / len(self.y)
        return np.vecdot(centred, centred) / len(self.y)

    @cached_property
    def units(self) -> FloatArray:
        """Each parameter's scale: its column's root mean square, or 1 for the variance and rho."""
        return np.array([*np.sqrt(np.vecdot(self.x, self.x) / len(self.y)).tolist(), 1.0, 1.0])

    def take(self, subjects: IntArray) -> "CountData":
        rows, layout = self.layout.take(subjects)
        return replace(
            self, y=self.y[rows], x=self.x[:, rows], layout=layout, offset=self.offset[rows]
        )


@dataclass(frozen=True, eq=False)
class NoisyCounts:
    counts: CountData
    errors: MeasurementErrors

    def take(self, subjects: IntArray) -> "NoisyCounts":
        return NoisyCounts(self.counts.take(subjects), self.errors.take(subjects))


@dataclass(frozen=True)
class CountSettings:
    method: CountMethod
    control: Control


@dataclass(frozen=True, eq=False, kw_only=True)
class CountFit:
    """A fit of the count model. `theta` is the coefficients, the subject variance and rho.

    With `keeps_first_root`, the equation had no root once it was weighted by the fitted covariance.
    """

    data: CountData
    errors: MeasurementErrors
    form: int
    working: FloatArray
    theta: FloatArray
    converged: bool
    iterations: int
    keeps_first_root: bool = False

    def _scores(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        data = self.data
        scores = np.zeros((len(theta), self.data.layout.n_subjects))
        _kernels().solve(
            data.rows, errors, theta, self.working, self.form, 0, data.units, 0, 0.0, scores
        )
        return scores.T

    @property
    def has_bounded_weights(self) -> bool:
        return bool(self.form & _kernels().BOUNDED)

    @cached_property
    def scores(self) -> FloatArray:
        return self._scores(self.theta, self.errors.matrix)

    @cached_property
    def _slopes(self) -> FloatArray:
        """Minus the derivative of each subject's scores, as (parameter, subject, equation)."""
        scores = partial(self._scores, errors=self.errors.matrix)
        variances = self.data.variances
        squares = self.data.units[:-2] ** 2
        # Orthogonal steps cost a decomposition, which only a covariate far from zero repays.
        if ((variances > 1e-24 * squares) & (variances < 0.01 * squares)).any():
            return -model_slopes(scores, self.theta, self.data.x, _DIFFERENCE, self.scores)
        return -partial_slopes(scores, self.theta, _DIFFERENCE / self.data.units, self.scores)

    def _moved_by(self, _: str, directions: FloatArray, __: slice) -> FloatArray:
        """The derivative of the total score along each direction of change in the errors' matrix."""
        errors = self.errors.matrix
        steps = [
            _DIFFERENCE * (errors[0] @ direction.any(axis=0) or 1.0) for direction in directions
        ]
        scores = partial(self._scores, self.theta)
        return slopes_along(scores, errors, directions, steps, self.scores).sum(axis=1)

    def moved_by_errors(self, errors: FloatArray) -> FloatArray:
        """About how far `theta` would move under other errors: two steps with this fit's Jacobian."""
        free = np.append(np.ones(len(self.theta) - 2, bool), self.theta[-2:] > 0)
        inverse = invert(self._slopes.sum(axis=1).T[np.ix_(free, free)])
        theta = self.theta.copy()
        fitted_score = self.scores.sum(axis=0)
        for _ in range(2):
            theta[free] += inverse @ (self._scores(theta, errors).sum(axis=0) - fitted_score)[free]
        return theta - self.theta

    def subject_information(self) -> FloatArray:
        return self._slopes[:-2, :, :-2].transpose(1, 2, 0)

    def influence_function(self, free: int = 0) -> FloatArray:
        """The influence function of the paper's Theorem 1, by default with the variance and rho held.

        With `free` 1 the variance counts as estimated too, and with 2 so does rho.
        """
        estimated = slice(len(self.theta) - 2 + free)
        return self.scores[:, estimated] @ invert(
            self._slopes[estimated, :, estimated].mean(axis=1)
        )

    @cached_property
    def notes(self) -> tuple[LongeeWarning, ...]:
        variance, rho = self.theta[-2:].tolist()
        edges = {"subject_variance": variance == 0, "rho": rho in (0, _kernels().LARGEST_RHO)}
        messages = [
            f"{name} was constrained to the boundary of its range, at {value:g}. Its own interval is "
            "unreliable there; those of the coefficients are not much affected."
            for (name, is_held), value in zip(edges.items(), (variance, rho), strict=True)
            if is_held
        ]
        if self.has_bounded_weights:
            messages.append(_BOUNDED_WEIGHTS)
        if self.keeps_first_root:
            messages.append(_FIRST_ROOT)
        return tuple(map(BoundaryWarning, messages)) if self.converged else ()

    @cached_property
    def estimates(self) -> Estimates:
        ones = np.ones(len(self.scores))
        corrections = [self.errors.correction(self.data.names)] if self.errors.replicated else []
        with np.errstate(all="ignore"):
            # A parameter on its boundary leaves its scores with a mean.
            scores = self.scores - ones @ self.scores / len(ones)
            scores += added_scores(corrections, self._moved_by)
            influence = stacked_influence(scores, (ones @ self._slopes).T)
        estimates = Estimates(
            values=self.theta,
            influence=influence,
            converged=self.converged,
            iterations=self.iterations,
            names=("subject_variance", "rho"),
            notes=self.notes,
            subject_information=self.subject_information,
        )
        return with_corrections(estimates, corrections)


def fit_noisy_counts(
    data: NoisyCounts, settings: CountSettings, start: FloatArray | None
) -> CountFit:
    return fit_counts(data.counts, data.errors, settings.method, settings.control, start)


def fit_counts(
    data: CountData,
    errors: MeasurementErrors,
    method: CountMethod,
    control: Control,
    start: FloatArray | None = None,
    free: int = 2,
    *,
    slip: bool = False,
) -> CountFit:
    """Solve the equations. With `free` 1, rho stays at its start, and with 0 the variance does too.

    `slip` puts a probable error of the paper's program into the published method, for its reproduction.
    """
    kernels = _kernels()
    is_published = method == "published"
    slip_flag = kernels.SLIP if slip else 0
    _refuse_too_much_error(data, errors.matrix[0], is_published)
    working = np.empty(side_by_side(data.layout).entries)

    def solve(matrix: FloatArray, form: int, free: int, tol: float) -> tuple[int, int]:
        return kernels.solve(
            data.rows,
            matrix,
            theta,
            working,
            form,
            free,
            data.units,
            control.max_iter,
            tol,
            _NO_SCORES,
        )

    if start is None or not is_published:
        kernels.fixed_working(data.rows, 0.0, 0.0, 0.0, working)
    if start is None:
        theta = np.append(
            np.linalg.lstsq(data.x.T, np.log(data.y + 0.5) - data.offset)[0], [0.0, 0.0]
        )
        if solve(0 * errors.matrix, kernels.UNBIASED, 0, 1e-3)[0] != kernels.CONVERGED:
            refuse_separation(data.x, data.y, Poisson.edges, data.names, "the response")
    else:
        theta = np.array(start[: len(data.units)])
    form = kernels.PUBLISHED + slip_flag if is_published else kernels.UNBIASED
    initial_theta = theta.copy()
    keeps_first_root = False
    status, cycles = solve(errors.matrix, form, free, control.tol)
    if is_published and status != kernels.CONVERGED:
        form = kernels.BOUNDED + slip_flag
        theta[:] = initial_theta
        status, cycles = solve(errors.matrix, form, free, control.tol)
    if not is_published and status == kernels.CONVERGED:
        # The weights are fixed once, from the first root: iterated with rho, they can run away.
        kernels.fixed_working(data.rows, *_working_covariance(data, errors.matrix, theta), working)
        first_root = theta.copy()
        status, extra_cycles = solve(errors.matrix, form, free, control.tol)
        cycles += extra_cycles
        if status == kernels.DIVERGED:
            # The weights only add precision, so the first root is an estimate too.
            kernels.fixed_working(data.rows, 0.0, 0.0, 0.0, working)
            theta[:] = first_root
            status = kernels.CONVERGED
            keeps_first_root = True
    if status == kernels.DIVERGED and errors.matrix.any():
        raise EstimationError(
            _too_much_error(data.names, errors.matrix[0] > 0, "The corrected equation has no root")
        )
    return CountFit(
        data=data,
        errors=errors,
        form=form,
        working=working,
        theta=theta,
        converged=status == kernels.CONVERGED,
        iterations=cycles,
        keeps_first_root=keeps_first_root,
    )


def _working_covariance(
    data: CountData, errors: FloatArray, theta: FloatArray
) -> tuple[float, float, float]:
    """The three numbers of the default's working covariance, `rho^|r - j| + between + ridge I`.

    With large counts `between` dwarfs the rest, and the weights would keep only differences between
    visits, in which the errors drown the intercept. The ridge keeps the variance that successive
    visits do not share above a share of what they do. It changes the precision, and adds no bias.
    """
    beta = theta[:-2]
    variance, rho = theta[-2:]
    kappa, kappa_shared = errors @ beta**2
    between = (
        np.expm1(variance) * np.exp(beta @ data.x + data.offset + (variance - kappa) / 2).mean()
    )
    floor = max(_UNSHARED, _UNSHARED_PER_ERROR * (kappa - kappa_shared)) * (rho + between)
    return float(rho), float(between), float(max(floor - (1 - rho), 0))


def _too_much_error(names: Sequence[str], involved: FloatArray, cause: str) -> str:
    """The message that the error assumed for the `involved` columns is too large."""
    columns = listed(name for name, is_involved in zip(names, involved, strict=True) if is_involved)
    return (
        f"{cause}: the error assumed for {columns} is too large for these data. Lower error_variance=, "
        "and see with sensitivity() how far it can go."
    )


def _refuse_too_much_error(data: CountData, variances: FloatArray, is_published: bool) -> None:
    if not variances.any():
        return
    excessive = (variances > 0) & (variances >= data.variances)
    if excessive.any():
        raise EstimationError(
            _too_much_error(data.names, excessive, "The covariate's whole variance is smaller")
        )
    if is_published:
        return  # It corrects so little that it has a root regardless.
    if (variances * invert(data.x @ data.x.T / len(data.y)).diagonal() >= 1).any():
        cause = "Given the other terms, no true variation would be left"
        raise EstimationError(_too_much_error(data.names, variances > 0, cause))
