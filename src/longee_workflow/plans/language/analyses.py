"""A plan's analyses, each with what it takes from `common`."""

import math
from dataclasses import dataclass
from typing import Any

from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import MODELS, model_named, parse_options
from longee.options import number_between, suggestion
from longee_workflow.plans.language.document import Document, Place
from longee_workflow.plans.language.functions import checked_reference

OWN_KEYS = ("model", "function", "formula", "truth")
# A function is given a table, so it takes only what says which.
FUNCTION_OPTIONS = ("id", "time", *READING)
_MOST_ANALYSES = 200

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
    """It has a `model` and a `formula`, or a `function`.

    `stated` is its keys as the plan has them, `places` says where, and `options` are parsed.
    """

    name: str
    model: str | None
    formula: str
    function: str | None
    options: dict[str, Any]
    truth: float | None
    stated: dict[str, Any]
    places: dict[str, Place]

    def place(self, key: str) -> Place:
        return self.places.get(key, self.places[""])


def read_analyses(document: Document, common: Any, given: Any) -> tuple[Analysis, ...]:
    common = document.mapping(common, ("common",), [*OWN_KEYS, *OPTIONS])
    given = document.mapping(given, ("analyses",))
    if not 0 < len(given) <= _MOST_ANALYSES:
        raise document.error(("analyses",), f"A plan has from 1 to {_MOST_ANALYSES} analyses.")
    analyses: dict[str, Analysis] = {}
    for name, own in given.items():
        place = ("analyses", name)
        if name is None or not str(name).strip() or str(name) in analyses:
            raise document.error(place, "Each analysis needs a name of its own.")
        own = document.mapping({} if own is None else own, place)
        analyses[str(name)] = _analysis(document, place, common, own)
    taken = {key for one in analyses.values() for key in _keys(one.model)}
    for key in common:
        if key not in taken and common[key] is not None:
            raise document.error(("common", key), f"No analysis takes {key!r}. {_owners(key)}")
    return tuple(analyses.values())


def _keys(model: str | None) -> list[str]:
    if model is None:
        return ["model", "function", "truth", *FUNCTION_OPTIONS]
    return [*OWN_KEYS, *model_named(model).options]


def _owners(key: str) -> str:
    models = [model.name for model in MODELS.values() if key in ("formula", *model.options)]
    return f"It belongs to {', '.join(models)}." if models else ""


def _merged(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    dropped = {other for key in own if own[key] is not None for other in _REPLACES.get(key, ())}
    if own.get("contrast", "") is None:
        dropped.update(_CONTRAST)
    merged = {key: one for key, one in common.items() if key not in dropped} | own
    return {key: one for key, one in merged.items() if one is not None}


def _analysis(
    document: Document, place: Place, common: dict[str, Any], own: dict[str, Any]
) -> Analysis:
    places = {key: ("common", key) for key in common} | {key: (*place, key) for key in own}
    stated = _merged(common, own)
    if ("model" in stated) == ("function" in stated):
        document.mapping(own, place, [*OWN_KEYS, *OPTIONS])
        raise document.error(place, f"Give either `model` ({', '.join(MODELS)}) or `function`.")
    with document.blaming(place, places):
        model = model_named(stated["model"]).name if "model" in stated else None
    keys = _keys(model)
    for key in own:
        if key not in keys and (key in stated or key not in OPTIONS):
            raise document.error(
                places[key],
                f"{f'The model {model}' if model else 'A function'} has no key {key!r}. "
                f"{_owners(key) or suggestion(key, keys)}",
            )
    stated = {key: one for key, one in stated.items() if key in keys}
    options = {}
    for key in (key for key in stated if key not in OWN_KEYS):
        with document.blaming(places[key]):
            option = (model_named(model).options if model else OPTIONS)[key]
            options[key] = option.parse(key, stated[key])
            if option.choices and isinstance(options[key], str):
                option.chosen(key, options[key])
    with document.blaming(place, places):
        truth = number_between("truth", stated["truth"], -math.inf) if "truth" in stated else None
        if model is None:
            checked_reference(stated["function"])
        else:
            document.mapping(stated, place, required=["formula"])
            OPTIONS["dropout"].parse("formula", stated["formula"])
            options = parse_options(model, options)
            if len(options.get("contrast", ())) + ("term" in options) != 1:
                raise document.error(
                    place, "An analysis has one target: give `contrast` with `versus`, or `term`."
                )
    return Analysis(
        name=str(place[-1]),
        model=model,
        formula=stated.get("formula", ""),
        function=stated.get("function"),
        options=options,
        truth=truth,
        stated={key: one for key, one in stated.items() if key != "truth"},
        places={"": place} | {key: places[key] for key in stated},
    )
