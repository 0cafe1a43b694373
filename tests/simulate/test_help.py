"""Each simulator's help describes every one of its arguments."""

import inspect
import re

import pytest

from longee import simulate


@pytest.mark.parametrize("name", simulate.__all__)
def test_the_help_describes_every_argument_in_order(name):
    simulator = getattr(simulate, name)
    section = inspect.getdoc(simulator).partition("\nParameters\n----------\n")[2]
    described = re.findall(r"^(\w+)\n    \S", section, re.MULTILINE)
    assert described == list(inspect.signature(simulator).parameters)
