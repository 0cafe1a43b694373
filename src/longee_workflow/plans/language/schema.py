"""A plan's JSON Schema, for editors.

It accepts every plan that the reader does. It refuses what the reader does for a key's name or for its
value's form. Only the reader sees how keys go together across `common` and the analyses, and what a
formula, a condition or a design's values mean.
"""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

from longee.analysis import kinds
from longee.analysis.definitions import OPTIONS, Option
from longee.analysis.models import MODELS, ModelDeclaration
from longee.choices import ALIASES, MmrmCorrelation
from longee_workflow.plans.language.analyses import MAX_ANALYSES, keys_of
from longee_workflow.plans.language.hypotheses import ALL, ANY, MAX_HYPOTHESES, SIDES
from longee_workflow.plans.language.hypotheses import KEYS as HYPOTHESIS_KEYS
from longee_workflow.plans.language.plan import DATA_OPTIONS, PLAN_FORMAT
from longee_workflow.plans.language.simulation import design_keys
from longee_workflow.plans.language.testing import LISTED_PROCEDURES

Schema = dict[str, Any]

_NULL = {"type": "null"}
_LABEL = {"type": ["string", "number", "boolean"]}
_NOT_NULL = {"not": _NULL}
_TEXTS = {"anyOf": [kinds.TEXT.schema, {"type": "array", "items": kinds.TEXT.schema}]}
_NAME = r"[^\s\d.:][^\s.:]*"
_FUNCTION = {"type": "string", "pattern": rf"^{_NAME}(\.{_NAME})*:{_NAME}$"}
_KINDS = {name.lower(): kind for name, kind in vars(kinds).items() if isinstance(kind, kinds.Kind)}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _optional(description: str, schema: Mapping[str, Any]) -> Schema:
    """The schema of a key with this description, for which null means leaving the key out."""
    return {"description": description, "anyOf": [schema, _NULL]}


def _having(*keys: str) -> Schema:
    """The schema of a mapping that gives each of these keys a value."""
    return {"type": "object", "required": list(keys), "properties": dict.fromkeys(keys, _NOT_NULL)}


def _mapping(properties: Mapping[str, Any], *required: str) -> Schema:
    schema = {"type": "object", "properties": dict(properties), "additionalProperties": False}
    return schema | {"allOf": [_having(*required)]} if required else schema


def _in_any_case(word: str, between: str = "") -> str:
    """A pattern for a word in either case, with `_` or a space for its hyphens."""
    either = {"-": "[-_ ]"} | {sign: f"[{sign}{sign.upper()}]" for sign in word if sign.isalpha()}
    return between.join(either.get(sign, sign) for sign in word)


def _choice_of(names: Iterable[str], aliases: Mapping[str, str] | None = None) -> Schema:
    """The schema of a choice among these names.

    Its list is for an editor's completion, and its pattern has the names' other spellings.
    """
    names = list(names)
    signs = "[^0-9A-Za-z]*"
    spellings = list(map(_in_any_case, names))
    for name in names:
        words = (aliases or {}).get(name, "").split()
        spellings += [f"{signs}{_in_any_case(word, signs)}{signs}" for word in words]
    return {"anyOf": [{"enum": names}, {"type": "string", "pattern": f"^({'|'.join(spellings)})$"}]}


