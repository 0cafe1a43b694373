"""The design of each run of a scenario: as it is stated, with no effect, and at a hypothesis's margin."""

import math
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.errors import InputError, LongeeError
from longee.formula.parsing import parse_sides
from longee.io.values.labels import level_spelt
from longee.simulate.trials.design import TrialDesign
from longee_workflow.plans.language.targets import sides_of
from longee_workflow.plans.rehearsal.cells import (
    AS_DESIGNED,
    NO_EFFECT,
    Cell,
    MarginRun,
    design_name,
)
from longee_workflow.plans.rehearsal.large_trial import LargeTrial, flawless

_MOST_STEPS = 20
# The search ends within this many of the large trial's standard errors, or about 0.001 of a real trial's.
_NEAR_ENOUGH = 0.01

# The means at the margin, by design and hypothesis, since finding them takes several large fits.
_means_at_margin: dict[tuple[str, str], dict[Any, Any]] = {}


def design_of(cell: Cell, effect: str) -> dict[str, Any]:
    """The keys of the design that one of a cell's `effects` draws its trials from."""
    design = cell.design
    if effect == AS_DESIGNED:
        return design
    means = design["means"]
    if effect == NO_EFFECT:
        return design | {"means": dict.fromkeys(means, next(iter(means.values())))}
    assert cell.margin is not None
    keys = flawless(design, cell.margin.analysis)
    known = design_name(keys), cell.margin.claim
    if known not in _means_at_margin:
        try:
            _means_at_margin[known] = _solve_for_margin(keys, cell.margin)
        except LongeeError as error:
            raise InputError(
                f"No means put the hypothesis {cell.margin.hypothesis.name!r} at its margin. {error}"
            ) from error
    return design | {"means": _means_at_margin[known]}


def _shape_of_shift(design: TrialDesign, formula: str) -> FloatArray:
    """How much of a shift each visit gets. A baseline, at time 0 or before, gets none.

    Where the formula gives each arm a slope over time, the shift grows in proportion to the time.
    """
    times = design.times
    if times[0] > 0 or times[-1] <= 0:
        return np.ones(len(times))
    terms = parse_sides(formula, "The formula")[1].terms
    has_slope = any(
        {design.names.time, design.names.arm} <= {factor.text for factor in term.factors}
        for term in terms
    )
    return times.clip(0) / times[-1] if has_slope else (times > 0) * 1.0


def _solve_for_margin(keys: dict[str, Any], margin: MarginRun) -> dict[Any, Any]:
    """The means at which the target's truth is the null value, by the secant method on the link's scale."""
    hypothesis = margin.hypothesis
    design = LargeTrial(keys, margin.analysis).design
    labels = sides_of(hypothesis.keys)[0][design.names.arm]
    moved = [
        level_spelt(label, design.arms)
        for label in (labels if isinstance(labels, tuple) else [labels])
    ]
    shape = _shape_of_shift(design, margin.analysis.formula)

    def means_at(shift: float) -> dict[Any, Any]:
        shifted = design.margin.inverse_link(design.margin.link(design.means) + shift * shape)
        by_arm = zip(design.arms, shifted.tolist(), strict=True)
        return keys["means"] | {arm: means for arm, means in by_arm if arm in moved}

    def miss(shift: float) -> tuple[float, float]:
        """The truth's distance from the null value, on the scale of the test, and its standard error."""
        target = LargeTrial(keys | {"means": means_at(shift)}, margin.analysis).target(
            hypothesis.keys
        )
        if hypothesis.is_ratio:
            return math.log(target.estimate / hypothesis.null), target.std_error / target.estimate
        return target.estimate - hypothesis.null, target.std_error

    shift = 0.0
    distance, error = miss(shift)
    step = -distance
    longest = np.inf if design.margin.family == "gaussian" else 1.5
    for _ in range(_MOST_STEPS):
        if abs(distance) <= _NEAR_ENOUGH * error:
            return means_at(shift)
        step = float(np.clip(step, -longest, longest))
        previous = distance
        shift += step
        distance, error = miss(shift)
        if distance == previous:
            break
        step *= distance / (previous - distance)
    raise InputError("Moving its arm's means does not take the target there.")
