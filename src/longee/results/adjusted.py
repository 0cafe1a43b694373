"""Adjusted means and their comparisons, which a fit and a pooled fit offer alike."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.choices import Adjustment, Averaging, ContrastScale, Covariates
from longee.errors import InputWarning, LongeeWarning
from longee.inference import multiplicity
from longee.options import choose, listed
from longee.results.arguments import as_list
from longee.results.effects import Averages, By
from longee.results.model import FittedModel
from longee.results.tables import exponentiated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A function that computes some estimates from a fit's averages, and returns their labels and values.
AveragesQuery = Callable[[Averages], tuple[pd.Index | list[str], FloatArray]]
# Such a function, or a linear hypothesis as `t_test` reads it.
Estimand = AveragesQuery | str


class Adjusted:
    """The methods for adjusted means, contrasts and marginal effects.

    Each table says in `attrs["covariates"]` whether its intervals take the covariates as fixed or
    sampled.
    """

    if TYPE_CHECKING:

        @property
        def _model(self) -> FittedModel: ...
        def __getattr__(self, name: str) -> Any: ...

    def _average_table(self, query: AveragesQuery, alpha: float, **options: str) -> pd.DataFrame:
        """A table of the estimates that `query` computes, with a row for each.

        A response with categories has a row for each estimate and category. `options` go to
        `Averages`.
        """
        raise NotImplementedError

    def _joint_estimates(
        self, estimands: Sequence[Estimand], **options: str
    ) -> tuple[FloatArray, FloatArray]:
        """The estimates of all the estimands in turn, and their covariance matrix."""
        raise NotImplementedError

    def _correlation_of(self, estimands: Sequence[Estimand], **options: str) -> FloatArray:
        """The correlations of some estimates, NaN for one without a variance. Their table has warned."""
        with (
            warnings.catch_warnings(action="ignore", category=LongeeWarning),
            np.errstate(all="ignore"),
        ):
            covariance = self._joint_estimates(estimands, **options)[1]
            sd = np.sqrt(covariance.diagonal())
            return (covariance / np.outer(sd, sd)).clip(-1, 1)

    def _adjusted_p_values(
        self, table: pd.DataFrame, method: str, query: AveragesQuery, **options: str
    ) -> FloatArray:
        """The table's p-values, adjusted over the rows that test something."""
        p_values = table["p_value"].to_numpy(copy=True)
        is_tested = (table["std_error"] > 0).to_numpy()
        if method != "dunnett":
            p_values[is_tested] = multiplicity.BY_P_VALUES_ALONE[method](p_values[is_tested])
        elif is_tested.any():
            correlation = self._correlation_of([query], **options)[np.ix_(is_tested, is_tested)]
            df = table["df"][is_tested].min() if "df" in table else self._inference.df
            statistics = table["statistic"].to_numpy()[is_tested]
            p_values[is_tested] = multiplicity.dunnett(
                statistics, p_values[is_tested], correlation, df or np.inf, is_two_sided=True
            )
        return p_values

    def _means_figure(self, table: pd.DataFrame, alpha: float) -> "Figure":
        raise NotImplementedError

    def _effects(self, names: Sequence[str], alpha: float, covariates: str) -> pd.DataFrame:
        return self._average_table(
            lambda averages: averages.effects(names), alpha, covariates=covariates
        )

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        covariates: Covariates = "fixed",
    ) -> pd.DataFrame:
        """Average marginal effects on the mean.

        A number has the average slope, which leaves out any jumps. A factor, a 0/1 column, or a
        number that enters only through steps has the average change from its reference level. The
        average uses the fit's weights.

        Parameters
        ----------
        variables
            A covariate's name, or a list of names. By default, all the formula's covariates.
        alpha
            One minus the confidence level.
        covariates
            "fixed" averages over the fitted rows, and "sampled" over the subjects' population; see
            `means`.
        """
        if variables is None:
            variables = self._model.formula.terms.covariates
        names = list(dict.fromkeys(as_list("variables", variables, may_be_empty=True)))
        return _for_display(self._effects(names, alpha, covariates), covariates)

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

        Parameters
        ----------
        by
            A covariate's name, a list of names, or a mapping from names to the values wanted.
        alpha
            One minus the confidence level.
        averaging
            With "observed", a mean is the average prediction if every fitted row had the values of
            `by` and kept its other covariates, so the difference of two is their `contrast`.
            "equal" gives least-squares means: other numbers are at their means, and the levels of
            other factors count equally, on the link scale.
        covariates
            With "fixed", the average is over the fitted rows, so a subject counts once for each
            visit that they attended, and an interval is for just these covariates. With "sampled",
            every subject counts once, whichever visits they attended, and an interval is for the
            population that they were drawn from.
        """
        options = {"averaging": averaging, "covariates": covariates}
        table = self._average_table(lambda averages: averages.means(by), alpha, **options)
        self._model.warn_of_impossible(table["estimate"].to_numpy())
        return _for_display(self._model.with_mean_limits(table), covariates)

    def plot_means(
        self,
        by: By,
        *,
        alpha: float = 0.05,
        averaging: Averaging = "observed",
        covariates: Covariates = "fixed",
    ) -> "Figure":
        """Plot adjusted `means` along time if that is in `by`, and otherwise along its last name.

        Parameters
        ----------
        by
            A covariate's name, a list of names, or a mapping from names to the values wanted.
        alpha
            One minus the confidence level.
        averaging
            "observed" to average over the fitted rows, or "equal" for least-squares means; see
            `means`.
        covariates
            "fixed" averages over the fitted rows, and "sampled" over the subjects' population; see
            `means`.
        """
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
    ) -> pd.Series | pd.DataFrame:
        """Compare the average predicted mean under two settings.

        It gives one row, or for a response with categories a row for each.

        Parameters
        ----------
        setting
            The values of some covariates, such as {"arm": "drug"}. Each has one value, one for each row
            of the data, or a set such as {4, 8} that is averaged over equally. Covariates that are left
            out keep their values in the fitted rows, unless the visit determines them.
        versus
            The setting to compare with, such as {"arm": "placebo"}.
        scale
            How two means are compared: "difference", "ratio" or "odds-ratio". For a response written
            `log(y)`, a ratio is that of the geometric means.
        alpha
            One minus the confidence level.
        covariates
            "fixed" averages over the fitted rows, and "sampled" over the subjects' population; see
            `means`.
        """
        scale = choose("scale", scale, get_args(ContrastScale))
        table = self._contrast(setting, versus, scale, covariates, alpha)
        table = _for_display(table, covariates, scale)
        return table.droplevel(0) if table.index.nlevels > 1 else table.iloc[0]

    def _contrast(
        self,
        setting: Mapping[str, Any],
        versus: Mapping[str, Any],
        scale: str,
        covariates: str,
        alpha: float,
    ) -> pd.DataFrame:
        """The table of a contrast. A ratio or an odds ratio is left as its log."""
        table = self._average_table(
            lambda averages: ([scale], averages.contrast([setting, versus], scale)[None]),
            alpha,
            covariates=covariates,
        )
        in_setting, in_versus = (set(side.keys()) for side in (setting, versus))
        if in_setting and in_versus and in_setting != in_versus:
            message = (
                f"Only one side of the contrast sets {listed(sorted(in_setting ^ in_versus))}, so the other "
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
        adjust: Adjustment | None = None,
    ) -> pd.DataFrame:
        """Compare each level of a covariate with its reference, such as the arms at each visit.

        A row is labelled by its level and the values of `by`, and `attrs["reference"]` is the
        reference. The intervals are not adjusted for their number.

        Parameters
        ----------
        variable
            The covariate's name. A number's reference is its least value; {"dose": [0, 10, 20]}
            chooses the values, the reference first.
        by
            Covariates at each of whose values the comparison is made, given as in `means`.
        scale
            How two means are compared: "difference", "ratio" or "odds-ratio". For a response written
            `log(y)`, a ratio is that of the geometric means.
        alpha
            One minus the confidence level.
        averaging
            "observed" to average over the fitted rows, or "equal" for least-squares means; see
            `means`.
        covariates
            "fixed" averages over the fitted rows, and "sampled" over the subjects' population; see
            `means`.
        adjust
            "dunnett", "holm", "hochberg" or "bonferroni" adds the column `adjusted_p_value`, which allows
            for all the rows of the table.
        """
        scale = choose("scale", scale, get_args(ContrastScale))
        method = None if adjust is None else choose("adjust", adjust, get_args(Adjustment))
        references = []

        def query(averages: Averages) -> tuple[pd.Index, FloatArray]:
            name, levels = averages.levels_to_compare(variable)
            references.append(levels[0])
            return averages.differences(name, levels, () if by is None else by, scale)

        options = {"averaging": averaging, "covariates": covariates}
        table = self._average_table(query, alpha, **options)
        if method is not None:
            table["adjusted_p_value"] = self._adjusted_p_values(table, method, query, **options)
        table = _for_display(table, covariates, scale)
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
        """Plot `differences` along time if that is in `by`, with a line where there is no effect.

        Parameters
        ----------
        variable
            The covariate whose levels are compared with its reference, as in `differences`.
        by
            Covariates at each of whose values the comparison is made, given as in `means`.
        scale
            How two means are compared: "difference", "ratio" or "odds-ratio". For a response written
            `log(y)`, a ratio is that of the geometric means.
        alpha
            One minus the confidence level.
        averaging
            "observed" to average over the fitted rows, or "equal" for least-squares means; see
            `means`.
        covariates
            "fixed" averages over the fitted rows, and "sampled" over the subjects' population; see
            `means`.
        """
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


def _for_display(table: pd.DataFrame, covariates: str, scale: str = "difference") -> pd.DataFrame:
    """The table with log ratios exponentiated, and the choice of `covariates` in its `attrs`."""
    table = table if scale == "difference" else exponentiated(table)
    table.attrs = {"covariates": choose("covariates", covariates, get_args(Covariates))}
    return table
