"""A plan's `simulation`: which analyses, how often, and on trials of which designs."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from longee.options import number_between, suggestion, whole_number
from longee_workflow.declare import Settings, grid
from longee_workflow.plans.document import Document
from longee_workflow.plans.functions import checked_reference

KEYS = ("analyses", "replicates", "target_power", "design", "vary")
_PLACE = ("simulation",)
_MOST_SCENARIOS = 1000


@dataclass(frozen=True, kw_only=True)
class Simulation:
    analyses: list[str]
    replicates: int
    target_power: float | None
    design: dict[str, Any]
    vary: dict[str, list[Any]]

    def scenarios(self) -> Iterator[tuple[Settings, dict[str, Any]]]:
        """Each combination of the varied values, with the whole design that it makes."""
        for settings in grid(**self.vary):
            design = deepcopy(self.design)
            for key, value in settings.items():
                *outer, last = key.split(".")
                inner = design
                for part in outer:
                    inner = inner.setdefault(part, {})
                inner[last] = value
            yield settings, design


def design_keys() -> list[str]:
    import inspect

    from longee.simulate.trials.design import trial

    return [key for key in inspect.signature(trial).parameters if key != "seed"]


def read_simulation(document: Document, given: Any, names: list[str]) -> Simulation:
    given = document.mapping(given, _PLACE, KEYS, ["design"])
    given = {key: value for key, value in given.items() if value is not None}
    chosen = given.get("analyses", names)
    chosen = [str(one) for one in (chosen if isinstance(chosen, list) and chosen else [chosen])]
    for name in chosen:
        if name not in names:
            raise document.error(
                (*_PLACE, "analyses"), f"There is no analysis {name!r}. {suggestion(name, names)}"
            )
    design = document.mapping(given["design"], (*_PLACE, "design"))
    vary = document.mapping(given.get("vary", {}), (*_PLACE, "vary"))
    for key, values in vary.items():
        if not (isinstance(key, str) and isinstance(values, list) and values):
            raise document.error(
                (*_PLACE, "vary", key), "Give a list, as in `subjects: [80, 120]`."
            )
        inner = design
        for part in key.split(".")[:-1]:
            inner = document.mapping(inner.get(part, {}), (*_PLACE, "vary", key))
    if math.prod(map(len, vary.values())) > _MOST_SCENARIOS:
        raise document.error((*_PLACE, "vary"), f"It makes over {_MOST_SCENARIOS} scenarios.")
    with document.blaming(_PLACE, {key: (*_PLACE, key) for key in KEYS}):
        power = given.get("target_power")
        return Simulation(
            analyses=[name for name in names if name in chosen],
            replicates=whole_number("replicates", given.get("replicates", 1000), 2),
            target_power=None
            if power is None
            else number_between("target_power", power, 0, 1, ends=False),
            design=design,
            vary=vary,
        )


def check_designs(document: Document, simulation: Simulation) -> None:
    """Refuse a design that the generator would. This is apart from reading, since it is slow."""
    from longee.simulate.trials.design import TrialDesign

    design, vary = (*_PLACE, "design"), (*_PLACE, "vary")
    if "function" in simulation.design:
        with document.blaming((*design, "function")):
            checked_reference(simulation.design["function"])
        return
    known = design_keys()
    document.mapping(simulation.design, design, known)
    places = {key: (*design, key) for key in simulation.design}
    for key in simulation.vary:
        if (outer := key.partition(".")[0]) not in known:
            raise document.error(
                (*vary, key), f"{outer!r} is no key of a design. {suggestion(outer, known)}"
            )
        places[outer] = (*vary, key)
    for _, keys in simulation.scenarios():
        with document.blaming(design, places):
            TrialDesign(**keys)
