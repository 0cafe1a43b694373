"""Each model's one declaration: its name, its estimator, its options, and its assumptions in words."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from longee import choices
from longee.analysis import tables
from longee.analysis.definitions import OPTIONS, READING, Option
from longee.analysis.tables import TableKind, asked_for, table_keywords
from longee.errors import InputError
from longee.options import choose, suggestion

if TYPE_CHECKING:
    from longee.results.result import Result

# The options of an imputation, with the keyword of `impute` that each stands for.
IMPUTING = {
    "impute": "strategy",
    "impute_model": "formula",
    "impute_corr": "corr",
    "impute_equal_variances": "equal_variances",
    "impute_covariance_by": "covariance_by",
    **{keyword: keyword for keyword in ("control", "delta", "planned_end", "draws")},
}


class Keyword(NamedTuple):
    """A keyword of an estimator, with the names that its annotation allows, and its default name."""

    is_required: bool
    choices: tuple[str, ...]
    default: str | None


@cache
def _keywords_of(estimator: str) -> dict[str, Keyword]:
    """An estimator's keywords. They are read from its source, since importing it would delay help."""
    module, _, function = estimator.partition(":")
    package, *parts = module.split(".")
    source = files(package).joinpath("/".join(parts) + ".py")
    (signature,) = (
        node.args
        for node in ast.parse(source.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == function
    )
    keywords = {}
    for argument, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True):
        types = [node.id for node in ast.walk(argument) if isinstance(node, ast.Name)]
        names = tuple(name for hint in types for name in get_args(getattr(choices, hint, None)))
        value = getattr(default, "value", None)
        keywords[argument.arg] = Keyword(
            default is None, names, value if isinstance(value, str) else None
        )
    return keywords


@dataclass(frozen=True, kw_only=True)
class ModelDeclaration:
    """All that the shell, plans and reports know of a model.

    What a report says of a model has no default, so that no model is given another's assumptions.

    Attributes
    ----------
    name
        Its name in the shell and in plans.
    estimator
        The public function that fits it, as "module:function". Its keywords are the model's options.
    description, in_words
        A sentence for help, and what follows "used" in a protocol.
    missing_responses
        What it assumes of missed visits, unless the analysis has a model for them or imputes them.
    assumptions
        What else it assumes, beyond independent units and a right formula for the mean.
    rests_on_covariance
        Whether the estimates need the covariance to be right. Otherwise it is only a working one.
    truth_family
        In a rehearsal, a target's truth is its value in a GEE of a large and flawless trial. This is
        that GEE's family, unless the analysis names one.
    defaults
        The default names that its signature does not show, by keyword.
    extra_tables
        The tables that it has beyond those of every model.
    remark
        A sentence that a report puts after its estimate.
    """

    name: str
    estimator: str
    description: str
    in_words: str
    missing_responses: str
    assumptions: tuple[str, ...]
    rests_on_covariance: bool
    truth_family: choices.FamilyName
    defaults: tuple[tuple[str, str], ...] = ()
    extra_tables: tuple[TableKind, ...] = ()
    can_impute: bool = False
    remark: str = ""

    @property
    def function(self) -> Callable[..., "Result"]:
        module, _, name = self.estimator.partition(":")
        return getattr(import_module(module), name)

    @property
    def keywords(self) -> dict[str, Keyword]:
        return _keywords_of(self.estimator)

    @property
    def required(self) -> list[str]:
        return [name for name, keyword in self.keywords.items() if keyword.is_required]

    @property
    def tables(self) -> tuple[TableKind, ...]:
        return (*tables.FOR_EVERY_MODEL, *self.extra_tables)

    @cached_property
    def options(self) -> dict[str, Option]:
        """The options that the model takes, each with the model's own choices and default."""
        accepted = {*self.keywords, "imputation", "term", *table_keywords(self.tables), *READING}
        if self.can_impute:
            accepted |= {*IMPUTING, *table_keywords(tables.NOT_AT_RANDOM)}
        options = {name: option for name, option in OPTIONS.items() if name in accepted}
        for name, keyword in self.keywords.items():
            if names := keyword.choices or options[name].choices:
                default = dict(self.defaults).get(name, keyword.default)
                options[name] = replace(options[name], choices=names, default=default)
        return options


_BY_COVARIATES_ALONE = (
    "A missed visit may depend on the formula's covariates, but not on any response."
)
_BY_SEEN_RESPONSES = (
    "Missing at random: a missed visit may depend on responses that were seen, but on no other."
)

_REML_DEFAULTS = (("se", "kenward-roger"), ("reference", "satterthwaite"))

