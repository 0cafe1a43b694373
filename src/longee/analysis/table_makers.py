"""The functions that make each further table from a result, its options' values and alpha."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from longee.analysis.targets import (
    FitOrPool,
    choice,
    contrast_scale,
    contrasts,
    covariates,
    implied_targets,
    joint_label,
    joint_test,
    targets_named,
    typed_setting,
)
from longee.errors import InputError
from longee.privacy import level_text
from longee.results.view import ResultView

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from longee.estimators.misreport.result import MisreportResult
    from longee.estimators.reml.result import RemlResult
    from longee.results.result import Result

Values = Mapping[str, Any]

LOOK_BACK_GUIDE = (
    "The share stays at the false-positive rate within the test's real window. If it rises "
    "within the window, the window is too long; if it is still level beyond it, too short."
)

_MEAN_GUIDES = {
    "observed": "A mean is what the model predicts if every row had these values, and its own other "
    "covariates.",
    "equal": "A mean is what the model predicts with other numbers at their means, and the levels of "
    "other factors counted equally.",
}
_INTERVAL_GUIDES = {
    "fixed": "The average is over the fitted rows, so a subject counts once for each of theirs, and the "
    "intervals are for just these covariates.",
    "sampled": "Every subject counts once, and the intervals are for the population from which they were "
    "sampled.",
}

_LOG_RATIOS = {
    "poisson": "Rate ratios",
    "negative-binomial": "Rate ratios",
    "binomial": "Risk ratios",
}


@dataclass(frozen=True, kw_only=True)
class ResultTable:
    """A further table of an analysis, with its caption and any plot.

    `rows` has its labels in a named index. `guide` says how to read the table and its plot. `focus`
    marks the rows that were asked about, if the rest are there only for programs to read.
    `fewest_subjects` is the least number of subjects behind a row, where rows are about some subjects.
    """

    caption: str
    rows: "pd.DataFrame"
    guide: str
    plot: "Callable[[], Figure] | None" = None
    focus: "list[bool] | None" = None
    fewest_subjects: int | None = None

    @property
    def shown(self) -> "ResultTable":
        """The table with only the rows that people are shown."""
        return self if self.focus is None else replace(self, rows=self.rows[self.focus], focus=None)

    @property
    def flat(self) -> "pd.DataFrame":
        """The rows, with their labels as the first columns. A name that is taken gains a `_`."""
        taken = {*self.rows.columns}
        names = [f"{name}_" if name in taken else name for name in self.rows.index.names]
        return self.rows.rename_axis(names).reset_index()


def _intervals_text(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% intervals"


def ratios(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    view = ResultView(result)
    rows = result.ratios(alpha)
    if view.link == "log":
        name = _LOG_RATIOS.get(view.family, "Ratios of means")
    else:
        name = "Odds ratios" if view.link == "logit" else "Hazard ratios"
    guide = (
        "These are the exponentiated coefficients, so 1 means no effect. The intercept's row is not "
        "a ratio, but the value when every other term is 0. An interaction's is a ratio of ratios."
    )
    if view.is_ordinal:
        name = name if view.link == "logit" else "Reciprocal hazard ratios"
        guide = "Above 1 means higher categories, by the same ratio wherever the scale is cut."
    return ResultTable(caption=f"{name}, with {_intervals_text(alpha)}", rows=rows, guide=guide)


def checks(result: FitOrPool, *_: object) -> ResultTable:
    return ResultTable(
        caption="Checks of the assumptions, with advice",
        rows=getattr(result, "imputation_checks", result.checks)(),
        guide="A test fails below p = 0.01, and a rule of thumb has no p-value. In a small study the "
        "checks have little power, so passing one does not show that the assumption holds.",
    )


def look_back_table(result: "MisreportResult", values: Values, alpha: float) -> ResultTable:
    return ResultTable(
        caption=f"Reports by day before a negative test, with {_intervals_text(alpha)}",
        rows=result.look_back(alpha=alpha),
        guide=LOOK_BACK_GUIDE,
    )


def honesty_table(result: "MisreportResult", *_: object) -> ResultTable:
    return ResultTable(
        caption="Honesty",
        rows=result.honesty(),
        guide="The median is that of a subject's probability of reporting a day of use, and sd the "
        "standard deviation of its log odds. The gain is in log-likelihood, over equal honesty.",
    )


def variance_components_table(result: "RemlResult", *_: object) -> ResultTable:
    return ResultTable(
        caption="Variance components",
        rows=result.variance_components().set_index(["group", "term", "other"]),
        guide="A row with two terms is their covariance, and any other is a variance.",
    )


def icc_table(result: "RemlResult", *_: object) -> ResultTable:
    return ResultTable(
        caption="Intraclass correlations",
        rows=result.icc().to_frame(),
        guide="Each is the correlation of two responses that share a level of the group.",
    )


def random_effects_table(result: "RemlResult", values: Values, alpha: float) -> ResultTable:
    group = values["random_effects"]
    rows = result.random_effects(group)
    return ResultTable(
        caption=f"Predicted random effects of {group}",
        rows=rows,
        guide="Each is how far a level departs from the population, shrunk towards zero where its data "
        "are few.",
        plot=lambda: result.plot_random_effects(group, alpha),
        fewest_subjects=ResultView(result).fewest_subjects(rows.index),
    )


def proportional_odds_table(result: "Result", *_: object) -> ResultTable:
    if not hasattr(result, "proportional_odds"):
        raise InputError("Only family='ordinal' assumes proportional odds.")
    return ResultTable(
        caption="Score tests of proportional odds",
        rows=result.proportional_odds(),
        guide="A small p-value says that the term moves some parts of the scale more than others, so "
        "that one odds ratio does not describe it.",
    )


def _averages(title: str, guide: str, values: Values, alpha: float, **fields: Any) -> ResultTable:
    """A table of averages over the covariates, which says what its intervals are for."""
    kind = covariates(values)
    if kind == "sampled":
        # A CSV file has no captions.
        fields["rows"] = fields["rows"].assign(covariates=kind)
    caption = f"{title}, with {_intervals_text(alpha)} (covariates {kind})"
    return ResultTable(caption=caption, guide=f"{guide} {_INTERVAL_GUIDES[kind]}", **fields)


def _averaging_keywords(values: Values, alpha: float) -> dict[str, Any]:
    averaging = choice(values, "averaging")
    return {"averaging": averaging, "covariates": covariates(values), "alpha": alpha}


def means_table(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    by = values["means"]
    settings = _averaging_keywords(values, alpha)
    rows = result.means(by, **settings)
    kind = "probabilities" if rows.index.nlevels > len(by) else "means"
    return _averages(
        f"{'Least-squares' if settings['averaging'] == 'equal' else 'Adjusted'} {kind} by {' and '.join(by)}",
        f"{_MEAN_GUIDES[settings['averaging']]} Overlapping intervals do not show that two means are "
        "equal: test their difference.",
        values,
        alpha,
        rows=rows,
        plot=lambda: ResultView(result).plot_means(rows, alpha),
    )


def differences_table(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    name = values["differences"]
    by = values.get("by", [])
    settings = _averaging_keywords(values, alpha)
    scale = contrast_scale(values)
    rows = result.differences(name, by, scale=scale, adjust=values.get("adjust"), **settings)
    reference = level_text(rows.attrs["reference"], [name]).removesuffix(".0")
    title = f"{scale.replace('-', ' ').capitalize()}s"
    if settings["averaging"] == "equal":
        title += " of least-squares means"
    title += f" against {name} {reference}"
    adjustment = "The p-values are not adjusted for their number."
    if "adjust" in values:
        method = choice(values, "adjust").capitalize()
        adjustment = (
            f"The adjusted p-values allow for all rows, by {method}'s method. Intervals do not."
        )
    if by:
        title += f" by {' and '.join(by)}"
    return _averages(
        title,
        f"Each compares two means, and {int(scale != 'difference')} means no effect. "
        f"{_MEAN_GUIDES[settings['averaging']]} {adjustment}",
        values,
        alpha,
        rows=rows,
        plot=lambda: ResultView(result).plot_differences(rows, alpha),
    )


def term_tests_table(result: FitOrPool, *_: object) -> ResultTable:
    return ResultTable(
        caption="Type III tests of the terms",
        rows=result.wald_test_terms(type=3),
        guide="Each term is averaged equally over the levels of the factors with which it interacts.",
    )


def joint_table(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    import pandas as pd

    test = joint_test(result, values)
    row = {
        "statistic": test.statistic,
        "df": test.df,
        "df_denom": test.df_denom,
        "p_value": test.pvalue,
    }
    rows = pd.DataFrame([row], pd.Index([joint_label(values)], name="test"))
    return ResultTable(
        caption="Joint test",
        rows=rows.dropna(axis=1),
        guide="The statistic is F where it has two degrees of freedom, and otherwise chi-square.",
    )


def _by_term(rows: "pd.DataFrame") -> "pd.DataFrame":
    """The rows with the first level of their index named "term". Categories make a second level."""
    return rows.rename_axis(["term", *rows.index.names[1:]])


def marginal_effects_table(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    return _averages(
        "Average marginal effects",
        "Each is on the scale of the response: the average slope for a number, and the average "
        "change from the reference level for a factor.",
        values,
        alpha,
        rows=_by_term(result.marginal_effects(alpha=alpha, covariates=covariates(values))),
    )


def contrasts_table(result: FitOrPool, values: Values, alpha: float) -> ResultTable:
    import pandas as pd

    rows = contrasts(result, values, alpha)
    by_category = next(iter(rows.values())).ndim == 2
    return _averages(
        f"Contrasts ({contrast_scale(values)})",
        "Each compares the average predicted mean under the first setting with that under the "
        "second. Covariates that are not named keep their values.",
        values,
        alpha,
        rows=_by_term(pd.concat(rows) if by_category else pd.DataFrame(rows).T),
    )


def _among(result: FitOrPool, values: Values, keyword: str) -> dict[str, Any]:
    return {"among": typed_setting(result, values[keyword])} if keyword in values else {}


def _where_clause(values: Values, keyword: str) -> str:
    """The end of a caption, such as " where arm is drug", or nothing if the option was not given."""
    setting = " and ".join(f"{name} is {value}" for name, value in values.get(keyword, {}).items())
    return setting and f" where {setting}"


def sensitivity_table(result: Any, values: Values, alpha: float) -> ResultTable:
    from longee.results.sensitivity import target_rows

    arguments = [values["sensitivity"]] if values["sensitivity"] else []
    targets = implied_targets(result, values)
    # Programs find every coefficient in this table, unless `target` chose.
    contrast_targets = [candidate for candidate in targets if not isinstance(candidate, str)]
    target = targets if "target" in values else [None, *contrast_targets]
    rows = result.sensitivity(
        *arguments, **_among(result, values, "among"), target=target, alpha=alpha
    )
    labels = list(rows.columns[: list(rows.columns).index("term") + 1])
    focus = (
        list(rows["term"].isin(target_rows(result, targets, alpha)["term"])) if targets else None
    )
    where = _where_clause(values, "among")
    return ResultTable(
        caption=f"Refits under other assumptions{where}, with {_intervals_text(alpha)}",
        rows=rows.set_index(labels),
        guide="A conclusion that holds over the whole plausible range does not rest on the assumption. "
        "Where a refit failed, the note says why.",
        plot=lambda: result.plot_sensitivity(term=next(iter(targets), None), table=rows),
        focus=focus,
    )


def tipping_point_table(result: Any, values: Values, alpha: float) -> ResultTable:
    import numpy as np
    import pandas as pd

    from longee.results.sensitivity import label

    parameter = "delta" if "impute" in values else "tilt"
    among = _among(result, values, "tipping_among")
    targets = targets_named(result, values, values["tipping_point"])
    points: dict[str, float] = {}
    for target in targets:
        point = result.tipping_point(target, **among, alpha=alpha)
        name = target if isinstance(target, str) else label(result, target)
        points |= point.to_dict() if isinstance(point, pd.Series) else {name: point}

    def plot() -> "Figure":
        first = next(iter(points.values()))
        grid = [np.linspace(-0.25, 1.5, 8) * first] if abs(first) > 0 else []
        table = result.sensitivity(*grid, **among, target=targets[0], alpha=alpha)
        return result.plot_sensitivity(targets[0], table)

    return ResultTable(
        caption=f"Tipping points{_where_clause(values, 'tipping_among')}",
        rows=pd.DataFrame({parameter: pd.Series(points)}).rename_axis("term"),
        guide=f"This is the {parameter} nearest to 0 at which the term's {_intervals_text(alpha)[:-1]} first "
        f"reaches zero. It is 0 if the interval contains zero with no {parameter}, and empty if "
        f"no {parameter} in the range searched makes it reach zero.",
        plot=None if "sensitivity" in values else plot,
    )