class _Definitions:
    """The parts of the schema that several keys share."""

    def __init__(self) -> None:
        self.by_name: Schema = {name: kind.schema for name, kind in _KINDS.items()}

    def value_of(self, key: str, option: Option, choices: Iterable[str]) -> Schema:
        """The schema of an option's value, which is one of `choices` if there are any."""
        of_kind = _reference(next(name for name, kind in _KINDS.items() if kind is option.kind))
        if not (names := list(dict.fromkeys(choices))):
            return of_kind
        name = ".".join([key, *names])
        # The mixed model refuses other programs' names for a covariance.
        aliases = None if names == list(get_args(MmrmCorrelation)) else ALIASES.get(key)
        self.by_name[name] = _choice_of(names, aliases)
        if option.kind is not kinds.NAME_OR_MATRIX:
            return _reference(name)
        matrix = {"allOf": [of_kind, {"pattern": ";"}]}
        return {"anyOf": [_reference(name), matrix]}

    def options(self, options: Mapping[str, Option]) -> Schema:
        """The options as keys, each with the choices that any model gives it."""
        keys = {}
        for key, option in options.items():
            versions = [model.options.get(key, option) for model in MODELS.values()]
            choices = (name for version in versions for name in version.choices)
            keys[key] = _optional(option.meaning, self.value_of(key, option, choices))
        return keys

    def rule_of(self, model: ModelDeclaration | None) -> Schema:
        """The rule for the further keys of an analysis that names this model, or for None a function."""
        foreign = ["model" if model is None else "function"]
        foreign += [
            key
            for key in ("formula", "fallback", "subgroups", *OPTIONS)
            if key not in keys_of(model)
        ]
        only_null = {"patternProperties": {f"^({'|'.join(foreign)})$": _NULL}}
        if model is None:
            return {"if": _having("function"), "then": only_null}
        keys = {}
        for key, option in model.options.items():
            if option.choices:
                keys[key] = {"anyOf": [self.value_of(key, option, option.choices), _NULL]}
        named = _having("model") | {"properties": {"model": _choice_of([model.name])}}
        return {"if": named, "then": only_null | {"properties": keys}}


def _simulation() -> Schema:
    design = {
        "description": "The arguments of longee.simulate.trial, or a function with its own.",
        "type": "object",
        "properties": {"function": _FUNCTION, **{key: {} for key in design_keys()}},
        "anyOf": [{"required": ["function"]}, {"propertyNames": {"enum": design_keys()}}],
    }
    values = {"type": "array", "minItems": 1, "uniqueItems": True}
    keys = {
        "analyses": _optional(
            "The names of those to rehearse. By default, all.",
            {"anyOf": [_LABEL, {"type": "array", "items": _LABEL, "minItems": 1}]},
        ),
        "replicates": _optional("Trials for each scenario.", {"type": "integer", "minimum": 2}),
        "target_power": _optional("The power wanted.", _between(0, 1)),
        "power_for": _optional("The hypothesis whose power counts, or any, or all.", _LABEL),
        "design": design,
        "vary": _optional(
            "Keys of the design, each with its values.",
            {"type": "object", "additionalProperties": values},
        ),
    }
    return _mapping(keys, "design")


def _hypotheses(definitions: _Definitions) -> Schema:
    keys = {
        "analysis": _optional("Whose fit it uses. By default, the first.", _LABEL),
        **definitions.options({key: OPTIONS[key] for key in HYPOTHESIS_KEYS if key in OPTIONS}),
        "better": _optional("The good side, for a one-sided test.", _choice_of(SIDES)),
        "margin": _optional("For non-inferiority.", {"type": "number", "exclusiveMinimum": 0}),
    }
    return {
        "type": "object",
        "maxProperties": MAX_HYPOTHESES,
        "propertyNames": {"not": {"enum": [ANY, ALL]}},
        "additionalProperties": {"anyOf": [_mapping(keys), _NULL]},
    }


def _testing() -> Schema:
    family = {"type": "array", "items": _LABEL, "minItems": 1, "uniqueItems": True}
    share = {"type": "number", "minimum": 0, "maximum": 1}
    shares = {"type": "object", "additionalProperties": share}
    transitions = {"type": "object", "additionalProperties": {"anyOf": [shares, _NULL]}}
    graph = {"weights": shares, "transitions": _optional("As {from: {to: share}}.", transitions)}
    procedures = dict.fromkeys(LISTED_PROCEDURES, family) | {"graph": _mapping(graph, "weights")}
    step = _mapping(procedures) | {"minProperties": 1, "maxProperties": 1}
    return {"type": "array", "minItems": 1, "items": {"anyOf": [_LABEL, step]}}


