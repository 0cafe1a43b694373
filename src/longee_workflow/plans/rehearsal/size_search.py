"""Choosing the sizes to simulate: a pilot's guess, and further sizes where the simulation misses.

With the mean standard error `se` of a few trials of `n0` subjects, and the distance `d` from the truth to
the null value, the guess is `n0 (se (z_alpha + z_power) / d)^2`. It trusts the standard errors, and knows
nothing of bias or failures, so only the simulation gives the answer.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from longee_workflow.plans.language.hypotheses import ANY, Hypothesis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.language.targets import MAIN_TARGET
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, Cell, cells_of
from longee_workflow.plans.rehearsal.decisions import needed_hypotheses
from longee_workflow.plans.rehearsal.replicates import Replicates, Row
from longee_workflow.plans.rehearsal.sizes import NO_EFFECT_NOTE, round_size
from longee_workflow.plans.rehearsal.truth import Truth, null_holds, truths_of
from longee_workflow.plans.results.stored import SizeSearch

PILOT_TRIALS = 30
MOST_ROUNDS = 3
MOST_SUBJECTS = 50_000
_FEWEST_SUBJECTS = 12
_BRACKET = 1.2
_WIDEST_STEP = 1.7
# With sites, a second pilot has this many times the subjects, to show where the error levels off.
_LARGER = 4

_TOO_FEW_SITES = (
    "No number of subjects gives this power with so few sites, since the sites' own differences remain. "
    "Raise `sites.number`."
)
_TOO_MANY = f"It needs over {MOST_SUBJECTS} subjects, where the search stops. To go on, list `vary.subjects`."


class _Guess(NamedTuple):
    """A number of subjects, which is infinite if there is an `obstacle`, and NaN if the pilot failed."""

    subjects: float
    obstacle: str = ""


class _Pilot:
    """A few trials of one scenario's cells, which are drawn when they are first needed."""

    def __init__(self, plan: Plan, cells: Sequence[Cell], folder: Path) -> None:
        self.plan = plan
        self.cells = {cell.analysis.name: replace(cell, margin=None) for cell in cells}
        self.folder = folder
        self.size: int = cells[0].design["subjects"]
        self._rows: dict[tuple[str, int], list[Row]] = {}
        self._truths: dict[str, dict[str, Truth]] = {}

    def truth(self, analysis: str, target: str) -> Truth:
        if analysis not in self._truths:
            self._truths[analysis] = truths_of(self.cells[analysis], AS_DESIGNED)
        return self._truths[analysis][target]

    def rows(self, analysis: str, target: str, size: int) -> list[Row]:
        if (analysis, size) not in self._rows:
            cell = self.cells[analysis]
            replicates = Replicates(
                self.plan, replace(cell, design=cell.design | {"subjects": size}), self.folder
            )
            self._rows[analysis, size] = list(replicates.rows(range(PILOT_TRIALS), [AS_DESIGNED]))
        return [
            row for row in self._rows[analysis, size] if row.target == target and not row.failure
        ]

    def guess(self, hypothesis: Hypothesis, alpha: float) -> _Guess:
        """The size at which the hypothesis's own test, at this two-sided `alpha`, has the target power."""
        assert self.plan.simulation is not None
        truth = self.truth(hypothesis.analysis, hypothesis.target)
        if null_holds(hypothesis, truth, AS_DESIGNED):
            return _Guess(math.inf, NO_EFFECT_NOTE)
        rows = self.rows(hypothesis.analysis, hypothesis.target, self.size)
        if not rows:
            return _Guess(math.nan)
        needed = float(ndtri(self.plan.simulation.target_power or 0.5) - ndtri(alpha / 2)) ** 2
        if hypothesis.is_joint:
            # Each p-value is taken as that of one normal deviate, whose square has the mean 1 + drift.
            drift = np.mean(ndtri(np.clip([row.p_value for row in rows], 1e-300, 1) / 2) ** 2) - 1
            return _Guess(self.size * needed / max(float(drift), 0.1))
        value = (
            float(np.mean([row.estimate for row in rows])) if truth.value is None else truth.value
        )
        distance = (
            math.log(value / hypothesis.null) if hypothesis.is_ratio else value - hypothesis.null
        )
        variance = _variance(rows, hypothesis)
        # The variance is `floor + rest / subjects`, where only a fixed number of sites leaves a floor.
        floor = 0.0
        sites = self.cells[hypothesis.analysis].design.get("sites")
        if isinstance(sites, dict) and sites.get("correlation"):
            larger = self.rows(hypothesis.analysis, hypothesis.target, _LARGER * self.size)
            if larger:
                floor = (_LARGER * _variance(larger, hypothesis) - variance) / (_LARGER - 1)
                floor = min(max(floor, 0), 0.99 * variance)
        room = distance**2 / max(needed, 1e-6) - floor
        if room <= 0:
            return _Guess(math.inf, _TOO_FEW_SITES if floor else NO_EFFECT_NOTE)
        return _Guess(self.size * (variance - floor) / room)


