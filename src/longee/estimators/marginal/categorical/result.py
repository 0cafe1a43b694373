"""What a result adds for ordinal and nominal responses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import EstimationError, InputError
from longee.estimators.marginal.categorical.predictions import CategoryPredictions
from longee.estimators.marginal.categorical.proportional_odds import slope_table
from longee.numerics.solver import DEFAULT_CONTROL, Step, solve
from longee.results.marginal import MarginalResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoricalResult(CategoryPredictions, MarginalResult):
    """The result of a marginal model for an ordinal or nominal response."""

    @property
    def _problem(self) -> Any:
        return self._fit.state.problem

    @property
    def _slopes(self) -> slice:
        """The positions of the coefficients that are not thresholds."""
        return slice(len(self.categories) - 1 if self._model.is_ordinal else 0, None)

    def _coefficient_name(self, term: object) -> str:
        slopes = [name for name in self._names[self._slopes] if not name.startswith("Intercept[")]
        return super()._coefficient_name(next(iter(slopes), None) if term is None else term)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios: of a higher category if ordinal, and of each against the first if nominal.

        With link="cloglog" they are reciprocal hazard ratios, so that above 1 still means higher.

        `alpha` is one minus the confidence level.
        """
        return super().ratios(alpha).iloc[self._slopes]

    def proportional_odds(self) -> pd.DataFrame:
        """Robust score tests that a term has one slope at every threshold, for each term and for all.

        A small p-value says that the term moves some parts of the scale more than others. With
        another link than the logit, the same assumption is called parallel slopes.
        """
        if not self._model.is_ordinal:
            raise InputError("Only family='ordinal' assumes proportional odds.")
        if not self.converged:
            raise EstimationError("The fit did not converge, so it has no tests.")
        return slope_table(self._model, self._solution.fit.marginal)

    def _solve_under_hypothesis(self, matrix: FloatArray, values: FloatArray) -> FloatArray:
        """The coefficients that solve the estimating equation subject to `matrix @ beta = values`.

        The hypothesis is approached in steps where a single step would make the thresholds cross.
        """
        free = np.linalg.svd(matrix)[2][len(matrix) :]
        information = self._fit.state.information
        # Moving along this direction meets the hypothesis while disturbing the fit least.
        direction = np.linalg.solve(information, matrix.T)
        direction = direction @ np.linalg.inv(matrix @ direction)
        beta = self._beta
        share = 1.0
        for _ in range(40 if self.converged else 0):
            start = beta + share * direction @ (values - matrix @ beta)
            if not np.isfinite(self._problem.chances(start)).all():
                share /= 2
                continue

            def reduced(shift: FloatArray, start: FloatArray = start) -> Step:
                state = self._problem.at(start + shift @ free)
                return Step(free @ state.score, free @ state.information @ free.T)

            root = solve(reduced, np.zeros(len(free)), DEFAULT_CONTROL) if len(free) else None
            beta = start if root is None else start + root.values @ free
            if root is not None and not root.converged:
                break
            if share == 1:
                return beta
            share = 1.0
        raise EstimationError("The fit under the hypothesis did not converge.")

    def _times(self) -> pd.Index:
        raise InputError(
            "Categories at two visits are tied by odds ratios, and have no one correlation. The "
            "log odds ratios are in `nuisance`."
        )

    def _rows_to_plot(self, table: pd.DataFrame) -> pd.DataFrame:
        slopes = table.iloc[self._slopes]
        slopes = slopes[~slopes.index.str.startswith("Intercept[")]
        return slopes if len(slopes) else table

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = {
            caption: draw
            for caption, draw in super()._figures().items()
            if draw != self.plot_correlation
        }
        if self.converged and self._model.panel.time_name is not None:
            figures["Fitted probabilities and observed shares over time"] = self.plot_chances
        return figures
