"""The description of a fitted model that a result keeps, to predict and to diagnose."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.columns import as_held, is_text, plain, require_columns
from longee.design.matrix import Design, Rows
from longee.design.response import response_doubts
from longee.equations.families import FAMILIES, Family
from longee.equations.links import Link
from longee.equations.stacking import Correction, supplied
from longee.errors import AssumptionWarning, InputError, InputWarning, LongeeWarning
from longee.formula.evaluation import ISO_DATE
from longee.formula.terms import Formula
from longee.inference.checks import Check
from longee.panel.enrolment import Population, each_subject_once, everybody, panel_rows
from longee.panel.panel import Panel, days_since
from longee.panel.sources import as_frame
from longee.panel.subjects import never_varies


@lru_cache
def _one_level(text: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype([text])


class Labels(Protocol):
    """The coefficients as the user sees them, which are `to_raw` times those that were fitted.

    `basis` is the transpose of `to_raw`, or None where the two sets are the same.
    """

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def term_columns(self) -> dict[str, list[int]]: ...
    @property
    def basis(self) -> FloatArray | None: ...
    @property
    def to_raw(self) -> FloatArray: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """The mean model on the panel's rows. `y` is NaN at a missed visit.

    `details` are the lines of the summary's heading that are particular to the estimator.
    `other_designs` are the designs of its other formulas. `prior_weights`, `sampling_weights` and
    `inverse_probabilities` say how much of the population each row stands for. `error_variances`
    has a variance for each term, if any is measured with error. `nuisance` holds the estimates
    other than the coefficients, and `cautions` the estimator's warnings that a refit need not
    repeat. `shown_as` replaces the design's labels. `enrolled` is the panel before any row was dropped
    for a missing value.
    """

    title: str
    formula: Formula
    panel: Panel
    design: Design
    link: Link
    rows: Rows
    y: FloatArray
    family: Family = FAMILIES["gaussian"]
    shown_as: Labels | None = None
    event_level: str | None = None
    details: Mapping[str, str] = field(default_factory=dict)
    other_designs: Sequence[Design] = ()
    prior_weights: FloatArray | None = None
    sampling_weights: FloatArray | None = None
    inverse_probabilities: FloatArray | None = None
    error_variances: FloatArray | None = None
    nuisance: Mapping[str, float] = field(default_factory=dict)
    cautions: tuple[LongeeWarning, ...] = ()
    checks: tuple[Check, ...] = ()
    enrolled: Panel | None = None

    def corrected(self, corrections: Sequence[Correction]) -> Self:
        """A copy of the model with the corrections' weights, error variances, estimates and details."""
        if not corrections:
            return self
        details = dict(self.details)
        nuisance = dict(self.nuisance)
        errors = supplied(corrections, "errors")
        for correction in corrections:
            details = details | correction.details
            nuisance = nuisance | correction.named
        return replace(
            self,
            details=details,
            nuisance=nuisance,
            sampling_weights=supplied((c for c in corrections if not c.restores_missed), "weight"),
            inverse_probabilities=supplied((c for c in corrections if c.restores_missed), "weight"),
            error_variances=None if errors is None else errors[0],
        )

    @property
    def row_weights(self) -> FloatArray:
        """How much of the population each planned visit stands for."""
        factors = [np.ones(len(self.y)), self.prior_weights, self.sampling_weights]
        return np.prod([factor for factor in factors if factor is not None], axis=0)

    @property
    def labels(self) -> Labels:
        """The coefficients' labels: one for each column of the design, unless `shown_as` is set."""
        return self.shown_as or self.design

    def predictor_slopes(self, x: FloatArray) -> FloatArray:
        """A row for each coefficient, with the derivative of every linear predictor by it."""
        return x

    @property
    def mean_scale(self) -> tuple[Link, tuple[float, float]]:
        """The link on which the limits of a mean are formed, and the range of possible means."""
        return self.link, self.family.mean_range

    def mean_limits(self, mean: FloatArray, margin: FloatArray) -> FloatArray:
        """Confidence limits of means, formed on the link scale from margins on the response's scale."""
        link, bounds = self.mean_scale
        with np.errstate(all="ignore"):
            eta = link(np.where(mean == bounds[1], mean - 1e-15, mean))
            return self.within_range(mean, link.limits(eta, margin / np.abs(link.invert(eta)[1])))

    def within_range(self, mean: FloatArray, limits: FloatArray) -> FloatArray:
        """Cut limits to the range of possible means, unless the estimate is itself outside it."""
        low, high = self.mean_scale[1]
        lower, upper = np.where(self._is_impossible(mean), limits, limits.clip(low, high))
        return np.array([np.minimum(lower, mean), np.maximum(upper, mean)])

    def with_mean_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of means, with its symmetric limits replaced by those of `mean_limits`."""
        mean = table["estimate"].to_numpy()
        upper = table["upper"].to_numpy()
        with np.errstate(all="ignore"):
            lower, upper = self.mean_limits(mean, upper - mean)
        return table.assign(lower=lower, upper=upper)

    def _is_impossible(self, mean: FloatArray) -> BoolArray:
        low, high = self.mean_scale[1]
        return (mean < low - 1e-6) | (mean > high + 1e-6)

    def warn_of_impossible(self, mean: FloatArray) -> None:
        impossible = mean[self._is_impossible(mean)]
        if impossible.size:
            message = (
                f"The model gives a mean of {impossible[0]:.4g}, which is impossible for "
                f"family={self.family.name!r}, so it does not hold at these covariates."
            )
            warnings.warn(AssumptionWarning(message), stacklevel=3)

    @property
    def x(self) -> FloatArray:
        return self.rows.x

    @property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.y)

    @property
    def predictors(self) -> list[str]:
        return list(self.formula.terms.columns)

    @property
    def notes(self) -> tuple[str, ...]:
        designs = (self.design, *self.other_designs)
        design_notes = [note for design in designs for note in design.notes]
        return (*self.panel.notes, *dict.fromkeys(design_notes))

    @property
    def doubts(self) -> tuple[InputWarning, ...]:
        """Warnings that the formulas or the data may not be what was meant."""
        panel = self.panel
        designs = (self.design, *self.other_designs)
        messages = [doubt for design in designs for doubt in design.doubts]
        messages += response_doubts(self.formula, panel.frame, panel.origins, self.y)
        loss = panel.heavy_loss(panel.gaps, self.formula.response_columns)
        messages += filter(None, [*panel.doubts, panel.repeated_times(), loss])
        return tuple(map(InputWarning, dict.fromkeys(messages)))

    def typed(self, name: str, values: pd.Series) -> pd.Series:
        """New values of a column, in the type that the fit saw."""
        column = plain(values)
        if column.dtype.kind == "f" and len(column) and column.min() == column.max():
            column = column.where(column.isna(), as_held(column.max(), self.panel.frame[name]))
        if name in self.panel.origins and is_text(column):
            if not all(ISO_DATE.fullmatch(str(text)) for text in column.cat.categories):
                raise InputError(f"Column {name!r} holds dates. Write one as in '2021-03-01'.")
            column = pd.to_datetime(column.astype(object), format="ISO8601")
        if column.dtype.kind == "M" and name not in self.panel.origins:
            raise InputError(f"Column {name!r} did not hold dates in the fit, but does here.")
        return days_since(pd.DataFrame({name: column}), self.panel.origins)[name]

    def constant(self, name: str, value: object, index: pd.Index) -> pd.Series | None:
        """What `typed` makes of one plain text or number in every row, only sooner. None for other values."""
        if name in self.panel.origins:
            return None
        if type(value) is str:
            codes = np.zeros(len(index), np.int8)
            return pd.Series(
                pd.Categorical.from_codes(codes, dtype=_one_level(value), validate=False), index
            )
        if type(value) in (int, float, np.int64, np.float64) and abs(value) < 2**53:  # type: ignore[arg-type]
            return pd.Series(np.full(len(index), as_held(value, self.panel.frame[name])), index)
        return None

    def prepare(self, data: Any) -> pd.DataFrame:
        """The predictors of new data, in the types that the fit saw."""
        frame = as_frame(data)
        for offset in self.formula.terms.offsets:
            if offset.is_column and offset.text not in frame:
                raise InputError(
                    f"The model has an offset, so new data need it too, as the column {offset.text!r}."
                )
        require_columns(frame, self.predictors, "The model")
        columns = {name: self.typed(name, frame[name]).array for name in self.predictors}
        return pd.DataFrame(columns, index=frame.index)

    def has_no_estimate(self, frame: pd.DataFrame) -> BoolArray:
        """Which rows lie in an empty cell, and so would get another cell's prediction.

        The first visit is no such cell where a term is zero for everybody there. That is the
        common-baseline model, in which nobody is yet treated.
        """
        in_empty_cell = self.design.in_empty_cell(frame)
        panel = self.panel
        if not in_empty_cell.any():
            return in_empty_cell
        is_first = np.zeros(len(frame), bool)
        for name in self.predictors:
            column = panel.frame[name]
            if never_varies(column, panel.layout.subject):
                continue
            if panel.time_name is None:
                is_first |= frame[name].to_numpy() == column.sort_values().iloc[0]
            elif never_varies(column, panel.time):
                is_first |= frame[name].to_numpy() == column.iloc[panel.time.argmin()]
        return np.where(
            is_first, self.design.in_empty_cell(frame, only_aliased=True), in_empty_cell
        )

    @property
    def _attended_stand_in(self) -> bool:
        """Whether the attended visits stand in for missed ones whose covariates are not known."""
        has_weights = self.inverse_probabilities is not None
        return has_weights and not self.panel.present(self.predictors).all()

    def population(self) -> Population:
        """The fitted rows, over which effects are averaged where the covariates count as fixed.

        Missed visits of the panel count where their covariates are known. If some are not, the visits
        that were attended stand in for all, through their inverse probabilities.
        """
        weights = self.row_weights
        if self._attended_stand_in:
            weights = weights * self.inverse_probabilities
        return panel_rows(self.panel, self.predictors, weights)

    def sampled_population(self, *, of_fitted_rows: bool = False) -> Population:
        """The subjects, each counted once, over whom effects are averaged where they count as sampled.

        With `of_fitted_rows`, no visit and no subject is added to those of the fit.
        """
        if self._attended_stand_in:
            return self.population()
        # The average of a covariate's replicates is only in the fitted rows.
        if of_fitted_rows or self.enrolled is None or self.error_variances is not None:
            return each_subject_once(self.population())
        return everybody(self.enrolled, self.panel, self.design, self.row_weights)
