"""The models by name, and the options that each takes."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import longee
from longee.analysis.definitions import OPTIONS, READING, Option
from longee.analysis.tables import asked_for, table_keywords
from longee.errors import InputError
from longee.options import choose, suggestion

# The options of an imputation, with the keyword of `impute` that each stands for.
IMPUTING = {
    "impute": "strategy",
    "impute_model": "formula",
    "impute_corr": "corr",
    "impute_equal_variances": "equal_variances",
    **{keyword: keyword for keyword in ("control", "delta", "planned_end", "draws")},
}


@cache
def keywords_of(function: str) -> dict[str, bool]:
    """A public function's keywords, and whether each is required.

    They are read from its source, since importing it would make help wait for pandas.
    """
    source = files(longee).joinpath(longee._HOMES[function].replace(".", "/") + ".py")
    (signature,) = (
        node.args
        for node in ast.parse(source.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == function
    )
    pairs = zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
    return {keyword.arg: default is None for keyword, default in pairs}


@dataclass(frozen=True)
class ModelDeclaration:
    """A model's name in the shell and in plans, with the public `function` that fits it."""

    name: str
    function: str
    description: str
    methods: str = ""
    can_impute: bool = False

    @property
    def keywords(self) -> dict[str, bool]:
        return keywords_of(self.function)

    @property
    def required(self) -> list[str]:
        return [keyword for keyword, is_required in self.keywords.items() if is_required]

    @cached_property
    def options(self) -> dict[str, Option]:
        accepted = {*self.keywords, "imputation", "term", *table_keywords(self.name), *READING}
        if self.can_impute:
            accepted |= {*IMPUTING, *table_keywords("impute")}
        return {keyword: option for keyword, option in OPTIONS.items() if keyword in accepted}


MODELS = {
    model.name: model
    for model in (
        ModelDeclaration("gee", "gee", "Generalized estimating equations.", can_impute=True),
        ModelDeclaration(
            "mmrm", "mmrm", "The mixed model for repeated measures, by REML.", can_impute=True
        ),
        ModelDeclaration(
            "ipw",
            "ipw_gee",
            "Weighted GEE, for responses missing at random.",
            "residual (default), doubly-robust or published",
        ),
        ModelDeclaration(
            "misreport",
            "misreport_gee",
            "Daily self-reports, corrected by an occasional test.",
            "pooled (default), varying or published",
        ),
        ModelDeclaration(
            "mean-covariance",
            "mean_covariance_gee",
            "The mean and the covariance together, with or without dropout.",
            "innovation (default) or published",
            can_impute=True,
        ),
        ModelDeclaration(
            "count-error",
            "count_error_gql",
            "Counts whose covariates are measured with error.",
            "unbiased (default) or published",
        ),
    )
}


def model_named(name: str) -> ModelDeclaration:
    return MODELS[choose("model", name, list(MODELS))]


def checked(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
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
            raise InputError(f"The model {model.name} needs {keyword}=. {OPTIONS[keyword].help}")
    if "impute" not in values:
        need_impute = {*IMPUTING, *table_keywords("impute")} - {
            *model.keywords,
            *table_keywords(model.name),
        }
        for keyword in values:
            if keyword in need_impute:
                raise InputError(f"{keyword}= goes with impute=, which was not given.")
    elif "time" not in values:
        raise InputError("impute= needs time=, the column of planned visits.")
    elif "imputation" in values:
        raise InputError("Give impute= to make imputations or imputation= to read them, not both.")
    asked_for(model.name, values)
    return values
