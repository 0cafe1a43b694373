"""The arguments that describe covariates measured with error, in any estimator that takes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.columns import is_text
from longee.corrections.measurement import MeasurementErrors, replicate_sums
from longee.equations.correlations import is_independence
from longee.equations.families import Binomial, Family
from longee.equations.links import Link
from longee.equations.stacking import Correction
from longee.errors import InputError
from longee.estimators.shared.driver import Arguments
from longee.formula.syntax import Expression
from longee.formula.terms import Formula, Term
from longee.inference.checks import Check, Checks, score_check
from longee.mean_models.noisy import NOISY_LINKS
from longee.options import listed, number_between, suggestion
from longee.panel.panel import Panel
from longee.results.model import FittedModel

_FEW_REPLICATED = 50


@dataclass(frozen=True, kw_only=True)
class ErrorArguments(Arguments):
    """The arguments `error_variance` and `replicates`, and the correction that they ask for."""

    error_variance: Mapping[str, Any] | None
    replicates: Mapping[str, str | Sequence[str]] | None

    @property
    def variances(self) -> dict[str, Any]:
        return by_column("error_variance", self.error_variance)

    @property
    def repeats(self) -> dict[str, list[str]]:
        """For each replicated covariate, the list of columns that measure it again."""
        replicates = by_column("replicates", self.replicates)
        return {
            name: list(columns)
            if isinstance(columns, Iterable) and not isinstance(columns, str)
            else [columns]
            for name, columns in replicates.items()
        }

    @property
    def noisy(self) -> list[str]:
        """The names of the covariates that are measured with error."""
        return [*self.variances, *self.repeats]

    def replicate_columns(self) -> dict[str, str]:
        """Each replicate's column, under the name by which an error message calls it."""
        return {
            f"replicates[{name!r}][{number}]": column
            for name, columns in self.repeats.items()
            for number, column in enumerate(columns)
        }

    def check_noisy(self, formula: Formula, panel: Panel) -> None:
        """Check that each noisy covariate is a numeric term of its own, with one source for its error."""
        for name in self.repeats.keys() & self.variances.keys():
            raise InputError(
                f"{name!r} has replicates=, which estimate its error. Do not also give it."
            )
        for option, names in (("error_variance", self.variances), ("replicates", self.repeats)):
            for name in names:
                require_plain_term(option, name, formula)
                if is_text(panel.frame[name]):
                    raise InputError(
                        f"{name!r} is a factor, and only a number can have an error variance."
                    )

    def average_replicates(self, panel: Panel) -> tuple[Panel, dict[str, FloatArray]]:
        """The panel with averaged measurements, and each replicated column's sums by subject."""
        sums = {}
        for name, columns in self.repeats.items():
            measurements = np.array([panel.numbers(column) for column in (name, *columns)])
            sums[name] = replicate_sums(measurements, panel.layout)
            if not np.isnan(measurements[:, ~np.isnan(measurements[0])]).any():
                sums[name][:, 0] /= len(measurements)
                panel = replace(
                    panel, frame=panel.frame.assign(**{name: measurements.mean(axis=0)})
                )
        return panel, sums

    def replicate_checks(self, model: FittedModel) -> Checks:
        if not self.repeats:
            return {}
        differences = {
            name: np.array(
                [model.panel.numbers(column) - model.panel.numbers(name) for column in columns]
            )
            for name, columns in self.repeats.items()
        }
        return {
            "replicates' level": partial(_check_replicate_level, model.panel, differences),
            "enough replicates": partial(_check_replicate_count, model.panel, differences),
        }

    def check_marginal(self, family: Family, link: Link, corr: Any) -> None:
        """Refuse what the corrected equation of a marginal model does not cover."""
        if not self.noisy:
            return
        if NOISY_LINKS.get(family.name) != link.name:
            raise InputError(
                "A covariate's error can be corrected for family='gaussian', 'poisson' or 'binomial' "
                f"with the usual link, not for family={family.name!r} with link={link.name!r}. "
                "Robust standard errors let 'poisson' serve for any positive response."
            )
        if not is_independence(corr):
            raise InputError(
                "With error_variance= or replicates=, use corr='independence'. Any other would pair "
                "one visit's error with another's, and need their correlation; for counts, "
                "count_error_gql takes it."
            )

    def error_corrections(
        self, model: FittedModel, sums: Mapping[str, FloatArray]
    ) -> list[Correction]:
        """A list with the correction for covariate error, or an empty list if no covariate has error."""
        if not self.noisy:
            return []
        if isinstance(model.family, Binomial):
            y = np.nan_to_num(model.y)
            rule = "0 or 1, with a covariate that is measured with error"
            model.panel.refuse((y != 0) & (y != 1), y, model.formula.response_name, rule)
        names = model.design.names
        known_errors = np.zeros((2, len(model.x)))
        for name, variance in self.variances.items():
            known_errors[0, names.index(name)] = number_between(
                f"error_variance[{name!r}]", variance, 0
            )
        replicated = {names.index(name): subject_sums for name, subject_sums in sums.items()}
        errors = MeasurementErrors(known_errors, model.panel.layout.n_subjects, replicated)
        return [errors.correction(names, self.noisy)]


