"""Predictions, effects and plots that give a probability for each category."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.design.matrix import Rows
from longee.equations.links import LINKS, Link
from longee.errors import InputError
from longee.inference.covariance import critical_value
from longee.mean_models.categories import CategoryMean, Ordinal
from longee.options import choose, suggestion
from longee.results.arguments import as_list
from longee.results.model import FittedModel, Labels
from longee.results.result import ResidualKind, Result, Scale
from longee.results.tables import RowLabels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMITS = ["estimate", "std_error", "lower", "upper"]
_MOST_TIMES = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class CategoricalModel(FittedModel):
    """A fitted model of an ordinal or nominal response.

    `y` holds the number of each row's category among the `levels`.
    """

    mean: CategoryMean
    levels: tuple[Any, ...]

    @cached_property
    def labels(self) -> Labels:
        return self.shown_as or self.mean.labels(
            self.design, self.levels, self.formula.response_name
        )

    def predictor_slopes(self, x: FloatArray) -> FloatArray:
        return (self.loadings @ x).reshape(len(self.loadings), -1)

    @property
    def mean_scale(self) -> tuple[Link, tuple[float, float]]:
        return LINKS["logit"], (0.0, 1.0)

    @cached_property
    def loadings(self) -> FloatArray:
        return self.mean.loadings(len(self.x))

    @property
    def is_ordinal(self) -> bool:
        return isinstance(self.mean, Ordinal)

    @property
    def indicators(self) -> FloatArray:
        """A (K, N) array of whether each row has each category, with NaN at a missed visit."""
        return np.where(self.observed, self.y == np.arange(len(self.levels))[:, None], np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoryPredictions(Result):
    """A result whose predictions, residuals and effects have a column or a row for each category."""

    _model: CategoricalModel

    @property
    def categories(self) -> pd.Index:
        """The response's categories, in the order of the fit."""
        return pd.Index(self._model.levels, name="category")

    def _predictor(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The (K - 1, N) linear predictors, and the design from which their gradients follow."""
        return np.tensordot(self._beta, self._model.loadings, 1) @ rows.x - rows.offset, rows.x

    def _chances(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (K, N) chances, and their (K - 1, K, N) derivatives by the linear predictors."""
        return self._model.mean.chances(eta, np.eye(len(eta))[:, :, None] + np.zeros(eta.shape[1]))

    @cached_property
    def _fitted_chances(self) -> FloatArray:
        return self._chances(self._predictor(self._model.rows)[0])[0]

    def _scale_columns(self, scale: str) -> tuple[bool, pd.Index]:
        """Whether `scale` is the link's, and the labels of a prediction's columns on that scale."""
        if choose("scale", scale, get_args(Scale)) == "response":
            return False, self.categories
        model = self._model
        names = model.mean.predictor_names(model.levels, model.formula.response_name)
        return True, pd.Index(names, name="predictor")

    def predict(self, data: Any = None, *, scale: Scale = "response") -> pd.DataFrame:
        """Predicted probabilities, with a column for each category.

        Parameters
        ----------
        data
            A table of new values of the covariates. By default, the fitted rows.
        scale
            "response" for the probabilities, or "link" for a column for each linear predictor.
        """
        on_link, names = self._scale_columns(scale)

        def columns(eta: FloatArray, _: FloatArray) -> dict[str, FloatArray]:
            predictions = eta if on_link else self._chances(eta)[0]
            return {str(number): values for number, values in enumerate(predictions)}

        return self._prediction_table(data, columns).set_axis(names, axis=1)

    def predict_interval(
        self, data: Any = None, *, alpha: float = 0.05, scale: Scale = "response"
    ) -> pd.DataFrame:
        """Predicted probabilities by row and category, with limits formed on the logit scale.

        Parameters
        ----------
        data
            A table of new values of the covariates. By default, the fitted rows.
        alpha
            One minus the confidence level.
        scale
            "response" for the probabilities, or "link" for the linear predictors.
        """
        on_link, names = self._scale_columns(scale)
        loadings = self._model.loadings

        def columns(eta: FloatArray, x: FloatArray) -> dict[str, FloatArray]:
            chances, slopes = self._chances(eta)
            table = []
            for k, estimate in enumerate(eta if on_link else chances):
                gradient = (
                    loadings[:, k] @ x
                    if on_link
                    else np.tensordot(loadings, slopes[:, k, None] * x)
                )
                se = np.sqrt(self._variance(gradient))
                margin = critical_value(alpha, self._inference.df_of(gradient)) * se
                if on_link:
                    table += [estimate, se, estimate - margin, estimate + margin]
                else:
                    table += [estimate, se, *self._model.mean_limits(estimate, margin)]
            return {str(number): values for number, values in enumerate(table)}

        wide = self._prediction_table(data, columns)
        return pd.DataFrame(
            wide.to_numpy().reshape(-1, len(_LIMITS)), _cross_index(wide.index, names), _LIMITS
        )

    def _row_means(
        self, rows: Rows, shares: FloatArray, set_columns: Collection[str]
    ) -> tuple[FloatArray, FloatArray]:
        chances, slopes = self._chances(self._predictor(rows)[0])
        gradient = np.einsum("plj,lkj->kp", self._model.loadings, slopes @ (rows.x * shares).T)
        return chances, gradient

    def _delta_table(
        self, values: FloatArray, index: RowLabels, alpha: float, units: int
    ) -> pd.DataFrame:
        index = _cross_index(
            index if isinstance(index, pd.Index) else pd.Index(index), self.categories
        )
        return super()._delta_table(values.reshape(-1, values.shape[-1]), index, alpha, units)

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of the category's number, for diagnostics with one residual a row."""
        numbers = np.arange(len(self.categories))
        chances = self._fitted_chances
        mean = numbers @ chances
        return mean, ((numbers[:, None] - mean) ** 2 * chances).sum(axis=0)

    def _category_residuals(self, kind: str) -> FloatArray:
        chances = self._fitted_chances
        error = self._model.indicators - chances
        if choose("kind", kind, get_args(ResidualKind)) == "response":
            return error
        with np.errstate(all="ignore"):
            return error / np.sqrt(chances * (1 - chances))

    def residuals(self, kind: ResidualKind = "response") -> pd.DataFrame:
        """Each category's indicator less its fitted probability, for each row.

        `kind` is "response", or "pearson" to divide by the indicator's standard deviation.
        """
        columns = [self._per_row(values, kind) for values in self._category_residuals(kind)]
        return pd.DataFrame(np.column_stack(columns), columns[0].index, self.categories)

    def plot_residuals(self) -> "Figure":
        """Pearson residuals of every category against its fitted probability, with binned averages."""
        from longee.plots import diagnostics

        against = {"Fitted probability": self._fitted_chances.ravel()}
        return diagnostics.residuals(self._category_residuals("pearson").ravel(), against)

    def _plot(self, table: pd.DataFrame, across: Any, label: str) -> "Figure":
        from longee.plots.categories import chances

        model = self._model
        return chances(table, across, model.formula.response_name, label, model.is_ordinal)

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        time = self._model.panel.time_name
        across = time if time in table.index.names[:-1] else table.index.names[-2]
        from longee.plots.means import interval_text

        return self._plot(table, across, f"Adjusted probability\n{interval_text(table, alpha)}")

    def plot_chances(self, by: str | Sequence[str] = ()) -> "Figure":
        """Each category's average fitted probability over time, beside its observed share.

        There is a panel for each value of the covariates in `by`. Both averages use the fit's
        weights. Many different times are grouped into bins.
        """
        model = self._model
        names = dict.fromkeys(as_list("by", by, may_be_empty=True))
        panel = model.panel
        seen = model.observed
        for name in set(names) - set(model.predictors):
            advice = suggestion(name, model.predictors)
            raise InputError(f"{name!r} is not a covariate of the model. {advice}")
        time = pd.Series(panel.time[seen], name=panel.time_name)
        if time.nunique() > _MOST_TIMES:
            time = time.groupby(pd.qcut(time, 10, labels=False, duplicates="drop")).transform(
                "mean"
            )
        keys = [
            panel.frame[name][seen].reset_index(drop=True) for name in names if name != time.name
        ]
        weights = model.row_weights
        if model.inverse_probabilities is not None:
            weights = weights * model.inverse_probabilities
        columns = np.vstack([weights, self._fitted_chances * weights, model.indicators * weights])
        sums = pd.DataFrame(columns.T[seen]).groupby([*keys, time], observed=True).sum()
        fitted, observed = np.hsplit(sums.to_numpy()[:, 1:] / sums.to_numpy()[:, :1], 2)
        table = pd.DataFrame(
            {"estimate": fitted.ravel(), "observed": observed.ravel()},
            _cross_index(sums.index, self.categories),
        )
        return self._plot(
            table, time.name, "Fitted probability (lines)\nand observed share (points)"
        )


def _cross_index(rows: pd.Index, within: pd.Index) -> pd.MultiIndex:
    """An index that repeats each of `rows` for every label in `within`, which is its last level."""
    while within.name in rows.names:
        within = within.rename(f"{within.name}_")
    repeated = rows.repeat(len(within))
    outer = [repeated.get_level_values(level) for level in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*outer, within[np.tile(np.arange(len(within)), len(rows))]])
