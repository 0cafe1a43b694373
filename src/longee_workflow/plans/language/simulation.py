"""A plan's `simulation`: which analyses, how often, and on trials of which designs."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from longee.errors import InputError
from longee.options import number_between, suggestion, whole_number
from longee_workflow.declare import Settings, grid
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.document import Document
from longee_workflow.plans.language.functions import checked_reference
from longee_workflow.plans.language.hypotheses import ALL, ANY, Hypothesis
from longee_workflow.plans.language.numbers import as_whole, without_spellings
from longee_workflow.plans.language.testing import TestingStep

KEYS = ("analyses", "replicates", "target_power", "power_for", "design", "vary")
_PLACE = ("simulation",)
_MAX_SCENARIOS = 1000


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The checked section `simulation` of a plan. `vary` gives keys of the `design` their values.

    `hypotheses` and `testing` are as much of the plan's as can be rehearsed. `power_for` is the hypothesis
    whose power is the answer, or `any` or `all`. It is None if none is rehearsed.
    """

    analyses: list[str]
    replicates: int
    target_power: float | None
    hypotheses: tuple[Hypothesis, ...]
    testing: tuple[TestingStep, ...]
    power_for: str | None
    design: dict[str, Any]
    vary: dict[str, list[Any]]

    # For each combination of the other varied keys, the sizes that a pilot chose.
    chosen_sizes: tuple[tuple[int, ...], ...] = ()

    @property
    def needs_sizes(self) -> bool:
        """Whether it has a target power and no sizes, which a pilot must then choose."""
        has_size = type(self.design.get("subjects")) is int
        return self.target_power is not None and has_size and "subjects" not in self.vary

    def with_sizes(self, sizes: Sequence[Sequence[int]]) -> "Simulation":
        """The simulation with each of its scenarios at these sizes."""
        every = sorted({size for of_scenario in sizes for size in of_scenario})
        chosen = tuple(map(tuple, sizes))
        return replace(self, vary=self.vary | {"subjects": every}, chosen_sizes=chosen)

    @property
    def finds_size(self) -> bool:
        """Whether the simulation finds a sample size, which needs a target power and varied `subjects`."""
        sizes = self.vary.get("subjects", [None])
        return self.target_power is not None and all(
            type(size) is int and size > 0 for size in sizes
        )

    def main_settings(self) -> Settings:
        """The main scenario's value of each varied key.

        That is the design's value if it is among the varied ones. Otherwise it is the nearest size
        for `subjects`, and the first value for any other key.
        """
        settings = {}
        for key, values in self.vary.items():
            holder, inner_key = _find_nested_key(deepcopy(self.design), key)
            main = holder.get(inner_key)
            if key == "subjects" and all(type(size) is int for size in (main, *values)):
                main = min((abs(size - main), size) for size in values)[1]
            settings[key] = values[values.index(main) if main in values else 0]
        return settings

    def scenarios(self) -> Iterator[tuple[Settings, dict[str, Any]]]:
        """Each combination of the varied values, with the whole design that it makes."""
        combinations = list(grid(**self.vary))
        if self.chosen_sizes:
            others = grid(**{key: values for key, values in self.vary.items() if key != "subjects"})
            combinations = [
                {**settings, "subjects": size}
                for settings, sizes in zip(others, self.chosen_sizes, strict=True)
                for size in sizes
            ]
        for settings in combinations:
            design = deepcopy(self.design)
            for key, value in settings.items():
                holder, inner_key = _find_nested_key(design, key)
                holder[inner_key] = deepcopy(value)
            yield settings, design


def _find_nested_key(design: dict[Any, Any], key: str) -> tuple[dict[Any, Any], Any]:
    """The mapping that holds a nested key, and the key there. An arm's name may be a number."""
    first, _, rest = key.partition(".")
    design_key = next((name for name in design if str(name) == key), None)
    if design_key is not None or not rest:
        return design, key if design_key is None else design_key
    design_key = next((name for name in design if str(name) == first), first)
    if not isinstance(design.setdefault(design_key, {}), dict):
        raise InputError(f"{first} has no keys of its own, so {key} cannot be varied.")
    return _find_nested_key(design[design_key], rest)


def design_keys() -> list[str]:
    import inspect

    from longee.simulate.trials.design import trial

    return [key for key in inspect.signature(trial).parameters if key != "seed"]


def _rehearsed(
    analyses: Sequence[str], hypotheses: Sequence[Hypothesis], testing: Sequence[TestingStep]
) -> tuple[tuple[Hypothesis, ...], tuple[TestingStep, ...]]:
    """The hypotheses and the steps that need only these analyses, up to the first step that needs another."""
    available = {hypothesis.name for hypothesis in hypotheses if hypothesis.analysis in analyses}
    steps = tuple(takewhile(lambda step: available.issuperset(step.names), testing))
    available -= {name for step in testing[len(steps) :] for name in step.names}
    return tuple(hypothesis for hypothesis in hypotheses if hypothesis.name in available), steps


