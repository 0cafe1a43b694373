"""`longee example`."""

import shlex
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import numpy as np

from longee.cli.examples import EXAMPLES, PLANS, REHEARSALS
from longee.cli.terminal import save_new
from longee.errors import InputError
from longee.options import suggestion
from longee.output.escaping import spreadsheet_csv
from longee.output.screen import show

_SEED = 0


def write_example(name: str, output: Path | None) -> None:
    if name.casefold() == "plan":
        from longee.cli.first_plan.example import write_example_plan

        write_example_plan(output or Path("plan.yaml"))
        return
    if name.casefold() in REHEARSALS:
        shipped = files("longee.cli.first_plan") / "rehearsals" / f"{name.casefold()}.yaml"
        path = output or Path(shipped.name)
        save_new({path: shipped.read_text(encoding="utf-8")})
        show(f"Wrote {path}, which simulates a trial and needs no data. Try:")
        show(f"  longee run {shlex.quote(str(path))}")
        return
    example = EXAMPLES.get(name.casefold())
    if example is None:
        raise InputError(f"There is no example {name!r}. {suggestion(name, [*EXAMPLES, *PLANS])}")
    module, function = example.maker.split(".")
    make = getattr(import_module(f"longee.simulate.{module}"), function)
    table = make(np.random.default_rng(_SEED)).assign(source="synthetic")
    path = output or Path(f"{example.name}.csv")
    # The names are those of real data sets, of which the user may have a copy here.
    save_new({path: spreadsheet_csv(table)})
    show(
        f"Wrote {path}: {len(table)} rows of synthetic data, imitating {example.description}. Try:"
    )
    show(f"  {example.command(shlex.quote(str(path)))}")
