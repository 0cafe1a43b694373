"""help() describes every argument of the public functions, and of the results' methods."""

import inspect
import re
import subprocess
import sys

import pytest

import longee
from longee.estimators.shared.parameters import with_shared_parameters
from released.test_promises import RESULTS

FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (longee, longee.simulate)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
# `Imputations` also inherits `index` and `count`, whose docstrings are the standard library's.
METHODS = {
    method.__qualname__: method
    for result in (longee.Result, *RESULTS.values())
    for name, method in inspect.getmembers(result, inspect.isroutine)
    if not name.startswith("_") and method.__module__.startswith("longee.")
}


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def parameters_section(function):
    """The names that have a line of their own under "Parameters", and a description below it."""
    _, _, rest = (inspect.getdoc(function) or "").partition("\nParameters\n----------\n")
    section = re.split(r"(?m)^\S.*\n-{3,}$", rest)[0]
    return re.findall(r"(?m)^\*{0,2}(\w+)\n +\S", section)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_each_of_its_arguments_once(name):
    function = FUNCTIONS[name]
    assert sorted(parameters_section(function)) == sorted(arguments(function))


@pytest.mark.parametrize("name", METHODS)
def test_a_results_method_describes_each_of_its_arguments(name):
    method = METHODS[name]
    assert method.__doc__
    listed = parameters_section(method)
    if listed:
        assert listed == arguments(method)
    else:
        assert [name for name in arguments(method) if f"`{name}`" not in method.__doc__] == []


def test_shared_descriptions_complete_the_docstring_of_the_same_function():
    def estimator(formula, *, id, window, seed):
        """Fit a model.

        Parameters
        ----------
        seed
            A seed with another meaning,
            on two lines.
        window
            A number of days.
        """

    assert with_shared_parameters(estimator) is estimator
    assert parameters_section(estimator) == ["formula", "id", "window", "seed"]
    assert estimator.__doc__.startswith("Fit a model.\n\nParameters\n")
    assert "\nid\n    The column that identifies the subject" in estimator.__doc__
    assert estimator.__doc__.endswith("seed\n    A seed with another meaning,\n    on two lines.")


def test_the_estimators_load_without_docstrings():
    code = "from longee import *; print(gee.__doc__)"
    run = subprocess.run([sys.executable, "-B", "-OO", "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip()) == (0, "None"), run.stderr