GEE = ModelDeclaration(
    name="gee",
    estimator="longee.estimators.gee.api:gee",
    description="Generalized estimating equations.",
    in_words="generalized estimating equations",
    missing_responses=_BY_COVARIATES_ALONE,
    assumptions=(),
    rests_on_covariance=False,
    truth_family="gaussian",
    extra_tables=(tables.PROPORTIONAL_ODDS,),
    can_impute=True,
)
MMRM = ModelDeclaration(
    name="mmrm",
    estimator="longee.estimators.mmrm.api:mmrm",
    description="The mixed model for repeated measures, by REML.",
    in_words="a mixed model for repeated measures",
    missing_responses=_BY_SEEN_RESPONSES,
    assumptions=("The responses are roughly normal, with the stated structure of covariance.",),
    rests_on_covariance=True,
    truth_family="gaussian",
    defaults=_REML_DEFAULTS,
    extra_tables=tables.OF_VARIANCES,
    can_impute=True,
)
MIXED = ModelDeclaration(
    name="mixed",
    estimator="longee.estimators.mixed.api:mixed",
    description="A linear mixed model, with random effects for subjects and sites, by REML.",
    in_words="a linear mixed model",
    missing_responses=_BY_SEEN_RESPONSES,
    assumptions=(
        "The responses and the random effects are roughly normal, the random terms describe the "
        "covariance, and the residuals have one variance.",
    ),
    rests_on_covariance=True,
    truth_family="gaussian",
    defaults=_REML_DEFAULTS,
    extra_tables=tables.OF_VARIANCES,
    can_impute=True,
)
IPW = ModelDeclaration(
    name="ipw",
    estimator="longee.estimators.ipw.api:ipw_gee",
    description="Weighted GEE, for responses missing at random.",
    in_words="inverse-probability-weighted GEE",
    missing_responses="Missing at random: the chance of being seen depends only on the covariates.",
    assumptions=(),
    rests_on_covariance=False,
    truth_family="gaussian",
    extra_tables=(tables.PROPORTIONAL_ODDS, *tables.NOT_AT_RANDOM),
)
MISREPORT = ModelDeclaration(
    name="misreport",
    estimator="longee.estimators.misreport.api:misreport_gee",
    description="Daily self-reports, corrected by an occasional test.",
    in_words="GEE corrected for misreporting",
    missing_responses=_BY_COVARIATES_ALONE,
    assumptions=(
        "The rates of misreporting are as stated, or as the tests show. A test finds use within "
        "its window, and whether a day is tested does not depend on the use.",
    ),
    rests_on_covariance=False,
    truth_family="binomial",
    extra_tables=(tables.LOOK_BACK, tables.OTHER_ERRORS, tables.HONESTY),
    remark="It is corrected for misreporting, and so is about what happened, not what was reported.",
)
MEAN_COVARIANCE = ModelDeclaration(
    name="mean-covariance",
    estimator="longee.estimators.mean_covariance.api:mean_covariance_gee",
    description="The mean and the covariance together, with or without dropout.",
    in_words="joint GEE for the mean and the covariance",
    missing_responses="A missed visit may depend on responses that were seen, if the models for the "
    "covariance are right, but on no other.",
    assumptions=(),
    rests_on_covariance=False,
    truth_family="gaussian",
    can_impute=True,
)
COUNT_ERROR = ModelDeclaration(
    name="count-error",
    estimator="longee.estimators.count_error.api:count_error_gql",
    description="Counts whose covariates are measured with error.",
    in_words="quasi-likelihood corrected for covariate error",
    missing_responses=_BY_COVARIATES_ALONE,
    assumptions=(),
    rests_on_covariance=False,
    truth_family="poisson",
    extra_tables=(tables.OTHER_ERRORS,),
)

MODELS = {
    model.name: model for model in (GEE, MMRM, MIXED, IPW, MISREPORT, MEAN_COVARIANCE, COUNT_ERROR)
}


def model_named(name: str) -> ModelDeclaration:
    return MODELS[choose("model", name, list(MODELS))]


def parse_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The parsed options, after every check that needs no data. An option that is None is left out."""
    model = model_named(name)
    values = {}
    for keyword, raw in options.items():
        if raw is None:
            continue
        if keyword not in model.options:
            owners = [owner.name for owner in MODELS.values() if keyword in owner.options]
            advice = f"It belongs to {', '.join(owners)}." if owners else ""
            raise InputError(
                f"The model {model.name} has no option {keyword!r}. "
                f"{advice or suggestion(keyword, model.options)}"
            )
        values[keyword] = model.options[keyword].parse(keyword, raw)
    for keyword in model.required:
        if keyword not in values:
            raise InputError(
                f"The model {model.name} needs {keyword}=. {model.options[keyword].help}"
            )
    if "impute" not in values:
        need_impute = {*IMPUTING, *table_keywords(tables.NOT_AT_RANDOM)} - {
            *model.keywords,
            *table_keywords(model.tables),
        }
        for keyword in values:
            if keyword in need_impute:
                raise InputError(f"{keyword}= goes with impute=, which was not given.")
    elif "time" not in values:
        raise InputError("impute= needs time=, the column of planned visits.")
    elif "imputation" in values:
        raise InputError("Give impute= to make imputations or imputation= to read them, not both.")
    asked_for(model.tables, values)
    return values