def _report() -> Schema:
    labels = {"type": "object", "additionalProperties": kinds.TEXT.schema}
    keys = {
        "arm": _optional("The column by which subjects are described.", kinds.TEXT.schema),
        "baseline": _optional("Columns of the subject, for the table of characteristics.", _TEXTS),
        "labels": _optional("Words for columns.", labels),
    }
    return _mapping(keys)


def _between(low: float, high: float) -> Schema:
    return {"type": "number", "exclusiveMinimum": low, "exclusiveMaximum": high}


def _inherited_or_stated(*keys: str) -> Schema:
    """The rule that `common` has one of these keys, or that every analysis has one or is a function."""
    has_any = {"anyOf": [_having(key) for key in dict.fromkeys([*keys, "function"])]}
    in_common = _having("common") | {"properties": {"common": has_any}}
    return {"anyOf": [in_common, {"properties": {"analyses": {"additionalProperties": has_any}}}]}


def plan_schema() -> Schema:
    definitions = _Definitions()
    analysis = {
        "model": _optional("The model, as `longee fit` names it.", _choice_of(MODELS)),
        "formula": _optional("The mean, as in y ~ arm * week.", {"type": "string"}),
        "function": _optional("Your own Python beside the plan, as module:name.", _FUNCTION),
        "truth": _optional("The target's true value in a simulation.", {"type": "number"}),
        "fallback": _optional(
            "Changes to these keys, tried in turn if the fit fails.",
            {"type": "array", "items": {"allOf": [_reference("analysis"), {"minProperties": 1}]}},
        ),
        "subgroups": _optional("Columns of the subject, or conditions on them.", _TEXTS),
        **definitions.options(OPTIONS),
    }
    by_model = [definitions.rule_of(model) for model in (*MODELS.values(), None)]
    data = {"file": {"description": "Relative to the plan.", **kinds.TEXT.schema}}
    data |= definitions.options(DATA_OPTIONS)
    data["columns"]["description"] = "The only columns that a function is given."
    seed = {"anyOf": [{"type": "integer", "minimum": 0}, {"type": "string", "pattern": r"^\d+$"}]}
    plan = {
        "format": {"description": "The version of the plan's format.", "const": PLAN_FORMAT},
        "title": _optional("The report's title.", kinds.TEXT.schema),
        "seed": _optional("For all that is random.", seed),
        "alpha": _optional("Two-sided, for every test and interval.", _between(0, 0.5)),
        "include_data": _optional(
            "Let the report and the artifact hold subjects' data.", {"type": "boolean"}
        ),
        "data": _optional("The file, and how to read it.", _mapping(data, "file")),
        "common": _optional("What every analysis starts from.", _reference("analysis")),
        "analyses": {
            "description": "By name. The first is the primary.",
            "type": "object",
            "minProperties": 1,
            "maxProperties": MAX_ANALYSES,
            "additionalProperties": {
                "anyOf": [{"allOf": [_reference("analysis"), *by_model]}, _NULL]
            },
        },
        "hypotheses": _optional(
            "By name, each about one analysis's fit.", _hypotheses(definitions)
        ),
        "testing": _optional("The steps in which they are tested.", _testing()),
        "report": _optional("How the report describes the trial.", _report()),
        "simulation": _optional("The analyses, rehearsed on simulated trials.", _simulation()),
    }
    needed = [("model",), ("formula",), ("id",), ("term", "contrast")]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "description": "A plan for `longee run`.",
        **_mapping(plan),
        "allOf": [
            _having("format", "analyses"),
            {"anyOf": [_having("data"), _having("simulation")]},
            *(_inherited_or_stated(*keys) for keys in needed),
        ],
        "definitions": {"analysis": _mapping(analysis), **definitions.by_name},
    }
