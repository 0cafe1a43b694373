"""`longee example`."""

import shlex
from importlib import import_module
from pathlib import Path

import numpy as np

from longee.cli.examples import EXAMPLES
from longee.cli.terminal import save, show
from longee.errors import InputError
from longee.options import suggestion
from longee.output.escaping import spreadsheet_csv

_SEED = 0


def write_example(name: str, output: Path | None) -> None:
    example = EXAMPLES.get(name.casefold())
    if example is None:
        raise InputError(f"There is no example {name!r}. {suggestion(name, EXAMPLES)}")
    module, function = example.maker.split(".")
    make = getattr(import_module(f"longee.simulate.{module}"), function)
    table = make(np.random.default_rng(_SEED)).assign(source="synthetic")
    content, path = spreadsheet_csv(table), output or Path(f"{example.name}.csv")
    # The names are those of real data sets, of which the user may have a copy here.
    if path.exists() and not (path.is_file() and path.read_bytes() == content.encode()):
        raise InputError(f"{path} exists and was left alone. Give another name with --output.")
    save(path, content)
    show(f"Wrote {path}: {len(table)} rows of synthetic data, imitating {example.about}. Try:")
    show(f"  {example.command(shlex.quote(str(path)))}")
