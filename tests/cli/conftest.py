import shlex
from typing import NamedTuple

import pytest

from longee.cli.main import run


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            run(shlex.split(line.removeprefix("longee ")))
        return Outcome(stop.value.code, *capsys.readouterr())

    return call
