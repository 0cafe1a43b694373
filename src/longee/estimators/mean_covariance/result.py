"""The result of `mean_covariance_gee`: the fitted covariance, its curves, and the choice of degrees."""

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from longee.arrays import FloatArray
from longee.columns import is_text, with_columns
from longee.design.matrix import Design
from longee.errors import EstimationError, InputError, InputWarning, LongeeError
from longee.estimators.mean_covariance.bases import Curve, Polynomial
from longee.estimators.mean_covariance.data import GrowthData
from longee.estimators.mean_covariance.equations import GrowthFit, fit_growth
from longee.estimators.mean_covariance.grid import LAG, VisitGrid
from longee.formula.parsing import parse_formula
from longee.options import listed, suggestion, whole_number
from longee.results.arguments import as_list
from longee.results.model import FittedModel
from longee.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CovariateValues = Mapping[str, Any] | None


def _bic(fit: GrowthFit) -> float:
    return -2 * fit.log_likelihood + len(fit.theta) * float(np.log(len(fit.equations.y)))


def _checked_degrees(degrees: Sequence[int]) -> list[int]:
    return [whole_number("A degree", degree, 0) for degree in as_list("A list of degrees", degrees)]


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveModel(FittedModel):
    """A fitted mean model, with the grid of visits and the `curves` of the lag and the log variance."""

    grid: VisitGrid
    curves: tuple[Curve, Curve]

    def curves_to_raw(self, size: int) -> FloatArray:
        """The matrix that turns the stacked values after the mean's coefficients into raw coefficients."""
        blocks = [curve.to_raw for curve in self.curves]
        return block_diag(*blocks, np.eye(size - sum(map(len, blocks))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanCovarianceResult(Result):
    """A joint fit of the mean and the covariance, with the curves of the lag and variance models."""

    _model: CurveModel

    @property
    def _fit(self) -> GrowthFit:
        return self._solution.fit

    @property
    def _data(self) -> GrowthData:
        return self._solution.task.data

    def _stacked_variances(self) -> FloatArray:
        p = len(self._beta)
        covariance = self._inference.covariance
        to_raw = self._model.curves_to_raw(len(covariance) - p)
        return (to_raw @ covariance[p:, p:] @ to_raw.T).diagonal()

    def _block(self, number: int) -> slice:
        """The positions of a curve's coefficients: `number` is 0 for the lag, and 1 for the variance."""
        first, second = self._fit.equations.cuts
        return (slice(first, second), slice(second, len(self._fit.theta)))[number]

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        data = self._data
        values = self._fit.estimates.values
        grid = self._model.grid
        phi = np.einsum("q,qgjk->gjk", values[self._block(0)], data.z)
        spread = np.linalg.inv(np.eye(phi.shape[-1]) - phi) ** 2
        variance = (
            spread @ np.exp(np.einsum("d,dij->ij", values[self._block(1)], data.h))[..., None]
        )[..., 0]
        mean = self._model.link.invert(self._predictor(self._model.rows)[0])[0]
        return mean, np.broadcast_to(variance, grid.filled.shape)[grid.filled]

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the observed responses at the estimates, with its 2 pi term."""
        return self._fit.log_likelihood if self.converged else np.nan

    @property
    def bic(self) -> float:
        """`-2 llf + k log(subjects)`, with k the coefficients of the three models."""
        return _bic(self._fit) if self.converged else np.nan

    def _numbers(self, option: str, argument: object) -> FloatArray:
        """The user's lags or times as checked numbers. Times may be dates if the fit's are."""
        values = pd.Series(as_list(option, argument))
        name = str(self._model.panel.time_name)
        if option == "times" and name in self._model.panel.origins:
            values = self._model.typed(name, values)
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        if values.dtype.kind in "mM" or not np.isfinite(numbers).all():
            raise InputError(f"{option} must be finite numbers, in the units of {name!r}.")
        return numbers

    def _frame(
        self, column: str, values: FloatArray, at: CovariateValues, curve: Curve | None = None
    ) -> pd.DataFrame:
        """A table of covariates, with a row for each of the `values` of `column`.

        The other covariates come from `at`, or else from the first subject. A warning names any
        covariate of `curve` that `at` leaves open.
        """
        frame = self._model.panel.frame
        time = self._model.panel.time_name
        if at is None:
            at = {}
        elif isinstance(at, pd.Series):
            at = dict(at)
        if not isinstance(at, Mapping) or any(map(pd.api.types.is_list_like, at.values())):
            raise InputError("at gives one value to each covariate, as in {'arm': 'drug'}.")
        for name, value in at.items():
            if name not in frame:
                raise InputError(
                    f"at names {name!r}, which the model does not use. {suggestion(name, frame)}"
                )
            if pd.isna(value):
                raise InputError(f"{name!r} cannot be set to a missing value.")
        needed = curve.terms.columns if isinstance(curve, Design) else ()
        unset = [name for name in needed if name not in (*at, time, LAG)]
        if unset:
            message = (
                f"This depends on {listed(unset)}, and was found at the first subject's values. "
                "Choose them with at=."
            )
            warnings.warn(InputWarning(message), stacklevel=3)
        rows = frame.take(np.zeros(len(values), dtype=int)).reset_index(drop=True)
        set_to = {
            name: self._model.typed(name, pd.Series([value] * len(rows)))
            for name, value in at.items()
        }
        if column == time and is_text(frame[column]):
            # Visit labels are read at the nearest visit.
            times, firsts = np.unique(self._model.panel.time, return_index=True)
            values = frame[column].array.take(
                firsts[np.abs(values[:, None] - times).argmin(axis=1)]
            )
        return with_columns(rows, {**set_to, column: values})

    def _curve(
        self, number: int, frame: pd.DataFrame, index: pd.Index, alpha: float
    ) -> pd.DataFrame:
        """The lag curve (`number` 0) or the log variance curve (1) at the rows of `frame`, with limits."""
        design = self._model.curves[number].matrix(frame)
        block = self._block(number)
        variance = np.einsum("ki,ki->i", design, self._inference.covariance[block, block] @ design)
        table = self._table(self._fit.estimates.values[block] @ design, variance, index, alpha)
        return table[["estimate", "std_error", "lower", "upper"]]

    def lag_curve(
        self, lags: Sequence[float], at: CovariateValues = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The autoregressive parameter as a function of the time between visits, with pointwise limits.

        Parameters
        ----------
        lags
            The times between two visits at which to evaluate the curve.
        at
            The values of covariates other than time, as in {"arm": "drug"}. Any that are left out
            are the first subject's.
        alpha
            One minus the confidence level.
        """
        frame = self._frame(LAG, self._numbers("lags", lags), at, self._model.curves[0])
        return self._curve(0, frame, pd.Index(frame[LAG]), alpha)

    def variance_curve(
        self, times: Sequence[float], at: CovariateValues = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The log innovation variance as a function of time, with pointwise limits.

        Parameters
        ----------
        times
            The times at which to evaluate the curve.
        at
            The values of covariates other than time, as in {"arm": "drug"}. Any that are left out
            are the first subject's.
        alpha
            One minus the confidence level.
        """
        name = str(self._model.panel.time_name)
        index = pd.Index(self._numbers("times", times), name=name)
        frame = self._frame(name, index.to_numpy(), at, self._model.curves[1])
        if isinstance(self._model.curves[1], Polynomial):
            frame[name] = index
        return self._curve(1, frame, index, alpha)

    def covariance(self, times: Sequence[float], at: CovariateValues = None) -> pd.DataFrame:
        """The fitted covariance matrix of one subject's responses.

        Parameters
        ----------
        times
            All the times at which the subject is seen, in increasing order.
        at
            The values of covariates other than time, as in {"arm": "drug"}. Any that are left out
            are the first subject's.
        """
        variance = np.exp(self.variance_curve(times, at)["estimate"])
        when = variance.index.to_numpy()
        if not (np.diff(when) > 0).all():
            raise InputError("times must be in increasing order, with none repeated.")
        later, earlier = np.tril_indices(len(when), -1)
        lag_filter = np.eye(len(when))
        if len(later):
            pairs = self._frame(str(variance.index.name), when[later], at, self._model.curves[0])
            design = self._model.curves[0].matrix(
                pairs.assign(**{LAG: when[later] - when[earlier]})
            )
            lag_filter[later, earlier] = -self._fit.estimates.values[self._block(0)] @ design
        spread = np.linalg.inv(lag_filter)
        return pd.DataFrame(
            (spread * variance.to_numpy()) @ spread.T, variance.index, variance.index
        )

    def regressogram(self) -> pd.DataFrame:
        """The unsmoothed decomposition: each visit's residuals regressed on all the earlier ones.

        A row with `kind` "lag" has an autoregressive parameter, and one with "log_variance" the log
        of the mean squared innovation. A visit with too few subjects for its regression has none.
        """
        times = self._model.grid.shared_times
        if times is None:
            raise InputError(
                "The regressogram needs all subjects to share one schedule, with no gaps."
            )
        residual = self._fit.equations.moments(self._fit.theta)[1]
        rows = []
        for visit, time in enumerate(times):
            seen = residual[self._data.seen[:, visit]]
            if len(seen) > visit + 1:
                phi = np.linalg.lstsq(seen[:, :visit], seen[:, visit])[0]
                rows += [
                    ("lag", time, time - earlier_time, value)
                    for earlier_time, value in zip(times[:visit], phi, strict=True)
                ]
                variance = ((seen[:, visit] - seen[:, :visit] @ phi) ** 2).mean()
                rows.append(("log_variance", time, np.nan, np.log(variance)))
        return pd.DataFrame(rows, columns=["kind", "time", "lag", "value"])

    def search_degrees(
        self,
        lag_degrees: Sequence[int] = (0, 1, 2, 3, 4),
        variance_degrees: Sequence[int] = (0, 1, 2, 3, 4),
        formulas: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Rank polynomial degrees, and any other formulas in the same columns, by BIC.

        Each candidate is fitted by Gaussian maximum likelihood, which needs no weights under dropout
        at random. One that cannot be fitted comes last, with the reason in `note`.

        Parameters
        ----------
        lag_degrees
            The degrees to try for the polynomial in the time between two visits.
        variance_degrees
            The degrees to try for the log innovation variance's polynomial in time.
        formulas
            The formulas to try for the mean, which must have the fit's response. By default, only
            the fit's.
        """
        model = self._model
        grid = self._model.grid
        settings = replace(self._solution.task.settings, rho=0.0)
        rows = []
        degrees = _checked_degrees(lag_degrees), _checked_degrees(variance_degrees)
        texts = as_list("formulas", () if formulas is None else formulas, may_be_empty=True)
        for text in texts or [model.formula.text]:
            formula = parse_formula(text, model.panel.frame)
            formula.refuse_random("Leave it out.")
            if formula.response_name != model.formula.response_name:
                raise InputError(f"{text!r} must have the fit's response, {self.endog_names}.")
            design, (x, offset) = model.panel.design(formula.terms)
            data = replace(self._data, x=grid.spread(x), dropout=None)
            if design.offsets and text != model.formula.text:
                data = replace(data, offset=grid.spread(np.asarray(offset)))
            for lag, variance in itertools.product(*degrees):
                try:
                    lags, z = grid.lag_design(lag)
                    variances, h = grid.variance_design(variance)
                    names = (design.names, lags.names, variances.names)
                    fit = fit_growth(replace(data, z=z, h=h, names=names), settings)
                    if not fit.converged:
                        raise EstimationError("The fit did not converge.")
                    rows.append((text, lag, variance, fit.log_likelihood, _bic(fit), ""))
                except LongeeError as error:
                    rows.append((text, lag, variance, np.nan, np.nan, str(error)))
        columns = ["formula", "lag_degree", "variance_degree", "llf", "bic", "note"]
        return pd.DataFrame(rows, columns=columns).sort_values("bic", ignore_index=True)

    def plot_curves(self, at: CovariateValues = None, alpha: float = 0.05) -> "Figure":
        """Plot the mean, lag and log variance curves with their bands, over any regressogram.

        Parameters
        ----------
        at
            The values of covariates other than time, as in {"arm": "drug"}. Any that are left out
            are the first subject's.
        alpha
            One minus the confidence level.
        """
        from longee.plots.mean_covariance import curves

        name = str(self._model.panel.time_name)
        time = self._model.panel.time
        times = np.linspace(time.min(), time.max(), 60)
        grid = self._model.grid.spread(time)
        gaps = np.diff(grid)
        lags = np.linspace(gaps[gaps > 0].min(), np.ptp(grid, axis=1).max(), 60)
        is_plain = all(isinstance(curve, Polynomial) for curve in self._model.curves)
        points = (
            self.regressogram() if is_plain and self._model.grid.shared_times is not None else None
        )
        designs = [
            curve
            for curve in (self._model.design, *self._model.curves)
            if isinstance(curve, Design)
        ]
        if any(factor.plain_column == name for design in designs for factor in design.factors):
            times = np.unique(time)
        mean = self.predict_interval(self._frame(name, times, at), alpha=alpha).set_axis(times)
        bands = (
            self.lag_curve(list(lags), at, alpha=alpha),
            self.variance_curve(list(times), at, alpha=alpha),
        )
        return curves(mean, *bands, points, name)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        return super()._figures() | {
            "The three curves, at the first subject's covariates": self.plot_curves
        }
