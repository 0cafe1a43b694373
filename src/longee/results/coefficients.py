"""Labelled estimates with their intervals and tests: the part of a result that needs no data."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.columns import text_index
from longee.equations.task import Solution
from longee.errors import (
    ConvergenceWarning,
    EstimationError,
    InputError,
    LongeeWarning,
    Remark,
)
from longee.inference.covariance import Inference
from longee.inference.sandwich import Estimates
from longee.options import listed, number_between, suggestion
from longee.privacy import private
from longee.results.hypotheses import HypothesisTest, constraints, independent_rows
from longee.results.leverage import leverage_warnings
from longee.results.model import FittedModel
from longee.results.publication import Publishable
from longee.results.summary import Summary, build_summary
from longee.results.tables import RowLabels, check_table, estimate_table, exponentiated

# The ranges of the bounded nuisance parameters, by their names up to any bracket.
_NUISANCE_RANGES = {
    "false_positive": (0, 1),
    "false_negative": (0, 1),
    "rho": (0, 1),
    "error_correlation": (0, 1),
    "error_variance": (0, np.inf),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coefficients(Publishable):
    """A fit's coefficients, with their standard errors, intervals and tests.

    Every public attribute is a fresh copy, so that nothing a caller does changes the result.
    `_beta` and `_covariance` are in the design's basis.
    """

    _model: FittedModel
    _solution: Solution[Any, Any]

    @property
    def _estimates(self) -> Estimates:
        return self._solution.estimates

    @property
    def _inference(self) -> Inference:
        return self._solution.inference

    def _emit_warnings(self) -> Self:
        """Issue the fit's warnings from the line that called the estimator, and return the result."""
        for warning in self._all_warnings:
            warnings.warn(warning, stacklevel=4)
        return self

    @property
    def _all_warnings(self) -> tuple[LongeeWarning, ...]:
        notes = (
            *self._model.doubts,
            *(note for note in self._estimates.notes if not isinstance(note, Remark)),
            *self._model.cautions,
            *self._inference.notes,
            *self._leverage_warnings,
            *(check.warning for check in self._model.checks if check.failed),
        )
        if self.converged:
            return notes
        message = (
            f"The fit did not converge in {self._estimates.iterations} iterations, so it has no "
            "standard errors. Raise max_iter, or simplify the model."
        )
        return (ConvergenceWarning(message), *notes)

    @cached_property
    def _leverage_warnings(self) -> tuple[LongeeWarning, ...]:
        labels = self._model.labels
        can_be_mended = not any(check.is_beyond_remedy for check in self._model.checks)
        return leverage_warnings(
            self._solution, labels.to_raw.T, labels.names, can_be_mended=can_be_mended
        )

    @property
    def _names(self) -> pd.Index:
        return text_index(tuple(self._model.labels.names), "term").copy()

    @property
    def _beta(self) -> FloatArray:
        return self._estimates.values[: len(self._model.labels.names)]

    @property
    def _covariance(self) -> FloatArray:
        p = len(self._beta)
        return self._inference.covariance[:p, :p]

    def _raw(self, values: FloatArray) -> FloatArray:
        """Convert coefficients, on the last axis, from the design's basis to the formula's terms."""
        basis = self._model.labels.basis
        return values if basis is None else values @ basis

    @property
    def _raw_covariance(self) -> FloatArray:
        return self._raw(self._raw(self._covariance).T)

    @property
    def converged(self) -> bool:
        return bool(self._estimates.converged)

    @property
    def cov_type(self) -> str:
        """The kind of standard error."""
        return self._inference.method

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the fit gave."""
        return tuple(map(str, self._all_warnings))

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks that need no warning, such as that visit labels were read as times."""
        remarks = (str(note) for note in self._estimates.notes if isinstance(note, Remark))
        return (*self._model.notes, *remarks)

    @property
    def nobs(self) -> int:
        """The number of responses used."""
        return int(self._model.observed.sum())

    @property
    def n_subjects(self) -> int:
        return self._model.panel.layout.n_subjects

    @property
    def n_clusters(self) -> int:
        """The number of independent units: clusters if `cluster` was given, and otherwise subjects."""
        return len(self._model.panel.units)

    @property
    def dropped(self) -> pd.Series:
        """How many `rows` and whole `subjects` were left out for missing values."""
        panel = self._model.panel
        return pd.Series({"rows": panel.dropped_rows, "subjects": panel.dropped_subjects})

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._raw(self._beta), self._names, name="estimate", copy=True)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(self._raw_covariance.diagonal()), self._names, name="std_error")

    @property
    def tvalues(self) -> pd.Series:
        return self.tidy()["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        return self.tidy()["p_value"]

    @property
    def nuisance(self) -> pd.Series:
        """The estimates other than the coefficients."""
        return pd.Series(dict(self._model.nuisance), dtype=float, name="estimate")

    def checks(self) -> pd.DataFrame:
        """A row for each assumption that the data can test.

        `result` is "passed", "failed" or "not tested". `advice` says what to do about a failure, or why
        there was no test. A test fails below p = 0.01, and a rule of thumb has no `p_value`.
        """
        return check_table(self._model.checks)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        return pd.DataFrame(self._raw_covariance, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' confidence limits, in columns 0 and 1 as in statsmodels.

        `alpha` is one minus the confidence level.
        """
        return self.tidy(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def _table(
        self,
        estimate: FloatArray,
        variance: FloatArray,
        index: RowLabels,
        alpha: float,
        gradient: FloatArray | None = None,
    ) -> pd.DataFrame:
        """A table of estimates with their tests and intervals.

        Without their `gradient`, the estimates get the degrees of freedom of the whole fit.
        """
        return estimate_table(estimate, variance, index, alpha, self._inference.df_of(gradient))

    def _unit_totals(self, by_subject: FloatArray) -> FloatArray:
        """Sum an array with a row for each subject into a row for each independent unit."""
        return self._model.panel.unit_totals(by_subject)

    def _variance(self, gradient: FloatArray) -> FloatArray:
        """The delta-method variances of functions of the first `len(gradient)` stacked values."""
        size = len(gradient)
        covariance = self._inference.covariance[:size, :size]
        with np.errstate(all="ignore"):
            return np.einsum("ki,ki->i", gradient, covariance @ gradient).clip(0)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: estimate, std_error, statistic, p_value, lower and upper.

        With reference="bell-mccaffrey" or "satterthwaite", `df` follows. `alpha` is one minus the
        confidence level.
        """
        variance = self._raw_covariance.diagonal()
        gradient = self._model.labels.to_raw.T
        return self._table(self._raw(self._beta), variance, self._names, alpha, gradient)

    def _coefficient_name(self, term: object) -> str:
        """The name of the coefficient that `term` means, by default the first after the intercept.

        A term, or the column of a factor, stands for its coefficient if it has only one.
        """
        names = list(self._names)
        terms = self._model.labels.term_columns
        if term is None:
            return next((name for name in names if name != "Intercept"), names[0])
        if not isinstance(term, str):
            raise InputError(
                f"term must be a coefficient's name, or a pair of settings. {suggestion('', names)}"
            )
        factors = {
            factor.plain_column: factor.expression.text for factor in self._model.design.factors
        }
        columns = terms.get(term) or terms.get(factors.get(term, ""), [])
        coefficients = [names[column] for column in columns]
        if term in names or len(coefficients) == 1:
            return term if term in names else coefficients[0]
        if coefficients:
            raise InputError(
                f"{term!r} has {len(coefficients)} coefficients. Choose from {listed(coefficients)}."
            )
        raise InputError(f"{term!r} is no coefficient. {suggestion(term, names)}")

    def _stacked_variances(self) -> FloatArray:
        """The variances of the stacked values that follow the coefficients."""
        return self._inference.covariance.diagonal()[len(self._beta) :]

    def _refitted(self, **changes: Any) -> Self:
        """The result of fitting again, with the task's `data` or `corrections` replaced."""
        solution = replace(self._solution.task, **changes).run(
            len(self._beta), self._solution.options
        )
        estimates = solution.fit.estimates
        if not estimates.converged:
            raise EstimationError("The fit did not converge.")
        model = replace(self._model.corrected(solution.task.corrections), nuisance=estimates.named)
        return replace(self, _solution=solution, _model=model)

    def tidy_nuisance(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `nuisance` estimates, with standard errors and intervals where the sandwich covers them.

        `alpha` is one minus the confidence level.
        """
        nuisance = self.nuisance
        variance = pd.Series(self._stacked_variances(), list(self._estimates.names))
        variance = variance.reindex(nuisance.index).where(nuisance.notna())
        table = self._table(nuisance.to_numpy(), variance.to_numpy(), nuisance.index, alpha)
        return self._with_nuisance_limits(table)

    def _with_nuisance_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns of `tidy_nuisance`, with symmetric limits cut to each parameter's range."""
        ranges = [
            _NUISANCE_RANGES.get(name.split("[")[0], (-np.inf, np.inf)) for name in table.index
        ]
        low, high = np.array(ranges, float).reshape(-1, 2).T
        estimate = table["estimate"].to_numpy()
        return table[["estimate", "std_error"]].assign(
            lower=np.maximum(table["lower"].to_numpy(), np.minimum(low, estimate)),
            upper=np.minimum(table["upper"].to_numpy(), np.maximum(high, estimate)),
        )

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiated coefficients: odds ratios for a logit link, rate or risk ratios for log.

        `alpha` is one minus the confidence level.
        """
        link = self._model.link.name
        if link not in ("logit", "log", "cloglog"):
            raise InputError(
                f"With link={link!r} the coefficients are not log ratios. "
                "Use contrast(..., scale='ratio')."
            )
        return exponentiated(self.tidy(alpha))

    def t_test(self, hypothesis: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Test each equation of a linear hypothesis on its own, as its left side less its right.

        Parameters
        ----------
        hypothesis
            A term's name, equations such as "a = b, c = 0", a list of those, a matrix `L` for
            `L beta = 0`, or a pair `(L, c)` for `L beta = c`.
        alpha
            One minus the confidence level.
        """
        matrix, values = constraints(hypothesis, self._model.labels)
        index = [hypothesis] if isinstance(hypothesis, str) and len(matrix) == 1 else None
        distance = matrix @ self._beta - values
        return self._table(distance, self._variance(matrix.T), index, alpha, matrix.T)

    def _joint_constraints(self, hypothesis: Any) -> tuple[FloatArray, FloatArray]:
        """`L` and `c` of a hypothesis `L beta = c`, in the form that suits a joint test."""
        equations = constraints(hypothesis, self._model.labels)
        return equations if self._model.labels.basis is None else independent_rows(*equations)

    def wald_test(self, hypothesis: Any) -> HypothesisTest:
        """The joint Wald test of a linear hypothesis about the coefficients.

        Parameters
        ----------
        hypothesis
            A term's name, equations such as "a = b, c = 0", a list of those, a matrix `L` for
            `L beta = 0`, or a pair `(L, c)` for `L beta = c`.
        """
        return self._wald(*self._joint_constraints(hypothesis))

    def _wald(self, matrix: FloatArray, values: FloatArray) -> HypothesisTest:
        covariance = matrix @ self._covariance @ matrix.T
        return HypothesisTest.of(matrix @ self._beta - values, covariance, self._inference, matrix)

    def _details(self) -> dict[str, str]:
        """The lines of the summary's heading, by label."""
        model = self._model
        inference = self._inference
        dropped = self.dropped
        details = {"Formula": model.formula.text}
        if model.event_level is not None:
            details["Outcome"] = f"{model.event_level!r} counts as 1"
        details |= model.details
        if model.formula.terms.offsets:
            details["Offset"] = " + ".join(offset.text for offset in model.formula.terms.offsets)
        for name, origin in model.panel.origins.items():
            details[f"Dates in {name}"] = f"days since {private(origin.date())}"
        if model.panel.layout.monthly_from is not None:
            details["Visits"] = "monthly; a correlation over time counts all months as equal"
        details["Data"] = f"{self.nobs} responses from {self.n_subjects} subjects"
        clusters = model.panel.clusters
        if clusters is not None:
            details["Clusters"] = (
                f"{len(clusters)} by {clusters.name}, of {clusters.sizes.min()} to "
                f"{clusters.sizes.max()} subjects; these are the independent units"
            )
        if dropped["rows"]:
            details["Dropped"] = (
                f"{dropped['rows']} rows and {dropped['subjects']} whole subjects, "
                f"{model.panel.why_dropped()}"
            )
        errors = inference.method
        if inference.resamples:
            errors += f" ({inference.resamples} samples, {inference.failed_resamples} failed)"
        reference = "normal" if inference.df is None else f"t({inference.df})"
        if inference.by_contrast is not None:
            reference = f"{inference.by_contrast.name} t"
        details["Standard errors"] = f"{errors}; {reference} reference"
        converged = "yes" if self.converged else "NO"
        steps = self._estimates.iterations
        details["Converged"] = f"{converged}, after {steps} iteration{'' if steps == 1 else 's'}"
        return details

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The summary's tables, by caption."""
        return {
            f"Coefficients, with {100 * (1 - alpha):g}% intervals": self.tidy(alpha),
            "Other estimates": self.tidy_nuisance(alpha).dropna(axis=1, how="all"),
            "Checks of the assumptions": self.checks().drop(columns="advice"),
        }

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as text, which a notebook shows as tables.

        `alpha` is one minus the confidence level.
        """
        number_between("alpha", alpha, 0, 1, ends=False)
        remarks = [("Note", note) for note in self.notes]
        remarks += [("Warning", warning) for warning in self.warnings]
        return build_summary(
            self._model.title, self._details(), self._tables(alpha), remarks, self.converged
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
