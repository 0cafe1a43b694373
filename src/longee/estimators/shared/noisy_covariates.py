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
    error_variance: Mapping[str, Any] | None
    replicates: Mapping[str, str | Sequence[str]] | None

    @property
    def variances(self) -> dict[str, Any]:
        return by_column("error_variance", self.error_variance)

    @property
    def repeats(self) -> dict[str, list[str]]:
        given = by_column("replicates", self.replicates)
        return {
            name: list(more) if isinstance(more, Iterable) and not isinstance(more, str) else [more]
            for name, more in given.items()
        }

    @property
    def noisy(self) -> list[str]:
        return [*self.variances, *self.repeats]

    def replicate_columns(self) -> dict[str, str]:
        return {
            f"replicates[{name!r}][{n}]": one
            for name, more in self.repeats.items()
            for n, one in enumerate(more)
        }

    def check_noisy(self, formula: Formula, panel: Panel) -> None:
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
        for name, more in self.repeats.items():
            measurements = np.array([panel.numbers(column) for column in (name, *more)])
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
            name: np.array([model.panel.numbers(one) - model.panel.numbers(name) for one in more])
            for name, more in self.repeats.items()
        }
        return {
            "replicates' level": partial(_same_level, model.panel, differences),
            "enough replicates": partial(_enough_replicates, model.panel, differences),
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
        if not self.noisy:
            return []
        if isinstance(model.family, Binomial):
            y = np.nan_to_num(model.y)
            rule = "0 or 1, with a covariate that is measured with error"
            model.panel.refuse((y != 0) & (y != 1), y, model.formula.response_name, rule)
        names = model.design.names
        given = np.zeros((2, len(model.x)))
        for name, variance in self.variances.items():
            given[0, names.index(name)] = number_between(f"error_variance[{name!r}]", variance, 0)
        replicated = {names.index(name): one for name, one in sums.items()}
        errors = MeasurementErrors(given, model.panel.layout.n_subjects, replicated)
        return [errors.correction(names, self.noisy)]


def _same_level(panel: Panel, differences: Mapping[str, FloatArray]) -> Check:
    totals = [panel.layout.sum(np.nansum(one, axis=0)) for one in differences.values()]
    advice = (
        f"The replicates of {listed(differences)} differ on average from the first readings, as they do "
        "if only high or low readings were measured again, or if the instrument drifted. The error's "
        "variance is then wrong. Measure a random sample again, or give error_variance= from elsewhere."
    )
    return score_check(panel.unit_totals(np.transpose(totals)), advice)


def _enough_replicates(panel: Panel, differences: Mapping[str, FloatArray]) -> Check:
    """Where all are measured again, the rules for few subjects apply instead."""
    counts = {
        name: np.count_nonzero(panel.layout.sum(np.isfinite(one).sum(axis=0)))
        for name, one in differences.items()
    }
    name = min(counts, key=counts.__getitem__)
    advice = (
        f"The error variance of {name!r} comes from only {counts[name]} subjects, so intervals are too "
        "short. Measure more again, or see how the result changes over a range of error_variance=."
    )
    is_few = counts[name] < min(_FEW_REPLICATED, panel.layout.n_subjects)
    return Check(statistic=float(counts[name]), failed=bool(is_few), advice=advice)


def by_column(option: str, given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            f"{option} must map column names to values, as in {{'x': ...}}, not {given!r}."
        )
    return dict(given or {})


def require_plain_term(option: str, name: str, formula: Formula) -> None:
    terms = formula.terms
    if name not in terms.columns:
        raise InputError(
            f"{option} names {name!r}, which is not in the formula. {suggestion(name, terms.columns)}"
        )
    if any(name in part.columns for part in (formula.response, *terms.offsets)):
        raise InputError(
            f"The error-prone column {name!r} cannot be part of an offset or the response."
        )
    for term in terms.terms:
        is_used = any(name in part.columns for part in term.factors)
        if is_used and term != Term((Expression.column(name),)):
            raise InputError(
                f"The error-prone column {name!r} is inside the transformation or interaction "
                f"{str(term)!r}, where its error is not additive. Use it only as a term of its own."
            )
