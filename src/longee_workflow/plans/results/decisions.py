"""From the targets' estimates to each hypothesis's p-value, its adjusted p-value and its decision.

A one-sided p-value is doubled, to at most 1, so that all are compared with the plan's two-sided alpha.
Arrays have a value for each trial: the one real trial, or the simulated ones.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from longee.analysis.running import AnalysisOutcome
from longee.analysis.targets import Target, target_correlation
from longee.arrays import BoolArray, FloatArray
from longee.inference import multiplicity
from longee_workflow.plans.language.hypotheses import Hypothesis
from longee_workflow.plans.language.targets import Keys
from longee_workflow.plans.language.testing import TestingStep


class Evidence(NamedTuple):
    """The numbers of a hypothesis's target, which are NaN where it failed.

    `dunnett` is the hypothesis's p-value within its family, if that has Dunnett's test.
    """

    estimate: FloatArray
    std_error: FloatArray
    df: FloatArray
    p_value: FloatArray
    dunnett: FloatArray


class Decision(NamedTuple):
    """A hypothesis's p-value, NaN where its fit failed, and its adjusted one.

    `gate` is the largest adjusted p-value of the steps before its own.
    """

    p_value: FloatArray
    adjusted: FloatArray
    gate: FloatArray

    def rejected(self, alpha: float) -> BoolArray:
        return self.adjusted < alpha


def statistic(hypothesis: Hypothesis, estimate: FloatArray, std_error: FloatArray) -> FloatArray:
    """The estimate's distance from the null value in standard errors, positive on any good side."""
    with np.errstate(all="ignore"):
        if hypothesis.is_ratio:
            distance = np.log(estimate / hypothesis.null) / (std_error / estimate)
        else:
            distance = (estimate - hypothesis.null) / std_error
    return -distance if hypothesis.better == "lower" else distance


def one_sided_p(hypothesis: Hypothesis, evidence: Evidence) -> FloatArray:
    distance = statistic(hypothesis, evidence.estimate, evidence.std_error)
    return np.where(
        np.isinf(evidence.df), special.ndtr(-distance), special.stdtr(evidence.df, -distance)
    )


def p_value(hypothesis: Hypothesis, evidence: Evidence) -> FloatArray:
    if hypothesis.better is None:
        return evidence.p_value
    return np.minimum(2 * one_sided_p(hypothesis, evidence), 1)


def evidence_of(target: Target | None, dunnett: float = np.nan) -> Evidence:
    """The evidence of one trial. A `target` of None failed."""
    if target is None:
        return Evidence(*np.full((5, 1), np.nan))
    numbers = target.estimate, target.std_error, target.df, target.p_value, dunnett
    return Evidence(*np.array(numbers)[:, None])


def dunnett_p_values(
    families: Sequence[Sequence[Hypothesis]],
    targets: Mapping[str, Target],
    keys: Mapping[str, Keys],
    outcome: AnalysisOutcome | None,
) -> dict[str, float]:
    """By hypothesis, the p-values of Dunnett's test within each family of one fit.

    `targets` has those that did not fail, and `keys` their options. A function has no `outcome`, and only
    one target. A hypothesis that failed still takes its share, by Bonferroni's inequality.
    """
    adjusted: dict[str, float] = {}
    for family in families:
        members = [hypothesis for hypothesis in family if hypothesis.target in targets]
        evidence = [evidence_of(targets[hypothesis.target]) for hypothesis in members]
        if not members:
            continue
        correlation = np.ones((len(members), len(members)))
        if outcome is not None:
            member_keys = [keys[hypothesis.target] for hypothesis in members]
            correlation = target_correlation(outcome.result, outcome.options, member_keys)
        signs = np.array([-1 if hypothesis.better == "lower" else 1 for hypothesis in members])
        pairs = list(zip(members, evidence, strict=True))
        unadjusted = np.concatenate([p_value(*pair) for pair in pairs])
        p_values = multiplicity.dunnett(
            np.concatenate([statistic(member, *numbers[:2]) for member, numbers in pairs]),
            unadjusted,
            correlation * np.outer(signs, signs),
            min(float(numbers.df[0]) for numbers in evidence),
            is_two_sided=members[0].better is None,
        )
        p_values = np.minimum(p_values + (len(family) - len(members)) * unadjusted, 1)
        adjusted |= {member.name: float(p) for member, p in zip(members, p_values, strict=True)}
    return adjusted


def _within_step(step: TestingStep, p_values: FloatArray) -> FloatArray:
    """The p-values of one trial, adjusted for the family of a step that needs no more than those."""
    if step.procedure == "graph":
        return multiplicity.graph(p_values, np.array(step.weights), np.array(step.transitions))
    return multiplicity.BY_P_VALUES_ALONE[step.procedure](p_values)


def decide(
    hypotheses: Sequence[Hypothesis],
    testing: Sequence[TestingStep],
    evidence: Mapping[str, Evidence],
) -> dict[str, Decision]:
    """Each hypothesis's decision, by name. One that failed counts as a p-value of 1.

    An adjusted p-value is that within its step, or the largest of the earlier steps if that is larger.
    """
    p_values = {member.name: p_value(member, evidence[member.name]) for member in hypotheses}
    counted = {name: np.nan_to_num(values, nan=1.0) for name, values in p_values.items()}
    gate = 0 * next(iter(counted.values()))
    decisions = {name: Decision(p_values[name], counted[name], gate) for name in p_values}
    for step in testing:
        if step.procedure == "dunnett":
            within = np.nan_to_num([evidence[name].dunnett for name in step.names], nan=1.0)
        else:
            by_trial = np.transpose([counted[name] for name in step.names])
            within = np.transpose([_within_step(step, trial) for trial in by_trial])
        adjusted = np.maximum(within, gate)
        for name, values in zip(step.names, adjusted, strict=True):
            decisions[name] = Decision(p_values[name], values, gate)
        gate = adjusted.max(axis=0)
    return decisions
