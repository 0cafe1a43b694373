"""The truth of each target in each run of a rehearsal, and whether each null hypothesis holds there."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from longee.errors import LongeeError
from longee_workflow.pipeline.digest import digest
from longee_workflow.plans.language.document import as_keys
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.targets import MAIN_TARGET, Keys
from longee_workflow.plans.rehearsal.cells import AS_DESIGNED, NO_EFFECT, Cell, design_name
from longee_workflow.plans.rehearsal.effects import design_of
from longee_workflow.plans.rehearsal.large_trial import LargeTrial, flawless, truth_options


@dataclass(frozen=True)
class Truth:
    """A target's true value, known to within `tolerance`. Where `value` is None, `reason` says why.

    That of a joint test is 0 where its null hypothesis holds, and otherwise 1.
    """

    value: float | None
    reason: str = ""
    tolerance: float = 0.0


def truth_key(cell: Cell, effect: str) -> str:
    """A digest of what the truths depend on, which is neither a trial's size nor its defects."""
    analysis = cell.analysis
    stated = [analysis.truth, analysis.function is None, analysis.formula]
    design = design_name(flawless(design_of(cell, effect), analysis))
    return digest(effect, design, stated, repr(truth_options(analysis)), repr(analysis.targets))


def truths_of(cell: Cell, effect: str) -> dict[str, Truth]:
    """The truth of each of an analysis's targets. A `truth` in the plan is that of the main target."""
    analysis = cell.analysis
    truths = {}
    if analysis.truth is not None and effect == AS_DESIGNED:
        truths[MAIN_TARGET] = Truth(analysis.truth)
    elif analysis.model is None:
        unknown = Truth(None, "A function has no formula from which to find it.")
        is_null = analysis.truth is not None and effect == NO_EFFECT
        truths[MAIN_TARGET] = Truth(0.0) if is_null else unknown
    if truths.keys() == analysis.targets.keys():
        return truths
    if "function" in cell.design:
        unknown = Truth(None, "The design is a function, so there is no flawless trial.")
        return dict.fromkeys(analysis.targets, unknown) | truths
    trial = LargeTrial(flawless(design_of(cell, effect), analysis), analysis)
    return {
        name: _truth_in(trial, keys, effect) for name, keys in analysis.targets.items()
    } | truths


def _truth_in(trial: LargeTrial, keys: Keys, effect: str) -> Truth:
    try:
        target = trial.target(keys)
    except (LongeeError, np.linalg.LinAlgError) as error:
        return Truth(None, f"The fit to a complete trial failed. {as_keys(str(error))}")
    if "joint" in keys:
        return Truth(float(target.p_value < 2 * ndtr(-trial.tolerated_errors)))
    rounding = 1e-9 * max(np.abs(trial.design.means).max(), 1e-3)
    tolerance = max(rounding, trial.tolerated_errors * target.std_error)
    # What is left of a difference between arms that are alike is the large trial's own error.
    is_null = abs(target.estimate - target.null) <= (tolerance if effect == NO_EFFECT else rounding)
    return Truth(target.null if is_null else float(f"{target.estimate:.8g}"), "", tolerance)


def null_holds(hypothesis: Hypothesis, truth: Truth, effect: str) -> bool | None:
    """Whether rejecting the hypothesis would be an error, or None if that is not known.

    With no effect, a truth that is unknown is taken to be that of no difference.
    """
    value = truth.value
    if value is None:
        if effect != NO_EFFECT:
            return None
        value = float(hypothesis.is_ratio)
    if hypothesis.is_joint:
        return value == 0
    distance = value - hypothesis.null
    gain = {None: math.fabs(distance), "higher": distance, "lower": -distance}[hypothesis.better]
    return gain <= truth.tolerance