def _variance(rows: Sequence[Row], hypothesis: Hypothesis) -> float:
    """The square of the mean standard error, on the scale of the test."""
    return (
        float(
            np.mean([row.std_error / (row.estimate if hypothesis.is_ratio else 1) for row in rows])
        )
        ** 2
    )


def _guesses(pilot: _Pilot) -> Iterator[tuple[str, _Guess]]:
    """The guess for the hypothesis that the power is for, or without one for each analysis."""
    plan = pilot.plan
    simulation = plan.simulation
    assert simulation is not None
    if simulation.power_for is None:
        for name, cell in pilot.cells.items():
            keys = cell.analysis.targets[MAIN_TARGET]
            own = Hypothesis(
                name=name,
                analysis=name,
                target=MAIN_TARGET,
                keys=keys,
                better=None,
                margin=None,
                place=(),
            )
            yield name, pilot.guess(own, plan.alpha)
        return
    family_sizes = {name: len(step.names) for step in simulation.testing for name in step.names}
    guesses = [
        # A family's procedure lies between no adjustment and Bonferroni's.
        pilot.guess(member, plan.alpha / math.sqrt(family_sizes.get(member.name, 1)))
        for member in needed_hypotheses(plan)
    ]
    yield simulation.power_for, (min if simulation.power_for == ANY else max)(guesses)


def _sizes_around(guesses: Sequence[float], design: Mapping[str, Any]) -> list[int]:
    """The design's own size, and a few that bracket the guesses."""
    own = design["subjects"]
    if not guesses:
        return [own]
    low = max(min(guesses) / _BRACKET, _fewest(design))
    high = max(min(max(guesses) * _BRACKET, MOST_SUBJECTS), _BRACKET**2 * low)
    count = 1 + math.ceil(math.log(high / low) / math.log(_WIDEST_STEP))
    sizes = map(round_size, np.geomspace(low, high, count))
    return sorted(
        {own, *(max(size, _fewest(design)) for size in sizes if abs(size / own - 1) > 0.04)}
    )


def _fewest(design: Mapping[str, Any]) -> int:
    sites = design.get("sites")
    return max(_FEWEST_SUBJECTS, 2 * sites.get("number", 0) if isinstance(sites, dict) else 0)


def pilot_search(plan: Plan, folder: Path) -> SizeSearch:
    """The first sizes for a plan that has none. They depend only on the plan and its seed."""
    assert plan.simulation is not None
    cells = cells_of(plan, folder)
    count = len(plan.simulation.analyses)
    search = SizeSearch(sizes=[], guesses=[], obstacles=[])
    for first in range(0, len(cells), count):
        guesses = {}
        obstacles = {}
        for name, guess in _guesses(_Pilot(plan, cells[first : first + count], folder)):
            if guess.subjects > MOST_SUBJECTS:
                obstacles[name] = guess.obstacle or _TOO_MANY
            elif guess.subjects > 0:
                guesses[name] = math.ceil(guess.subjects)
        search.sizes.append(_sizes_around(list(guesses.values()), cells[first].design))
        search.guesses.append(guesses)
        search.obstacles.append(obstacles)
    return search


def extended(
    search: SizeSearch, plan: Plan, size_rows: Sequence[Mapping[str, Any]]
) -> SizeSearch | None:
    """The search with the sizes that its results call for, or None if it is over.

    `plan` has no sizes, and `size_rows` are those of sample_size.csv, in the order of its scenarios.
    """
    assert plan.simulation is not None
    count = len(size_rows) // len(search.sizes)
    sizes = []
    for number, (_, design) in enumerate(plan.simulation.scenarios()):
        wanted = {
            size
            for row in size_rows[number * count : (number + 1) * count]
            for size in row["to_add"]
        }
        allowed = {min(max(size, _fewest(design)), MOST_SUBJECTS) for size in wanted}
        sizes.append(sorted(allowed.union(search.sizes[number])))
    if sizes == search.sizes or search.rounds >= MOST_ROUNDS:
        return None
    return replace(search, sizes=sizes, rounds=search.rounds + 1)
