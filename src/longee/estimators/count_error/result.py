"""The result of `count_error_gql`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.corrections.measurement import MeasurementErrors
from longee.design.matrix import Rows
from longee.errors import EstimationError, InputError
from longee.estimators.count_error.equations import CountFit, NoisyCounts
from longee.estimators.count_error.interval import variance_limits
from longee.options import number_between
from longee.results.arguments import sensitivity_table, several
from longee.results.result import Result
from longee.results.sensitivity import Target, chosen_rows, failed_rows, target_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountErrorResult(Result):
    """Predictions take the covariates to be true values, and so do the values that an effect sets.

    Where an average leaves a covariate as it was measured, it allows for the error, as the paper's
    eq. 2.8 does. So do `fitted_moments` and the residuals.
    """

    @property
    def _fit(self) -> CountFit:
        return self._solution.fit

    @property
    def _kappa(self) -> float:
        return float(self._fit.errors.matrix[0] @ self._beta**2)

    def _predictor(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        eta = self._beta @ rows.x + rows.offset + self._fit.theta[-2] / 2
        return eta, np.vstack([rows.x, np.full(len(eta), 0.5)])

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        mean = np.exp(self._predictor(self._model.rows)[0] - self._kappa / 2)
        return mean, mean + mean**2 * np.exp(-self._kappa) * np.expm1(self._fit.theta[-2])

    def _with_nuisance_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        """The subject variance's interval allows for its heavy tail, and is skewed."""
        estimate, se, upper = table.loc["subject_variance"][["estimate", "std_error", "upper"]]
        critical = (upper - estimate) / se if se else 0.0
        table = super()._with_nuisance_limits(table)
        limits = variance_limits(estimate, se, critical, self.n_subjects, self._model.y.sum())
        table.loc["subject_variance", ["lower", "upper"]] = list(limits)
        return table

    def fitted_moments(self) -> pd.DataFrame:
        """Each row's `mean` and `variance`, by eq. 2.8 and 2.10."""
        mean, variance = (self._per_row(values, "") for values in self._response_moments())
        return pd.DataFrame({"mean": mean.to_numpy(), "variance": variance.to_numpy()}, mean.index)

    def influence_function(self) -> pd.DataFrame:
        """Theorem 1's influence function for each subject. Over the subjects, it is their effect."""
        return self._subject_table(
            self._raw(self._fit.influence_function()), self._model.design.names
        )

    def plot_influence_function(self) -> "Figure":
        from longee.plots.count_error import influence_function

        return influence_function(self.influence_function())

    def sensitivity(
        self,
        multiples: Sequence[float] = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5),
        *,
        target: Target | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Refit with the error variances, taken as known, times each multiple.

        Where that much error is too large for the data, the estimates are NaN and `note` says why. With
        `target`, the rows are those of one coefficient, or of the `contrast` of a pair `(setting, versus)`.
        """
        fit = self._fit
        tables = []
        more = (
            ["subject_variance", "rho"]
            if target is None or (isinstance(target, list) and None in target)
            else []
        )
        if not fit.errors.matrix.any():
            raise InputError(
                "A sensitivity curve scales the assumed error, so fit with error_variance=."
            )
        for multiple in several("multiples", multiples):
            errors = MeasurementErrors(
                number_between("multiples", multiple, 0) * fit.errors.matrix, self.n_subjects
            )
            try:
                other = self._refitted(data=NoisyCounts(fit.data, errors))
                # Averages allow for the error that is assumed.
                model = replace(other._model, error_variances=errors.matrix[0])
                rows = target_rows(replace(other, _model=model), target, alpha)
                others = other.tidy_nuisance(alpha).loc[more].assign(term=more, note="")
            except EstimationError as error:
                rows = failed_rows(self, target, error)
                others = pd.DataFrame({"term": more, "note": str(error)})
            tables.append(pd.concat([rows, others]) if more else rows)
            tables[-1].insert(0, "multiple", float(multiple))
        return pd.concat(tables, ignore_index=True)

    def plot_sensitivity(
        self, table: pd.DataFrame | None = None, *, term: Target | None = None
    ) -> "Figure":
        """A coefficient or a contrast over a `sensitivity` table: by default the table's target, or else
        the error-prone terms.
        """
        from longee.plots.count_error import sensitivity

        if table is None:
            table = self.sensitivity(target=term)
        terms = sensitivity_table(table, ["multiple"])["term"]
        noisy = terms[terms.isin(self._names[self._fit.errors.matrix[0] > 0])]
        if term is not None or noisy.empty:
            noisy = chosen_rows(self, term, table)[1]["term"]
        return sensitivity(table, list(noisy.unique()))

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = super()._figures()
        if self.converged:
            figures["The influence function, by subject"] = self.plot_influence_function
            if self._fit.errors.matrix.any():
                figures["The coefficients under other amounts of error"] = self.plot_sensitivity
        return figures