def _check_replicate_level(panel: Panel, differences: Mapping[str, FloatArray]) -> Check:
    """Check that the replicates do not differ on average from the first readings."""
    totals = [
        panel.layout.sum(np.nansum(difference, axis=0)) for difference in differences.values()
    ]
    advice = (
        f"The replicates of {listed(differences)} differ on average from the first readings, as they do "
        "if only high or low readings were measured again, or if the instrument drifted. The error's "
        "variance is then wrong. Measure a random sample again, or give error_variance= from elsewhere."
    )
    return score_check(panel.unit_totals(np.transpose(totals)), advice)


def _check_replicate_count(panel: Panel, differences: Mapping[str, FloatArray]) -> Check:
    """Check that enough subjects were measured again.

    If all of them were, the check passes, and the rules for few subjects apply instead.
    """
    counts = {
        name: np.count_nonzero(panel.layout.sum(np.isfinite(difference).sum(axis=0)))
        for name, difference in differences.items()
    }
    name = min(counts, key=counts.__getitem__)
    advice = (
        f"The error variance of {name!r} comes from only {counts[name]} subjects, so intervals are too "
        "short. Measure more again, or see how the result changes over a range of error_variance=."
    )
    is_few = counts[name] < min(_FEW_REPLICATED, panel.layout.n_subjects)
    return Check(statistic=float(counts[name]), failed=bool(is_few), advice=advice)


def by_column(option: str, mapping: object) -> dict[str, Any]:
    """An option that maps column names to values, as a dict. None gives an empty dict."""
    if mapping is not None and not isinstance(mapping, Mapping):
        raise InputError(
            f"{option} must map column names to values, as in {{'x': ...}}, not {mapping!r}."
        )
    return dict(mapping or {})


def require_plain_term(option: str, name: str, formula: Formula) -> None:
    """Require that a column enters the formula only as a term of its own."""
    terms = formula.terms
    if name not in terms.columns:
        raise InputError(
            f"{option} names {name!r}, which is not in the formula. {suggestion(name, terms.columns)}"
        )
    if any(name in expression.columns for expression in (formula.response, *terms.offsets)):
        raise InputError(
            f"The error-prone column {name!r} cannot be part of an offset or the response."
        )
    for term in terms.terms:
        is_used = any(name in expression.columns for expression in term.factors)
        if is_used and term != Term((Expression.column(name),)):
            raise InputError(
                f"The error-prone column {name!r} is inside the transformation or interaction "
                f"{str(term)!r}, where its error is not additive. Use it only as a term of its own."
            )
