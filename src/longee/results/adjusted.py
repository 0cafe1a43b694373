"""Adjusted means and their comparisons, which a fit and a pooled fit offer alike."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from longee.arrays import FloatArray
from longee.errors import InputWarning
from longee.options import choose, listed
from longee.results.arguments import several
from longee.results.effects import Averages, Averaging, By, ContrastScale, Covariates
from longee.results.model import FittedModel
from longee.results.tables import exponentiated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What is asked of one fit's averages: the labels of some estimates, and their values.
Question = Callable[[Averages], tuple[Any, FloatArray]]


class Adjusted:
    """Each table says in `attrs["covariates"]` whether its intervals take those as fixed or sampled."""

    if TYPE_CHECKING:

        @property
        def _model(self) -> FittedModel: ...

    def _averaged(self, question: Question, alpha: float, **how: str) -> pd.DataFrame:
        """A row for each estimate, and under it for each category. `how` goes to `Averages`."""
        raise NotImplementedError

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        raise NotImplementedError

    def _effects(self, names: Sequence[str], alpha: float, covariates: str) -> pd.DataFrame:
        return self._averaged(lambda one: one.effects(names), alpha, covariates=covariates)

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        covariates: Covariates = "fixed",
    ) -> pd.DataFrame:
        """Average marginal effects on the mean. `covariates` is as in `means`.

        A number has the average slope, which leaves out any jumps. A factor, a 0/1 column, or a
        number that enters only through steps has the average change from its reference level. The
        average uses the fit's weights.
        """
        if variables is None:
            variables = self._model.formula.terms.covariates
        names = list(dict.fromkeys(several("variables", variables, may_be_empty=True)))
        return _finished(self._effects(names, alpha, covariates), covariates)

    def means(
        self,
        by: By,
        *,
        alpha: float = 0.05,
        averaging: Averaging = "observed",
        covariates: Covariates = "fixed",
    ) -> pd.DataFrame:
        """Adjusted means at each value of a covariate, or each combination of several.

        The limits are formed on the link scale.

        Args:
            by: A name, a list of names, or a mapping from names to the values wanted.
            averaging: With "observed", a mean is the average prediction if every fitted row had those
                values and kept its other covariates, so the difference of two is their `contrast`.
                "equal" gives least-squares means: other numbers are at their means, and the levels of
                other factors count equally, on the link scale.
            covariates: With "fixed", an interval is for subjects with just these covariates. With
                "sampled", it is for the population that they were drawn from.
        """
        how = {"averaging": averaging, "covariates": covariates}
        table = self._averaged(lambda one: one.means(by), alpha, **how)
        self._model.warn_of_impossible(table["estimate"].to_numpy())
        return _finished(self._model.with_mean_limits(table), covariates)

    def plot_means(
        self,
        by: By,
        *,
        alpha: float = 0.05,
        averaging: Averaging = "observed",
        covariates: Covariates = "fixed",
    ) -> "Figure":
        """`means` along time if that is among them, and otherwise along the last name in `by`."""
        table = self.means(by, alpha=alpha, averaging=averaging, covariates=covariates)
        return self._means_figure(table, alpha)

    def contrast(
        self,
        setting: Mapping[str, Any],
        versus: Mapping[str, Any],
        *,
        scale: ContrastScale = "difference",
        alpha: float = 0.05,
        covariates: Covariates = "fixed",
    ) -> Any:
        """Compare the average predicted mean under two settings, such as {"arm": "drug"}.

        Covariates that a setting leaves out keep their values in the fitted rows. It gives one row, or
        for a response with categories a row for each. `covariates` is as in `means`.
        """
        scale = choose("scale", scale, get_args(ContrastScale))
        table = self._contrast(setting, versus, scale, covariates, alpha)
        table = _finished(table, covariates, scale)
        return table.droplevel(0) if table.index.nlevels > 1 else table.iloc[0]

    def _contrast(
        self, setting: Any, versus: Any, scale: str, covariates: str, alpha: float
    ) -> pd.DataFrame:
        """The contrast on the scale's link."""
        table = self._averaged(
            lambda one: ([scale], one.contrast([setting, versus], scale)[None]),
            alpha,
            covariates=covariates,
        )
        first, second = (set(side.keys()) for side in (setting, versus))
        if first and second and first != second:
            message = (
                f"Only one side of the contrast sets {listed(sorted(first ^ second))}, so the other "
                "side averages over the observed values. To compare at one value, give it on both sides."
            )
            warnings.warn(InputWarning(message), stacklevel=3)
        return table

    def differences(
        self,
        variable: str | Mapping[str, Any],
        by: By | None = None,
        *,
        scale: ContrastScale = "difference",
        alpha: float = 0.05,
        averaging: Averaging = "observed",
        covariates: Covariates = "fixed",
    ) -> pd.DataFrame:
        """Each level of a covariate against its reference, as of the arms at each visit.

        A row is labelled by its level and the values of `by`, and `attrs["reference"]` is the reference.
        For a number that is its least value; {"dose": [0, 10, 20]} chooses the values, the reference
        first. The intervals are not adjusted for their number. The other arguments are as in `means`
        and `contrast`.
        """
        scale = choose("scale", scale, get_args(ContrastScale))
        references = []

        def question(averages: Averages) -> tuple[pd.Index, FloatArray]:
            name, levels = averages.compared(variable)
            references.append(levels[0])
            return averages.differences(name, levels, () if by is None else by, scale)

        table = self._averaged(question, alpha, averaging=averaging, covariates=covariates)
        table = _finished(table, covariates, scale)
        table.attrs |= {"reference": references[-1], "scale": scale}
        return table

    def plot_differences(
        self,
        variable: str | Mapping[str, Any],
        by: By | None = None,
        *,
        scale: ContrastScale = "difference",
        alpha: float = 0.05,
        averaging: Averaging = "observed",
        covariates: Covariates = "fixed",
    ) -> "Figure":
        """`differences` along time if that is in `by`, with a line where there is no effect."""
        table = self.differences(
            variable, by, scale=scale, alpha=alpha, averaging=averaging, covariates=covariates
        )
        return self._differences_figure(table, alpha)

    def _differences_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        from longee.plots.means import differences

        model = self._model
        by_category = hasattr(model, "levels")
        response = model.formula.response_name
        time = model.panel.time_name
        return differences(table, time, response, alpha, by_category=by_category)


def _finished(table: pd.DataFrame, covariates: str, scale: str = "difference") -> pd.DataFrame:
    table = table if scale == "difference" else exponentiated(table)
    table.attrs = {"covariates": choose("covariates", covariates, get_args(Covariates))}
    return table
