"""The further tables that an analysis can ask for.

To add one, write a function from a result, the options' values and alpha to a `Table`, and list it in
`TABLES` with its options. It then has a place in every format and report.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from longee.analysis.targets import contrast_scale, contrast_sides, typed
from longee.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Values = Mapping[str, Any]

LOOK_BACK_GUIDE = (
    "The share stays at the false-positive rate within the test's real window. If it rises "
    "within the window, the window is too long; if it is still level beyond it, too short."
)

_LOG_RATIOS = {
    "poisson": "Rate ratios",
    "negative-binomial": "Rate ratios",
    "binomial": "Risk ratios",
}


@dataclass(frozen=True, kw_only=True)
class Table:
    """`rows` has its labels in a named index. `guide` says how to read the table and its plot."""

    caption: str
    rows: "pd.DataFrame"
    guide: str
    plot: "Callable[[], Figure] | None" = None

    @property
    def shown(self) -> "Table":
        """The part that people are shown."""
        return self

    @property
    def flat(self) -> "pd.DataFrame":
        """The labels as the first columns. A covariate named like another column gains a `_`."""
        taken = {*self.rows.columns}
        names = [f"{name}_" if name in taken else name for name in self.rows.index.names]
        return self.rows.rename_axis(names).reset_index()


@dataclass(frozen=True)
class TableKind:
    """The option `name` asks for the table, and `others` go with it. `models` is empty if all have it.

    With `can_pool`, it can also be made from fits that are pooled over imputations.
    """

    name: str
    make: Callable[[Any, Values, float], Table]
    others: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    can_pool: bool = False


def _intervals(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}% intervals"


def ratios(result: Any, values: Values, alpha: float) -> Table:
    model, rows = result._model, result.ratios(alpha)
    if model.link.name == "log":
        name = _LOG_RATIOS.get(model.family.name, "Ratios of means")
    else:
        name = "Odds ratios" if model.link.name == "logit" else "Hazard ratios"
    guide = (
        "These are the exponentiated coefficients, so 1 means no effect. The intercept's row is not "
        "a ratio, but the value when every other term is 0. An interaction's is a ratio of ratios."
    )
    if getattr(model, "is_ordinal", False):
        name = name if model.link.name == "logit" else "Reciprocal hazard ratios"
        guide = "Above 1 means higher categories, by the same ratio wherever the scale is cut."
    return Table(caption=f"{name}, with {_intervals(alpha)}", rows=rows, guide=guide)


def checks(result: Any, *_: Any) -> Table:
    return Table(
        caption="Checks of the assumptions, with advice",
        rows=result.checks(),
        guide="A test fails below p = 0.01, and a rule of thumb has no p-value. In a small study the "
        "checks have little power, so passing one does not show that the assumption holds.",
    )


def _look_back(result: Any, values: Values, alpha: float) -> Table:
    return Table(
        caption=f"Reports by day before a negative test, with {_intervals(alpha)}",
        rows=result.look_back(alpha=alpha),
        guide=LOOK_BACK_GUIDE,
    )


def _honesty(result: Any, *_: Any) -> Table:
    return Table(
        caption="Honesty",
        rows=result.honesty(),
        guide="The median is that of a subject's probability of reporting a day of use, and sd the "
        "standard deviation of its log odds. The gain is in log-likelihood, over equal honesty.",
    )


def _proportional_odds(result: Any, *_: Any) -> Table:
    if not hasattr(result, "proportional_odds"):
        raise InputError("Only family='ordinal' assumes proportional odds.")
    return Table(
        caption="Score tests of proportional odds",
        rows=result.proportional_odds(),
        guide="A small p-value says that the term moves some parts of the scale more than others, so "
        "that one odds ratio does not describe it.",
    )


def _means(result: Any, values: Values, alpha: float) -> Table:
    by = values["means"]
    rows = result.means(by, alpha=alpha)
    kind = "probabilities" if rows.index.nlevels > len(by) else "means"
    return Table(
        caption=f"Adjusted {kind} by {' and '.join(by)}, with {_intervals(alpha)}",
        rows=rows,
        guide="Each is the mean that the model predicts if every row had these values, and its own "
        "other covariates. Overlapping intervals do not show that two means are equal: test their "
        "difference as a contrast.",
        plot=lambda: result.plot_means(by, alpha=alpha),
    )


def _by_term(rows: "pd.DataFrame") -> "pd.DataFrame":
    """The first level of the index is the term. A response with categories has a second."""
    return rows.rename_axis(["term", *rows.index.names[1:]])


def _marginal_effects(result: Any, values: Values, alpha: float) -> Table:
    return Table(
        caption=f"Average marginal effects, with {_intervals(alpha)}",
        rows=_by_term(result.marginal_effects(alpha=alpha)),
        guide="Each is on the scale of the response: the average slope for a number, and the average "
        "change from the reference level for a factor.",
    )


def _contrasts(result: Any, values: Values, alpha: float) -> Table:
    import pandas as pd

    scale = contrast_scale(values)
    rows = {
        label: result.contrast(*sides, scale=scale, alpha=alpha)
        for label, sides in contrast_sides(result, values).items()
    }
    by_category = next(iter(rows.values())).ndim == 2
    return Table(
        caption=f"Contrasts ({scale}), with {_intervals(alpha)}",
        rows=_by_term(pd.concat(rows) if by_category else pd.DataFrame(rows).T),
        guide="Each compares the average predicted mean under the first setting with that under the "
        "second. Covariates that are not named keep their values.",
    )


def _sensitivity(result: Any, values: Values, alpha: float) -> Table:
    arguments = [values["sensitivity"]] if values["sensitivity"] else []
    among = {"among": typed(result, values["among"])} if "among" in values else {}
    rows = result.sensitivity(*arguments, **among, alpha=alpha)
    labels = list(rows.columns[: list(rows.columns).index("term") + 1])
    return Table(
        caption=f"Refits under other assumptions, with {_intervals(alpha)}",
        rows=rows.set_index(labels),
        guide="A conclusion that holds over the whole plausible range does not rest on the assumption. "
        "Where a refit failed, the note says why.",
        plot=lambda: result.plot_sensitivity(table=rows),
    )


def _tipping_point(result: Any, values: Values, alpha: float) -> Table:
    import pandas as pd

    among = typed(result, values["tipping_among"]) if "tipping_among" in values else None
    terms = values["tipping_point"]
    tilts = [result.tipping_point(term, among=among, alpha=alpha) for term in terms]
    return Table(
        caption="Tipping points",
        rows=pd.DataFrame({"tilt": tilts}, pd.Index(terms, name="term")),
        guide="This is the tilt nearest to 0 at which the term's 95% interval first reaches zero. "
        "It is 0 if the interval contains zero under dropout at random, and empty if no tilt in the "
        "range searched makes it reach zero.",
    )


TABLES = (
    TableKind("checks", checks),
    TableKind("look_back", _look_back, models=("misreport",)),
    TableKind("ratios", ratios, can_pool=True),
    TableKind("means", _means, can_pool=True),
    TableKind("marginal_effects", _marginal_effects, can_pool=True),
    TableKind("contrast", _contrasts, ("versus", "contrast_scale"), can_pool=True),
    TableKind("proportional_odds", _proportional_odds, models=("gee", "ipw")),
    TableKind("sensitivity", _sensitivity, ("among",), models=("ipw",)),
    TableKind("sensitivity", _sensitivity, models=("misreport", "count-error")),
    TableKind("tipping_point", _tipping_point, ("tipping_among",), models=("ipw",)),
    TableKind("honesty", _honesty, models=("misreport",)),
)


def _kinds(model: str) -> list[TableKind]:
    return [kind for kind in TABLES if model in (kind.models or [model])]


def table_keywords(model: str) -> set[str]:
    return {keyword for kind in _kinds(model) for keyword in (kind.name, *kind.others)}


def asked_for(model: str, values: Values) -> list[TableKind]:
    """The tables that these options ask for, once the options are known to go together."""
    asked = [kind for kind in _kinds(model) if values.get(kind.name, False) is not False]
    used = {keyword for kind in asked for keyword in kind.others}
    for keyword in (keyword for keyword in values if keyword not in used):
        if owners := [f"{kind.name}=" for kind in _kinds(model) if keyword in kind.others]:
            raise InputError(f"{keyword}= goes with {' or '.join(owners)}, which was not given.")
    for kind in asked:
        if "imputation" in values and not kind.can_pool:
            raise InputError(f"{kind.name}= cannot be pooled over imputation=.")
    if "contrast" in values and len(values.get("versus", ())) not in (1, len(values["contrast"])):
        raise InputError("Give versus= once, or once for each contrast=.")
    return asked
