"""The further tables that an analysis can ask for.

To add one, write a function in `table_makers.py`, and make a
`TableKind` of it with its options. List that in `TABLES`, and in `FOR_EVERY_MODEL` or in the declarations
of the models that have it. It then has a place in every format and report.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from longee.analysis import table_makers as makers
from longee.analysis.table_makers import ResultTable, Values
from longee.errors import InputError

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class TableKind:
    """A table that an analysis can ask for, with the function that makes it.

    The option `name` asks for the table, and the options `companions` go with it. With `can_pool`,
    the table can also be made from fits that are pooled over imputations.
    """

    name: str
    make: Callable[[Any, Values, float], ResultTable]
    companions: tuple[str, ...] = ()
    can_pool: bool = False


CHECKS = TableKind("checks", makers.checks)
LOOK_BACK = TableKind("look_back", makers.look_back_table)
AVERAGES = (
    TableKind("ratios", makers.ratios, can_pool=True),
    TableKind("means", makers.means_table, ("averaging", "covariates"), can_pool=True),
    TableKind(
        "differences",
        makers.differences_table,
        ("by", "adjust", "contrast_scale", "averaging", "covariates"),
        can_pool=True,
    ),
    TableKind("term_tests", makers.term_tests_table, can_pool=True),
    TableKind("joint", makers.joint_table, ("at",), can_pool=True),
    TableKind("marginal_effects", makers.marginal_effects_table, ("covariates",), can_pool=True),
    TableKind(
        "contrast",
        makers.contrasts_table,
        ("versus", "contrast_scale", "covariates"),
        can_pool=True,
    ),
)
PROPORTIONAL_ODDS = TableKind("proportional_odds", makers.proportional_odds_table)
# For dropout that is not at random: a weighted fit's tilts, or an imputation's deltas.
NOT_AT_RANDOM = (
    TableKind("sensitivity", makers.sensitivity_table, ("target", "among")),
    TableKind("tipping_point", makers.tipping_point_table, ("tipping_among",)),
)
# For other rates of misreporting, or other error variances.
OTHER_ERRORS = TableKind("sensitivity", makers.sensitivity_table, ("target",))
HONESTY = TableKind("honesty", makers.honesty_table)
OF_VARIANCES = (
    TableKind("variance_components", makers.variance_components_table),
    TableKind("icc", makers.icc_table),
    TableKind("random_effects", makers.random_effects_table),
)

FOR_EVERY_MODEL = (CHECKS, *AVERAGES)
# The order in which they are shown.
TABLES = (
    CHECKS,
    LOOK_BACK,
    *AVERAGES,
    *OF_VARIANCES,
    PROPORTIONAL_ODDS,
    *NOT_AT_RANDOM,
    OTHER_ERRORS,
    HONESTY,
)


def table_keywords(kinds: Iterable[TableKind]) -> set[str]:
    return {keyword for kind in kinds for keyword in (kind.name, *kind.companions)}


def asked_for(offered: Iterable[TableKind], values: Values) -> list[TableKind]:
    """The tables that these options ask for, once the options are known to go together.

    `offered` are those that the model has. An analysis that imputes has those of its imputations too.
    """
    of_imputations = NOT_AT_RANDOM if "impute" in values else ()
    available = {*offered, *of_imputations}
    kinds = [kind for kind in TABLES if kind in available]
    asked = [kind for kind in kinds if values.get(kind.name, False) is not False]
    used = {keyword for kind in asked for keyword in kind.companions}
    for keyword in values:
        owners = [f"{kind.name}=" for kind in kinds if keyword in kind.companions]
        if owners and keyword not in used:
            raise InputError(f"{keyword}= goes with {' or '.join(owners)}, which was not given.")
    for kind in asked:
        if "imputation" in values and not kind.can_pool:
            raise InputError(f"{kind.name}= cannot be pooled over imputation=.")
        if "impute" in values and not (kind.can_pool or kind in (CHECKS, *of_imputations)):
            raise InputError(f"{kind.name}= cannot be pooled over impute=.")
    if "contrast" in values and len(values.get("versus", ())) not in (1, len(values["contrast"])):
        raise InputError("Give versus= once, or once for each contrast=.")
    return asked
