"""Mean-corrected GEE on arrays, for any covariates and working correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from longee.arrays import BoolArray, FloatArray, IntArray
from longee.choices import MisreportMethod
from longee.corrections.misreporting.rates import (
    RATES,
    Pooling,
    Rates,
    pooled_rates,
    published_rates,
    require_positive_test,
)
from longee.corrections.misreporting.windows import Accuracy, Diary, tally
from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.correlations import working_correlation
from longee.equations.families import Binomial
from longee.equations.identification import refuse_separation, require_full_rank
from longee.equations.marginal import MarginalFit, Problem
from longee.equations.stacking import Correction
from longee.errors import EstimationError
from longee.inference.sandwich import Estimates
from longee.mean_models.misreported import ReportMean
from longee.numerics.differences import model_slopes
from longee.numerics.solver import DEFAULT_CONTROL, Control, invert
from longee.options import listed
from longee.panel.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class MisreportSettings:
    corr: Any = "independence"
    method: MisreportMethod = "pooled"
    control: Control = DEFAULT_CONTROL


@dataclass(frozen=True, eq=False, kw_only=True)
class Dropout:
    """The model for leaving a diary, and who has `stayed`, for rows that fill a (subjects, days) grid.

    `cell` has each row's cell in the table of tests, or -1 where no complete window ends.
    """

    model: MissingnessModel
    stayed: BoolArray
    cell: IntArray

    @cached_property
    def weights(self) -> Weights:
        return fit_weights(self.model, self.stayed)

    def take(self, subjects: IntArray, rows: IntArray) -> "Dropout":
        return Dropout(
            model=self.model.take(subjects), stayed=self.stayed[subjects], cell=self.cell[rows]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MisreportData:
    """The reports by row, and the data from which the error rates come.

    The rates are `known`, of shape (2, rows), if that is given. Otherwise they come from each
    subject's window `counts` and `report_share`, pooled as `pooling` says, or without it for one
    subject at a time. With `dropout`, a day without a report has NaN. With `days`, each subject has
    one row, which averages that many days.
    """

    report: FloatArray
    x: FloatArray
    layout: Layout
    names: Sequence[str]
    offset: FloatArray | None
    counts: FloatArray
    report_share: FloatArray
    pooling: Pooling | None
    known: FloatArray | None = None
    dropout: Dropout | None = None
    days: FloatArray | None = None

    @cached_property
    def weights(self) -> FloatArray | None:
        """The inverse of each reported day's probability of still being in the study."""
        if self.dropout is None:
            return None
        return self.dropout.weights.weights.ravel() * ~np.isnan(self.report)

    @property
    def day_weights(self) -> Weights | None:
        """The fitted dropout weights, with zero on the days that have no report."""
        if self.dropout is None or self.weights is None:
            return None
        return replace(self.dropout.weights, weights=self.weights)

    @cached_property
    def weighted_counts(self) -> FloatArray:
        """The table `counts`, with each test weighted for dropout."""
        if self.dropout is None or self.weights is None:
            return self.counts
        rows = np.flatnonzero(self.dropout.cell >= 0)
        window = self.counts.shape[-1] - 1
        return tally(self.layout, rows, self.dropout.cell[rows], window, self.weights[rows])

    @property
    def true_counts(self) -> FloatArray:
        """The counts of windows without and with use, allowing for dropout and for the test's errors."""
        accuracy = Accuracy() if self.pooling is None else self.pooling.accuracy
        return accuracy.true_counts(self.weighted_counts)

    def with_window(self, diary: Diary, window: int) -> "MisreportData":
        """A copy of the data in which each of the diary's tests is set against `window` days of reports."""
        rows, cells = diary.windows(window)
        data = replace(self, counts=tally(diary.layout, rows, cells, window))
        if self.dropout is None:
            return data
        cell = np.full(len(self.report), -1)
        cell[self._on_grid(diary, rows)] = cells
        return replace(data, dropout=replace(self.dropout, cell=cell))

    def _on_grid(self, diary: Diary, rows: IntArray) -> IntArray:
        """The positions of some rows of the diary in the flattened (subjects, days) grid."""
        assert self.layout.time is not None
        assert diary.layout.time is not None
        days = self.layout.time[: self.layout.counts[0]]
        return diary.layout.subject[rows] * len(days) + days.searchsorted(diary.layout.time[rows])

    def test_weights(self, diary: Diary, rows: IntArray) -> FloatArray:
        """The weights of the tests in these rows of the diary."""
        if self.weights is None:
            return np.ones(len(rows))
        return self.weights[self._on_grid(diary, rows)]

    def corrections(self) -> list[Correction]:
        effects = self.rates.effects
        reads = {}
        if self.dropout is None or self.weights is None:
            return self.rates.corrections(self.layout, {})
        if effects is not None:
            cell = self.dropout.cell
            by_count = effects.reshape(*effects.shape[:2], -1)[:, self.layout.subject, cell]
            reads["log_weight"] = by_count * self.weights * (cell >= 0)
        return [self.dropout.weights, *self.rates.corrections(self.layout, reads)]

    @cached_property
    def rates(self) -> Rates:
        if self.known is not None:
            return Rates(self.known, by_row=True)
        if self.pooling is not None:
            return pooled_rates(self.counts, self.pooling, self.weighted_counts)
        require_positive_test(self.counts[:, 1].sum())
        return published_rates(self.counts, self.report_share)

    @property
    def mean_rates(self) -> dict[str, float]:
        """The two rates, averaged over subjects, or over reported days where they are given by row."""
        rates = (
            self.rates.rates[:, ~np.isnan(self.report)] if self.rates.by_row else self.rates.rates
        )
        return dict(zip(RATES, rates.mean(axis=1).tolist(), strict=True))

    def take(self, subjects: IntArray) -> "MisreportData":
        rows, layout = self.layout.take(subjects)
        return replace(
            self,
            report=self.report[rows],
            x=self.x.take(rows, axis=1),
            layout=layout,
            offset=None if self.offset is None else self.offset[rows],
            counts=self.counts[subjects],
            report_share=self.report_share[subjects],
            pooling=self.pooling and self.pooling.take(subjects, self.rates),
            dropout=self.dropout and self.dropout.take(subjects, rows),
            known=None if self.known is None else self.known[:, rows],
            days=None if self.days is None else self.days[rows],
        )

    def by_subject(self) -> "MisreportData | None":
        """The data averaged to a row for each subject, or None if more than the report changes within one.

        Under independence that gives the same estimates and influences.
        """
        layout = self.layout
        first = self.layout.starts
        if self.days is not None:
            return self
        if self.dropout is not None:
            return None
        for values in (self.x, self.offset, self.known):
            if values is not None and (values != layout.repeat(values[..., first])).any():
                return None
        return replace(
            self,
            report=layout.sum(self.report) / layout.counts,
            x=self.x[:, first],
            layout=Layout(np.ones_like(first)),
            offset=None if self.offset is None else self.offset[first],
            known=None if self.known is None else self.known[:, first],
            days=layout.counts.astype(float),
        )

    def problem(self, corr: Any) -> Problem:
        rates = self.rates.rates if self.rates.by_row else self.layout.repeat(self.rates.rates)
        return Problem(
            self.x,
            ReportMean(self.report, rates, self.days),
            working_correlation(corr, self.layout),
            offset=self.offset,
            weights=self.weights,
            corrections=self.corrections(),
            ddof=len(self.x),
        )


