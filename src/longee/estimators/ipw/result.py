"""The result of `ipw_gee`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import unequal_tilt
from longee.errors import EstimationError, InputError
from longee.estimators.ipw.tilt import finite_tilt, rows_with
from longee.estimators.marginal.categorical.result import CategoricalResult
from longee.panel.schedule import stayed
from longee.results.arguments import as_list, sensitivity_table
from longee.results.marginal import MarginalResult
from longee.results.sensitivity import (
    Target,
    chosen_rows,
    failed_rows,
    label,
    target_rows,
    tipping_point,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Among = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class IpwResult(MarginalResult):
    """An inverse-probability-weighted fit, with its weights and a sensitivity analysis for dropout."""

    @property
    def _weights(self) -> Weights:
        return cast(Weights, self._solution.task.corrections[0])

    @property
    def weights(self) -> pd.Series:
        """The weight of each row, and NaN at a missed visit."""
        weights = np.where(self._model.observed, self._weights.supplies["weight"], np.nan)
        return self._per_row(weights, "weight")

    def weight_summary(self) -> pd.Series:
        """The weights' `min` and `max`, Kish's `effective_sample_size`, `observed` and `capped`."""
        return pd.Series(self._weights.summary())

    @property
    def _can_tilt(self) -> bool:
        method = getattr(self._solution.task.settings, "method", "residual")
        return self._weights.model.is_dropout and method == "residual"

    def _tilt_pattern(self, among: Among) -> tuple[FloatArray, FloatArray]:
        """Two arrays on the grid of visits, such that a sensitivity refit has `fixed + tilt * multiplier`."""
        if not self._can_tilt:
            raise InputError("A tilt needs a fit with dropout= and method='residual'.")
        model = self._weights.model
        seen = self._weights.weights > 0
        fitted = np.zeros(seen.shape) if model.tilt is None else model.tilt
        if among is None:
            largest = fitted.flat[np.abs(fitted).argmax()]
            return 0 * fitted, fitted / largest if largest else np.ones(fitted.shape)
        if not isinstance(among, Mapping) or not among:
            raise InputError(
                f"among maps a column to a level, as in {{'arm': 'drug'}}, not {among!r}."
            )
        masks = [rows_with(self._model.panel, *pair, "among") for pair in among.items()]
        chosen = model.on_grid(np.all(masks, axis=0)) > 0
        for note in unequal_tilt(replace(model, tilt=chosen * 1.0), stayed(seen)):
            warnings.warn(note, stacklevel=3)
        return fitted * ~chosen, chosen * 1.0

    def _rows_at_tilt(
        self,
        tilt: float,
        tilt_pattern: tuple[FloatArray, FloatArray],
        target: Target | None,
        alpha: float,
    ) -> pd.DataFrame:
        """Refit at one tilt, and return the target's rows of the sensitivity table."""
        weights = self._weights
        other_corrections = self._solution.task.corrections[1:]
        fixed, multiplier = tilt_pattern
        model = replace(weights.model, tilt=fixed + tilt * multiplier)
        try:
            tilted = fit_weights(model, weights.weights > 0, weights.y)
            table = target_rows(
                self._refitted(corrections=[tilted, *other_corrections]), target, alpha
            )
        except EstimationError as error:
            table = failed_rows(self, target, error)
        table.insert(0, "tilt", tilt)
        return table

    @property
    def _unit(self) -> float:
        """A round tilt that changes the log odds by about 1 per standard deviation of the response."""
        return float(f"{1 / (np.nanstd(self._model.y) or 1.0):.1g}")

    def sensitivity(
        self,
        tilts: Sequence[float] | None = None,
        *,
        among: Among = None,
        target: Target | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Refit at each tilt, with a row for each tilt and term.

        Where a refit fails its estimates are NaN, and `note` says why.

        Parameters
        ----------
        tilts
            What a unit of the unseen response adds to the log odds of leaving; 0 is dropout at
            random. By default they reach about 1 per standard deviation of the response.
        among
            The rows to which the tilts apply, such as {"arm": "drug"}; the others keep the fit's
            tilt. By default they apply to all, in the fit's own proportions if its tilt differs by
            arm.
        target
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default there
            are rows for every coefficient.
        alpha
            One minus the confidence level.
        """
        tilt_pattern = self._tilt_pattern(among)
        values = np.linspace(-1, 1, 9) * self._unit if tilts is None else as_list("tilts", tilts)
        tables = [
            self._rows_at_tilt(finite_tilt(tilt), tilt_pattern, target, alpha) for tilt in values
        ]
        return pd.concat(tables, ignore_index=True)

    def tipping_point(
        self, term: Target | None = None, *, among: Among = None, alpha: float = 0.05
    ) -> float | pd.Series:
        """The tilt nearest to 0 at which the term's interval first meets zero.

        It is 0 if the interval contains zero under dropout at random. It is NaN, with a warning, if
        there is none within about 4 per standard deviation of the response. A contrast of
        categories has a tipping point for each.

        Parameters
        ----------
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            first coefficient after the intercept.
        among
            The rows to which the tilt applies, such as {"arm": "drug"}, as in `sensitivity`.
        alpha
            One minus the confidence level.
        """
        tilt_pattern = self._tilt_pattern(among)
        target = label(self, None) if term is None else term
        return tipping_point(
            lambda tilt: self._rows_at_tilt(tilt, tilt_pattern, target, alpha), self._unit
        )

    def plot_sensitivity(
        self, term: Target | None = None, table: pd.DataFrame | None = None
    ) -> "Figure":
        """Plot a coefficient or a contrast, with its interval, against the tilt.

        Parameters
        ----------
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            first coefficient after the intercept, or else the table's target.
        table
            A table that `sensitivity` gave. By default it is computed.
        """
        from longee.plots.tilt import sensitivity

        if table is None:
            table = self.sensitivity(target=term)
        name, rows = chosen_rows(self, term, sensitivity_table(table, ["tilt"]))
        unseen = f"per unit of the unseen {self._model.formula.response_name}"
        return sensitivity(
            rows, name, "tilt", f"log odds of leaving {unseen}; 0 is missing at random"
        )

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = super()._figures()
        if self.converged and self._can_tilt:
            figures["The effect if dropout depends on the unseen response"] = self.plot_sensitivity
        return figures


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoricalIpwResult(CategoricalResult, IpwResult):
    """The result of `ipw_gee` for an ordinal or nominal response."""

    @property
    def _can_tilt(self) -> bool:
        return self._model.is_ordinal and super()._can_tilt

    def _tilt_pattern(self, among: Among) -> tuple[FloatArray, FloatArray]:
        if not self._model.is_ordinal:
            raise InputError("A tilt needs categories with a higher and a lower, not nominal ones.")
        return super()._tilt_pattern(among)
