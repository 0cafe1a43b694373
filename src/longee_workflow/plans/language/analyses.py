"""A plan's analyses, each with what it takes from `common`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from longee.analysis.definitions import OPTIONS, READING, Option
from longee.analysis.models import MODELS, ModelDeclaration, model_named, parse_options
from longee.analysis.targets import TARGET_KEYS
from longee.options import number_between, suggestion
from longee_workflow.plans.language.document import Document, Place
from longee_workflow.plans.language.functions import checked_reference
from longee_workflow.plans.language.numbers import without_spellings
from longee_workflow.plans.language.report_keys import read_texts
from longee_workflow.plans.language.targets import MAIN_TARGET, family_of, label_of, link_of

if TYPE_CHECKING:
    from longee_workflow.plans.language.hypotheses import Hypothesis

# The keys of an analysis that are no options of a model.
OWN_KEYS = ("model", "function", "formula", "truth", "fallback", "subgroups")
# A function is given a table, so it takes only the options that say how to read that table.
FUNCTION_OPTIONS = ("id", "time", *READING)
MAX_ANALYSES = 200
_MAX_FALLBACKS = 20
# What a fallback cannot change, by key.
_FIXED = {
    **dict.fromkeys((*TARGET_KEYS, "covariates", "truth"), "the target"),
    **dict.fromkeys(("missed_as", "trials"), "the response"),
    **dict.fromkeys(
        (*READING, "id", "time", "imputation", "planned_end", "truncate_gaps"), "the rows"
    ),
    **dict.fromkeys(("function", "fallback"), "the kind of analysis"),
    "subgroups": "the subgroups",
}

# What an analysis does not inherit if it has a key of its own, even as null.
_CONTRAST = ("contrast", "versus", "contrast_scale")
_REPLACES = {
    "term": _CONTRAST,
    "contrast": ("term",),
    "function": ("model",),
    "model": ("function",),
}


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One analysis of a plan. It has a `model` and a `formula`, or a `function`.

    `stated` is its keys as the plan has them, `places` says where, and `options` are parsed.
    `targets` has, by name, the options of each thing that is estimated from its one fit. Each of the
    `fallbacks` is a whole analysis. `dunnett` has the families that need the fit's correlations.
    """

    name: str
    model: ModelDeclaration | None
    formula: str
    function: str | None
    options: Mapping[str, Any]
    targets: Mapping[str, Mapping[str, Any]]
    truth: float | None
    stated: Mapping[str, Any]
    places: Mapping[str, Place]
    subgroups: tuple[str, ...] = ()
    fallbacks: tuple["Analysis", ...] = ()
    dunnett: tuple[tuple["Hypothesis", ...], ...] = ()

    @property
    def estimands(self) -> str:
        """All that says what is taken from a fit, as text for a digest."""
        families = [[(member.name, member.claim) for member in family] for family in self.dunnett]
        return repr((self.targets, families))

    def target_label(self, name: str = MAIN_TARGET) -> str:
        """A target's label from the plan alone, for where there is no result to give it."""
        return self.function or label_of(self.targets[name])

    def dunnett_names(self, target: str) -> list[str]:
        """The hypotheses on this target that are under Dunnett's test."""
        return [
            member.name for family in self.dunnett for member in family if member.target == target
        ]

    def place(self, key: str) -> Place:
        """Where the plan gives this key, or else where the analysis starts."""
        return self.places.get(key, self.places[""])

    @property
    def spelt_labels(self) -> dict[str, str]:
        """The options that would be different if a label such as 1.10 were read as a number."""
        labels = {
            key: repr(value)
            for key, value in self.options.items()
            if repr(value) != repr(OPTIONS[key].parse(key, without_spellings(self.stated[key])))
        }
        for number, fallback in enumerate(self.fallbacks):
            labels |= {f"{number}.{key}": text for key, text in fallback.spelt_labels.items()}
        return labels


def read_analyses(document: Document, common: object, by_name: object) -> tuple[Analysis, ...]:
    common = document.mapping(common, ("common",), [*OWN_KEYS, *OPTIONS])
    by_name = document.mapping(by_name, ("analyses",))
    if not 0 < len(by_name) <= MAX_ANALYSES:
        raise document.error(("analyses",), f"A plan has from 1 to {MAX_ANALYSES} analyses.")
    analyses: dict[str, Analysis] = {}
    for name, keys in by_name.items():
        place = ("analyses", name)
        if name is None or not str(name).strip() or str(name) in analyses:
            raise document.error(place, "Each analysis needs a name of its own.")
        keys = document.mapping({} if keys is None else keys, place)
        analyses[str(name)] = _with_fallbacks(document, place, common, keys)
    versions = [
        version for analysis in analyses.values() for version in (analysis, *analysis.fallbacks)
    ]
    taken = {key for version in versions for key in keys_of(version.model)}
    for key in common:
        if key not in taken and common[key] is not None:
            raise document.error(("common", key), f"No analysis takes {key!r}. {_owners(key)}")
    return tuple(analyses.values())


def keys_of(model: ModelDeclaration | None) -> list[str]:
    """The keys that an analysis of this model can have. A `model` of None stands for a function."""
    if model is None:
        return ["model", "function", "truth", *FUNCTION_OPTIONS]
    return [*OWN_KEYS, *model.options]


def parsed_option(key: str, option: Option, raw: object) -> Any:
    """An option's value as the library takes it. A name is checked against the option's choices."""
    value = option.parse(key, raw)
    if option.choices and isinstance(value, str):
        option.chosen(key, value)
    return value


