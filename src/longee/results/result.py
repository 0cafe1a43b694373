"""The result that every estimator returns: coefficients, predictions and diagnostics."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.matrix import Rows
from longee.errors import EstimationError
from longee.inference.covariance import critical_value
from longee.inference.sandwich import corrected_influence, leverage_matrices
from longee.mean_models.noisy import denoised_means
from longee.numerics.solver import invert
from longee.options import choose
from longee.results import averager, effects
from longee.results.adjusted import Adjusted, AveragesQuery, Estimand
from longee.results.coefficients import Coefficients
from longee.results.hypotheses import HypothesisTest, constraints
from longee.results.joint import Equations, JointTests
from longee.results.tables import RowLabels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale = Literal["response", "link"]
ResidualKind = Literal["response", "pearson"]

_NO_DIAGNOSTICS = "The fit did not converge, so it has no diagnostics."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Coefficients, Adjusted, JointTests):
    """A fitted model. Values per row come in the caller's order, under the caller's labels."""

    def _predictor(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The linear predictor, and its gradient by the leading stacked values."""
        return self._beta @ rows.x + rows.offset, rows.x

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        """The fitted mean and variance of what was recorded in each row."""
        raise NotImplementedError

    def _per_row(self, values: FloatArray, name: str) -> pd.Series:
        """Values for the panel's rows, as a Series in the caller's order and under their labels."""
        return self._model.panel.per_row(values, name)

    def _prediction_table(
        self, data: Any, compute_columns: Callable[..., dict[str, FloatArray]]
    ) -> pd.DataFrame:
        """A table of predictions for `data`, or for the fitted rows. An incomplete row gets NaN.

        `compute_columns` takes the two arrays of `_predictor`, and returns the columns by name.
        """
        model = self._model
        frame = model.panel.frame[model.predictors] if data is None else model.prepare(data)
        complete = frame.notna().all(axis=1).to_numpy(copy=True)
        if data is None:
            x, offset = model.rows
            rows = Rows(x[:, complete], np.broadcast_to(offset, len(frame))[complete])
        elif complete.any():
            known = frame[complete].reset_index(drop=True)
            with np.errstate(all="ignore"):
                x, offset = model.design.rows(known)
            has_estimate = ~model.has_no_estimate(known)
            dropped = model.design.unsupported(known)
            averager.warn_of_empty_cells(dropped, is_estimated=bool(has_estimate.all()))
            rows = Rows(x[:, has_estimate], np.broadcast_to(offset, len(known))[has_estimate])
            complete[complete] = has_estimate
        else:
            rows = Rows(model.x[:, :0], 0.0)
        with np.errstate(all="ignore"):
            predictions = compute_columns(*self._predictor(rows))
        if self.converged:
            averager.warn_of_undefined(np.array(list(predictions.values())[:2]))
        table = {}
        for name, values in predictions.items():
            table[name] = np.full(len(frame), np.nan)
            table[name][complete] = values
        if data is not None:
            return pd.DataFrame(table, index=frame.index)
        series = [self._per_row(values, name) for name, values in table.items()]
        arrays = {column.name: column.to_numpy() for column in series}
        return pd.DataFrame(arrays, index=series[0].index)

    def predict(self, data: Any = None, *, scale: Scale = "response") -> pd.Series:
        """Predicted means, which are NaN where a covariate is missing, or in a cell that has no data.

        Parameters
        ----------
        data
            A table of new values of the covariates. By default, the fitted rows.
        scale
            "response" for the mean, or "link" for the linear predictor.
        """
        on_link = choose("scale", scale, get_args(Scale)) == "link"

        def columns(eta: FloatArray, _: FloatArray) -> dict[str, FloatArray]:
            if on_link:
                return {"estimate": eta}
            mean = self._model.link.invert(eta)[0]
            self._model.warn_of_impossible(mean)
            return {"estimate": mean}

        return self._prediction_table(data, columns)["estimate"]

    def predict_interval(
        self, data: Any = None, *, alpha: float = 0.05, scale: Scale = "response"
    ) -> pd.DataFrame:
        """Predicted means, with standard errors and confidence limits formed on the link scale.

        Parameters
        ----------
        data
            A table of new values of the covariates. By default, the fitted rows.
        alpha
            One minus the confidence level.
        scale
            "response" for the mean, or "link" for the linear predictor.
        """
        on_link = choose("scale", scale, get_args(Scale)) == "link"

        def columns(eta: FloatArray, gradient: FloatArray) -> dict[str, FloatArray]:
            se = np.sqrt(self._variance(gradient))
            margin = se * critical_value(alpha, self._inference.df_of(gradient))
            if on_link:
                return {
                    "estimate": eta,
                    "std_error": se,
                    "lower": eta - margin,
                    "upper": eta + margin,
                }
            model = self._model
            mean, slope = model.link.invert(eta)
            model.warn_of_impossible(mean)
            lower, upper = model.within_range(mean, model.link.limits(eta, margin))
            return {
                "estimate": mean,
                "std_error": se * np.abs(slope),
                "lower": lower,
                "upper": upper,
            }

        return self._prediction_table(data, columns)

    @property
    def fittedvalues(self) -> pd.Series:
        return self.predict()

    def _row_means(
        self, rows: Rows, shares: FloatArray, set_columns: Collection[str]
    ) -> tuple[FloatArray, FloatArray]:
        """The rows' predicted means, and the gradient of their sum weighted by `shares`.

        A covariate that is not in `set_columns` keeps any error of measurement.
        """
        eta, gradient = self._predictor(rows)
        variances = self._model.error_variances
        if variances is not None:
            shift = variances * self._beta * ~self._names.isin(list(set_columns))
            k = float(shift @ self._beta)
            if k > 0:
                shift = np.pad(shift, (0, len(gradient) - len(shift)))
                return denoised_means(self._model.link.name, eta, gradient, shift, k, shares)
        mean, slope = self._model.link.invert(eta)
        return mean, gradient @ (slope * shares)

    def _average_table(
        self,
        query: AveragesQuery,
        alpha: float,
        level_source: pd.DataFrame | None = None,
        **options: str,
    ) -> pd.DataFrame:
        averages = effects.Averages(self._model, self._row_means, level_source, **options)
        index, values = query(averages)
        table = self._delta_table(values, index, alpha, averages.units)
        if self.converged and not averages.has_empty_cell:
            averager.warn_of_undefined(table[["estimate", "std_error"]].to_numpy())
        return table

    def _delta_table(
        self, values: FloatArray, index: RowLabels, alpha: float, units: int
    ) -> pd.DataFrame:
        """A table of estimates with delta-method standard errors.

        `values` has a row for each estimate, laid out as `effects.Averages` gives it.
        """
        gradient, by_covariates = np.vsplit(values[:, 1:].T, [values.shape[1] - 1 - units])
        variance = self._variance(gradient)
        if units:
            sampled, by_fit = self._unit_effects(variance, gradient, by_covariates)
            variance = (variance + (sampled * (sampled + 2 * by_fit)).sum(axis=0)).clip(0)
        return self._table(values[:, 0], variance, index, alpha, gradient)

    def _unit_effects(
        self, fixed: FloatArray, gradient: FloatArray, by_covariates: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each unit's effect on some averages through its covariates, and through the coefficients.

        The second is scaled to the `fixed` variances, so that every kind of standard error carries over.
        """
        units = len(by_covariates)
        if self.cov_type != "robust":
            by_covariates = by_covariates * np.sqrt(units / max(units - 1, 1))
        with np.errstate(all="ignore"):
            by_fit = self._estimates.influence[:, : len(gradient)] @ gradient
            by_fit = by_fit * np.nan_to_num(np.sqrt(fixed / (by_fit**2).sum(axis=0)), posinf=0)
        # Units with no response come last, and move no coefficient.
        return by_covariates, np.pad(by_fit, ((0, units - len(by_fit)), (0, 0)))

    def _joint_estimates(
        self, estimands: Sequence[Estimand], **options: str
    ) -> tuple[FloatArray, FloatArray]:
        averages = effects.Averages(self._model, self._row_means, **options)
        size = len(self._inference.covariance)
        blocks = []
        for estimand in estimands:
            if isinstance(estimand, str):
                matrix, values = constraints(estimand, self._model.labels)
                block = np.column_stack([matrix @ self._beta - values, matrix])
                block = np.pad(block, ((0, 0), (0, averages.units)))
            else:
                block = estimand(averages)[1]
                block = block.reshape(-1, block.shape[-1])
            end = block.shape[1] - averages.units
            blocks.append(np.insert(block, [end] * (1 + size - end), 0, axis=1))
        estimates, gradient, by_covariates = np.vsplit(np.vstack(blocks).T, [1, 1 + size])
        used = np.flatnonzero(gradient.any(axis=1))
        covariance = (
            gradient[used].T @ self._inference.covariance[np.ix_(used, used)] @ gradient[used]
        )
        if averages.units:
            leading = gradient[: used.max(initial=0) + 1]
            sampled, by_fit = self._unit_effects(covariance.diagonal(), leading, by_covariates)
            covariance = covariance + sampled.T @ (sampled + by_fit) + by_fit.T @ sampled
        return estimates[0], covariance

    def _test_equations(self, equations: Equations) -> HypothesisTest:
        return self._wald(*equations(self))

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        from longee.plots.means import means

        return means(table, self._model.panel.time_name, self._model.formula.response_name, alpha)

    def _residuals(self, kind: str) -> FloatArray:
        mean, variance = self._response_moments()
        error = self._model.y - mean
        if choose("kind", kind, get_args(ResidualKind)) == "response":
            return error
        with np.errstate(all="ignore"):
            return error / np.sqrt(variance)

    def residuals(self, kind: ResidualKind = "response") -> pd.Series:
        """The response less its fitted mean, for each row.

        `kind` is "response", or "pearson" to divide by the fitted standard deviation.
        """
        return self._per_row(self._residuals(kind), kind)

    def _subject_table(self, values: FloatArray, columns: Sequence[str]) -> pd.DataFrame:
        if not self.converged:
            raise EstimationError(_NO_DIAGNOSTICS)
        return pd.DataFrame(values, index=self._model.panel.ids.copy(), columns=columns, copy=True)

    def _unit_table(self, values: FloatArray, columns: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(values, self._model.panel.units.copy(), columns, copy=True)

    def _deletions(self) -> FloatArray:
        """Each unit's one-step deletion effect on the coefficients, in the design's basis."""
        if not self.converged:
            raise EstimationError(_NO_DIAGNOSTICS)
        return corrected_influence(self._estimates, "mancl-derouen")[:, : len(self._beta)]

    def dfbeta(self) -> pd.DataFrame:
        """For each subject or cluster, the coefficients less their one-step value without it."""
        return self._unit_table(self._raw(self._deletions()), self._model.labels.names)

    def influence(self) -> pd.DataFrame:
        """Each subject's `leverage`, which sums to the number of coefficients, and `cooks_distance`.

        With `cluster`, the rows are clusters.
        Cook's distance measures `dfbeta` against the model-based covariance where the estimator has
        one, and otherwise against the robust one for independent subjects.
        """
        estimates = self._estimates
        p = len(self._beta)
        dfbeta = self._deletions()
        leverage = np.trace(leverage_matrices(estimates.shares()), axis1=1, axis2=2)
        covariance = estimates.model_covariance
        if covariance is None:
            # That of subjects, since few clusters would make it singular.
            covariance = self._solution.fit.estimates.robust_covariance
        distance = np.einsum("ij,ij->i", dfbeta @ invert(covariance[:p, :p]), dfbeta) / p
        return self._unit_table(
            np.column_stack([leverage, distance]), ["leverage", "cooks_distance"]
        )

    def plot_coefficients(self, alpha: float = 0.05) -> "Figure":
        """A forest plot of the coefficients, with their intervals.

        `alpha` is one minus the confidence level.
        """
        from longee.plots import diagnostics

        return diagnostics.coefficients(self._rows_to_plot(self.tidy(alpha)), alpha, self.converged)

    def _rows_to_plot(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of `tidy` that belong in a plot."""
        return table

    def plot_residuals(self) -> "Figure":
        """Pearson residuals against the fitted mean and against time, with binned averages."""
        from longee.plots import diagnostics

        panel = self._model.panel
        against = {"Fitted mean": self._response_moments()[0]}
        if panel.time_name is not None:
            against[panel.time_name] = panel.time
        return diagnostics.residuals(self._residuals("pearson"), against)

    def plot_influence(self) -> "Figure":
        """Cook's distance against leverage, with the most influential subjects or clusters named."""
        from longee.plots import diagnostics

        return diagnostics.influence(self.influence())

    def plot_missingness(self) -> "Figure":
        """Which visits each subject attended."""
        from longee.plots import diagnostics

        panel = self._model.panel
        seen = self._model.observed
        return diagnostics.missingness(panel.layout.subject, panel.time, seen, str(panel.time_name))

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        """The plots for a report, by caption."""
        figures: dict[str, Callable[[], Figure]] = {
            "Coefficients with their intervals": self.plot_coefficients
        }
        if self.converged:
            figures["Pearson residuals, with averages in bins"] = self.plot_residuals
            unit = self._estimates.unit
            figures[f"Cook's distance against leverage, by {unit}"] = self.plot_influence
        if self._model.panel.time_name is not None:
            figures["Visits attended and missed"] = self.plot_missingness
        return figures
