"""An analysis's fit, or else that of the first fallback which can be fitted, and the targets in it."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from longee.analysis.running import AnalysisOutcome
from longee.analysis.targets import Target
from longee.errors import EstimationError, LongeeError
from longee_workflow.plans.language.analyses import Analysis
from longee_workflow.plans.language.targets import MAIN_TARGET, Keys


class FirstFit(NamedTuple):
    """The fit that succeeded, of this `version` of the analysis, and why each one before it failed.

    The number of those `reasons` is that of the fallback, or 0 for the analysis as written.
    """

    outcome: AnalysisOutcome
    version: Analysis
    reasons: list[str]


def first_fit(analysis: Analysis, fit: Callable[[Analysis], AnalysisOutcome]) -> FirstFit:
    """The first version of the analysis that is estimated and converges. Bad input stops the search."""
    reasons = []
    for version in (analysis, *analysis.fallbacks):
        try:
            outcome = fit(version)
        except (EstimationError, np.linalg.LinAlgError) as error:
            if not analysis.fallbacks:
                raise
            reasons.append(str(error))
            continue
        if outcome.result.converged:
            return FirstFit(outcome, version, reasons)
        reasons.append(" ".join(["The fit did not converge.", *outcome.result.warnings[:1]]))
    if not analysis.fallbacks:
        raise EstimationError(reasons[0])
    raise EstimationError(
        f"Every fallback failed too. As written: {reasons[0]} In the last: {reasons[-1]}"
    )


def estimated_targets(
    outcome: AnalysisOutcome, keys: Mapping[str, Keys]
) -> tuple[dict[str, Target], dict[str, LongeeError]]:
    """By name, the targets with these keys that the fit gives, and the error of each other one.

    If the main target fails, so does the analysis. Any other target fails alone.
    """
    targets = {}
    errors = {}
    for name, options in keys.items():
        try:
            target = outcome.target(options)
            # An analysis may report a difference that its model fixes at zero, but nothing tests one.
            has_variance = target.std_error > 0 or name == MAIN_TARGET
            is_finite = math.isfinite(target.estimate + target.std_error) and has_variance
            if not (math.isfinite(target.p_value) if "joint" in options else is_finite):
                raise EstimationError("The target has no finite estimate and standard error.")
            targets[name] = target
        except LongeeError as error:
            if name == MAIN_TARGET:
                raise
            errors[name] = error
    return targets, errors
