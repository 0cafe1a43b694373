"""The real trial's decisions, and hypotheses.csv."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from longee.analysis.targets import Target
from longee.output.escaping import spreadsheet_csv
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.plan import Plan
from longee_workflow.plans.results.decisions import Evidence, decide, evidence_of, one_sided_p
from longee_workflow.plans.results.stored import StoredFit, StoredTarget

_INTERVAL = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True, kw_only=True)
class TrialDecision:
    """What one hypothesis came to. `step` counts from 1, and is None outside `testing`.

    The p-values are on the two-sided scale, but for `one_sided_p`. `is_reached` says that every earlier
    step was all rejected.
    """

    hypothesis: Hypothesis
    target: StoredTarget
    step: int | None
    p_value: float
    one_sided_p: float
    adjusted_p_value: float
    is_reached: bool
    is_rejected: bool


def _evidence(fit: StoredFit, hypothesis: Hypothesis) -> Evidence:
    stored = fit.targets[hypothesis.target]
    if stored.failure:
        return evidence_of(None)
    target = Target(stored.label, **{name: stored.number(name) for name in stored.numbers})
    return evidence_of(target, fit.dunnett.get(hypothesis.name, math.nan))


def trial_decisions(plan: Plan, fits: Mapping[str, StoredFit]) -> list[TrialDecision]:
    """The decisions in the order of testing, and then those outside it."""
    if not plan.hypotheses:
        return []
    evidence = {member.name: _evidence(fits[member.analysis], member) for member in plan.hypotheses}
    decisions = decide(plan.hypotheses, plan.testing, evidence)
    steps = {name: number for number, step in enumerate(plan.testing, 1) for name in step.names}
    return [
        TrialDecision(
            hypothesis=hypothesis,
            target=fits[hypothesis.analysis].targets[hypothesis.target],
            step=steps.get(hypothesis.name),
            p_value=decisions[hypothesis.name].p_value.item(),
            one_sided_p=one_sided_p(hypothesis, evidence[hypothesis.name]).item(),
            adjusted_p_value=decisions[hypothesis.name].adjusted.item(),
            is_reached=decisions[hypothesis.name].gate.item() < plan.alpha,
            is_rejected=decisions[hypothesis.name].rejected(plan.alpha).item(),
        )
        for hypothesis in sorted(
            plan.hypotheses, key=lambda member: steps.get(member.name, math.inf)
        )
    ]


def hypotheses_csv(plan: Plan, fits: Mapping[str, StoredFit]) -> str:
    """The table with a row for each hypothesis, in the plan's order."""
    by_name = {decision.hypothesis.name: decision for decision in trial_decisions(plan, fits)}
    rows = [
        {
            "hypothesis": decision.hypothesis.name,
            "analysis": decision.hypothesis.analysis,
            "step": decision.step,
            **{name: float(decision.target.numbers.get(name, "nan")) for name in _INTERVAL},
            "null_value": decision.hypothesis.null,
            "p_value": decision.p_value,
            "adjusted_p_value": decision.adjusted_p_value,
            "rejected": decision.is_rejected,
            "failure": decision.target.failure,
        }
        for decision in (by_name[hypothesis.name] for hypothesis in plan.hypotheses)
    ]
    return spreadsheet_csv(pd.DataFrame(rows).astype({"step": "Int64"}))
