"""What the results of `mmrm` and `mixed` share: a likelihood, and the parts of the variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, update_wrapper
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.equations.correlations.random_effects import WithRandomEffects
from longee.errors import EstimationError, InputError, LongeeWarning
from longee.estimators.reml.fit import FittedLevel
from longee.inference.covariance import MODEL_BASED, critical_value
from longee.options import suggestion
from longee.results.marginal import MarginalResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESIDUAL = "Residual"
# A row of the variance components: its group, its term, any other term, and its estimate.
Component = tuple[str, str, str, float]


def components_of(levels: Sequence[FittedLevel]) -> list[Component]:
    """The variances and covariances of the random effects, from the highest level down."""
    return [
        (level.name, *entry)
        for level, effects in reversed(levels)
        for entry in level.entries(effects.covariance)
    ]


def named_components(components: list[Component]) -> dict[str, float]:
    """The components by the names under which `nuisance` has them."""
    return {
        f"{group}: covariance[{term},{other}]" if other else f"{group}: variance[{term}]": estimate
        for group, term, other, estimate in components
    }


@dataclass(frozen=True, eq=False, repr=False)
class RemlResult(MarginalResult):
    """A linear model whose covariance was estimated by restricted maximum likelihood."""

    @property
    def _parameter_count(self) -> int:
        return len(self._solution.fit.values)

    @property
    def llf(self) -> float:
        """The restricted log-likelihood. It compares covariances, and never formulas."""
        if not self.converged:
            return np.nan
        change_of_basis = np.linalg.slogdet(self._model.labels.to_raw)[1]
        return float(self._solution.fit.likelihood.value + change_of_basis)

    @property
    def aic(self) -> float:
        """Akaike's criterion `-2 llf + 2 k`, for the covariance's `k` parameters, as in SAS.

        Smaller is better.
        """
        return -2 * self.llf + 2 * self._parameter_count

    @property
    def bic(self) -> float:
        """The Bayesian criterion `-2 llf + k log(subjects)`, for the covariance's `k` parameters."""
        return -2 * self.llf + float(np.log(self.n_subjects)) * self._parameter_count

    @cached_property
    def _leverage_warnings(self) -> tuple[LongeeWarning, ...]:
        return () if self.cov_type in MODEL_BASED else super()._leverage_warnings

    def _residual_components(self) -> list[Component]:
        raise NotImplementedError

    def _residual_covariance(self) -> float:
        """The average covariance of two of a subject's responses that no random effect gives them."""
        return 0.0

    def _require_converged(self, what: str) -> None:
        if not self.converged:
            raise EstimationError(f"The fit did not converge, so it has no {what}.")

    def variance_components(self) -> pd.DataFrame:
        """A row for each variance and covariance, of the random effects and of the residual.

        The columns are `group`, `term`, `other` and `estimate`. `other` is empty but for a covariance.
        """
        self._require_converged("variance components")
        rows = components_of(self._solution.fit.levels) + self._residual_components()
        return pd.DataFrame(rows, columns=["group", "term", "other", "estimate"])

    def icc(self) -> pd.Series:
        """The intraclass correlation at each level: of two responses of one site, and of one subject.

        It is the share of a response's variance that the level's effects, and those above it, account
        for. Where variances differ between rows, as with a random slope, each is averaged over the rows.
        """
        self._require_converged("intraclass correlation")
        levels = reversed(self._solution.fit.levels)
        shared = {level.name: effects.variances.mean() for level, effects in levels}
        if self._residual_covariance():
            shared[":".join(map(str, self._model.panel.ids.names))] = self._residual_covariance()
        correlations = pd.Series(shared, dtype=float).cumsum() / self._response_moments()[1].mean()
        return correlations.rename("icc").rename_axis("group")

    def _level(self, group: str | None) -> FittedLevel:
        """The level that `group` names, by default the highest."""
        levels: list[FittedLevel] = self._solution.fit.levels
        if not levels:
            raise InputError("The formula has no random term, such as (1 | site).")
        if group is None:
            return levels[-1]
        for fitted in levels:
            columns = [set(term.group) for term in fitted.level.terms]
            if isinstance(group, str) and (
                group == fitted.level.name or {*group.split(":")} in columns
            ):
                return fitted
        names = [fitted.level.name for fitted in levels]
        raise InputError(f"The group {group!r} has no random term. {suggestion(group, names)}")

    @property
    def _random_covariance(self) -> WithRandomEffects:
        correlation = self._fit.state.problem.correlation
        assert isinstance(correlation, WithRandomEffects)
        return correlation

    def _by_unit_and_effect(self, fitted: FittedLevel, values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(values, fitted.level.labels.copy(), list(fitted.level.names))

    def random_effects(self, group: str | None = None) -> pd.DataFrame:
        """The predicted random effects, with a row for each level of the group and a column for each term.

        `group` is as the formula names it, and by default the highest level.
        """
        self._require_converged("random effects")
        fitted = self._level(group)
        effects = self._random_covariance.predicted(
            fitted.effects, self._residuals("response")[None]
        )
        return self._by_unit_and_effect(fitted, effects[..., 0] @ fitted.level.to_raw.T)

    def plot_random_effects(self, group: str | None = None, alpha: float = 0.05) -> "Figure":
        """Plot the predicted random effects in order, with intervals that take the parameters as known.

        Parameters
        ----------
        group
            The group, as the formula names it. By default it is the highest level.
        alpha
            One minus the intervals' level.
        """
        from longee.plots.random_effects import caterpillar

        effects = self.random_effects(group)
        fitted = self._level(group)
        to_raw = fitted.level.to_raw
        variances = to_raw @ self._random_covariance.prediction_variances(fitted.effects) @ to_raw.T
        margins = critical_value(alpha, None) * np.sqrt(variances.diagonal(0, 1, 2).clip(0))
        return caterpillar(effects, margins, fitted.level.name, alpha)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = super()._figures()
        for level, _ in self._solution.fit.levels if self.converged else ():
            plot = partial(self.plot_random_effects, level.name)
            figures[f"Predicted random effects of {level.name}"] = update_wrapper(
                plot, self.plot_random_effects
            )
        return figures

    def _details(self) -> dict[str, str]:
        details = super()._details()
        if not self.converged:
            return details
        if self._solution.fit.levels:
            correlations = (f"{value:.3f} within {group}" for group, value in self.icc().items())
            details["Intraclass correlation"] = "; ".join(correlations)
        return details | {"Log-likelihood": f"{self.llf:.4f}, restricted; AIC {self.aic:.2f}"}
