"""The result of `gee`, which adds the criteria for choosing between models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from longee.equations.correlations import STRUCTURES, is_nested, needs_time
from longee.equations.correlations.odds_ratios import ASSOCIATIONS
from longee.equations.families import NegativeBinomial
from longee.errors import EstimationError, InputError, LongeeError
from longee.estimators.marginal.categorical.result import CategoricalResult
from longee.options import number_between
from longee.results.arguments import as_list
from longee.results.glm import glm_mean
from longee.results.marginal import MarginalResult

_CRITERIA = ["QIC", "QICu", "CIC", "quasi_likelihood"]


@dataclass(frozen=True, eq=False, repr=False)
class GeeResult(MarginalResult):
    """A fit by generalized estimating equations, with criteria for choosing between models."""

    def _criteria_scale(self, scale: float | None) -> float:
        """The scale for QIC: the user's, or 1 for binomial and count families, or else the fit's."""
        if scale is not None:
            return number_between("scale", scale, 0, ends=False)
        return 1.0 if glm_mean(self._fit).family.edges else self._fit.state.scale

    def _refuse_noisy(self) -> None:
        if self._model.error_variances is not None:
            raise InputError(
                "The equation for a covariate with error has no quasi-likelihood, and only working "
                "independence. Compare formulas with wald_test() or score_test()."
            )

    def _quasi_likelihood(self) -> float:
        mean_model = glm_mean(self._fit)
        terms = mean_model.family.quasi_likelihood(mean_model.y, self._response_moments()[0])
        is_estimated = self._solution.task.settings.family == NegativeBinomial(None)
        if is_estimated and isinstance(mean_model.family, NegativeBinomial):
            terms = terms + mean_model.family.normaliser(mean_model.y)
        return float(terms @ self._model.row_weights)

    def qic(self, scale: float | None = None) -> pd.Series:
        """Pan's QIC and QICu, and the correlation information criterion CIC. Smaller is better.

        `CIC = trace(Omega V)`, with `Omega` the information under independence at these estimates
        and `V` the robust covariance. `QIC = -2 Q + 2 CIC` and `QICu = -2 Q + 2 p`. `Q` and `Omega`
        are divided by `scale`, which is 1 for binomial and count families and otherwise the fit's
        own. To compare formulas for a continuous response, give all the largest model's scale.
        Where a negative binomial's dispersion is estimated, `Q` includes the terms of its
        log-likelihood in the dispersion, so that fits with different estimates can be compared.
        """
        self._refuse_noisy()
        if not self.converged:
            raise EstimationError("The fit did not converge, so it has no QIC.")
        scale = self._criteria_scale(scale)
        quasi = self._quasi_likelihood() / scale
        omega = self._fit.state.problem.independent().at(self._beta).information / scale
        p = len(omega)
        cic = float(np.trace(omega @ self._estimates.robust_covariance[:p, :p]))
        values = [2 * (cic - quasi), 2 * (p - quasi), cic, quasi]
        return pd.Series(values, _CRITERIA)

    def compare_correlations(self, structures: Sequence[str] | None = None) -> pd.DataFrame:
        """Refit under each working correlation, and rank them by CIC on one common scale.

        `structures` lists the names to try, by default all that the data allow. One that cannot be
        fitted comes last, with the reason in `note`.
        """
        self._refuse_noisy()
        task = self._solution.task
        has_time = self._model.panel.time_name is not None
        if structures is None:
            structures = [name for name in STRUCTURES if has_time or not needs_time(name)]
            if task.clusters is None:
                structures = [name for name in structures if not is_nested(name)]
        structures = as_list("structures", structures)
        rows: dict[str, dict[str, Any]] = {}
        for name, requires_time in zip(structures, map(needs_time, structures), strict=True):
            try:
                if requires_time and has_time:
                    self._model.panel.require_distinct_times()
                fit = replace(task, settings=replace(task.settings, corr=name)).fit(self._beta)
                refitted = replace(self, _solution=replace(self._solution, fit=fit))
                note = " ".join(map(str, fit.estimates.notes))
                rows[name] = {**refitted.qic(self._criteria_scale(None)), "note": note}
            except LongeeError as error:
                rows[name] = {**dict.fromkeys(_CRITERIA, np.nan), "note": str(error)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("corr").sort_values("CIC")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CategoricalGeeResult(CategoricalResult, GeeResult):
    """The result of `gee` for an ordinal or nominal response."""

    def _criteria_scale(self, scale: float | None) -> float:
        return 1.0 if scale is None else number_between("scale", scale, 0, ends=False)

    def _quasi_likelihood(self) -> float:
        terms = np.log((self._fitted_chances * self._model.indicators).sum(axis=0))
        return float(terms @ self._model.row_weights)

    def compare_correlations(self, structures: Sequence[str] | None = None) -> pd.DataFrame:
        """Refit under each structure of the odds ratios between visits, and rank them by CIC.

        `structures` lists the names to try: by default independence, exchangeable and, if the fit
        has `time`, unstructured.
        """
        has_time = self._model.panel.time_name is not None
        usable = ASSOCIATIONS if has_time else ASSOCIATIONS[:-1]
        return super().compare_correlations(usable if structures is None else structures)
