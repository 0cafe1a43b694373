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
from longee.results.arguments import as_list, sensitivity_table
from longee.results.result import Result
from longee.results.sensitivity import Target, chosen_rows, failed_rows, target_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountErrorResult(Result):
    """A fit of the Poisson mixed model with covariate error.

    Predictions take the covariates to be true values, and effects do so for the values that they
    set. Where an average leaves a covariate as it was measured, it allows for the error, as the
    paper's eq. 2.8 does. So do `fitted_moments` and the residuals.
    """

    @property
    def _fit(self) -> CountFit:
        return self._solution.fit

    @property
    def _kappa(self) -> float:
        """The variance that the covariates' errors add to the linear predictor."""
        return float(self._fit.errors.matrix[0] @ self._beta**2)

    def _predictor(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        eta = self._beta @ rows.x + rows.offset + self._fit.theta[-2] / 2
        return eta, np.vstack([rows.x, np.full(len(eta), 0.5)])

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        mean = np.exp(self._predictor(self._model.rows)[0] - self._kappa / 2)
        return mean, mean + mean**2 * np.exp(-self._kappa) * np.expm1(self._fit.theta[-2])

    def _with_nuisance_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns of `tidy_nuisance`, with a skewed interval for the subject variance's heavy tail."""
        estimate, se, upper = table.loc["subject_variance"][["estimate", "std_error", "upper"]]
        critical = (upper - estimate) / se if se else 0.0
        table = super()._with_nuisance_limits(table)
        limits = variance_limits(estimate, se, critical, self.n_subjects, self._model.y.sum())
        table.loc["subject_variance", ["lower", "upper"]] = list(limits)
        return table

    def fitted_moments(self) -> pd.DataFrame:
        """Each row's `mean` and `variance`, by the paper's eq. 2.8 and 2.10."""
        mean, variance = (self._per_row(values, "") for values in self._response_moments())
        return pd.DataFrame({"mean": mean.to_numpy(), "variance": variance.to_numpy()}, mean.index)

    def influence_function(self) -> pd.DataFrame:
        """The influence function of the paper's Theorem 1, with a row for each subject.

        Divided by the number of subjects, a row is that subject's effect on the coefficients.
        """
        return self._subject_table(
            self._raw(self._fit.influence_function()), self._model.design.names
        )

    def plot_influence_function(self) -> "Figure":
        """Plot `influence_function` by subject, with a panel for each coefficient."""
        from longee.plots.count_error import influence_function

        return influence_function(self.influence_function())

    def sensitivity(
        self,
        multiples: Sequence[float] = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5),
        *,
        target: Target | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Refit with other amounts of error, which are taken as known.

        Where that much error is too large for the data, the estimates are NaN and `note` says why.

        Parameters
        ----------
        multiples
            The numbers by which to multiply the fit's error variances. 0 gives the naive fit.
        target
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default there
            are rows for every coefficient, the subject variance and rho.
        alpha
            One minus the confidence level.
        """
        fit = self._fit
        tables = []
        nuisance_names = (
            ["subject_variance", "rho"]
            if target is None or (isinstance(target, list) and None in target)
            else []
        )
        if not fit.errors.matrix.any():
            raise InputError(
                "A sensitivity curve scales the assumed error, so fit with error_variance=."
            )
        for multiple in as_list("multiples", multiples):
            errors = MeasurementErrors(
                number_between("multiples", multiple, 0) * fit.errors.matrix, self.n_subjects
            )
            try:
                refitted = self._refitted(data=NoisyCounts(fit.data, errors))
                # Averages allow for the error that is assumed.
                model = replace(refitted._model, error_variances=errors.matrix[0])
                rows = target_rows(replace(refitted, _model=model), target, alpha)
                nuisance_rows = (
                    refitted.tidy_nuisance(alpha)
                    .loc[nuisance_names]
                    .assign(term=nuisance_names, note="")
                )
            except EstimationError as error:
                rows = failed_rows(self, target, error)
                nuisance_rows = pd.DataFrame({"term": nuisance_names, "note": str(error)})
            tables.append(pd.concat([rows, nuisance_rows]) if nuisance_names else rows)
            tables[-1].insert(0, "multiple", float(multiple))
        return pd.concat(tables, ignore_index=True)

    def plot_sensitivity(
        self, table: pd.DataFrame | None = None, *, term: Target | None = None
    ) -> "Figure":
        """Plot coefficients or a contrast, with intervals, against the multiple of the assumed error.

        Parameters
        ----------
        table
            A table that `sensitivity` gave. By default it is computed.
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            error-prone terms, or else the table's target.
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
