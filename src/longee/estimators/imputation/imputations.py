"""The result of `impute`: completed tables, which are made when they are asked for."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.errors import AssumptionWarning, InputError, LongeeError, LongeeWarning
from longee.estimators.imputation.checks import mismatches
from longee.estimators.imputation.pool import pool
from longee.estimators.imputation.table import ImputationTable
from longee.inference.resampling import counted, on_progress
from longee.results.model import FittedModel
from longee.results.pooled import Pooled
from longee.results.result import Result
from longee.results.summary import build_summary
from longee.results.tables import check_table

if TYPE_CHECKING:
    from longee.estimators.imputation.result import AnalysisOfImputations, ImputedResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Imputations(Sequence[pd.DataFrame]):
    """The completed tables that `impute` gives, as a sequence.

    Each table has the data's columns and `imputed`, and a row for every planned visit. `failed`
    counts the bootstrap samples that could not be fitted, and were drawn again.
    """

    _table: ImputationTable
    _model: FittedModel
    _values: FloatArray  # (draws, imputed cells), before any delta
    _shifts: FloatArray
    _roles: Mapping[str, Any]
    _heading: Mapping[str, str]
    failed: int
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self._values)

    @overload
    def __getitem__(self, number: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, number: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, number: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(number, slice):
            return [self[position] for position in range(len(self))[number]]
        return self._table.completed(self._values[range(len(self))[number]] + self._shifts)

    @property
    def dropped(self) -> pd.Series:
        """How many `rows` and whole `subjects` of the data are in no table."""
        schedule = self._table.schedule
        panel = schedule.panel.keep(schedule.due.ravel())
        return pd.Series({"rows": panel.dropped_rows, "subjects": panel.dropped_subjects})

    @property
    def notes(self) -> tuple[str, ...]:
        lost = self.dropped["subjects"]
        note = (
            f"{lost} subjects are in no imputed table, since they lack a covariate, or have no response "
            "and covariates unlike any that the model was fitted to."
        )
        return (*self._model.notes, *([note] if lost else []))

    def _details(self) -> dict[str, str]:
        table = self._table
        missed = table.imputed.sum()
        left = table.after_leaving.sum()
        count = f"{missed} of {table.schedule.due.sum()} responses, {missed - left} of them in gaps"
        return {**self._heading, "Imputed": count}

    def checks(self) -> pd.DataFrame:
        """A row for each assumption of the imputation model that the data can test, as a fit has."""
        return check_table(self._model.checks)

    def __repr__(self) -> str:
        remarks = [("Note", note) for note in self.notes]
        remarks += [("Warning", warning) for warning in self.warnings]
        tables = {"Checks of the assumptions": self.checks().drop(columns="advice")}
        return str(build_summary("Multiple imputation", self._details(), tables, remarks, True))

    def fit(
        self,
        estimator: Callable[..., Result],
        formula: str | None = None,
        *,
        df_complete: float | None = None,
        **options: Any,
    ) -> "ImputedResult":
        """Fit `estimator(formula, table, **options)` to each table, and pool by Rubin's rules.

        Parameters
        ----------
        estimator
            One of longee's estimators, such as `longee.mmrm` or `longee.gee`.
        formula
            The analysis's formula, by default the imputation's. It may transform the response, as
            `I(change <= -10) ~ arm * C(visit)` does for responders.
        df_complete
            The degrees of freedom that complete data would have, as in `pool`.
        **options
            The estimator's other arguments. `id` and `time` are by default those of the imputation.
            Values by row must be given as the name of a column, since imputation changes the rows.
        """
        from longee.estimators.imputation.result import AnalysisOfImputations, ImputedResult

        if not callable(estimator):
            raise InputError(f"fit takes an estimator, such as longee.gee, not {estimator!r}.")
        for option, value in options.items():
            if isinstance(value, np.ndarray | pd.Series) and value.ndim == 1:
                raise InputError(f"{option} must name a column, since imputation changes the rows.")
        formula = self._model.formula.text if formula is None else formula
        analysis = AnalysisOfImputations(
            estimator, formula, {**self._roles, **options}, df_complete
        )
        pooled = self._fit_and_pool(analysis, self._shifts)
        pooled_fields = {field.name: getattr(pooled, field.name) for field in fields(pooled)}
        doubts = mismatches(self._model, pooled.fits[0]._model, self._table)
        result = ImputedResult(
            **pooled_fields | {"_doubts": (*self.warnings, *doubts, *pooled._doubts)},
            _imputations=self,
            _analysis=analysis,
        )
        # Each fit's warnings were held back, so that each is given once.
        kinds = {str(note): type(note) for fit in pooled.fits for note in fit._all_warnings}
        for text in (*doubts, *pooled.warnings[len(pooled._doubts) :]):
            kind = next(
                (kinds[message] for message in kinds if text.endswith(message)), AssumptionWarning
            )
            warnings.warn(kind(text), stacklevel=2)
        return result

    def _fit_and_pool(self, analysis: "AnalysisOfImputations", shifts: FloatArray) -> Pooled:
        """Analyse every table, with `shifts` added to the imputed values, and pool the fits."""
        with warnings.catch_warnings(action="ignore", category=LongeeWarning):
            fits = [self._fit_one_table(analysis, number, shifts) for number in counted(len(self))]
        return pool(fits, df_complete=analysis.df_complete)

    def _fit_one_table(
        self, analysis: Callable[[pd.DataFrame], Result], number: int, shifts: FloatArray
    ) -> Result:
        # The fits are what is counted, and not their own resamples.
        token = on_progress.set(None)
        try:
            return analysis(self._table.completed(self._values[number] + shifts))
        except LongeeError as error:
            raise type(error)(f"In imputation {number + 1}: {error}") from error
        finally:
            on_progress.reset(token)


def reworded(imputations: Imputations, reword: Callable[[str], str]) -> Imputations:
    """The imputations, with the text of each warning and of each check's advice passed through `reword`."""
    model = imputations._model
    checks = tuple(replace(check, advice=reword(check.advice)) for check in model.checks)
    messages = tuple(map(reword, imputations.warnings))
    return replace(imputations, _model=replace(model, checks=checks), warnings=messages)
