"""The further tables of `longee fit`, each declared once with its flag.

To add one, write a function from a result and its flags' values to a `Table`, and list it in
`TABLES`. It then has its flags, and a place in every format and in the report.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from longee.cli.flags import Flag, as_flags
from longee.errors import InputError
from longee.options import choose

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from longee.results.result import Result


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
    def flat(self) -> "pd.DataFrame":
        """The labels as the first columns. A covariate named like another column gains a `_`."""
        taken = {*self.rows.columns}
        names = [f"{name}_" if name in taken else name for name in self.rows.index.names]
        return self.rows.rename_axis(names).reset_index()


@dataclass(frozen=True, kw_only=True)
class TableKind:
    """The first flag asks for the table, and names it. `models` is empty if all have it.

    With `can_pool`, it can also be made from fits that are pooled over imputations.
    """

    flags: Mapping[str, Flag]
    make: Callable[..., Table]
    models: tuple[str, ...] = ()
    can_pool: bool = False

    @property
    def name(self) -> str:
        return next(iter(self.flags))


def ratios(result: "Result", ratios: bool = True) -> Table:
    model = result._model
    rows = result.ratios()
    if model.link.name == "log":
        name = _LOG_RATIOS.get(model.family.name, "Ratios of means")
    else:
        name = "Odds ratios" if model.link.name == "logit" else "Hazard ratios"
    if model.details.get("Family", "").startswith("ordinal"):
        name = name if model.link.name == "logit" else "Reciprocal hazard ratios"
        return Table(
            caption=f"{name}, with 95% intervals",
            rows=rows,
            guide="Above 1 means higher categories, by the same ratio wherever the scale is cut.",
        )
    return Table(
        caption=f"{name}, with 95% intervals",
        rows=rows,
        guide="These are the exponentiated coefficients, so 1 means no effect. The intercept's row "
        "is not a ratio, but the value when every other term is 0. An interaction's is a ratio of ratios.",
    )


def checks(result: "Result", checks: bool = True) -> Table:
    rows = result.checks()
    return Table(
        caption="Checks of the assumptions, with advice",
        rows=rows.assign(advice=[as_flags(advice) for advice in rows["advice"]]),
        guide="A test fails below p = 0.01, and a rule of thumb has no p-value. In a small study the "
        "checks have little power, so passing one does not show that the assumption holds.",
    )


def look_back(result: Any, look_back: bool = True) -> Table:
    return Table(
        caption="Reports by day before a negative test, with 95% intervals",
        rows=result.look_back(),
        guide=LOOK_BACK_GUIDE,
    )


def _means(result: Any, means: list[str]) -> Table:
    rows = result.means(means)
    kind = "probabilities" if rows.index.nlevels > len(means) else "means"
    return Table(
        caption=f"Adjusted {kind} by {' and '.join(means)}, with 95% intervals",
        rows=rows,
        guide="Each is the mean that the model predicts if every row had these values, and its own "
        "other covariates. Overlapping intervals do not show that two means are equal: test their "
        "difference as a contrast.",
        plot=lambda: result.plot_means(means),
    )


def _by_term(rows: "pd.DataFrame") -> "pd.DataFrame":
    """The first level of the index is the term. A response with categories has a second."""
    return rows.rename_axis(["term", *rows.index.names[1:]])


def _proportional_odds(result: Any, proportional_odds: bool) -> Table:
    if not hasattr(result, "proportional_odds"):
        raise InputError("Only family='ordinal' assumes proportional odds.")
    return Table(
        caption="Score tests of proportional odds",
        rows=result.proportional_odds(),
        guide="A small p-value says that the term moves some parts of the scale more than others, so "
        "that one odds ratio does not describe it.",
    )


def _marginal_effects(result: "Result", marginal_effects: bool) -> Table:
    return Table(
        caption="Average marginal effects, with 95% intervals",
        rows=_by_term(result.marginal_effects()),
        guide="Each is on the scale of the response: the average slope for a number, and the average "
        "change from the reference level for a factor.",
    )


def _contrasts(
    result: "Result",
    contrast: list[Mapping[str, str]],
    versus: list[Mapping[str, str]] | None = None,
    contrast_scale: Any = "difference",
) -> Table:
    import pandas as pd

    if versus is None or len(versus) not in (1, len(contrast)):
        raise InputError("Give --versus once, or once for each --contrast.")
    rows: dict[str, Any] = {}
    for number, setting in enumerate(contrast):
        # A visit that only --contrast names is meant for both sides.
        other = {**setting, **versus[number % len(versus)]}
        label = " versus ".join(
            ", ".join(f"{k}={v}" for k, v in s.items()) for s in (setting, other)
        )
        rows[label] = result.contrast(
            _typed(result, setting), _typed(result, other), scale=contrast_scale
        )
    by_category = next(iter(rows.values())).ndim == 2
    scale = choose("contrast_scale", contrast_scale, ("difference", "ratio", "odds-ratio"))
    return Table(
        caption=f"Contrasts ({scale}), with 95% intervals",
        rows=_by_term(pd.concat(rows) if by_category else pd.DataFrame(rows).T),
        guide="Each compares the average predicted mean under the first setting with that under the "
        "second. Covariates that are not named keep their values.",
    )


def _sensitivity(
    result: Any, sensitivity: list[float], among: list[Mapping[str, str]] | None = None
) -> Table:
    arguments = [sensitivity] if sensitivity else []
    if among and len(among) > 1:
        raise InputError("Give --among once, as in arm=drug,site=2.")
    rows = result.sensitivity(*arguments, **({"among": _typed(result, among[0])} if among else {}))
    labels = list(rows.columns[: list(rows.columns).index("term") + 1])
    return Table(
        caption="Refits under other assumptions, with 95% intervals",
        rows=rows.set_index(labels),
        guide="A conclusion that holds over the whole plausible range does not rest on the assumption. "
        "Where a refit failed, the note says why.",
        plot=lambda: result.plot_sensitivity(table=rows),
    )


def _tipping_point(
    result: Any, tipping_point: list[str], tipping_among: list[Mapping[str, str]] | None = None
) -> Table:
    import pandas as pd

    if tipping_among and len(tipping_among) > 1:
        raise InputError("Give --tipping-among once, as in arm=drug,site=2.")
    among = _typed(result, tipping_among[0]) if tipping_among else None
    tilts = [result.tipping_point(term, among=among) for term in tipping_point]
    return Table(
        caption="Tipping points",
        rows=pd.DataFrame({"tilt": tilts}, pd.Index(tipping_point, name="term")),
        guide="This is the tilt nearest to 0 at which the term's 95% interval first reaches zero. "
        "It is 0 if the interval contains zero under dropout at random, and empty if no tilt in the "
        "range searched makes it reach zero.",
    )


def _sensitivity_flag(values: str) -> dict[str, Flag]:
    help = f"Add refits at these {values}, as in 0,0.1,0.2, or at those of 'default'."
    return {"sensitivity": Flag(str, "NUMBERS", help, "numbers")}


def _typed(result: "Result", setting: Mapping[str, str]) -> dict[str, Any]:
    """The values as the fitted columns hold them."""
    from longee.io.values.labels import level_spelt

    frame = result._model.panel.frame
    return {
        name: level_spelt(text, list(frame[name].dropna().unique()[:1000]))
        if name in frame
        else text
        for name, text in setting.items()
    }


def _setting(help: str) -> Flag:
    return Flag(list[str], "COLUMN=VALUE,...", f"{help} Repeatable.", "settings")


TABLES = (
    TableKind(
        flags={"checks": Flag(bool, "", "Add the checks of the assumptions, with their advice.")},
        make=checks,
    ),
    TableKind(
        flags={
            "look_back": Flag(bool, "", "Add the share of reports by day before a negative test.")
        },
        make=look_back,
        models=("misreport",),
    ),
    TableKind(
        flags={"ratios": Flag(bool, "", "Add odds, risk or rate ratios, for a logit or log link.")},
        make=ratios,
        can_pool=True,
    ),
    TableKind(
        flags={
            "means": Flag(
                list[str], "COLUMNS", "Add adjusted means by these, as in arm,visit.", "columns"
            )
        },
        make=_means,
        can_pool=True,
    ),
    TableKind(
        flags={"marginal_effects": Flag(bool, "", "Add each covariate's average marginal effect.")},
        make=_marginal_effects,
        can_pool=True,
    ),
    TableKind(
        flags={
            "contrast": _setting("Add the contrast of this setting with that of --versus."),
            "versus": _setting("The other side of a contrast."),
            "contrast_scale": Flag(str, "NAME", "difference (default), ratio or odds-ratio."),
        },
        make=_contrasts,
        can_pool=True,
    ),
    TableKind(
        flags={
            "proportional_odds": Flag(bool, "", "Add tests of an ordinal fit's proportional odds.")
        },
        make=_proportional_odds,
        models=("gee", "ipw"),
    ),
    TableKind(
        flags=_sensitivity_flag("tilts")
        | {"among": Flag(list[str], "COLUMN=VALUE", "Tilt only these rows.", "settings")},
        make=_sensitivity,
        models=("ipw",),
    ),
    TableKind(
        flags={
            "tipping_point": Flag(
                list[str], "TERM", "Add this coefficient's tipping point. Repeatable."
            ),
            "tipping_among": Flag(
                list[str], "COLUMN=VALUE", "For that, tilt only these rows.", "settings"
            ),
        },
        make=_tipping_point,
        models=("ipw",),
    ),
    TableKind(
        flags=_sensitivity_flag("false-negative rates"), make=_sensitivity, models=("misreport",)
    ),
    TableKind(
        flags={"honesty": Flag(bool, "", "Add the spread of honesty that --method varying fits.")},
        make=lambda result, honesty: Table(
            caption="Honesty",
            rows=result.honesty(),
            guide="The median is that of a subject's probability of reporting a day of use, and sd the "
            "standard deviation of its log odds. The gain is in log-likelihood, over equal honesty.",
        ),
        models=("misreport",),
    ),
    TableKind(
        flags=_sensitivity_flag("multiples of the error variance"),
        make=_sensitivity,
        models=("count-error",),
    ),
)


def _kinds(model: str) -> list[TableKind]:
    return [kind for kind in TABLES if model in (kind.models or [model])]


def table_flags(model: str) -> dict[str, Flag]:
    return {keyword: flag for kind in _kinds(model) for keyword, flag in kind.flags.items()}


def asked_for(model: str, values: Mapping[str, Any]) -> list[tuple[TableKind, dict[str, Any]]]:
    """The tables that these flags ask for, each with its own flags' values."""
    asked = []
    for kind in _kinds(model):
        own = {key: values[key] for key in kind.flags if values.get(key, False) is not False}
        if kind.name in own:
            asked.append((kind, own))
        elif own:
            first, needed = (f"--{key.replace('_', '-')}" for key in (next(iter(own)), kind.name))
            raise InputError(f"{first} goes with {needed}, which was not given.")
    return asked
