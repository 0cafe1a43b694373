"""One simulated trial, as the numbers from which the report draws it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from longee.analysis.columns import formula_columns
from longee.simulate.trials.design import TrialDesign
from longee.simulate.trials.values import by_arm_and_visit
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, Cell
from longee_workflow.plans.rehearsal.replicates import Replicates

_SUBJECTS_DRAWN = 10
_MAX_ARMS = 12


def one_trial(plan: Plan, cells: Sequence[Cell], folder: Path) -> dict[str, Any] | None:
    """The first replicate of the main scenario. None, if a function's table cannot be understood."""
    assert plan.simulation is not None
    main = plan.simulation.main_settings()
    main_cells = [cell for cell in cells if cell.settings == main]
    if "function" in main_cells[0].design:
        for cell in main_cells:
            with suppress(Exception, SystemExit):
                options = cell.analysis.options
                table, _ = Replicates(plan, cell, folder).trial(AS_DESIGNED, 0)
                arm = next(iter(options.get("versus", [{}])[0]), None)
                response = formula_columns(cell.analysis.formula, {})[0]
                # It may resample real subjects, so none is drawn singly.
                return _observed(table, options["id"][0], options["time"], arm, response, 0)
        return None
    design = TrialDesign(**main_cells[0].design)
    table, _ = Replicates(plan, main_cells[0], folder).trial(AS_DESIGNED, 0)
    names = design.names
    family = design.margin.family
    n_drawn_singly = 0 if family in ("binomial", "ordinal") else _SUBJECTS_DRAWN
    trial = _observed(table, names.id, names.time, names.arm, names.response, n_drawn_singly)
    stated = main_cells[0].design.get("retention", 1)
    retention = by_arm_and_visit("retention", stated, design.arms, len(design.times))
    for arm in trial["arms"]:
        number = list(map(str, design.arms)).index(arm["name"])
        arm["retention"] = retention[number].tolist()
        if family != "ordinal":
            arm["stated"] = design.means[number].tolist()
    return trial


def _observed(
    table: pd.DataFrame, id: str, time: str, arm: str | None, response: str, n_drawn_singly: int
) -> dict[str, Any]:
    """A trial's observed means and shares seen, by arm and time, with each arm's first few subjects."""

    def plain(values: pd.Series) -> list[float | None]:
        return [None if pd.isna(value) else float(f"{value:.6g}") for value in values]

    times = sorted(table[time].unique())
    arms = []
    for name, rows in table.groupby(arm, observed=True) if arm else [("all", table)]:
        wide = rows.pivot(index=id, columns=time, values=response).reindex(columns=times)
        arms.append(
            {
                "name": str(name),
                "mean": plain(wide.mean()),
                "seen": plain(wide.notna().mean()),
                "subjects": [
                    plain(responses) for _, responses in wide.head(n_drawn_singly).iterrows()
                ],
            }
        )
    axes = {"time": time, "response": response, "times": list(map(float, times))}
    return axes | {"arms": arms[:_MAX_ARMS], "subjects": int(table[id].nunique())}
