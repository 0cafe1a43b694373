"""Mean-corrected GEE on arrays, for any covariates and working correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.correlations import working_correlation
from longee.core.differences import partial_slopes
from longee.core.families import Binomial
from longee.core.identification import refuse_separation, require_full_rank
from longee.core.marginal import MarginalFit, Problem
from longee.core.sandwich import Estimates
from longee.core.solver import DEFAULT_CONTROL, Control, invert
from longee.corrections.misreporting.rates import (
    Pooling,
    Rates,
    pooled_rates,
    published_rates,
    require_positive_test,
)
from longee.errors import EstimationError
from longee.estimators.misreport.sums import SubjectSums
from longee.mean_models.misreported import ReportMean
from longee.options import listed
from longee.panel.layout import Layout

MisreportMethod = Literal["pooled", "published"]


@dataclass(frozen=True, eq=False, kw_only=True)
class MisreportSettings:
    corr: Any = "independence"
    method: MisreportMethod = "pooled"
    control: Control = DEFAULT_CONTROL


@dataclass(frozen=True, eq=False, kw_only=True)
class MisreportData:
    """Reports by row, and what the rates come from.

    That is `known`, (2, rows), if it is given. Otherwise it is each subject's window `counts` and
    `report_share`, pooled as `pooling` says, or one subject at a time without it.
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

    @cached_property
    def rates(self) -> Rates:
        if self.known is not None:
            return Rates(self.known, by_row=True)
        if self.pooling is not None:
            return pooled_rates(self.counts, self.pooling)
        require_positive_test(self.counts[:, 1].sum())
        return published_rates(self.counts, self.report_share)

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
            pooling=self.pooling and replace(self.pooling, stratum=self.pooling.stratum[subjects]),
            known=None if self.known is None else self.known[:, rows],
        )

    def as_sums(self) -> SubjectSums | None:
        """The two sums per subject, if nothing else changes within a subject."""
        layout = self.layout
        for values in (self.x, self.offset, self.known):
            if values is not None and (values != layout.repeat(values[..., layout.starts])).any():
                return None
        offset = 0.0 if self.offset is None else self.offset[layout.starts]
        share = layout.sum(self.report) / layout.counts
        return SubjectSums(self.x[:, layout.starts], layout.counts, share, offset)


@dataclass(frozen=True, eq=False)
class MisreportFit:
    marginal: MarginalFit
    estimates: Estimates


def fit_misreport(
    data: MisreportData,
    settings: MisreportSettings,
    start: FloatArray | None = None,
) -> MisreportFit:
    require_full_rank(data.x, data.names)
    rates = data.rates
    problem = Problem(
        data.x,
        ReportMean(data.report, rates.rates if rates.by_row else data.layout.repeat(rates.rates)),
        working_correlation(settings.corr, data.layout),
        offset=data.offset,
        corrections=rates.corrections(data.layout),
        ddof=len(data.x),
    )
    beta = np.zeros(len(data.x)) if start is None else start[: len(data.x)]
    fit = problem.solve(beta, settings.control, warm=start is not None)
    if fit.may_be_separated():
        _refuse_infinite_coefficients(data, fit)
    estimates = fit.estimates
    if rates.are_individual and estimates.converged:
        estimates = replace(estimates, influence=_with_observed_jacobian(fit))
    return MisreportFit(fit, estimates)


def _with_observed_jacobian(fit: MarginalFit) -> FloatArray:
    """A subject's own rates follow their residuals, so the expected Jacobian is not the real one."""
    state, p = fit.state, len(fit.beta)
    held = replace(state.problem, held=state)
    steps = 1e-6 / np.sqrt((held.x**2).mean(axis=1))
    observed = -partial_slopes(lambda beta: held.at(beta).score, fit.beta, steps)
    influence = fit.estimates.influence.copy()
    influence[:, :p] = influence[:, :p] @ state.information.T @ invert(observed)
    return influence


def _refuse_infinite_coefficients(data: MisreportData, fit: MarginalFit) -> None:
    refuse_separation(data.x, data.report, Binomial.edges, data.names, "the report")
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