def _owners(key: str) -> str:
    """The sentence that names the models that take this key, or an empty string if none does."""
    models = [model.name for model in MODELS.values() if key in ("formula", *model.options)]
    return f"It belongs to {', '.join(models)}." if models else ""


def _with_inherited_keys(common: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """An analysis's keys, with those of `common` that it neither replaces nor removes."""
    dropped = {
        replaced for key in keys if keys[key] is not None for replaced in _REPLACES.get(key, ())
    }
    if keys.get("contrast", "") is None:
        dropped.update(_CONTRAST)
    merged = {key: value for key, value in common.items() if key not in dropped} | keys
    return {key: value for key, value in merged.items() if value is not None}


def _with_fallbacks(
    document: Document, place: Place, common: dict[str, Any], keys: dict[str, Any]
) -> Analysis:
    """One analysis, with an analysis for each list of changes in its `fallback`."""
    places = {key: ("common", key) for key in common} | {key: (*place, key) for key in keys}
    analysis = _read_analysis(document, place, common, keys, places)
    if "fallback" not in analysis.stated:
        return analysis
    section = analysis.stated["fallback"]
    if not isinstance(section, list) or len(section) > _MAX_FALLBACKS:
        problem = (
            f"This should be a list of up to {_MAX_FALLBACKS} changes, as in [{{corr: toeplitz}}]."
        )
        raise document.error(places["fallback"], problem)
    fallbacks = []
    for number, changes in enumerate(section):
        start = (*places["fallback"], number)
        changes = document.mapping(changes, start, [*OWN_KEYS, *OPTIONS])
        if not changes:
            raise document.error(start, "A fallback must change something.")
        for key in changes.keys() & _FIXED.keys():
            raise document.error((*start, key), f"A fallback cannot change {_FIXED[key]}.")
        changed_places = places | {key: (*start, key) for key in changes}
        changed_keys = keys | changes | {"fallback": None}
        fallback = _read_analysis(document, start, common, changed_keys, changed_places)
        if difference := _other_estimand(analysis, fallback):
            raise document.error(start, f"A fallback cannot change {difference}.")
        fallbacks.append(replace(fallback, name=analysis.name))
    return replace(analysis, fallbacks=tuple(fallbacks))


def _other_estimand(analysis: Analysis, fallback: Analysis) -> str:
    """What a fallback changes, through its model, family or formula, that it may not; or nothing."""

    def facts(version: Analysis) -> dict[str, object]:
        assert version.model is not None
        family = family_of(version.model, version.options)
        kind = family if family in ("ordinal", "nominal") else "number"
        return {
            "the response": (kind, "".join(version.formula.partition("~")[0].split())),
            "the link": link_of(version.model, version.options),
        } | {f"`{key}`": version.options.get(key) for key in _FIXED}

    written = facts(analysis)
    return next((name for name, fact in facts(fallback).items() if fact != written[name]), "")


def _read_analysis(
    document: Document,
    place: Place,
    common: dict[str, Any],
    keys: dict[str, Any],
    places: Mapping[str, Place],
) -> Analysis:
    """Check one analysis's keys, with those that it inherits from `common`, and parse its options."""
    stated = _with_inherited_keys(common, keys)
    if ("model" in stated) == ("function" in stated):
        document.mapping(keys, place, [*OWN_KEYS, *OPTIONS])
        raise document.error(place, f"Give either `model` ({', '.join(MODELS)}) or `function`.")
    with document.blaming(place, places):
        model = model_named(stated["model"]) if "model" in stated else None
    allowed = keys_of(model)
    for key in keys:
        if key not in allowed and (key in stated or key not in (*OWN_KEYS, *OPTIONS)):
            owner = f"The model {model.name}" if model else "A function"
            raise document.error(
                places[key],
                f"{owner} has no key {key!r}. {_owners(key) or suggestion(key, allowed)}",
            )
    stated = {key: value for key, value in stated.items() if key in allowed}
    options = {}
    for key in (key for key in stated if key not in OWN_KEYS):
        with document.blaming(places[key]):
            options[key] = parsed_option(
                key, (model.options if model else OPTIONS)[key], stated[key]
            )
    with document.blaming(place, places):
        truth = number_between("truth", stated["truth"], -math.inf) if "truth" in stated else None
        if model is None:
            checked_reference(stated["function"])
        else:
            document.mapping(stated, place, required=["formula"])
            OPTIONS["dropout"].parse("formula", stated["formula"])
            options = parse_options(model.name, options)
            n_targets = len(options.get("contrast", ())) + (1 if "term" in options else 0)
            if n_targets != 1:
                raise document.error(
                    place, "An analysis has one target: give `contrast` with `versus`, or `term`."
                )
    target = {key: value for key, value in options.items() if key in TARGET_KEYS}
    return Analysis(
        name=str(place[-1]),
        model=model,
        formula=stated.get("formula", ""),
        function=stated.get("function"),
        options=MappingProxyType(options),
        targets=MappingProxyType({MAIN_TARGET: MappingProxyType(target)}),
        truth=truth,
        subgroups=read_texts(document, places.get("subgroups", ()), stated.get("subgroups", [])),
        stated=MappingProxyType({key: value for key, value in stated.items() if key != "truth"}),
        places=MappingProxyType({"": place} | {key: places[key] for key in stated}),
    )
