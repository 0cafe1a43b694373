"""What results with a working correlation add: the matrix itself, and score tests."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.equations.marginal import MarginalFit
from longee.errors import EstimationError, InputError, SmallSampleWarning
from longee.limits import MAX_PATTERN_VISITS
from longee.results.hypotheses import HypothesisTest, term_tests
from longee.results.joint import warn_of_conditional_rows
from longee.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MarginalResult(Result):
    """The result of an estimator that has a working correlation."""

    @property
    def _fit(self) -> MarginalFit:
        return self._solution.fit.marginal

    def _response_moments(self) -> tuple[FloatArray, FloatArray]:
        problem = self._fit.state.problem
        mean, _, variance = problem.mean.moments(problem.linear_predictor(self._beta), slice(None))
        return mean, variance

    def _times(self) -> pd.Index:
        """The visit times that label a correlation matrix, or without `time`, the rows' numbers."""
        panel = self._model.panel
        if panel.time_name is None:
            times = pd.Index(np.arange(1.0, panel.layout.counts.max() + 1), name="row")
        else:
            times = pd.Index(np.unique(panel.time), name=panel.time_name)
        if len(times) > MAX_PATTERN_VISITS:
            raise InputError(
                f"A correlation matrix is shown for up to {MAX_PATTERN_VISITS} different times, "
                f"and there are {len(times)}. Its parameters are in `nuisance`."
            )
        return times

    def working_correlation(self) -> pd.DataFrame:
        """The working correlation between each pair of visit times."""
        times = self._times()
        state = self._fit.state
        matrix = state.problem.correlation.matrix(state.alpha, times.to_numpy())
        return pd.DataFrame(matrix, times, times, copy=True)

    def empirical_correlation(self) -> pd.DataFrame:
        """The correlation of Pearson residuals for each pair of times, among those seen at both."""
        table = self._empirical_correlation()
        if table.isna().any(axis=None):
            message = (
                "Some pairs of times have no correlation, since fewer than three subjects were seen "
                "at both, or their residuals are all equal."
            )
            warnings.warn(SmallSampleWarning(message), stacklevel=2)
        return table

    def _empirical_correlation(self) -> pd.DataFrame:
        panel = self._model.panel
        times = self._times()
        panel.require_distinct_times()
        grid = np.full((self.n_subjects, len(times)), np.nan)
        grid[panel.layout.subject, times.searchsorted(panel.time)] = self._residuals("pearson")
        return pd.DataFrame(grid, columns=times).corr(min_periods=3)

    def plot_correlation(self) -> "Figure":
        """The empirical correlation of the residuals beside the working one."""
        from longee.plots import diagnostics

        return diagnostics.correlation(self._empirical_correlation(), self.working_correlation())

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = super()._figures()
        if self.converged and self._model.panel.time_name is not None:
            figures["The empirical and the working correlation"] = self.plot_correlation
        return figures

    def score_test(self, hypothesis: Any) -> HypothesisTest:
        """The generalized score test of Boos (1992), of a linear hypothesis about the coefficients.

        The model is refitted under the hypothesis. The variance of the score is the robust one
        whatever `se` is, since it is not biased downwards under the hypothesis; the reference
        distribution follows the fit's.

        Parameters
        ----------
        hypothesis
            A term's name, equations such as "a = b, c = 0", a list of those, a matrix `L` for
            `L beta = 0`, or a pair `(L, c)` for `L beta = c`.
        """
        matrix, values = self._joint_constraints(hypothesis)
        with np.errstate(all="ignore"):
            state = self._fit.state.problem.at(self._solve_under_hypothesis(matrix, values))
            influence = self._unit_totals(state.influence) @ matrix.T
        if not np.isfinite(influence).all():
            raise EstimationError("The hypothesis gives means that the family does not allow.")
        covariance = influence.T @ influence
        return HypothesisTest.of(influence.sum(axis=0), covariance, self._inference, matrix)

    def score_test_terms(self) -> pd.DataFrame:
        """A generalized score test of each term of the formula, given all the others."""
        if not self.converged:
            raise EstimationError("The fit did not converge, so it has no score tests.")
        warn_of_conditional_rows(
            self._model, "wald_test_terms(type=3) averages over a factor's levels."
        )
        return term_tests(self.score_test, self._model.labels.term_columns)

    def _solve_under_hypothesis(self, matrix: FloatArray, values: FloatArray) -> FloatArray:
        """The coefficients that solve the estimating equation subject to `matrix @ beta = values`."""
        problem = self._fit.state.problem
        fixed = np.linalg.pinv(matrix) @ values
        free = np.linalg.svd(matrix)[2][len(matrix) :]
        if len(free) == 0:
            return fixed
        start = np.linalg.lstsq((free @ problem.x).T, (self._beta - fixed) @ problem.x)[0]
        root = problem.solve_within(fixed, free, start) if self.converged else None
        if root is None:
            raise EstimationError("The fit under the hypothesis did not converge.")
        return root