@dataclass(frozen=True, eq=False)
class MisreportFit:
    marginal: MarginalFit
    estimates: Estimates


def fit_misreport(
    data: MisreportData,
    settings: MisreportSettings,
    start: FloatArray | None = None,
) -> MisreportFit:
    seen = ~np.isnan(data.report)
    require_full_rank(data.x if seen.all() else data.x[:, seen], data.names)
    beta = np.zeros(len(data.x)) if start is None else start[: len(data.x)]
    fit = data.problem(settings.corr).solve(beta, settings.control, warm=start is not None)
    if fit.may_be_separated():
        _refuse_infinite_coefficients(data, fit)
    estimates = fit.estimates
    if data.rates.are_individual and estimates.converged:
        estimates = replace(estimates, influence=_with_observed_jacobian(fit))
    return MisreportFit(fit, estimates)


def _with_observed_jacobian(fit: MarginalFit) -> FloatArray:
    """The subjects' influences, computed with the observed Jacobian in place of the expected one.

    The two differ when each subject has their own rates, which follow their residuals.
    """
    state = fit.state
    p = len(fit.beta)
    held = replace(state.problem, held=state)
    observed = -model_slopes(lambda beta: held.at(beta).score, fit.beta, held.x, 1e-6)
    influence = fit.estimates.influence.copy()
    influence[:, :p] = influence[:, :p] @ state.information.T @ invert(observed)
    return influence


def _refuse_infinite_coefficients(data: MisreportData, fit: MarginalFit) -> None:
    seen = ~np.isnan(data.report)
    refuse_separation(data.x[:, seen], data.report[seen], Binomial.edges, data.names, "the report")
    reach = np.abs(fit.beta) * np.abs(data.x).max(axis=1)
    if np.abs(fit.beta @ data.x).max() > 15:
        terms = [
            name for name, size in zip(data.names, reach, strict=True) if size > reach.max() / 2
        ]
        raise EstimationError(
            f"The coefficient of {listed(terms)} is infinite: in some rows use is reported less often "
            "than the false-positive rate, or more often than the false-negative rate allows. "
            "Check the rates, or remove the term."
        )
