"""A plan's JSON Schema, for editors. `python -m longee_workflow.plans.language.schema` prints it."""

from collections.abc import Mapping
from typing import Any

from longee.analysis.definitions import OPTIONS, Option
from longee.analysis.models import MODELS
from longee_workflow.plans.language.plan import DATA_OPTIONS, PLAN_FORMAT
from longee_workflow.plans.language.simulation import design_keys


def _key(description: str, *types: str, **rules: Any) -> dict[str, Any]:
    return {"description": description, **({"type": list(types)} if types else {}), **rules}


def _keys(description: str, properties: Mapping[str, Any], *required: str) -> dict[str, Any]:
    rules = {"properties": dict(properties), "additionalProperties": False}
    return _key(description, "object", "null", **rules, required=list(required))


def _options(options: Mapping[str, Option]) -> dict[str, Any]:
    """Null removes an option."""
    return {
        key: {"description": one.help, "anyOf": [dict(one.kind.schema), {"type": "null"}]}
        for key, one in options.items()
    }


def plan_schema() -> dict[str, Any]:
    function = _key("Your own Python beside the plan, as module:name.", "string", "null")
    analysis = {
        "model": _key("The model, as `longee fit` names it.", enum=[*MODELS, None]),
        "formula": _key("The mean, as in y ~ arm * week.", "string", "null"),
        "function": function,
        "truth": _key("The target's true value in a simulation.", "number", "null"),
        **_options(OPTIONS),
    }
    data = {"file": _key("Relative to the plan.", "string"), **_options(DATA_OPTIONS)}
    data["columns"]["description"] = "The only columns that a function is given."
    design = _key(
        "The arguments of longee.simulate.trial, or a function with its own.",
        "object",
        properties={"function": function, **{key: {} for key in design_keys()}},
        anyOf=[{"required": ["function"]}, {"propertyNames": {"enum": design_keys()}}],
    )
    simulation = {
        "analyses": _key("The names of those to rehearse. By default, all.", "array", "string"),
        "replicates": _key("Trials for each scenario.", "integer", minimum=2),
        "target_power": _key("The power wanted.", "number", exclusiveMinimum=0, exclusiveMaximum=1),
        "design": design,
        "vary": _key(
            "Keys of the design, each with its values.",
            "object",
            additionalProperties={"type": "array"},
        ),
    }
    one_analysis = {"$ref": "#/definitions/analysis"}
    plan = {
        "format": _key("The version of the plan's format.", const=PLAN_FORMAT),
        "title": _key("The report's title.", "string", "number"),
        "seed": _key("For all that is random.", "integer", minimum=0),
        "alpha": _key(
            "Two-sided, for every test and interval.",
            "number",
            exclusiveMinimum=0,
            exclusiveMaximum=0.5,
        ),
        "include_data": _key("Let the report and the artifact hold subjects' data.", "boolean"),
        "data": _keys("The file, and how to read it.", data, "file"),
        "common": one_analysis,
        "analyses": _key(
            "By name. The first is the primary.",
            "object",
            minProperties=1,
            additionalProperties=one_analysis,
        ),
        "simulation": _keys("The analyses, rehearsed on simulated trials.", simulation, "design"),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **_keys("A plan for `longee run`.", plan, "format", "analyses"),
        "anyOf": [{"required": ["data"]}, {"required": ["simulation"]}],
        "definitions": {"analysis": _keys("An analysis, or what all start from.", analysis)},
    }
