"""`longee example plan`."""

import shlex
from pathlib import Path

from longee.cli.first_plan.writing import as_yaml
from longee.cli.terminal import save_new
from longee.output.escaping import spreadsheet_csv
from longee.output.screen import show
from longee.simulate import trial

_DESIGN = {
    "subjects": 180,
    "times": [2, 4, 6, 8],
    "means": {"placebo": [-1.7, -2.8, -4.2, -4.8], "drug": [-1.8, -4.2, -6.4, -7.6]},
    "sd": [4.4, 5.8, 6.2, 6.7],
    "corr": "ar1",
    "correlation": 0.7,
    "retention": [1, 0.92, 0.85, 0.75],
    "selection": 0.5,
    "covariates": {"baseline": {"mean": 18, "sd": 4, "slope": -0.3}},
    "names": {"id": "patient", "time": "week", "response": "change"},
}

PLAN = """\
format: 1
title: A synthetic eight-week trial of an antidepressant

data:                        # the file, and any flag that says how to read it
  file: FILE
  levels: {arm: [placebo, drug]}

common:                      # what every analysis starts from
  id: patient
  time: week
  formula: change ~ (baseline + arm) * C(week)
  contrast: {arm: drug, week: 8}
  versus: {arm: placebo}

analyses:                    # the first is the primary
  primary: {model: mmrm, differences: arm, by: week}
  weighted:
    model: ipw
    dropout: ~ C(week) + arm + lag(change)
    tipping_point: contrast
    tipping_among: {arm: drug}
  jump to reference: {model: mmrm, impute: jump-to-reference, control: {arm: placebo}}
  unweighted GEE: {model: gee}
  severe at entry: {model: mmrm, where: baseline >= 18}
"""


def write_example_plan(path: Path) -> None:
    data = path.with_name(f"{path.stem}-data.csv")
    table = trial(**_DESIGN).round(1).assign(source="synthetic")  # type: ignore[arg-type]
    save_new({path: PLAN.replace("FILE", as_yaml(data.name)), data: spreadsheet_csv(table)})
    show(f"Wrote {path}, and {data} with {len(table)} rows of synthetic data. Try:")
    show(f"  longee run {shlex.quote(str(path))}")
