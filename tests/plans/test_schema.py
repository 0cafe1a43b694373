"""The editor's schema and the reader accept the same plans."""

import json

import jsonschema
import pytest

from longee import InputError
from longee.analysis.definitions import OPTIONS
from longee.analysis.models import MODELS
from longee.choices import ALIASES
from longee_workflow.plans.language.plan import DATA_OPTIONS, KEYS, Plan
from longee_workflow.plans.language.schema import plan_schema
from longee_workflow.plans.language.simulation import KEYS as SIMULATION_KEYS

VALIDATOR = jsonschema.Draft7Validator(plan_schema())
VALUES = [
    *(None, True, False, 0, 1, 3, 3.0, -1, 0.25, "", "x", "007", "0.5", "1,2", "default"),
    *("a=1", "a=b", "a=b:1", "1,.5;.5,1", "mine:fit"),
    *([], [1, 2], ["x"], ["a=1"], [None], [[1, 0], [0, 1]], [{"a": 1}]),
    *({}, {"a": 1}, {"a": "b"}, {"a": None}, {"a": ["b"]}, {"a": {"b": 1}}),
]
# Faults in how keys go together, or in what a value refers to, which only the reader can see.
BEYOND_THE_SCHEMA = (
    *("goes with", "needs `time`", "one target", "versus` once", "no analysis", "square matrix"),
    *("Give either", "needs `"),
)


def analysis_of(model):
    return {"model": model, "formula": "y ~ x", "id": "i", "time": "t", "term": "x"}


def plan_with(analysis, **keys):
    return {"format": 1, "data": {"file": "a.csv"}, "analyses": {"a": analysis}} | keys


def disagreement(plan):
    try:
        Plan.of(json.dumps(plan), "plan.yaml")
    except InputError as error:
        is_excused = any(words in str(error) for words in BEYOND_THE_SCHEMA)
        return str(error) if VALIDATOR.is_valid(plan) and not is_excused else None
    return None if VALIDATOR.is_valid(plan) else "Only the schema refuses it."


def disagreements(plans):
    return {json.dumps(plan): why for plan in plans if (why := disagreement(plan))}


def an_option_of_each_kind():
    by_kind = {(id(option.kind), option.choices): key for key, option in reversed(OPTIONS.items())}
    return list(by_kind.values())


@pytest.mark.parametrize("key", [*an_option_of_each_kind(), "formula", "truth", "model"])
def test_they_agree_on_the_form_of_every_kind_of_value(key):
    model = next((name for name in MODELS if key in MODELS[name].options), "gee")
    assert disagreements(plan_with(analysis_of(model) | {key: value}) for value in VALUES) == {}


@pytest.mark.parametrize("model", MODELS)
def test_they_agree_on_each_models_keys_and_choices(model):
    changes = [{key: "x"} for key in OPTIONS if key not in MODELS[model].options]
    for key in ("corr", "se", "reference", "method", "family"):
        names = {
            name
            for other in MODELS.values()
            for name in other.options.get(key, OPTIONS[key]).choices
        }
        aliases = [words.split()[0] for words in ALIASES.get(key, {}).values()]
        if key in MODELS[model].options:
            changes += [{key: name} for name in (*names, *aliases, "AR(1)", "Mancl_DeRouen")]
    changes.append({"model": model.upper().replace("-", "_")})
    assert disagreements(plan_with(analysis_of(model) | change) for change in changes) == {}


@pytest.mark.parametrize("value", VALUES, ids=json.dumps)
def test_they_agree_on_the_other_keys(value):
    analysis = analysis_of("gee")
    simulation = {"design": {"function": "mine:draw"}}
    plans = [plan_with(analysis, **{key: value}) for key in KEYS]
    plans += [
        plan_with(analysis, data={"file": "a.csv", key: value})
        for key in ("file", "dates", "columns")
    ]
    plans += [
        plan_with(analysis, simulation=simulation | {key: value})
        for key in SIMULATION_KEYS
        if key != "design"
    ]
    plans += [plan_with(value, common=analysis), plan_with({"function": value}), plan_with(value)]
    assert {"dates", "columns"} <= DATA_OPTIONS.keys()
    assert disagreements(plans) == {}


@pytest.mark.parametrize("key", ["model", "formula", "id", "term"])
def test_the_schema_misses_a_key_that_neither_common_nor_the_analysis_has(key):
    analysis = analysis_of("gee")
    moved = {key: analysis.pop(key)}
    assert not VALIDATOR.is_valid(plan_with(analysis))
    assert VALIDATOR.is_valid(plan_with(analysis, common=moved))
