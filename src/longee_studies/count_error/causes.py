"""What our experiments show about a number of Tables 1 to 6 that differs.

These use printed values as inputs, so they locate a difference and never change a verdict.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from longee_studies.count_error.printed import TERMS, measured
from longee_studies.count_error.scenarios import RHO_SLOPE
from longee_studies.declare import Settings
from longee_studies.pipeline.results import Results
from longee_studies.reporting.ledger import UNKNOWN_CAUSE, agrees

_VARIANCE_STEP = (
    "the step for σ² (eq. 3.7), and we did not find what the paper does differently there"
)


@dataclass(frozen=True)
class PrintedRow:
    """One method in one scenario. `means` holds its printed means, by term."""

    results: Results
    scenario: Settings
    means: Mapping[str, Any]

    def cause(self, row: Any) -> str:
        if row.measure in ("SM", "AVB"):
            return self._of_mean(row.term) or UNKNOWN_CAUSE
        if row.measure == "SSE":
            return UNKNOWN_CAUSE
        return self._of_squared_error(row) or UNKNOWN_CAUSE

    def _cell(self, term: str) -> Any:
        return self.results.cell("tables", self.means[term].method, term, **self.scenario)

    def mean(self, term: str) -> tuple[float, float]:
        return measured(self.results, self.means[term], self.scenario)

    def _matches(self, term: str) -> bool:
        return agrees(self.means[term].printed, *self.mean(term))

    def _of_mean(self, term: str) -> str:
        if self.scenario["table"] == 4 and self.means[term].method == "naive":
            return self._one_error_for_all(term)
        if term not in ("s2", "rho"):
            return ""
        if "rho" not in self.means:
            is_alone = self._matches("b1") and self._matches("b2")
            return (
                f"The coefficients match and ρ is held, so it arises in {_VARIANCE_STEP}."
                * is_alone
            )
        printed, (moved, error) = self.means["rho"].printed, self.rho_at_printed_variance()
        left, whole = (abs(value - float(printed)) for value in (moved, self.mean("rho")[0]))
        matches = agrees(printed, moved, error)
        if not (left < whole / 2 or (matches and not self._matches("s2"))):
            return ""
        return (
            f"{'It' if matches else 'Most of it'} arises in {_VARIANCE_STEP}. With our σ² moved to the "
            f"printed mean, eq. 3.10 gives ρ = {moved:.3f}, against the printed {printed}."
        )

    def rho_at_printed_variance(self) -> tuple[float, float]:
        """Our mean of rho, moved to first order with our mean of the variance; and its error."""
        (variance, variance_error), (rho, rho_error) = self.mean("s2"), self.mean("rho")
        slope = self.results.cell(
            "tables", RHO_SLOPE, self.means["rho"].method, **self.scenario
        ).mean
        shift = float(self.means["s2"].printed) - variance
        return rho + slope * shift, float(np.hypot(rho_error, slope * variance_error))

    def _one_error_for_all(self, term: str) -> str:
        common = self.results.cell(
            "readings", "naive", term, **{**self.scenario, "shared": "common"}
        )
        between = np.sqrt(max(common.empirical_se**2 - self._cell(term).empirical_se ** 2, 0))
        return (
            "One persistent error for all subjects, held over all replicates, could give it: the mean "
            f"then varies around {common.mean:.3f} with a standard deviation of {between:.3f}. That "
            "error is not printed, so this cannot be tested."
        ) * agrees(self.means[term].printed, common.mean, between)

    def _of_squared_error(self, row: Any) -> str:
        cell, mean = self._cell(row.term), self.means[row.term].printed
        moved = (float(mean) - cell.truth) ** 2 + cell.empirical_se**2
        # The printed mean is one run's too, and its error moves the squared bias.
        by_mean = 2 * (float(mean) - cell.truth) * self.mean(row.term)[1]
        error = np.hypot(measured(self.results, row, self.scenario)[1], by_mean)
        if self._matches(row.term) or not agrees(row.printed, moved, error):
            return ""
        return (
            f"It follows from the difference in the mean of {TERMS[row.term]}, which has its own row: the "
            f"printed mean with our SD gives {moved:.4f}."
        )