def _power_for(
    document: Document,
    stated: object,
    hypotheses: Sequence[Hypothesis],
    rehearsed: Sequence[Hypothesis],
    has_family: bool,
) -> str | None:
    """What the power is of. `has_family` says whether `any` and `all` have any hypothesis to stand for."""
    names = [hypothesis.name for hypothesis in rehearsed]
    if stated is None:
        return next(iter(names), None)
    name = str(stated)
    if name in names or (name in (ANY, ALL) and has_family):
        return name
    if not hypotheses:
        problem = "`power_for` needs `hypotheses`."
    elif name in (ANY, ALL, *(hypothesis.name for hypothesis in hypotheses)):
        problem = (
            f"{name!r} needs an analysis that is not rehearsed, in its own step or an earlier one."
        )
    else:
        problem = f"There is no hypothesis {name!r}. {suggestion(name, [*names, ANY, ALL])}"
    raise document.error((*_PLACE, "power_for"), problem)


def read_simulation(
    document: Document,
    section: object,
    names: list[str],
    hypotheses: Sequence[Hypothesis],
    testing: Sequence[TestingStep],
) -> Simulation:
    section = document.mapping(section, _PLACE, KEYS, ["design"])
    section = {key: value for key, value in section.items() if value is not None}
    chosen = section.get("analyses", names)
    chosen = [str(name) for name in (chosen if isinstance(chosen, list) and chosen else [chosen])]
    for name in chosen:
        if name not in names:
            raise document.error(
                (*_PLACE, "analyses"), f"There is no analysis {name!r}. {suggestion(name, names)}"
            )
    design = without_spellings(document.mapping(section["design"], (*_PLACE, "design")))
    vary = without_spellings(document.mapping(section.get("vary", {}), (*_PLACE, "vary")))
    for key, values in vary.items():
        if not (isinstance(key, str) and isinstance(values, list) and values):
            raise document.error(
                (*_PLACE, "vary", key), "Give a list, as in `subjects: [80, 120]`."
            )
        if any(values.count(value) > 1 for value in values):
            raise document.error((*_PLACE, "vary", key), "A value is in this list twice.")
        if outer := [name for name in vary if key.startswith(f"{name}.")]:
            raise document.error((*_PLACE, "vary", key), f"All of {outer[0]} is varied already.")
        with document.blaming((*_PLACE, "vary", key)):
            _find_nested_key(deepcopy(design), key)
    if math.prod(map(len, vary.values())) > _MAX_SCENARIOS:
        raise document.error((*_PLACE, "vary"), f"It makes over {_MAX_SCENARIOS} scenarios.")
    rehearsed, steps = _rehearsed(chosen, hypotheses, testing)
    has_family = bool(steps if testing else rehearsed)
    power_for = _power_for(document, section.get("power_for"), hypotheses, rehearsed, has_family)
    with document.blaming(_PLACE, {key: (*_PLACE, key) for key in KEYS}):
        power = section.get("target_power")
        return Simulation(
            analyses=[name for name in names if name in chosen],
            replicates=whole_number("replicates", as_whole(section.get("replicates", 1000)), 2),
            target_power=None
            if power is None
            else number_between("target_power", power, 0, 1, ends=False),
            hypotheses=rehearsed,
            testing=steps,
            power_for=power_for,
            design=design,
            vary=vary,
        )


def check_designs(document: Document, simulation: Simulation, analyses: Sequence[Analysis]) -> None:
    """Refuse a design that the generator would refuse. This is slow, so reading a plan leaves it out."""
    from longee.simulate.trials.design import TrialDesign

    design = (*_PLACE, "design")
    vary = (*_PLACE, "vary")
    if "function" in simulation.design:
        with document.blaming((*design, "function")):
            for _, keys in simulation.scenarios():
                checked_reference(keys["function"])
        for analysis in analyses:
            if analysis.name in simulation.analyses and analysis.truth is None:
                raise document.error(
                    analysis.place(""),
                    "The design is a function, so this analysis must state its target's `truth`.",
                )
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
        arms = simulation.design.get("means")
        arm = key.removeprefix("means.")
        if arm != key and isinstance(arms, dict) and arm not in map(str, arms):
            raise document.error(
                (*vary, key), f"There is no arm {arm!r}. {suggestion(arm, list(map(str, arms)))}"
            )
    for _, keys in simulation.scenarios():
        with document.blaming(design, places):
            TrialDesign(**keys)
