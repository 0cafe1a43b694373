"""One definition of each option serves Python, the shell and YAML."""

import inspect
import math
import re
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
import yaml

import longee
from longee.analysis.definitions import OPTIONS, READING
from longee.analysis.models import IMPUTING, MODELS, parse_options
from longee.analysis.running import run_analysis

PANEL = {"id": "id", "time": "time"}
FORMULA = "y ~ arm * C(time)"
LAST_VISIT = {"contrast": {"arm": "drug", "time": 2}, "versus": {"arm": "placebo"}}


@pytest.fixture(scope="module")
def trial():
    means = {"placebo": 0, "drug": [0, 0.5, 1]}
    return longee.simulate.trial(
        subjects=80, times=[0, 1, 2], means=means, sd=1, correlation=0.5, seed=1
    )


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_keyword_has_a_definition(model):
    keywords = inspect.signature(model.function).parameters
    assert keywords.keys() - model.options.keys() == {"formula", "data"}


def test_every_keyword_of_impute_has_a_definition():
    keywords = inspect.signature(longee.impute).parameters.keys()
    assert keywords - set(IMPUTING.values()) == {"data", "id", "time", "seed"}


def test_every_keyword_of_the_reader_has_a_definition():
    keywords = set(inspect.signature(longee.read_table).parameters)
    assert {"path", "columns", *PANEL, *READING} == keywords


def test_the_options_need_neither_pandas_nor_the_shell():
    code = (
        "import sys; from longee.analysis.models import parse_options; parse_options('gee', {'id': 'id'}); "
        "assert not {'pandas', 'numpy', 'typer', 'rich'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_help_is_grouped_by_topic(cli):
    text = cli("fit ipw --help").out
    parts = re.split(r"^([A-Z][a-z ]+):$", text, flags=re.MULTILINE)
    topics = dict(zip(parts[1::2], parts[2::2], strict=True))
    flags = {
        "Model": "--family",
        "Missing data": "--dropout",
        "Standard errors": "--se",
        "Tables": "--means",
        "Reading the file": "--where",
        "Output": "--report",
    }
    assert [topic for topic in topics if topic in flags] == list(flags)
    assert all(f"  {flag} " in topics[topic] for topic, flag in flags.items())


@pytest.mark.parametrize(
    ("keyword", "shell", "written", "value"),
    [
        ("tol", 1e-8, "1e-8", 1e-8),
        ("corr", "1,.5;.5,1", "[[1, .5], [.5, 1]]", [[1, 0.5], [0.5, 1]]),
        ("tilt", "arm=a:0.5,2:0", "{arm: {a: 0.5, 2: 0}}", {"arm": {"a": 0.5, "2": 0}}),
        ("tilt", "0.5", "0.5", 0.5),
        ("false_positive", "rate", "rate", "rate"),
        (
            "levels",
            ["arm=b,a", "week=0"],
            "{arm: [b, a], week: 0}",
            {"arm": ["b", "a"], "week": ["0"]},
        ),
        ("replicates", ["x=x2,x3"], "{x: [x2, x3]}", {"x": ["x2", "x3"]}),
        ("error_variance", ["x=0.3"], "{x: 0.3}", {"x": 0.3}),
        ("contrast", ["arm=a,b,week=8"], "{arm: 'a,b', week: 8}", [{"arm": "a,b", "week": "8"}]),
        ("among", ["arm=a"], "{arm: a}", {"arm": "a"}),
        ("sensitivity", "0,-1", "[0, -1]", [0, -1]),
        ("sensitivity", "default", "default", []),
        ("missing", ["-99"], "-99", ["-99"]),
    ],
)
def test_the_shell_and_yaml_give_one_value(keyword, shell, written, value):
    option, written = OPTIONS[keyword], yaml.safe_load(written)
    jsonschema.validate(written, option.kind.schema)
    assert [option.parse(keyword, one) for one in (shell, written, value)] == [value] * 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iter": 2.5}, "max_iter= takes a whole number, not 2.5"),
        ({"checks": "no"}, "checks= takes true or false"),
        ({"max_weight": True}, "max_weight= takes a number"),
        ({"family": ["binomial"]}, "family= takes a word"),
        ({"contrast": {"arm": None}, "versus": {"arm": "a"}}, "contrast= takes columns and values"),
        ({"tilt": {"arm": 0.5}}, "tilt= takes a number, a column, or"),
        ({"droput": "~ 1"}, "Did you mean 'dropout'"),
        ({"window": 3}, "It belongs to misreport"),
        ({"time": None}, "needs time="),
        ({"contrast": {"arm": "a"}}, "Give versus="),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(longee.InputError, match=words):
        parse_options("ipw", PANEL | options)


def test_a_contrast_as_the_target_is_that_of_python(trial):
    options = PANEL | LAST_VISIT | {"where": "id != 3", "reference": "t", "means": "arm"}
    outcome = run_analysis("gee", FORMULA, trial, options, alpha=0.1, tables=False)
    fit = longee.gee(FORMULA, trial[trial["id"] != 3], **PANEL, reference="t")
    row = fit.contrast({"arm": "drug", "time": 2}, {"arm": "placebo", "time": 2}, alpha=0.1)
    target, names = outcome.target(), ["estimate", "std_error", "lower", "upper", "p_value"]
    np.testing.assert_allclose([getattr(target, name) for name in names], row[names])
    assert (target.df, outcome.tables) == (79 - 6, {})


def test_a_term_as_the_target_follows_the_levels(trial):
    options = PANEL | {"term": "arm", "levels": {"arm": "drug"}}
    target = run_analysis("gee", "y ~ arm", trial, options).target()
    assert (target.label, target.df) == ("arm[T.placebo]", math.inf)
    assert target.estimate == pytest.approx(-longee.gee("y ~ arm", trial, **PANEL).params.iloc[1])
    with pytest.raises(longee.InputError, match="one target"):
        run_analysis("gee", "y ~ arm", trial, PANEL).target()


def test_formulas_are_restricted(trial):
    with pytest.raises(longee.InputError, match="not allowed"):
        run_analysis("ipw", "y ~ arm", trial, PANEL | {"dropout": "~ I(print(time))"})
