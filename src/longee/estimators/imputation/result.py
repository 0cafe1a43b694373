"""The pooled analysis of `impute`'s tables, which can be repeated under other deltas."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import InputError, LongeeError, LongeeWarning
from longee.estimators.imputation.table import finite_delta
from longee.results import sensitivity
from longee.results.arguments import as_list, sensitivity_table
from longee.results.pooled import Pooled
from longee.results.result import Result
from longee.results.sensitivity import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from longee.estimators.imputation.imputations import Imputations

Among = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class AnalysisOfImputations:
    """An estimator with its formula and options, ready to be called on a completed table.

    `df_complete` is for pooling its fits.
    """

    estimator: Callable[..., Result]
    formula: str
    options: Mapping[str, Any]
    df_complete: float | None

    def __call__(self, table: pd.DataFrame) -> Result:
        return self.estimator(self.formula, table, **self.options)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImputedResult(Pooled):
    """The pooled analysis of imputed tables, with a sensitivity analysis over deltas."""

    _imputations: "Imputations"
    _analysis: AnalysisOfImputations

    @property
    def monte_carlo_error(self) -> pd.Series:
        """The standard deviation of each coefficient over other seeds: `sqrt(B / draws)`."""
        estimates = pd.concat([fit.params for fit in self._aligned], axis=1)
        error = estimates.sem(axis=1).rename("monte_carlo_error")
        # A coefficient that no imputed value enters varies by rounding alone.
        return error.mask(error < 1e-9 * self.bse, 0.0)

    @property
    def dropped(self) -> pd.Series:
        """The `rows` and `subjects` that the imputation left out, plus the most that any fit did."""
        return super().dropped + self._imputations.dropped

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._imputations.notes, *super().notes)))

    def _details(self) -> dict[str, str]:
        return super()._details() | self._imputations._details()

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        (_, coefficients), *other_tables = super()._tables(alpha).items()
        caption = (
            f"Coefficients, with {100 * (1 - alpha):g}% intervals, the fraction of missing "
            "information and the Monte Carlo error"
        )
        return {
            caption: coefficients.assign(mc_error=self.monte_carlo_error),
            **dict(other_tables),
            "Checks of the imputation model": self.imputation_checks().drop(columns="advice"),
        }

    def imputation_checks(self) -> pd.DataFrame:
        """The `checks` of the imputation model, on the responses that were seen."""
        return self._imputations.checks()

    def _delta_pattern(self, among: Among) -> tuple[FloatArray, FloatArray]:
        """Two arrays such that a refit shifts the imputed values by `fixed + delta * multiplier`."""
        table = self._imputations._table
        shifts = self._imputations._shifts
        if among is not None and not (isinstance(among, Mapping) and among):
            raise InputError(
                f"among maps a column to a level, as in {{'arm': 'drug'}}, not {among!r}."
            )
        masks = [table.cells_with(*pair, "among") for pair in (among or {}).items()]
        chosen = np.all([table.after_leaving, *masks], axis=0)[table.imputed]
        if not chosen.any():
            where = "" if among is None else f" with {dict(among)!r}"
            raise InputError(f"No subject{where} left the study, so a delta changes nothing.")
        if among is None and shifts.any():
            return 0 * shifts, shifts / shifts[np.abs(shifts).argmax()]
        return shifts * ~chosen, chosen * 1.0

    def _rows_at_delta(
        self,
        delta: float,
        delta_pattern: tuple[FloatArray, FloatArray],
        target: Target | None,
        alpha: float,
    ) -> pd.DataFrame:
        """Repeat the analysis at one delta, and return the target's rows of the sensitivity table."""
        fixed, multiplier = delta_pattern
        shifts = fixed + delta * multiplier
        pooled: Pooled = self
        try:
            if not np.array_equal(shifts, self._imputations._shifts):
                with warnings.catch_warnings(action="ignore", category=LongeeWarning):
                    pooled = self._imputations._fit_and_pool(self._analysis, shifts)
            table = sensitivity.target_rows(pooled, target, alpha)
        except LongeeError as error:
            table = sensitivity.failed_rows(self, target, error)
        table.insert(0, "delta", delta)
        return table

    @property
    def _unit(self) -> float:
        """A round delta of about one standard deviation of the imputed response."""
        return float(f"{np.nanstd(self._imputations._model.y):.1g}")

    def sensitivity(
        self,
        deltas: Sequence[float] | None = None,
        *,
        among: Among = None,
        target: Target | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Analyse the same draws with each delta added to the values imputed after dropout.

        There is a row for each delta and term. Where an analysis fails its estimates are NaN, and
        `note` says why.

        Parameters
        ----------
        deltas
            The amounts to add. By default they reach about a standard deviation of the response.
        among
            The rows to which the deltas apply, such as {"arm": "drug"}; the others keep the
            imputation's delta. By default they apply to all, in the imputation's own proportions if
            its delta differs by arm.
        target
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default there
            are rows for every coefficient.
        alpha
            One minus the confidence level.
        """
        delta_pattern = self._delta_pattern(among)
        values = np.linspace(-1, 1, 9) * self._unit if deltas is None else as_list("deltas", deltas)
        sensitivity.target_rows(self, target, alpha)  # A bad target is refused before the refits.
        checked = [finite_delta(value) for value in values]
        tables = [self._rows_at_delta(delta, delta_pattern, target, alpha) for delta in checked]
        return pd.concat(tables, ignore_index=True)

    def tipping_point(
        self, term: Target | None = None, *, among: Among = None, alpha: float = 0.05
    ) -> float:
        """The delta nearest to 0 at which the interval of a coefficient or a contrast meets zero.

        It is 0 if the interval contains zero without a delta. It is NaN, with a warning, if there
        is none within about 4 standard deviations of the response.

        Parameters
        ----------
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            first coefficient after the intercept.
        among
            The rows to which the delta applies, such as {"arm": "drug"}, as in `sensitivity`.
        alpha
            One minus the confidence level.
        """
        delta_pattern = self._delta_pattern(among)
        target = self._coefficient_name(None) if term is None else term
        # A bad target is refused here, since in the search it would look like a failed refit.
        sensitivity.target_rows(self, target, alpha)
        return sensitivity.tipping_point(
            lambda delta: self._rows_at_delta(delta, delta_pattern, target, alpha),
            self._unit,
            parameter="delta",
            steps=1,
            xtol=1e-4,
        )

    def plot_sensitivity(
        self, term: Target | None = None, table: pd.DataFrame | None = None
    ) -> "Figure":
        """Plot a coefficient or a contrast, with its interval, against the delta.

        Parameters
        ----------
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            first coefficient after the intercept, or else the table's target.
        table
            A table that `sensitivity` gave. By default it is computed.
        """
        from longee.plots.tilt import sensitivity as plot

        if table is None:
            table = self.sensitivity(target=self._coefficient_name(None) if term is None else term)
        label, rows = sensitivity.chosen_rows(self, term, sensitivity_table(table, ["delta"]))
        meaning = (
            f"added to each {self._imputations._model.formula.response_name} imputed after dropout"
        )
        return plot(rows, label, column="delta", meaning=meaning)
